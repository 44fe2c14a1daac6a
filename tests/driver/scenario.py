"""The base of the scenarios, which use flakerec as a person or a test runner would."""

import time
import unittest
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

from driver.flakerec import Flakerec, Json, only_capture
from driver.process import PATIENCE_SECONDS, Command, Process, Result, public_folder
from driver.schemas import load_valid


def shell(script: str) -> Command:
    return ["/bin/sh", "-c", script]


def state_of(process: int) -> str:
    try:
        return Path(f"/proc/{process}/stat").read_text().rsplit(")", 1)[1].split()[0]
    except (FileNotFoundError, ProcessLookupError):
        return "X"


def is_alive(process: int) -> bool:
    return state_of(process) not in "ZX"


def run_counting(suite: unittest.TestSuite) -> int:
    """Runs tests, ends with their count, and returns the exit code."""
    outcome = unittest.TextTestRunner(verbosity=2).run(suite)
    failed = len(outcome.failures) + len(outcome.errors)
    print(f"{max(outcome.testsRun - failed - len(outcome.skipped), 0)} passed, {failed} failed")
    return 0 if outcome.wasSuccessful() and outcome.testsRun > 0 else 1


class Scenario(unittest.TestCase):
    flakerec: Flakerec
    built: ClassVar[Path]

    def setUp(self) -> None:
        self.folder = self.enterContext(public_folder())
        self.out = self.folder / "flakerec-out"

    def become_hosted(self) -> None:
        """From here on, flakerec runs as on a hosted runner."""
        self.folder.chmod(0o777)
        self.flakerec = self.flakerec.hosted(self.built, self.folder)

    def subject(self, name: str) -> Path:
        return self.built / "subjects" / name

    def cases(self, pattern: str, *flags: str, program: str = "with_plugin") -> Command:
        """Some of the cases in tests/plugin/cases.cc."""
        return [self.built / "plugin" / program, f"--gtest_filter={pattern}", *flags]

    def command(self, *arguments: str | Path, **settings: Any) -> Result:
        return self.start([*self.flakerec.command, *arguments], **settings).finish()

    def start(self, command: Command, **settings: Any) -> Process:
        process = Process(command, self.folder, **settings)
        self.addCleanup(process.kill)
        return process

    def recording(self, command: Command, *options: str) -> Command:
        return [*self.flakerec.command, "record", *options, "--", *command]

    def record(self, command: Command, *options: str, **settings: Any) -> Result:
        return self.start(self.recording(command, *options), **settings).finish()

    def capture(self) -> Path:
        return only_capture(self.out)

    def manifest(self) -> Json:
        return load_valid(self.capture() / "manifest.json")

    def wait_until(self, condition: Callable[[], object], what: str) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            self.assertLess(time.monotonic(), deadline, f"gave up waiting until {what}")
            time.sleep(0.01)

    def assert_status(self, result: Result, status: int) -> None:
        self.assertEqual(result.status, status, str(result))

    def assert_one_line_error(self, result: Result, status: int, cause: str = "") -> None:
        self.assert_status(result, status)
        self.assertEqual(len(result.stderr.splitlines()), 1, str(result))
        self.assertIn(cause.encode(), result.stderr)

    def assert_replays(self, recorded: Result) -> Result:
        return self.flakerec.check_complete_replay(self.capture(), recorded.stdout)
