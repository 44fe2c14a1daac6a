"""The manifest and `debug` know the cases and failures of Catch2, doctest and Boost.Test."""

import shutil
from pathlib import Path
from typing import ClassVar

from driver.flakerec import Json
from driver.gdb import GdbScenario
from driver.process import PATIENCE_SECONDS, Process, public_folder
from driver.schemas import ROOT

SOURCES = ROOT / "tests/frameworks"
USUAL_CASES = ("passes", "fails twice", "throws", "has a fixture")


def line_of(source: str, comment: str) -> int:
    lines = (SOURCES / source).read_text().splitlines()
    [number] = [index + 1 for index, line in enumerate(lines) if line.endswith(f"// {comment}")]
    return number


class Catch2Test(GdbScenario):
    source = "catch2.cc"
    # Version 2 is a header alone.
    libraries = (["-lCatch2Main", "-lCatch2"]
                 if Path("/usr/include/catch2/catch_test_macros.hpp").exists() else [])
    program: ClassVar[Path]

    @classmethod
    def setUpClass(cls) -> None:
        folder = cls.enterClassContext(public_folder())
        cls.program = folder / "cases"
        built = Process(["g++", "-g", SOURCES / cls.source, "-o", cls.program, *cls.libraries],
                        folder).finish(4 * PATIENCE_SECONDS)
        assert built.status == 0, str(built)

    def name(self, case: str) -> str:
        return case

    def choose(self, *cases: str) -> list[str]:
        return ["--order", "decl", ",".join(cases)]

    def failures(self, *cases: str, on_terminal: bool = False) -> list[Json]:
        shutil.rmtree(self.out, ignore_errors=True)
        command = self.recording([self.program, *self.choose(*cases)])
        if on_terminal:
            command = ["python3", "-c", "import pty, sys; pty.spawn(sys.argv[1:])", *command]
        self.output = self.start(command, env={"TERM": "xterm"}).finish().stdout
        failures: list[Json] = self.manifest()["failures"]
        return failures

    def assert_opens_at(self, options: tuple[str, ...], source: str, comment: str,
                        *steps: tuple[str, str]) -> None:
        self.check(("frame", f"{source}:{line_of(source, comment)}\n"), *steps, options=options)

    def check_usual_failures(self, failures: list[Json]) -> None:
        self.assertEqual(list(dict.fromkeys(failure["case"] for failure in failures)),
                         [self.name(case) for case in USUAL_CASES[1:]])
        for failure, comment in zip(failures, ("first", "second")):
            self.assertEqual((failure["file"], failure["line"]),
                             (str(SOURCES / self.source), line_of(self.source, comment)))
        self.assertRegex(failures[0]["message"], r"(?s)round != 3.*3 [!=]= 3.*in round 3$")
        self.assertIn("second", failures[1]["message"])
        self.assertIn("thrown", failures[-2]["message"])
        self.assertNotRegex(str(failures), "test's own|x1b")

    def test_failures_and_the_first_assertion(self) -> None:
        self.check_usual_failures(self.failures(*USUAL_CASES))
        self.assert_opens_at(("--at-failure",), self.source, "first", ("print round", "= 3"))

    def test_on_a_terminal(self) -> None:
        self.check_usual_failures(self.failures(*USUAL_CASES, on_terminal=True))
        self.assertIn(b"\x1b[", self.output)
        self.assert_opens_at(("--at-failure",), self.source, "first", ("print round", "= 3"))

    def test_the_start_of_each_case(self) -> None:
        self.failures(*USUAL_CASES)
        for case in USUAL_CASES:
            with self.subTest(case):
                self.assert_opens_at(("--case", self.name(case)), self.source, f"{case} starts")
        for case in "crashes", "unheard of":
            result = self.command("debug", "--case", self.name(case), self.out, "--", "-nx",
                                  "-batch")
            self.assert_status(result, 2)
            self.assertIn(b"found no case", result.stderr)

    def test_an_exception_opens_at_its_throw(self) -> None:
        self.failures("passes", "throws")
        self.assert_opens_at(("--at-failure",), "ways_to_fail.h", "throw")

    def test_a_crash_opens_before_the_frameworks_handler(self) -> None:
        [failure] = self.failures("passes", "crashes")
        self.assertEqual(failure["case"], self.name("crashes"))
        self.assertRegex(failure["message"], "SIGSEGV|memory access violation")
        self.assert_opens_at(("--at-failure",), "ways_to_fail.h", "crash")
        self.assert_opens_at(("--case", self.name("crashes")), self.source, "crashes starts")

    def test_its_own_ways(self) -> None:
        [failure] = self.failures("Scenario: a name*")
        self.assertEqual(failure["case"],
                         "Scenario: a name that is so long that it has to be wrapped, and then "
                         "goes on for so much longer that it is wrapped once more, which takes "
                         "quite a few words")


class DoctestTest(Catch2Test):
    source = "doctest.cc"
    libraries = []

    def choose(self, *cases: str) -> list[str]:
        return ["--test-case=" + ",".join(cases)]

    def test_its_own_ways(self) -> None:
        [failure] = self.failures("may fail", "should fail")
        self.assertEqual(failure["case"], "should fail")
        self.assertIn("Should have failed", failure["message"])


class BoostTest(Catch2Test):
    source = "boost.cc"
    libraries = ["-lboost_unit_test_framework"]

    def name(self, case: str) -> str:
        return "suite/" + case.replace(" ", "_")

    def choose(self, *cases: str) -> list[str]:
        return ["--run_test=" + ":".join(map(self.name, cases))]

    def test_its_own_ways(self) -> None:
        [failure] = self.failures("throws with a location")
        self.assertEqual(failure["case"], "throws_with_a_location")
        self.assertIn("located", failure["message"])
