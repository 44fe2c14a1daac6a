"""Hunts the cases of bench/bugs, and reads the explanations."""

import json

from driver.flakerec import Json
from driver.process import Command, Result
from driver.scenario import Scenario
from driver.schemas import ROOT

HUNT_SECONDS = 200


def line_of(file: str, text: str) -> str:
    """`FILE:LINE` of the one line that holds the text."""
    lines = (ROOT / f"bench/bugs/{file}").read_text().splitlines()
    [number] = [index + 1 for index, line in enumerate(lines) if text in line]
    return f"bench/bugs/{file}:{number}"


class BugScenario(Scenario):
    def case(self, name: str, level: str = "O2") -> Command:
        return [self.built.parent / f"bench/bugs_{level}", name]

    def hunt(self, command: Command, *options: str) -> Result:
        return self.start([*self.flakerec.command, "hunt", *options, *command]).finish(HUNT_SECONDS)

    def findings(self) -> list[Json]:
        result = self.command("explain", "--json", self.out)
        self.assert_status(result, 0)
        return list(json.loads(result.stdout)["findings"])

    def finding(self, kind: str) -> Json:
        findings = self.findings()
        self.assertIn(kind, [finding["kind"] for finding in findings], findings)
        return next(finding for finding in findings if finding["kind"] == kind)
