#!/usr/bin/python3 -B
"""Prints the wall time of passing runs under the recorder, as a ratio to native.

Native and recorded runs alternate, so that both meet the same noise. Each figure is a median.
"""

import argparse
import dataclasses
import os
import platform
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

# The compiler's headers and the kernel's: every machine that can build flakerec has them.
SOURCE_FOLDERS = ["/usr/include/c++", "/usr/include/linux", "/usr/include/x86_64-linux-gnu"]


@dataclasses.dataclass(frozen=True)
class Workload:
    command: list[str]
    runs: int
    ablations: tuple[str, ...] = ()


def prepare_inputs(folder: Path) -> None:
    for source in map(Path, SOURCE_FOLDERS):
        shutil.copytree(source, folder / "tree" / source.name, symlinks=True)
    subprocess.run(["tar", "cf", "tree.tar", "tree"], cwd=folder, check=True)


def time_once(command: list[str], folder: Path) -> float:
    shutil.rmtree(folder / "copy", ignore_errors=True)
    # A regular file, as under Bazel.
    with open(folder / "output", "wb") as output:
        started = time.perf_counter()
        result = subprocess.run(command, cwd=folder, stdout=output, stderr=subprocess.PIPE)
        seconds = time.perf_counter() - started
    # A recorder that has given up says so, and would look fast.
    if result.returncode != 0 or result.stderr:
        raise SystemExit(f"{command} exited {result.returncode}: {result.stderr.decode()}")
    return seconds


def measure(name: str, workload: Workload, recorder: list[str], runs: int, folder: Path) -> None:
    prefixes: dict[str, list[str]] = {"native": [], "recorded": [*recorder, "--"]}
    prefixes.update({flag: [*recorder, flag, "--"] for flag in workload.ablations})
    times: dict[str, list[float]] = {way: [] for way in prefixes}
    for _ in range(1 + runs):
        for way, prefix in prefixes.items():
            times[way].append(time_once(prefix + workload.command, folder))
    # The first round only warms the caches.
    medians = {way: statistics.median(samples[1:]) for way, samples in times.items()}
    for way, median in medians.items():
        note = f"  ({median / medians['recorded']:.2f}x recorded)" if way.startswith("-") else ""
        print(f"{name:10}{way:22}{runs:5}{median * 1000:11.1f}{median / medians['native']:8.2f}x"
              f"{note}", flush=True)


def describe_machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next(line.partition(": ")[2] for line in lines if line.startswith("model name"))
    return f"{model}, {len(os.sched_getaffinity(0))} cores, Linux {platform.release()}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wrap", default="bazel-bin/recorder/wrap")
    parser.add_argument("--one-case", default="bazel-bin/bench/one_case")
    parser.add_argument("--runs", type=int, help="of each way (default: by workload)")
    parser.add_argument("names", nargs="*", metavar="WORKLOAD", help="gzip, cp or gtest")
    arguments = parser.parse_args()
    workloads = {
        "gzip": Workload(["gzip", "-9", "-c", "tree.tar"], runs=7),
        "cp": Workload(["cp", "-a", "tree", "copy"], runs=9, ablations=("--no-syscall-buffer",)),
        "gtest": Workload([os.path.abspath(arguments.one_case)], runs=101),
    }
    if unknown := set(arguments.names) - set(workloads):
        parser.error(f"no such workload: {', '.join(unknown)}")

    print(describe_machine())
    print(f"{'workload':32}{'runs':>5}{'median ms':>11}{'ratio':>9}")
    with tempfile.TemporaryDirectory() as scratch:
        prepare_inputs(Path(scratch))
        for name in arguments.names or workloads:
            measure(name, workloads[name], [os.path.abspath(arguments.wrap), "--require"],
                    arguments.runs or workloads[name].runs, Path(scratch))


if __name__ == "__main__":
    main()
