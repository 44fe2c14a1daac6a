"""Runs whichever CTest is on the PATH, and reads its verdicts."""

import functools
import re
import subprocess
from pathlib import Path

from driver.flakerec import Json, captures_in
from driver.process import Result
from driver.scenario import Scenario
from driver.schemas import load_valid


def verdicts(result: Result) -> dict[str, str]:
    """From lines such as `1/3 Test #1: name ....***Failed  0.01 sec`."""
    return dict(re.findall(r"(?m)^.* Test +#\d+: (.*?) \.+ *\**([A-Z][a-z]+(?: Run)?)",
                           result.stdout.decode(errors="replace")))


@functools.cache
def ctest_version() -> tuple[int, int]:
    text = subprocess.run(["ctest", "--version"], check=True, capture_output=True).stdout
    major, minor = re.findall(rb"\d+", text)[:2]
    return int(major), int(minor)


class CTestScenario(Scenario):
    def setUp(self) -> None:
        super().setUp()
        self.tree = self.folder / "build tree"
        self.tree.mkdir()

    def require_ctest(self, major: int, minor: int) -> None:
        if ctest_version() < (major, minor):
            self.skipTest(f"needs CTest {major}.{minor} on the PATH")

    def write_tests(self, text: str) -> None:
        (self.tree / "CTestTestfile.cmake").write_text(text)

    def native(self, *arguments: str) -> Result:
        return self.start(["ctest", "--test-dir", self.tree, *arguments]).finish()

    def ctest(self, *arguments: str | Path) -> Result:
        return self.command("ctest", "--test-dir", self.tree, *arguments)

    def manifests(self) -> list[Json]:
        return [load_valid(capture / "manifest.json") for capture in captures_in(self.out)]

    def captured(self) -> list[str]:
        return sorted(manifest["test"]["name"] for manifest in self.manifests())
