#!/usr/bin/python3 -B
"""Runs GoogleTest's own test programs natively, recorded and replayed, and prints a table."""

import argparse
import fnmatch
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

from driver.flakerec import Flakerec, absolute_path, expect, only_capture
from driver.process import Command, Process, Result, forbid_core_dumps

PATIENCE_SECONDS = 300


def timed_run(command: Command, cwd: Path) -> tuple[Result, float]:
    cwd.mkdir()
    started = time.monotonic()
    result = Process(command, cwd).finish(PATIENCE_SECONDS)
    return result, time.monotonic() - started


def check(program: Path, flakerec: Flakerec, options: list[str], folder: Path) -> bool:
    """Prints the program's row. Some programs are helpers that fail on purpose."""
    print(f"{program.name:46}", end="", flush=True)
    try:
        native, seconds = timed_run([program], folder / "native")
        print(f"{native.status:5}{seconds:7.2f}", end="", flush=True)
        recorded, seconds = timed_run([flakerec.path, "record", "--require", "--keep", "always",
                                       *options, "-o", folder, "--", program], folder / "recorded")
        print(f"{recorded.status:7}{seconds:7.2f}", end="", flush=True)
        (folder / "stdout").write_bytes(recorded.stdout)
        expect(recorded.status == native.status, f"the verdict changed to {recorded}")
        started = time.monotonic()
        flakerec.check_complete_replay(only_capture(folder), recorded.stdout)
        print(f"   same{time.monotonic() - started:7.2f}")
        return True
    except AssertionError as failure:
        print("   FAILED", str(failure).replace("\n", "\n    "), sep="\n    ")
        return False


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flakerec", type=absolute_path, required=True)
    parser.add_argument("--suite", type=absolute_path, required=True, help="its build folder")
    parser.add_argument("--check-memory", dest="options", action="append_const", default=[],
                        const="--check-memory", help="record with memory hashes")
    parser.add_argument("--keep", type=absolute_path, default="flakerec-out/googletest",
                        metavar="FOLDER", help="for failures (default: %(default)s)")
    parser.add_argument("glob", nargs="?", default="*", help="of the programs to run")
    arguments = parser.parse_args()

    forbid_core_dumps()
    flakerec = Flakerec(arguments.flakerec, PATIENCE_SECONDS)
    programs = [path for path in sorted(arguments.suite.glob("google*/*"))
                if path.is_file() and os.access(path, os.X_OK)
                and fnmatch.fnmatch(path.name, arguments.glob)]
    print(f"{'program; then exit status and seconds':46}{'native':>12}{'recorded':>14}"
          f"{'replayed':>14}")
    results = []
    for program in programs:
        with tempfile.TemporaryDirectory() as scratch:
            results.append(check(program, flakerec, arguments.options, Path(scratch)))
            if not results[-1]:
                shutil.copytree(scratch, arguments.keep / program.name, dirs_exist_ok=True)
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    return 0 if results and all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
