#!/usr/bin/python3 -B
"""Runs other projects' tests natively, recorded and replayed, on loopback only; prints a table."""

import argparse
import collections
import concurrent.futures
import fnmatch
import os
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

from driver.ctest import verdicts
from driver.flakerec import Flakerec, absolute_path, add_location_arguments, only_capture
from driver.process import Command, Hang, Process, Result, forbid_core_dumps
from real_software import sources
from real_software.suites import SUITES, Case

# A network namespace of its own for each run, which also keeps their ports apart.
LOOPBACK_ONLY = ["unshare", "--net", *([] if os.geteuid() == 0 else ["--map-root-user"]),
                 "/bin/sh", "-c", 'ip link set lo up && exec "$@"', "sh"]

# Such a case is not recorded a second time, so its slowdown includes saving the capture.
LONG_SECONDS = 10


def run(case: Case, prefix: Command, folder: Path, patience: float) -> tuple[Result, float]:
    folder.mkdir()
    if case.folder:
        shutil.copytree(case.folder / "test/fixtures", folder / "test/fixtures")
    started = time.monotonic()
    variables = {"UV_RUN_AS_ROOT": "1", "TEST_TMPDIR": str(folder)}
    result = Process([*LOOPBACK_ONLY, *prefix, *case.command], folder,
                     env=variables).finish(patience)
    (folder / "stdout").write_bytes(result.stdout)
    (folder / "stderr").write_bytes(result.stderr)
    return result, time.monotonic() - started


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
            shutil.rmtree(kept / case.name, ignore_errors=True)
            kept.mkdir(parents=True, exist_ok=True)
            shutil.move(folder, kept / case.name)
    return counts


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
    rows = ["| Suite | Cases | Pass natively | Keep their verdict | Replay | Median | Worst |",
            "|---|---|---|---|---|---|---|"]
    misses = 0
    for suite in arguments.suites:
        # libuv's cases all use the same socket in /tmp.
        jobs = 1 if suite == "libuv" else arguments.jobs
        with concurrent.futures.ThreadPoolExecutor(jobs) as pool:
            cases = [case for case in SUITES[suite]()
                     if any(fnmatch.fnmatch(case.name, glob) for glob in arguments.only or ["*"])]
            slowdowns: dict[str, float] = {}
            total = sum(
                pool.map(lambda case: check(case, flakerec, arguments.keep / suite, slowdowns),
                         cases), collections.Counter[str]())
            ratios = list(slowdowns.values()) or [0]
            rows.append(f"| {suite} | {total['cases']} | {total['passing']} | "
                        f"{total['verdicts']} | {total['replays']} | "
                        f"{statistics.median(ratios):.1f}x | {max(ratios):.1f}x |")
            misses += 2 * total["cases"] - total["verdicts"] - total["replays"]
    print(*rows, sep="\n")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
