"""`verify` tells a fix from an edit that only moves the code."""

import json
import shutil

from driver.bugs import BugScenario
from driver.flakerec import captures_in
from driver.process import Result
from driver.scenario import shell
from driver.schemas import ROOT

MOVE = {"// above": "int Unused() {\n  return 1;\n}\n", "// inside": "\n\n  srand(1);"}
LOCK = {"// above": "\n\n", "// inside": "const std::lock_guard<std::mutex> lock(mutex);"}


class VerifyTest(BugScenario):
    def build(self, edits: dict[str, str]) -> None:
        source = (ROOT / "tests/subjects/debug_deposits.cc").read_text()
        for old, new in edits.items():
            self.assertIn(old, source)
            source = source.replace(old, new)
        (self.folder / "deposits.cc").write_text(source)
        self.assert_status(self.start(["c++", "-g", "-pthread", "deposits.cc", "-o", "deposits"])
                           .finish(), 0)

    def verify(self, *words: str) -> Result:
        return self.command("verify", "--runs", "40", "--no-shrink", "-o", "again", self.out,
                            *words)

    def test_edits(self) -> None:
        self.build({})
        self.assert_status(self.hunt(["./deposits"]), 1)

        self.build(MOVE)
        result = self.verify("--runs", "1000")
        self.assert_status(result, 1)
        self.assertIn(b"thread A at deposits.cc:13, now deposits.cc:18", result.stdout)
        self.assertIn(b"still fails", result.stdout)
        self.flakerec.check_complete_replay(captures_in(self.folder / "again")[0], b"")

        self.build(LOCK)
        result = self.verify("--", "./deposits")
        self.assert_status(result, 0)
        self.assertIn(b"has become impossible", result.stdout)

        self.build({"balance != 20": "balance < 10"})
        result = self.verify("--runs", "150")
        self.assert_status(result, 0)
        self.assertIn(b"was reached and passed", result.stdout)

        result = self.verify("--", "true")
        self.assert_status(result, 0)
        self.assertIn(b"could not be found", result.stdout)

    def test_a_plain_capture_is_reproduced(self) -> None:
        runs = (self.record(self.case("Bug.SetAfterTheSpawn")) for _ in range(200))
        next(run for run in runs if run.status != 0)
        self.assert_status(self.verify("--runs", "1000", "--", *map(str, self.case(
            "Bug.SetAfterTheSpawn"))), 1)

    def test_a_variation_is_forced(self) -> None:
        command = self.case("Varied.Cores")
        self.assert_status(self.hunt(command), 1)
        result = self.verify("--runs", "1", "--", *map(str, command))
        self.assert_status(result, 1)
        self.assertIn(b"Varied: schedule, layout, cores.", result.stdout)

    def test_a_case_that_has_been_renamed_does_not_hold(self) -> None:
        self.record(shell("echo '[ RUN      ] Old.Name\n[  FAILED  ] Old.Name (0 ms)'; false"))
        self.assertEqual(self.manifest()["failures"][0]["case"], "Old.Name")
        result = self.verify("--vary", "order", "--", str(self.built / "plugin/ordered_cases"))
        self.assert_status(result, 1)
        self.assertIn(b"There is no case Old.Name any more", result.stdout)

    def test_a_test_that_fails_only_unrecorded_does_not_hold(self) -> None:
        self.record(["false"])
        result = self.verify("--", *map(str, shell("grep -q 7f000000- /proc/$$/maps")))
        self.assert_status(result, 2)
        self.assertIn(b"does NOT hold", result.stdout)

    def test_a_capture_cannot_name_any_command(self) -> None:
        self.record(shell("exit 1"))
        manifest = self.capture() / "manifest.json"
        fields = json.loads(manifest.read_text())
        (self.folder / "script").write_text("#!/bin/sh\n: >ran\n")
        (self.folder / "script").chmod(0o755)
        shutil.copy("/bin/sh", self.folder / "copy")
        for program in "/bin/sh", "sh", "./" + "../" * 20 + "bin/sh", "./script", "./copy":
            fields["test"]["command"] = [program, "-c", ": >ran"]
            manifest.write_text(json.dumps(fields))
            self.assert_one_line_error(self.verify(), 2, "give the command")
        self.assertFalse((self.folder / "ran").exists())

    def test_errors(self) -> None:
        self.assert_one_line_error(self.command("verify"), 2, "one capture")
        self.assert_one_line_error(self.command("verify", "nowhere"), 2, "nowhere")
        self.record(["true"], "--keep", "always")
        self.assert_one_line_error(self.verify("--", "true"), 2, "passed")
        shutil.rmtree(self.out)
        self.record(["false"])
        self.assert_one_line_error(self.verify("--", "./missing"), 2, "missing")
