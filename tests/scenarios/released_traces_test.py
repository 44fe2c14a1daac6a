"""A trace of each format version still replays."""

import shutil

from driver.scenario import Scenario, shell
from driver.schemas import ROOT, load_valid

RELEASED = ROOT / "traces_schema/released"


class ReleasedTracesTest(Scenario):
    def test_each_version_up_to_the_current_one(self) -> None:
        self.record(shell("exit 1"))
        current = int.from_bytes((self.capture() / "trace/events.arc").read_bytes()[8:12], "little")
        self.assertGreaterEqual(current, 1)
        for version in range(1, current + 1):
            # A copy, since Bazel gives a test links, which a capture may not hold.
            capture = shutil.copytree(RELEASED / f"version-{version}", self.folder / str(version))
            load_valid(capture / "manifest.json")
            self.flakerec.check_complete_replay(capture, (capture / "stdout").read_bytes())
            self.assertIn("state", {event.get("point") for event in self.flakerec.events(capture)})
