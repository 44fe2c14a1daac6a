"""Fetches Debian's source packages, and builds their tests in the user's cache."""

import os
import subprocess
import sys
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "flakerec" / "suites"

# What makes each source package build its tests against the system's GoogleTest.
_CMAKE_OPTIONS = {
    "abseil": ["-DABSL_BUILD_TESTING=ON", "-DABSL_USE_EXTERNAL_GOOGLETEST=ON",
               "-DABSL_FIND_GOOGLETEST=ON", "-DCMAKE_CXX_STANDARD=14"],
    "fmtlib": ["-DFMT_DOC=OFF"],
    "googletest": ["-Dgtest_build_tests=ON", "-Dgmock_build_tests=ON"],
    "leveldb": ["-DLEVELDB_BUILD_BENCHMARKS=OFF"],
    "libuv1": [],
}


def _run(*command: str | Path, cwd: Path) -> None:
    subprocess.run(command, cwd=cwd, check=True, stdout=sys.stderr)


def _debian_mirror() -> str:
    """The machine's own mirror and release, as `URI RELEASE`."""
    return subprocess.check_output(
        ["apt-get", "indextargets", "--format", "$(REPO_URI) $(RELEASE)", "Identifier: Packages",
         "Origin: Debian", "Codename: bookworm"], text=True).splitlines()[0]


def fetch(package: str) -> Path:
    """The package's patched sources. The machine's own lists of packages are left alone."""
    source = CACHE / package / "source"
    if source.exists():
        return source
    apt = CACHE / "apt"
    for folder in apt / "lists/partial", source.parent:
        folder.mkdir(parents=True, exist_ok=True)
    (apt / "sources.list").write_text(f"deb-src {_debian_mirror()} main\n")
    apt_get = ["apt-get", "-qq", f"-oDir::Etc::SourceList={apt}/sources.list",
               "-oDir::Etc::SourceParts=-", f"-oDir::State::Lists={apt}/lists",
               f"-oDir::Cache={apt}", "-oAPT::Sandbox::User=root"]
    _run(*apt_get, "update", cwd=apt)
    _run(*apt_get, "source", "--download-only", package, cwd=source.parent)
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
