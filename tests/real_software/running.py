"""Runs a case in a folder of its own, on loopback only."""

import os
import shutil
import time
from pathlib import Path

from driver.process import Command, Process, Result
from real_software.suites import Case

# A network namespace of its own for each run, which also keeps their ports apart.
LOOPBACK_ONLY = ["unshare", "--net", *([] if os.geteuid() == 0 else ["--map-root-user"]),
                 "/bin/sh", "-c", 'ip link set lo up && exec "$@"', "sh"]


def run(case: Case, prefix: Command, folder: Path, patience: float) -> tuple[Result, float]:
    folder.mkdir()
    if case.folder:
        shutil.copytree(case.folder / "test/fixtures", folder / "test/fixtures")
    started = time.monotonic()
    variables = {"UV_RUN_AS_ROOT": "1", "TEST_TMPDIR": str(folder)}
    result = Process([*LOOPBACK_ONLY, *prefix, *case.command], folder,
                     env=variables).finish(patience)
    (folder / "stdout").write_bytes(result.stdout)
    (folder / "stderr").write_bytes(result.stderr)
    return result, time.monotonic() - started


def keep(folder: Path, destination: Path) -> None:
    shutil.rmtree(destination, ignore_errors=True)
    destination.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(folder, destination)
