#!/usr/bin/python3 -B
"""Prints what recording costs the loads in loads.cc, beside one core and strace."""

import argparse
import os
import shutil
import statistics
import subprocess
import tempfile
from pathlib import Path

from metering import RESULT, cost_of, describe_machine
from overhead import Row, print_table

RUNS = 5


def measure(arguments: argparse.Namespace, name: str, folder: Path) -> Row:
    command = [os.path.abspath(arguments.loads), name]
    wrap = [os.path.abspath(arguments.wrap), "--require", "--max-overhead=none"]

    def seconds(way: list[str]) -> float:
        return cost_of([*way, *command], folder).seconds

    pairs = [(seconds([]), seconds(wrap)) for _ in range(RUNS)]
    native, recorded = (statistics.median(times) for times in zip(*pairs))

    def ratio_unless_slow(way: list[str]) -> str:
        patient = ["sh", "-c", f'timeout {arguments.patience} "$@" || test $? = 124', "sh"]
        taken = seconds([*patient, *way])
        return f"{'over ' if taken >= arguments.patience else ''}{taken / native:,.1f}x"

    seconds([*wrap, "--keep=always", "-o", RESULT])
    shutil.rmtree(folder / "kept", ignore_errors=True)
    (folder / RESULT).rename(folder / "kept")
    replay = cost_of([os.path.abspath(arguments.flakerec), "replay", "kept"], folder,
                     may_speak=True)
    return [f"`{name}`", f"{native * 1000:.0f} ms", f"{recorded / native:,.1f}x",
            f"{max(time for _, time in pairs) / native:,.1f}x",
            ratio_unless_slow(["taskset", "-c", str(min(os.sched_getaffinity(0)))]),
            ratio_unless_slow(["strace", "-f", "-o", os.devnull]),
            f"{replay.seconds / native:,.1f}x"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wrap", default="bazel-bin/recorder/wrap")
    parser.add_argument("--flakerec", default="bazel-bin/recorder/flakerec")
    parser.add_argument("--loads", default="bazel-bin/bench/loads")
    parser.add_argument("--patience", type=float, default=3, metavar="SECONDS",
                        help="how long to wait for one core or strace (default: %(default)s)")
    parser.add_argument("names", nargs="*", metavar="LOAD", help="default: all")
    arguments = parser.parse_args()
    names = arguments.names or subprocess.check_output([arguments.loads], text=True).split()
    print(describe_machine())
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["Load", "Native", "Recorded", "Its worst run", "One core", "`strace -f`",
                     "Replayed"], (measure(arguments, name, Path(scratch)) for name in names))


if __name__ == "__main__":
    main()
