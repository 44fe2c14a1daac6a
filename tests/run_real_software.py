#!/usr/bin/python3 -B
"""Runs other projects' tests natively, recorded and replayed, on loopback only; prints a table."""

import argparse
import collections
import concurrent.futures
import fnmatch
import os
import shlex
import statistics
import sys
import tempfile
from pathlib import Path

from driver.ctest import verdicts
from driver.flakerec import Flakerec, absolute_path, add_location_arguments, only_capture
from driver.process import Command, Hang, Process, forbid_core_dumps
from real_software import hunting, sources
from real_software.running import LOOPBACK_ONLY, keep, run
from real_software.suites import SUITES, Case

HEADING = "| Suite | Cases | Pass natively | Keep their verdict | Replay | Median | Worst |"

# Such a case is not recorded a second time, so its slowdown includes saving the capture.
LONG_SECONDS = 10


def check(case: Case, flakerec: Flakerec, kept: Path,
          slowdowns: dict[str, float]) -> collections.Counter[str]:
    """Counts what went well. Some cases fail natively too, or on purpose."""
    counts = collections.Counter(["cases"])
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        try:
            native, native_seconds = run(case, [], folder / "native", flakerec.patience)
            record: Command = [flakerec.path, "record", "--require", "--keep", "always",
                               "--max-size", "20G", "-o", folder, "--"]
            recorded, seconds = run(case, record, folder / "recorded", flakerec.patience)
            # Keeping a capture takes time that a passing test does not pay.
            if native_seconds < LONG_SECONDS:
                _, seconds = run(case, [flakerec.path, "record", "--require", "-o",
                                        folder / "timed", "--max-size", "20G", "--"],
                                 folder / "timed", flakerec.patience)
            if native.status == 0:
                slowdowns[case.name] = seconds / native_seconds
            counts.update(passing=native.status == 0, verdicts=recorded.status == native.status)
            story = (f"exit {native.status} in {native_seconds:.2f} s, "
                     f"recorded {recorded.status} in {seconds:.2f} s")
            flakerec.check_complete_replay(only_capture(folder), recorded.stdout)
            counts["replays"] = 1
        except AssertionError as failure:
            story = ("hung: " if isinstance(failure, Hang) else "") + str(failure)[-500:]
        sound = counts["verdicts"] and counts["replays"]
        print(f"{'ok' if sound else 'MISS':5}{case.name}: {story}", flush=True)
        if not sound:
            keep(folder, kept / case.name)
    return counts


def check_all(cases: list[Case], flakerec: Flakerec, kept: Path,
              pool: concurrent.futures.Executor) -> tuple[list[object], int]:
    """A row below HEADING, and the number of misses."""
    slowdowns: dict[str, float] = {}
    total = sum(pool.map(lambda case: check(case, flakerec, kept, slowdowns), cases),
                collections.Counter[str]())
    ratios = list(slowdowns.values()) or [0]
    return ([total["cases"], total["passing"], total["verdicts"], total["replays"],
             f"{statistics.median(ratios):.1f}x", f"{max(ratios):.1f}x"],
            2 * total["cases"] - total["verdicts"] - total["replays"])


def compare_under_ctest(package: str, flakerec: Flakerec, kept: Path) -> bool:
    tree = sources.build(package)
    native, recorded = (
        verdicts(Process([*LOOPBACK_ONLY, *command, "-j2"], tree).finish(10 * flakerec.patience))
        for command in (["ctest"], [str(flakerec.path), "ctest", "-o", str(kept)]))
    differences = dict(recorded.items() - native.items())
    print(f"{package}: {len(native)} tests, {list(native.values()).count('Passed')} pass natively; "
          f"other verdicts under flakerec ctest: {differences or 'none'}", flush=True)
    return bool(native) and recorded == native


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add_location_arguments(parser)
    parser.add_argument("--ctest", action="store_true",
                        help="only compare `flakerec ctest` with `ctest`, on fmtlib and leveldb")
    parser.add_argument("--hunt", type=shlex.split, metavar="OPTIONS",
                        help="only hunt the cases that pass natively, as with --hunt=--time=5")
    parser.add_argument("-j", "--jobs", type=int, default=len(os.sched_getaffinity(0)))
    parser.add_argument("--only", action="append", metavar="GLOB", help="of the cases to run")
    parser.add_argument("--patience", type=float, default=1200, metavar="SECONDS")
    parser.add_argument("--keep", type=absolute_path, default="flakerec-out/real-software",
                        metavar="FOLDER", help="for the misses (default: %(default)s)")
    parser.add_argument("suites", nargs="*", default=list(SUITES), metavar="SUITE",
                        help=f"of {', '.join(SUITES)} (default: all)")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"no such suite: {', '.join(unknown)}")

    forbid_core_dumps()
    flakerec = Flakerec(arguments.flakerec, arguments.patience)
    if arguments.ctest:
        return 0 if all([compare_under_ctest(package, flakerec, arguments.keep)
                         for package in ("fmtlib", "leveldb")]) else 1
    rows = [hunting.HEADING if arguments.hunt else HEADING]
    rows.append("|---" * (rows[0].count("|") - 1) + "|")
    misses = 0
    for suite in arguments.suites:
        cases = [case for case in SUITES[suite]()
                 if any(fnmatch.fnmatch(case.name, glob) for glob in arguments.only or ["*"])]
        kept = arguments.keep / suite
        # libuv's cases all use the same socket in /tmp.
        jobs = 1 if suite == "libuv" else arguments.jobs
        with concurrent.futures.ThreadPoolExecutor(jobs) as pool:
            cells, missed = (hunting.hunt_all(cases, flakerec, kept, pool, arguments.hunt)
                             if arguments.hunt else check_all(cases, flakerec, kept, pool))
        rows.append(f"| {suite} | {' | '.join(map(str, cells))} |")
        misses += missed
    print(*rows, sep="\n")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
