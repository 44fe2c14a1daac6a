"""Hunts cases that pass natively. Each failure is a flake of theirs, or a fault of flakerec's."""

import collections
import concurrent.futures
import re
import tempfile
from pathlib import Path

from driver.flakerec import Flakerec, Json, expect, only_capture, read_manifest
from driver.process import Hang
from real_software.running import keep, run
from real_software.suites import Case

HEADING = ("| Suite | Cases | Too slow | Runs | Hold | Need a stall | Need a variation | Fail "
           "| Misses |")


def need_of(schedule: Json) -> str:
    if schedule["stall_microseconds"]:
        return "stall"
    return "vary" if any(each.get("is_needed") for each in schedule["variations"]) else "fails"


def hunt(case: Case, flakerec: Flakerec, kept: Path,
         options: list[str]) -> collections.Counter[str]:
    """A miss is a hunt that ends in an error, or whose capture does not replay."""
    counts = collections.Counter[str]()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        try:
            if run(case, [], folder / "native", flakerec.patience)[0].status != 0:
                return counts
        except Hang:
            return counts
        try:
            result, _ = run(case, [flakerec.path, "hunt", "-j1", *options, "-o", folder, "--"],
                            folder / "hunted", flakerec.patience)
            if b"no run ended" in result.stderr or b"No run has ended" in result.stdout:
                print(f"slow  {case.name}", flush=True)
                return collections.Counter(["cases", "slow"])
            expect(result.status in (0, 1), str(result))
            story = result.stdout.decode(errors="replace").splitlines()[0]
            counts["runs"] = int(re.findall(r"\d+", story)[1])
            ending = "holds"
            if result.status == 1:
                capture = only_capture(folder)
                replay = flakerec.run("replay", capture)
                expect(replay.status == 0, f"the replay ended with {replay}")
                ending = need_of(read_manifest(capture)["schedule"])
        except AssertionError as failure:
            ending, story = "MISS", str(failure)[-500:]
        print(f"{ending:6}{case.name}: {story}", flush=True)
        if ending != "holds":
            keep(folder, kept / case.name)
    return counts + collections.Counter(["cases", ending])


def hunt_all(cases: list[Case], flakerec: Flakerec, kept: Path, pool: concurrent.futures.Executor,
             options: list[str]) -> tuple[list[object], int]:
    """A row below HEADING, and the number of misses."""
    total = sum(pool.map(lambda case: hunt(case, flakerec, kept, options), cases),
                collections.Counter[str]())
    columns = ["cases", "slow", "runs", "holds", "stall", "vary", "fails", "MISS"]
    return [total[column] for column in columns], total["MISS"]
