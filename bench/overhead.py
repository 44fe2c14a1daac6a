#!/usr/bin/python3 -B
"""Prints what recording costs a passing test, after the evaluation in rr's paper.

Ways of running alternate, so that all meet the same noise. A time is a median, and a ratio is that
of two medians.
"""

import argparse
import os
import statistics
import struct
import tempfile
from collections.abc import Iterable
from pathlib import Path

from metering import Cost, adopt_orphans, cost_of, describe_machine, peak_pss_of
from workloads import CannotMount, Workload, scaled_workloads, workloads

ONE_CORE = ["taskset", "-c", str(min(os.sched_getaffinity(0)))]
MEGABYTE = 1e6
Row = list[str]


def print_table(header: Row, rows: Iterable[Row]) -> None:
    print("", f"| {' | '.join(header)} |", "|---" * len(header) + "|", sep="\n")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def alternate(ways: dict[str, list[str]], runs: int, folder: Path) -> dict[str, Cost]:
    rounds = [{way: cost_of(command, folder) for way, command in ways.items()} for _ in range(runs)]
    return {way: Cost(statistics.median(costs[way].seconds for costs in rounds),
                      statistics.median(costs[way].cpu_seconds for costs in rounds))
            for way in ways}


def raw_size(log: Path) -> int:
    """Of a block log's contents; see docs/trace-format.md."""
    data, position, total = log.read_bytes(), 16, 0
    while position < len(data):
        size, stored = struct.unpack_from("<II", data, position + 8)
        position, total = position + 32 + stored, total + size
    return total


class Bench:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments = arguments
        self.flakerec = os.path.abspath(arguments.flakerec)
        self.wrap = os.path.abspath(arguments.wrap)
        self.details: list[Row] = []

    def recorded(self, command: list[str], *options: str) -> list[str]:
        if command[0] == "ctest":
            return [self.flakerec, "ctest", "--require", *options, "--", *command[1:]]
        return [self.wrap, "--require", *options, "--", *command]

    def overhead(self, name: str, workload: Workload) -> Row:
        with tempfile.TemporaryDirectory() as scratch:
            try:
                with workload.folder(Path(scratch)) as folder:
                    return [name, *self.measure(name, workload, folder)]
            except CannotMount as reason:
                return [name, f"skipped: {reason}"]

    def measure(self, name: str, workload: Workload, folder: Path) -> Row:
        command = workload.command
        ways = {"native": [*ONE_CORE, *command] if workload.against_one_core else command,
                "recorded": self.recorded(command)}
        alternate(ways, 1, folder)  # Warms the caches.
        costs = alternate(ways, self.arguments.runs or workload.runs, folder)
        native, recorded = costs["native"].seconds, costs["recorded"].seconds
        row = [f"{native * 1000:.1f} ms", f"{recorded / native:.2f}x",
               f"{workload.goal:g}x" if workload.goal else ""]
        if self.arguments.brief:
            return row
        others = alternate({
            "native": ways["native"],
            "one core": [*ONE_CORE, *command],
            "no buffer": self.recorded(command, "--no-syscall-buffer"),
            "no cloning": self.recorded(command, "--no-block-cloning"),
            "strace": ["strace", "-f", "-o", "/dev/null", *command],
        }, 1 if native > 1 else 3, folder)
        self.details.append([name, *self.trace_details(command, costs["recorded"], folder)])
        base = others.pop("native").seconds
        return row + [f"{cost.seconds / base:.2f}x" for cost in others.values()]

    def trace_details(self, command: list[str], recording: Cost, folder: Path) -> Row:
        with tempfile.TemporaryDirectory() as out:
            cost_of(self.recorded(command, "--keep", "always", "-o", out), folder, may_speak=True)
            logs = list(Path(out).glob("*/trace/events.arc"))
            replays = [cost_of([self.flakerec, "replay", str(log.parent.parent)], folder,
                               may_speak=True) for log in logs]
            compressed = sum(log.stat().st_size for log in logs)
            raw = sum(map(raw_size, logs))
        return [f"{sum(cost.cpu_seconds for cost in replays) / recording.cpu_seconds:.2f}x",
                f"{compressed / MEGABYTE / recording.seconds:.2f}", f"{raw / compressed:.1f}",
                *(f"{peak_pss_of(way, folder) / MEGABYTE:.0f}"
                  for way in (command, self.recorded(command)))]

    def scaling(self, name: str, commands: list[list[str]], folder: Path) -> Row:
        ways = {str(index): self.recorded(command) for index, command in enumerate(commands)}
        small, large = (cost.seconds for cost in alternate(ways, 3, folder).values())
        less, more = (peak_pss_of(command, folder) / MEGABYTE for command in ways.values())
        return [name, f"{small:.2f} s", f"{large / small:.1f}x", f"{less:.0f} MB",
                f"{more / less:.1f}x"]

    def side_by_side(self, name: str, workload: Workload, folder: Path) -> Row:
        def growth(command: list[str]) -> str:
            rounds = [[cost_of(command, folder, copies).seconds for copies in (1, 2)]
                      for _ in range(min(workload.runs, 7))]
            alone, paired = (statistics.median(times[at] for times in rounds) for at in (0, 1))
            return f"{paired / alone:.2f}x"
        workload.prepare(folder)
        return [name, growth(workload.command), growth(self.recorded(workload.command))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wrap", default="bazel-bin/recorder/wrap")
    parser.add_argument("--flakerec", default="bazel-bin/recorder/flakerec")
    parser.add_argument("--built", type=Path, default=Path("bazel-bin/bench"))
    parser.add_argument("--runs", type=int, help="native, and recorded (default: by workload)")
    parser.add_argument("--brief", action="store_true", help="only those two ways")
    parser.add_argument("names", nargs="*", metavar="NAME",
                        help="workloads, 'scaling' or 'pairs' (default: all)")
    arguments = parser.parse_args()
    known = workloads(arguments.built.absolute())
    names = arguments.names or [*known, "scaling", "pairs"]
    if unknown := set(names) - {*known, "scaling", "pairs"}:
        parser.error(f"no such workload: {', '.join(unknown)}; there are {', '.join(known)}")

    adopt_orphans()
    bench = Bench(arguments)
    print(describe_machine())
    others = [] if arguments.brief else ["One core", "No buffer", "No cloning", "`strace -f`"]
    print_table(["Workload", "Native", "Recorded", "Goal", *others],
                (bench.overhead(name, known[name]) for name in names if name in known))
    if bench.details:
        print_table(["Workload", "Replay's CPU time", "Trace MB/s", "Compression ratio",
                     "Peak PSS, MB", "Recorded"], bench.details)
    with tempfile.TemporaryDirectory() as scratch:
        if "scaling" in names:
            print_table(["Ten times the", "Time", "Grows", "Peak PSS", "Grows"],
                        (bench.scaling(name, [command(1), command(10)], Path(scratch))
                         for name, command in scaled_workloads(arguments.built.absolute()).items()))
        if "pairs" in names:
            print_table(["Two at once, over one alone", "Native", "Recorded"],
                        (bench.side_by_side(name, known[name], Path(scratch))
                         for name in ("gzip", "ping-pong")))


if __name__ == "__main__":
    main()
