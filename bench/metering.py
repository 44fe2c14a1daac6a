"""What one run of a command takes, with every process that it starts."""

import contextlib
import ctypes
import dataclasses
import os
import platform
import resource
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

# What a workload writes, in its folder. It is removed before each run.
RESULT = "result"


@dataclasses.dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float


def describe_machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    facts = {name.strip(): value for name, _, value in (line.partition(": ") for line in lines)}
    return (f"{facts['model name']} (family {facts['cpu family']}), "
            f"{len(os.sched_getaffinity(0))} cores, Linux {platform.release()}")


def adopt_orphans() -> None:
    """Under CTest a recorder leaves its parent, and its time and memory must still count."""
    set_child_subreaper = 36
    ctypes.CDLL(None).prctl(set_child_subreaper, 1)


def _cpu_seconds_of_children() -> float:
    with contextlib.suppress(ChildProcessError):
        while True:
            os.wait()
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


@contextlib.contextmanager
def _started(command: list[str], folder: Path, copies: int = 1,
             may_speak: bool = False) -> Iterator[list[subprocess.Popen[bytes]]]:
    # Regular files, as under Bazel.
    with open(folder / "output", "wb") as output, open(folder / "errors", "w+b") as errors:
        processes = [subprocess.Popen(command, cwd=folder, stdout=output, stderr=errors)
                     for _ in range(copies)]
        yield processes
        statuses = [process.wait() for process in processes]
        errors.seek(0)
        # A recorder that has given up says so, and would look fast.
        if any(statuses) or (errors.peek() and not may_speak):
            raise SystemExit(f"{command} exited {statuses}: {errors.read().decode()}")


def _clear(folder: Path) -> None:
    shutil.rmtree(folder / RESULT, ignore_errors=True)
    for name in "output", "errors":
        (folder / name).unlink(missing_ok=True)


def cost_of(command: list[str], folder: Path, copies: int = 1, may_speak: bool = False) -> Cost:
    """Of `copies` at once, until the last has ended."""
    _clear(folder)
    cpu_before, started = _cpu_seconds_of_children(), time.perf_counter()
    with _started(command, folder, copies, may_speak) as processes:
        for process in processes:
            process.wait()
        seconds = time.perf_counter() - started
    return Cost(seconds, _cpu_seconds_of_children() - cpu_before)


def _descendants(process: int) -> Iterator[int]:
    with contextlib.suppress(OSError):
        for thread in Path(f"/proc/{process}/task").iterdir():
            for child in map(int, (thread / "children").read_text().split()):
                yield child
                yield from _descendants(child)


def _proportional_bytes(process: int) -> int:
    with contextlib.suppress(OSError, IndexError):
        return int(Path(f"/proc/{process}/smaps_rollup").read_text().split("Pss:")[1]
                   .split()[0]) << 10
    return 0


def peak_pss_of(command: list[str], folder: Path, may_speak: bool = False) -> int:
    """Sampled, which slows the run down."""
    _clear(folder)
    peak = 0
    with _started(command, folder, may_speak=may_speak) as [process]:
        while process.poll() is None:
            peak = max(peak, sum(map(_proportional_bytes, _descendants(os.getpid()))))
            time.sleep(0.002 if peak < 20 << 20 else 0.02)
    return peak
