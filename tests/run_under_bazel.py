#!/usr/bin/python3 -B
"""Runs the examples under the real Bazel and //recorder:wrap, and replays each outputs.zip.

Arguments are passed on to Bazel. This starts Bazel itself, so it cannot be a Bazel test.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import unittest
import zipfile
from pathlib import Path

from driver.flakerec import Flakerec, Json
from driver.scenario import run_counting

ROOT = Path(__file__).resolve().parent.parent
LOGS = ROOT / "bazel-testlogs/examples"
TESTS_FAILED = 3


def bazel(command: str, *arguments: str, status: int = 0) -> str:
    result = subprocess.run(["bazel", command, *sys.argv[1:], *arguments], cwd=ROOT, text=True,
                            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=1800)
    if result.returncode != status:
        raise AssertionError(f"bazel exited {result.returncode}, not {status}:\n{result.stdout}")
    return result.stdout


def drawn_numbers(output: bytes) -> list[bytes]:
    return re.findall(rb"^drew \d+$", output, re.MULTILINE)


class BazelTest(unittest.TestCase):
    flakerec: Flakerec

    @classmethod
    def setUpClass(cls) -> None:
        bazel("build", "//recorder:flakerec", "//recorder:wrap")
        cls.flakerec = Flakerec((ROOT / "bazel-bin/recorder/flakerec").resolve())

    def run_case(self, case: str, *flags: str, status: int = TESTS_FAILED,
                 target: str = "outcomes_test") -> str:
        self.logs = LOGS / target
        # Bazel leaves the folders of earlier runs with other settings behind.
        shutil.rmtree(self.logs, ignore_errors=True)
        return bazel("test", "--run_under=//recorder:wrap", "--nocache_test_results",
                     f"--test_filter=Outcome.{case}", *flags, f"//examples:{target}", status=status)

    def check_capture(self, outputs: str = "test.outputs", log: str = "test.log") -> Json:
        """Replays an outputs.zip, compares it with its log, and returns its manifest."""
        archive = self.logs / outputs / "outputs.zip"
        replay = self.flakerec.run("replay", archive)
        self.assertEqual(replay.status, 0, str(replay))
        self.assertTrue(drawn_numbers(replay.stdout))
        self.assertIn(drawn_numbers(replay.stdout)[0], (self.logs / log).read_bytes())
        with zipfile.ZipFile(archive) as files:
            [name] = [name for name in files.namelist() if name.endswith("/manifest.json")]
            manifest: Json = json.loads(files.read(name))
        self.assertTrue(manifest["trace"]["complete"], manifest["warnings"])
        return manifest

    def listed(self) -> list[list[str]]:
        """The columns of `flakerec list`."""
        lines = self.flakerec.run("list", self.logs).stdout.decode().splitlines()
        return [line.split("\t") for line in lines]

    def test_pass(self) -> None:
        self.run_case("Passes", status=0)
        self.assertEqual(list(self.logs.rglob("outputs.zip")), [])
        self.assertNotIn("flakerec:", (self.logs / "test.log").read_text())

    def test_failure(self) -> None:
        self.run_case("Fails")
        manifest = self.check_capture()
        self.assertEqual(manifest["outcome"], {"kind": "failed", "exit_code": 1, "signal": None})
        self.assertEqual(manifest["test"]["name"], "//examples:outcomes_test")
        self.assertEqual(manifest["test"]["runner"], "bazel")
        self.assertEqual(manifest["failures"][0]["case"], "Outcome.Fails")
        self.assertIn('failures="1"', (self.logs / "test.xml").read_text())

    def test_a_failure_whose_outputs_were_not_downloaded(self) -> None:
        for case, status in ("Fails", TESTS_FAILED), ("Passes", 0):
            self.run_case(case, status=status)
            with tempfile.TemporaryDirectory() as folder:
                shutil.copy(self.logs / "test.cache_status", folder)
                said = self.flakerec.run("collect", "-o", f"{folder}/report", folder).stderr
            self.assertEqual(b"1 failed run with no capture" in said, status != 0, said)
            self.assertEqual(b"--remote_download_regex=" in said, status != 0)

    def test_another_platform_passes_through(self) -> None:
        flags = ["--platforms=//tests/platforms:macos", "--run_under=//recorder:wrap --timeout 9"]
        bazel("test", *flags, "//tests/platforms:script_test")
        log = (ROOT / "bazel-testlogs/tests/platforms/script_test/test.log").read_text()
        self.assertIn("unrecorded: recording needs x86-64 Linux\nran with --keep\n", log)
        bazel("build", "//recorder:flakerec", "//recorder:wrap")

    def test_crash(self) -> None:
        self.run_case("Crashes")
        self.assertEqual(self.check_capture()["outcome"]["kind"], "crashed")

    def test_timeout(self) -> None:
        self.assertIn("TIMEOUT", self.run_case("Hangs", "--test_timeout=3"))
        self.assertEqual(self.check_capture()["outcome"]["kind"], "timeout")

    def test_flaky_attempts(self) -> None:
        # The example counts its attempts in a folder outside the sandbox.
        with tempfile.TemporaryDirectory() as folder:
            output = self.run_case("FailsTwice", "--flaky_test_attempts=3",
                                   f"--test_env=ATTEMPTS_FOLDER={folder}",
                                   f"--sandbox_writable_path={folder}", status=0)
        self.assertIn("FLAKY", output)
        for attempt in "test_attempts/attempt_1", "test_attempts/attempt_2":
            self.check_capture(f"{attempt}.outputs", f"{attempt}.log")
        self.assertFalse((self.logs / "test.outputs/outputs.zip").exists())
        self.assertEqual([columns[2] for columns in self.listed()], ["flaky"] * 2)

    def test_runs_per_test(self) -> None:
        self.run_case("Fails", "--runs_per_test=3", "--run_under=//recorder:wrap --chaos")
        seeds = set()
        for run in 1, 2, 3:
            folder = f"run_{run}_of_3"
            manifest = self.check_capture(f"{folder}/test.outputs", f"{folder}/test.log")
            self.assertEqual((manifest["test"]["run"], manifest["recorder"]["chaos"]), (run, True))
            seeds.add(manifest["recorder"]["seed"])
        self.assertEqual(len(seeds), 3)
        self.assertEqual([columns[2] for columns in self.listed()], ["failed"] * 3)
        bazel("test", "--test_filter=Outcome.Passes", "//examples:outcomes_test")
        self.assertEqual(self.listed(), [])

    def test_shards(self) -> None:
        self.run_case("Fails:Outcome.Crashes", target="sharded_test")
        manifests = [self.check_capture(f"shard_{n}_of_2/test.outputs", f"shard_{n}_of_2/test.log")
                     for n in (1, 2)]
        self.assertEqual([manifest["test"]["shard_index"] for manifest in manifests], [0, 1])
        self.assertEqual({manifest["outcome"]["kind"] for manifest in manifests},
                         {"failed", "crashed"})

    def test_sanitizer_flags_reach_the_test_alone(self) -> None:
        wrap = ROOT / "bazel-bin/recorder/wrap"
        plain = wrap.read_bytes()
        self.run_case("Crashes", "--copt=-fsanitize=address", "--linkopt=-fsanitize=address")
        self.assertIn("AddressSanitizer", (self.logs / "test.log").read_text())
        self.assertTrue(wrap.read_bytes() == plain, "the flags changed the wrapper")
        self.check_capture()


if __name__ == "__main__":
    sys.exit(run_counting(unittest.defaultTestLoader.loadTestsFromTestCase(BazelTest)))
