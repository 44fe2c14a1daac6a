"""Fetches Debian's packages, and builds their tests, in the user's cache."""

import os
import subprocess
import sys
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "flakerec" / "suites"

# What makes each source package build its tests against the system's GoogleTest.
_CMAKE_OPTIONS: dict[str, list[str]] = {
    "abseil": ["-DABSL_BUILD_TESTING=ON", "-DABSL_USE_EXTERNAL_GOOGLETEST=ON",
               "-DABSL_FIND_GOOGLETEST=ON", "-DCMAKE_CXX_STANDARD=14"],
    "fmtlib": ["-DFMT_DOC=OFF"],
    "googletest": ["-Dgtest_build_tests=ON", "-Dgmock_build_tests=ON"],
    "leveldb": ["-DLEVELDB_BUILD_BENCHMARKS=OFF"],
    "libuv1": [],
}


def _run(*command: str | Path, cwd: Path) -> None:
    subprocess.run(command, cwd=cwd, check=True, stdout=sys.stderr)


def _apt_get(kind: str, release: str) -> list[str]:
    """An `apt-get` for one release on this machine's mirror, with lists of its own."""
    mirror = subprocess.check_output(
        ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Identifier: Packages",
         "Origin: Debian", "Codename: bookworm"], text=True).splitlines()[0]
    state = CACHE / f"apt-{kind}-{release}"
    (state / "lists/partial").mkdir(parents=True, exist_ok=True)
    (state / "sources.list").write_text(f"{kind} {mirror} {release} main\n")
    command = ["apt-get", "-qq", f"-oDir::Etc::SourceList={state}/sources.list",
               "-oDir::Etc::SourceParts=-", f"-oDir::State::Lists={state}/lists",
               f"-oDir::Cache={state}", "-oDir::State::status=/dev/null",
               "-oAPT::Sandbox::User=root"]
    _run(*command, "update", cwd=state)
    return command


def unpack_binaries(release: str, *packages: str) -> Path:
    """The files of some binary packages, which are not installed."""
    folder = CACHE / "-".join([release, *packages])
    if not (folder / "files").exists():
        folder.mkdir(parents=True, exist_ok=True)
        _run(*_apt_get("deb", release), "download", *packages, cwd=folder)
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
    _run(*_apt_get("deb-src", "bookworm"), "source", "--download-only", package, cwd=source.parent)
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
