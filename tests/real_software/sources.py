"""Fetches Debian's packages, and builds their tests, in the user's cache."""

import os
import subprocess
import sys
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "flakerec" / "suites"
_APT_GET = Path(__file__).resolve().parents[2] / "tools/debian-archive"

# What makes each source package build its tests against the system's GoogleTest.
_CMAKE_OPTIONS: dict[str, list[str]] = {
    "abseil": ["-DABSL_BUILD_TESTING=ON", "-DABSL_USE_EXTERNAL_GOOGLETEST=ON",
               "-DABSL_FIND_GOOGLETEST=ON", "-DCMAKE_CXX_STANDARD=14"],
    "fmtlib": ["-DFMT_DOC=OFF"],
    "googletest": ["-Dgtest_build_tests=ON", "-Dgmock_build_tests=ON"],
    "leveldb": ["-DLEVELDB_BUILD_BENCHMARKS=OFF"],
    "libuv1": [],
    # With no TIPC, a kind of socket that a network namespace does not confine.
    "zeromq3": ["-DZMQ_HAVE_TIPC=OFF", "-DBUILD_STATIC=OFF", "-DENABLE_DRAFTS=OFF",
                "-DWITH_DOCS=OFF", "-DWITH_LIBSODIUM=OFF", "-DWITH_PERF_TOOL=OFF"],
}


def _run(*command: str | Path, cwd: Path) -> None:
    subprocess.run(command, cwd=cwd, check=True, stdout=sys.stderr)


def unpack_binaries(release: str, *packages: str) -> Path:
    """The files of some binary packages, which are not installed."""
    folder = CACHE / "-".join([release, *packages])
    if not (folder / "files").exists():
        folder.mkdir(parents=True, exist_ok=True)
        _run(_APT_GET, "deb", release, "download", *packages, cwd=folder)
        for archive in folder.glob("*.deb"):
            _run("dpkg-deb", "-x", archive, "unpacking", cwd=folder)
        (folder / "unpacking").rename(folder / "files")
    return folder / "files"


def fetch(package: str) -> Path:
    """The package's patched sources."""
    source = CACHE / package / "source"
    if source.exists():
        return source
    source.parent.mkdir(parents=True, exist_ok=True)
    _run(_APT_GET, "deb-src", "bookworm", "source", "--download-only", package, cwd=source.parent)
    [description] = source.parent.glob("*.dsc")
    _run("dpkg-source", "--no-check", "-x", description, "unpacking", cwd=source.parent)
    return (source.parent / "unpacking").rename(source)


def build(package: str) -> Path:
    """The package's CMake build tree. Unoptimised, since compiling takes longer than testing."""
    source = fetch(package)
    tree = source.parent / "build"
    if not (tree / "build.ninja").exists():
        _run("cmake", "-G", "Ninja", "-S", source, "-B", tree, "-DCMAKE_BUILD_TYPE=None",
             "-DCMAKE_CXX_FLAGS=-O0 -w", "-DCMAKE_C_FLAGS=-O0 -w", *_CMAKE_OPTIONS[package],
             cwd=source)
    _run("ninja", "--quiet", f"-j{len(os.sched_getaffinity(0))}", cwd=tree)
    return tree
