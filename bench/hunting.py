#!/usr/bin/python3 -B
"""Prints how often flaky cases fail natively and when recorded, and how soon `hunt` finds them.

Each capture is replayed. A case whose name starts with "Sound" must never fail.
"""

import argparse
import concurrent.futures
import dataclasses
import fnmatch
import os
import re
import statistics
import subprocess
import tempfile
from pathlib import Path

from metering import describe_machine

MOST_RUNS = 200
# A run that takes longer has hung.
SECONDS_PER_RUN = 5


@dataclasses.dataclass(frozen=True, order=True)
class Case:
    name: str
    command: list[str]


def output_of(command: list[str]) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def own_cases(program: Path) -> list[Case]:
    return [Case(f"{name} {program.name[-2:]}", [str(program), name])
            for name in output_of([str(program)]).split()]


def googletest_cases(program: Path) -> list[Case]:
    listing = output_of([str(program), "--gtest_list_tests"])
    return [Case(suite + name, [str(program), f"--gtest_filter={suite}{name}"])
            for suite, names in re.findall(r"(?m)^(\w+\.)\n((?:  .*\n)+)", listing)
            for name in names.split()]


class Bench:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments = arguments
        self.flakerec = os.path.abspath(arguments.flakerec)
        self.faults: list[str] = []

    def count_failures(self, command: list[str]) -> str:
        statuses = [subprocess.run(command, capture_output=True).returncode
                    for _ in range(self.arguments.runs)]
        return f"{sum(status != 0 for status in statuses)}/{len(statuses)}"

    def hunt(self, case: Case, runs: int) -> tuple[int, bool]:
        """The runs tried, and whether the last failed."""
        with tempfile.TemporaryDirectory() as out:
            result = subprocess.run([self.flakerec, "hunt", "--no-shrink", "-j1", f"--runs={runs}",
                                     "-o", out, *case.command], capture_output=True, text=True)
            found = re.match(r"\d+ of (\d+) run", result.stdout)
            if not found:
                raise SystemExit(f"{case.name}: {result.stderr}")
            if result.returncode == 1:
                replay = subprocess.run([self.flakerec, "replay", out], capture_output=True)
                if replay.returncode != 0:
                    self.faults.append(f"{case.name} does not replay: {replay.stderr!r}")
            return int(found[1]), result.returncode == 1

    def row(self, case: Case) -> str:
        native = self.count_failures(["timeout", str(SECONDS_PER_RUN), *case.command])
        with tempfile.TemporaryDirectory() as out:
            recorded = self.count_failures([self.flakerec, "record", "--require", "-o", out,
                                            f"--timeout={SECONDS_PER_RUN}", *case.command])
        if case.name.startswith("Sound"):
            runs, has_failed = self.hunt(case, self.arguments.sound_runs)
            hunted = f"{int(has_failed)}/{runs} failed"
            if has_failed:
                self.faults.append(f"{case.name} has failed")
        else:
            hunts = [self.hunt(case, MOST_RUNS) for _ in range(self.arguments.hunts)]
            counts = [runs for runs, _ in hunts]
            hunted = (f"{sum(found for _, found in hunts)}/{len(hunts)} found"
                      f"{statistics.median(counts):8g}{max(counts):6}")
        return f"{case.name:42}{native:>8}{recorded:>10}   {hunted}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flakerec", default="bazel-bin/recorder/flakerec")
    parser.add_argument("--built", type=Path, default=Path("bazel-bin/bench"))
    parser.add_argument("--googletest", type=Path, help="take the cases of this program instead")
    parser.add_argument("--runs", type=int, default=100, help="native, and recorded (default: 100)")
    parser.add_argument("--hunts", type=int, default=5, help="for each bug (default: 5)")
    parser.add_argument("--sound-runs", type=int, default=2000, help="(default: 2000)")
    parser.add_argument("-j", type=int, default=1, help="cases at a time (default: 1)")
    parser.add_argument("globs", nargs="*", default=["*"], metavar="GLOB", help="of cases")
    arguments = parser.parse_args()
    cases = (googletest_cases(arguments.googletest.absolute()) if arguments.googletest else
             [case for level in "02"
              for case in own_cases(arguments.built.absolute() / f"bugs_O{level}")])
    cases = [case for case in cases if not case.name.startswith("Certain")
             and any(fnmatch.fnmatch(case.name, glob) for glob in arguments.globs)]

    bench = Bench(arguments)
    print(describe_machine())
    print(f"{'case':42}{'native':>8}{'recorded':>10}   hunted     median  most")
    with concurrent.futures.ThreadPoolExecutor(arguments.j) as pool:
        for row in pool.map(bench.row, sorted(cases)):
            print(row, flush=True)
    print(*bench.faults, sep="\n")
    return 1 if bench.faults else 0


if __name__ == "__main__":
    raise SystemExit(main())
