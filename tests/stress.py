#!/usr/bin/python3 -B
"""Records and replays test programs over and over, with every core busy."""

import argparse
import collections
import concurrent.futures
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from driver.flakerec import Flakerec, absolute_path, add_location_arguments
from driver.process import PATIENCE_SECONDS, Hang, forbid_core_dumps
from driver.program import MODES, Program, find_programs


@contextlib.contextmanager
def busy_processes(count: int) -> Iterator[None]:
    # Each also ends by itself when this process is gone.
    spin = f"while kill -0 {os.getpid()}; do :; done"
    spinners = [subprocess.Popen(["/bin/sh", "-c", spin], stderr=subprocess.DEVNULL)
                for _ in range(count)]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def run_round(program: Program, flakerec: Flakerec, mode: str, kept: Path) -> str:
    """Returns "passed", "failed" or "hung", and keeps the evidence of the last two."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / mode
        try:
            if mode == "native":
                program.check_native(folder, flakerec.patience)
            else:
                program.check_recorded(flakerec, mode, folder)
            return "passed"
        except AssertionError as failure:
            kept.mkdir(parents=True, exist_ok=True)
            evidence = Path(tempfile.mkdtemp(prefix=f"{program.name}-{mode}-", dir=kept))
            shutil.copytree(folder, evidence, ignore=shutil.ignore_patterns("work"),
                            dirs_exist_ok=True)
            (evidence / "failure").write_text(f"{failure}\n")
            print(f"{evidence}: {failure}", flush=True)
            return "hung" if isinstance(failure, Hang) else "failed"


def parse_arguments() -> argparse.Namespace:
    cores = len(os.sched_getaffinity(0))
    parser = argparse.ArgumentParser(description=__doc__)
    add_location_arguments(parser)
    parser.add_argument("-n", "--rounds", type=int, default=200, help="default: %(default)s")
    parser.add_argument("-j", "--jobs", type=int, default=cores + 1,
                        help="rounds at a time (default: %(default)s)")
    parser.add_argument("--spinners", type=int, default=1,
                        help="processes that only burn CPU time (default: %(default)s)")
    parser.add_argument("--mode", action="append", choices=["native", *MODES],
                        help="rounds take these in turn (default: all but native)")
    parser.add_argument("--patience", type=float, default=PATIENCE_SECONDS, metavar="SECONDS",
                        help="a longer command has hung (default: %(default)s)")
    parser.add_argument("--keep", type=absolute_path, default="flakerec-out/stress",
                        metavar="FOLDER", help="for failed rounds (default: %(default)s)")
    parser.add_argument("globs", nargs="*", default=["thread_*", "signal_*", "preempt_*"],
                        metavar="PROGRAM", help="names or globs (default: %(default)s)")
    return parser.parse_args()


def main() -> int:
    arguments = parse_arguments()
    forbid_core_dumps()
    flakerec = Flakerec(arguments.flakerec, arguments.patience)
    total: collections.Counter[str] = collections.Counter()
    with busy_processes(arguments.spinners), \
            concurrent.futures.ThreadPoolExecutor(arguments.jobs) as pool:
        for program in find_programs(arguments.globs, arguments.built):
            # That can take far longer than the recording and its replay.
            program.reads_events = False
            modes = arguments.mode or program.modes()
            counts = collections.Counter(pool.map(
                lambda n: run_round(program, flakerec, modes[n % len(modes)], arguments.keep),
                range(arguments.rounds)))
            print(f"{program.name:32} {counts['passed']:5} passed {counts['failed']:5} failed "
                  f"{counts['hung']:5} hung", flush=True)
            total += counts
    failures = total["failed"] + total["hung"]
    print(f"{total['passed']} passed, {failures} failed")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
