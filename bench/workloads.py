"""The workloads that overhead.py measures, and their inputs."""

import contextlib
import dataclasses
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from metering import RESULT

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent / "tests"))
from driver.cloning import CannotMount, cloning_file_system  # noqa: E402
from real_software import sources  # noqa: E402

# The compiler's headers and the kernel's: every machine that can build flakerec has them.
SOURCE_FOLDERS = ["/usr/include/c++", "/usr/include/linux", "/usr/include/x86_64-linux-gnu"]

MAKEFILE = """\
SOURCES := $(wildcard {source}/src/*.c) $(wildcard {source}/test/test-[a-f]*.c)
VPATH := {source}/src {source}/test
all: $(patsubst %.c,{result}/%.o,$(notdir $(SOURCES)))
{result}/%.o: %.c
\t@mkdir -p {result} && cc -O1 -w -D_GNU_SOURCE -I{source}/include -I{source}/src -c $< -o $@
"""


def _no_input(folder: Path) -> None:
    pass


@dataclasses.dataclass(frozen=True)
class Workload:
    command: list[str]
    runs: int
    goal: float | None = None
    prepare: Callable[[Path], None] = _no_input
    clones: bool = False  # It runs on a file system that can.
    against_one_core: bool = False

    @contextlib.contextmanager
    def folder(self, scratch: Path) -> Iterator[Path]:
        """One with the inputs. Raises CannotMount."""
        with cloning_file_system(scratch) if self.clones else contextlib.nullcontext(scratch) as at:
            self.prepare(at)
            subprocess.run(["sync", "--file-system", at], check=True)
            yield at


def _tree(folder: Path) -> None:
    for source in map(Path, SOURCE_FOLDERS):
        shutil.copytree(source, folder / "tree" / source.name, symlinks=True)


def _archive(folder: Path) -> None:
    subprocess.run(["tar", "cPf", "tree.tar", *SOURCE_FOLDERS], cwd=folder, check=True)


def _large_file(folder: Path) -> None:
    _archive(folder)
    (folder / "large").write_bytes((folder / "tree.tar").read_bytes() * 20)


def _makefile(folder: Path) -> None:
    (folder / "Makefile").write_text(MAKEFILE.format(source=sources.fetch("libuv1"), result=RESULT))


def _test_suite(folder: Path) -> None:
    (folder / "suite").symlink_to(sources.build("fmtlib"))


def workloads(built: Path) -> dict[str, Workload]:
    threads = str(built / "threads")
    copy = ["cp", "-a", "tree", RESULT]
    return {
        "gtest": Workload([str(built / "one_case")], 101, 3),
        "ctest": Workload(["ctest", "--test-dir", "suite", "-j2"], 5, 1.2, _test_suite),
        "gzip": Workload(["gzip", "-9", "-c", "tree.tar"], 11, 1.02, _archive),
        "cp": Workload(copy, 15, 2, _tree),
        "cp-btrfs": Workload(copy, 15, 1.3, _tree, clones=True),
        "read-btrfs": Workload(["dd", "if=large", "of=/dev/null", "bs=1M", "status=none"], 7, None,
                               _large_file, clones=True),
        "make": Workload(["make", "-j2"], 5, 1.5, _makefile),
        "node": Workload(["node", str(HERE / "jit.js")], 5, 1.3),
        "ping-pong": Workload([threads, "turns", "2", "20000"], 9, 2),
        "heap": Workload([threads, "heap", "500", "40"], 3, 1.15, against_one_core=True),
    }


def scaled_workloads(built: Path) -> dict[str, Callable[[int], list[str]]]:
    """Commands whose work grows with a factor."""
    threads = str(built / "threads")
    return {
        "events": lambda factor: [threads, "calls", str(10000 * factor), "10"],
        "threads": lambda factor: [threads, "turns", str(100 * factor), "10"],
        "heap": lambda factor: [threads, "heap", str(50 * factor), "10"],
    }


__all__ = ["CannotMount", "Workload", "scaled_workloads", "workloads"]
