"""A file system on which files can share blocks."""

import contextlib
import ctypes
import os
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

IMAGE_BYTES = 2 << 30


class CannotMount(Exception):
    pass


def _run(*command: str | Path) -> None:
    program = shutil.which(command[0], path=f"{os.environ.get('PATH', '')}:/usr/sbin")
    if program is None:
        raise CannotMount(f"{command[0]} is not installed")
    result = subprocess.run([program, *command[1:]], capture_output=True, text=True)
    if result.returncode != 0:
        raise CannotMount(f"{command[0]} failed: {' '.join(result.stderr.split())}")


@contextlib.contextmanager
def cloning_file_system(scratch: Path, kind: str = "btrfs") -> Iterator[Path]:
    """A new one, loop-mounted from a sparse image in `scratch`."""
    if os.geteuid() != 0:
        raise CannotMount("only root may mount an image")
    # In a namespace of this process's own, no mount outlasts it.
    new_mount_namespace = 0x20000
    if ctypes.CDLL(None).unshare(new_mount_namespace) != 0:
        raise CannotMount("no mount namespace can be made here")
    _run("mount", "--make-rprivate", "/")
    image, folder = scratch / f"{kind}.image", scratch / kind
    folder.mkdir()
    with open(image, "wb") as file:
        file.truncate(IMAGE_BYTES)
    _run(f"mkfs.{kind}", "-q", image)
    _run("mount", "-o", "loop", image, folder)
    try:
        yield folder
    finally:
        # A recorder may still be on its way out.
        _run("umount", "--lazy", folder)
        image.unlink()
