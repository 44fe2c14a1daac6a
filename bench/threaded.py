#!/usr/bin/python3 -B
"""Prints what recording costs the loads in loads.cc, with no limit and under a time limit."""

import argparse
import os
import statistics
import subprocess
import tempfile
from pathlib import Path

from metering import cost_of, describe_machine
from overhead import Row, print_table


def measure(arguments: argparse.Namespace, name: str, folder: Path) -> Row:
    command = [os.path.abspath(arguments.loads), name]
    wrap = [os.path.abspath(arguments.wrap), "--require"]

    def median(way: list[str], runs: int) -> tuple[float, bool]:
        """The time, and whether recording stopped early."""
        costs = [cost_of([*way, *command], folder, may_speak=True) for _ in range(runs)]
        return (statistics.median(cost.seconds for cost in costs),
                b"stopped early" in (folder / "errors").read_bytes())

    native, _ = median([], 5)
    whole, is_cut_off = median([*wrap, f"--max-overhead={arguments.patience}"], 5)
    limited, was_stopped = median([*wrap, f"--timeout={arguments.timeout}"], 1)
    return [f"`{name}`", f"{native * 1000:.0f} ms",
            f"{'over ' if is_cut_off else ''}{whole / native:,.1f}x",
            f"{limited:.1f} s", "stopped" if was_stopped else "whole"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wrap", default="bazel-bin/recorder/wrap")
    parser.add_argument("--loads", default="bazel-bin/bench/loads")
    parser.add_argument("--timeout", type=float, default=20, help="default: %(default)s")
    parser.add_argument("--patience", type=float, default=30, metavar="SECONDS",
                        help="the most overhead to wait for (default: %(default)s)")
    parser.add_argument("names", nargs="*", metavar="LOAD", help="default: all")
    arguments = parser.parse_args()
    names = arguments.names or subprocess.check_output([arguments.loads], text=True).split()
    print(describe_machine())
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["Load", "Native", "Recorded whole", f"With `--timeout {arguments.timeout:g}`",
                     "Its recording"], (measure(arguments, name, Path(scratch)) for name in names))


if __name__ == "__main__":
    main()
