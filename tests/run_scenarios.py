#!/usr/bin/python3 -B
"""Runs the scenarios in tests/scenarios."""

import argparse
import sys
import unittest
from pathlib import Path

from driver.flakerec import Flakerec, add_location_arguments
from driver.process import forbid_core_dumps
from driver.scenario import Scenario, run_counting


def main() -> int:
    files = sorted(Path(__file__).resolve().parent.glob("scenarios/*_test.py"))
    parser = argparse.ArgumentParser(description=__doc__)
    add_location_arguments(parser)
    parser.add_argument("names", nargs="*", default=[file.stem for file in files],
                        metavar="FILE[.CLASS[.TEST]]", help="default: all of them")
    arguments = parser.parse_args()

    forbid_core_dumps()
    Scenario.flakerec = Flakerec(arguments.flakerec)
    Scenario.built = arguments.built
    suite = unittest.defaultTestLoader.loadTestsFromNames(
        [f"scenarios.{name}" for name in arguments.names])
    return run_counting(suite)


if __name__ == "__main__":
    sys.exit(main())
