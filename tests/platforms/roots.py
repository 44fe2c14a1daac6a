"""Root file systems of other Debian releases, tools for them, and commands that run in them."""

import os
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from driver.schemas import ROOT

_CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "flakerec"
_ARCHIVE = ROOT / "tools/debian-archive"
_ESSENTIAL = ["base-files", "base-passwd", "bash", "coreutils", "dash", "diffutils", "findutils",
              "grep", "gzip", "libc-bin", "mawk", "sed", "tar", "util-linux"]
_SECONDS = 2 * 3600


class Unavailable(Exception):
    """The mirror does not serve it, or its installer refuses it."""


def _fetch(*command: str | Path) -> None:
    result = subprocess.run(command, text=True, capture_output=True)
    if result.returncode != 0:
        raise Unavailable((result.stdout + result.stderr)[-500:])


def bootstrapped(release: str) -> Path:
    """The least system that has apt."""
    folder = _CACHE / "roots" / release
    if not folder.exists():
        draft = folder.with_suffix(".draft")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        mirror = subprocess.check_output([_ARCHIVE, "mirror"], text=True).strip()
        _fetch("debootstrap", "--variant=minbase", release, draft, mirror)
        draft.rename(folder)
    return folder


def unstable(packages: list[str]) -> Path:
    """Those packages of sid, unpacked but not configured. Remove the folder to get newer ones."""
    folder = _CACHE / "roots/sid"
    if folder.exists():
        return folder
    draft = folder.with_suffix(".draft")
    shutil.rmtree(draft, ignore_errors=True)
    (draft / "archives/partial").mkdir(parents=True)
    _fetch(_ARCHIVE, "deb", "sid,experimental", "install", "--download-only",
           "--no-install-recommends", f"-oDir::Cache::Archives={draft}/archives", *_ESSENTIAL,
           *packages)
    for name in "bin", "lib", "lib64", "sbin":
        (draft / "usr" / name).mkdir(parents=True)
        (draft / name).symlink_to(f"usr/{name}")
    for package in (draft / "archives").glob("*.deb"):
        subprocess.run(["sh", "-c", 'dpkg-deb --fsys-tarfile "$0" | tar x --keep-directory-symlink',
                        package], cwd=draft, check=True)
    shutil.rmtree(draft / "archives")
    # What the packages' own scripts would have done.
    Root(draft).check("""
        cp /usr/share/base-passwd/passwd.master /etc/passwd
        cp /usr/share/base-passwd/group.master /etc/group
        cd /usr/bin
        ln -s mawk awk && ln -s gcc cc && ln -s g++ c++
        ln -s /usr/lib/jvm/default-java/bin/java* .
        ldconfig""")
    return draft.rename(folder)


def from_conda_forge(name: str, version: str) -> Path:
    """The prefix of a tool that Debian lacks. It works only at that path."""
    folder = _CACHE / "conda" / f"{name}-{version}"
    if not (folder / "bin" / name).exists():
        if not shutil.which("micromamba"):
            raise Unavailable("micromamba is not on PATH")
        _fetch("micromamba", "create", "--yes", "--prefix", folder, "--override-channels",
               "--channel", "conda-forge", f"{name}={version}")
    return folder


class Root:
    def __init__(self, folder: Path, mounts: Mapping[str, Path] = {}) -> None:
        """`mounts` has the host's folder for each place in the root."""
        self.folder = folder
        self._mounts = mounts

    def copy_to(self, folder: Path) -> "Root":
        subprocess.run(["cp", "-a", "--reflink=auto", self.folder, folder], check=True)
        return Root(folder, self._mounts)

    def run(self, command: list[str], *, cwd: str = "/", online: bool = False,
            env: Mapping[str, str] = {}) -> subprocess.CompletedProcess[str]:
        """With loopback alone, unless it is `online` to install packages."""
        options = ["--bind", str(self.folder), "/", "--proc", "/proc", "--dev", "/dev",
                   "--unshare-pid", "--die-with-parent", "--cap-add", "ALL", "--chdir", cwd]
        # A parent's mount would hide an earlier one below it.
        for place, folder in sorted(self._mounts.items()):
            options += ["--bind", str(folder), place]
        for name in "/etc/resolv.conf", "/etc/hosts":
            options += ["--ro-bind-try", name, name]
        if not online:
            options.append("--unshare-net")
        variables = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME": "/root",
                     "DEBIAN_FRONTEND": "noninteractive", **env}
        return subprocess.run(["/usr/bin/bwrap", *options, *command], env=variables, text=True,
                              errors="replace", stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                              stderr=subprocess.STDOUT, timeout=_SECONDS)

    def check(self, script: str, status: int = 0, *, cwd: str = "/", online: bool = False,
              env: Mapping[str, str] = {}) -> str:
        """The output of a shell script, which must end with that status."""
        result = self.run(["bash", "-e", "-o", "pipefail", "-c", script], cwd=cwd, online=online,
                          env=env)
        if result.returncode != status:
            print(result.stdout[-20000:], file=sys.stderr)
            raise AssertionError(f"exited with {result.returncode}, not {status}: {script}")
        return result.stdout

    def install(self, *packages: str) -> None:
        self.check("apt-get update && apt-get install -y --no-install-recommends "
                   + " ".join(packages), online=True)
