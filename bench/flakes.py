#!/usr/bin/python3 -B
"""Hunts whole commands, and prints how soon each fails and what one of its runs costs.

The cost is the CPU time of the hunt for each run, over that of a native run. A failure is replayed.
"""

import argparse
import os
import re
import resource
import shlex
import statistics
import subprocess
import tempfile
import time

from metering import describe_machine

NATIVE_RUNS = 3
# A native run that takes longer is taken to hang.
NATIVE_SECONDS = 6


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(command: list[str], folder: str) -> tuple[float, subprocess.CompletedProcess[str]]:
    before = cpu_seconds()
    result = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True,
                            text=True, errors="replace")
    return cpu_seconds() - before, result


def native_cost(command: list[str], folder: str) -> float:
    costs: list[float] = []
    end = time.monotonic() + NATIVE_SECONDS / 2
    while len(costs) < NATIVE_RUNS and time.monotonic() < end:
        before = cpu_seconds()
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL,
                              stderr=subprocess.DEVNULL) as process:
            try:
                process.wait(NATIVE_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
        costs.append(cpu_seconds() - before)
    return statistics.median(costs)


def row(flakerec: str, options: list[str], command: list[str]) -> str:
    name = " ".join([os.path.basename(command[0]), *command[1:]])[:48]
    with tempfile.TemporaryDirectory() as folder:
        native = native_cost(command, folder)
        cost, result = timed([flakerec, "hunt", "-j1", "--no-shrink", *options, "--", *command],
                             folder)
        found = re.match(r"(\d+) of (\d+) runs? failed .* in ([\d.]+) s", result.stdout)
        if not found:
            return f"{name:50}{result.stderr.strip()}"
        unrecorded = re.search(r"(\d+) unrecorded", result.stdout)
        cost = (cost - native * int(unrecorded[1] if unrecorded else 0)) / int(found[2])
        ending = "only unrecorded" if "FAILED" in result.stdout else "no failure"
        if result.returncode == 1:
            replays = timed([flakerec, "replay", "flakerec-out"], folder)[1].returncode == 0
            stall = re.search(r"stall of (\S+ \w+)", result.stdout)
            ending = ("replays" if replays else "DIVERGES") + (f", {stall[0]}" if stall else "")
    return (f"{name:50}{found[2]:>6}{found[3]:>8} s{native * 1000:8.1f} ms{cost / native:7.1f}x"
            f"  {ending}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flakerec", default="bazel-bin/recorder/flakerec")
    parser.add_argument("--options", default="--time=30", help="of `hunt` (default: %(default)s)")
    parser.add_argument("commands", nargs="+", metavar="COMMAND", help="each as one word")
    arguments = parser.parse_args()
    print(describe_machine())
    print(f"{'command':50}{'runs':>6}{'time':>10}{'native':>11}{'cost':>8}")
    for words in map(shlex.split, arguments.commands):
        program = os.path.abspath(words[0]) if "/" in words[0] else words[0]
        print(row(os.path.abspath(arguments.flakerec), shlex.split(arguments.options),
                  [program, *words[1:]]), flush=True)


if __name__ == "__main__":
    main()
