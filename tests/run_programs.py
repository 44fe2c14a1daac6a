#!/usr/bin/python3 -B
"""Runs test programs natively, then records each in every mode and replays it."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from driver.flakerec import Flakerec, absolute_path, add_location_arguments
from driver.process import PATIENCE_SECONDS, forbid_core_dumps
from driver.program import MODES, Program, find_programs


def check(program: Program, flakerec: Flakerec, modes: list[str], folder: Path) -> bool:
    started = time.monotonic()
    complaints = []
    for mode in modes:
        try:
            if mode == "native":
                program.check_native(folder / mode, flakerec.patience)
            else:
                program.check_recorded(flakerec, mode, folder / mode)
        except AssertionError as failure:
            complaints.append(f"  {mode}: " + str(failure).replace("\n", "\n    "))
    headline = f"{'FAIL' if complaints else 'ok':4} {program.name}"
    print(f"{headline} ({time.monotonic() - started:.1f} s)", *complaints, sep="\n", flush=True)
    return not complaints


def main() -> int:
    modes = ["native", *MODES]
    parser = argparse.ArgumentParser(description=__doc__)
    add_location_arguments(parser)
    parser.add_argument("--mode", action="append", choices=modes, help="default: all of them")
    parser.add_argument("--patience", type=float, default=PATIENCE_SECONDS, metavar="SECONDS",
                        help="how long a command may take (default: %(default)s)")
    parser.add_argument("--keep", type=absolute_path, metavar="FOLDER",
                        help="leave captures and output in this new folder, as PROGRAM/MODE")
    parser.add_argument("globs", nargs="*", default=["*"], metavar="PROGRAM", help="names or globs")
    arguments = parser.parse_args()
    if arguments.keep and arguments.keep.exists():
        parser.error(f"{arguments.keep} exists")

    forbid_core_dumps()
    flakerec = Flakerec(arguments.flakerec, arguments.patience)
    results = []
    for program in find_programs(arguments.globs, arguments.built):
        with tempfile.TemporaryDirectory() as scratch:
            folder = (arguments.keep or Path(scratch)) / program.name
            results.append(check(program, flakerec,
                                 arguments.mode or ["native", *program.modes()], folder))
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
