"""The shell steps of the GitHub Action, and of the examples for CTest."""

import os
import shlex
from pathlib import Path
from typing import Any

import yaml  # type: ignore[import]

from driver.block_log import all_contents
from driver.flakerec import captures_in, read_manifest
from driver.scenario import Scenario
from driver.schemas import ROOT

SECRET = "made-up-job-token"


def load(name: str) -> Any:
    return yaml.safe_load((ROOT / "integrations" / name).read_text())


class IntegrationsTest(Scenario):
    def setUp(self) -> None:
        super().setUp()
        (self.folder / "CMakeLists.txt").write_text(
            "cmake_minimum_required(VERSION 3.21)\nproject(p NONE)\nenable_testing()\n"
            'add_test(NAME second COMMAND sh -c "test -e tried || ! touch tried")\n')
        (self.folder / "flakerec/bin").mkdir(parents=True)
        (self.folder / "flakerec/bin/flakerec").symlink_to(self.flakerec.path)

    def run_step(self, script: str, **variables: str) -> bytes:
        """Leaves out the steps that install, which tools/platforms runs in a bare root."""
        if "apt-get" in script or "curl" in script:
            return b""
        variables["PATH"] = f"{self.folder}/flakerec/bin:{os.environ['PATH']}"
        result = self.start(["bash", "-e", "-o", "pipefail", "-c", script], env=variables).finish()
        self.assert_status(result, 0)
        return result.stdout

    def run_action(self, **inputs: str) -> tuple[dict[str, str], bytes]:
        action = load("github/action.yml")
        step = action["runs"]["steps"][0]
        values = {f"${{{{ inputs.{name} }}}}": inputs.get(name, entry["default"])
                  for name, entry in action["inputs"].items()}
        outputs = self.folder / "outputs"
        outputs.write_text("")
        log = self.run_step(step["run"], GITHUB_ACTIONS="true", GITHUB_OUTPUT=str(outputs),
                            GITHUB_STEP_SUMMARY="summary", RUNNER_TEMP=str(self.folder),
                            **{name: values[value] for name, value in step["env"].items()})
        return dict(line.split("=", 1) for line in outputs.read_text().splitlines()), log

    def assert_report(self, folder: Path) -> None:
        [capture] = captures_in(folder)
        self.assertEqual(read_manifest(capture)["warnings"], [])
        self.assertFalse(SECRET.encode() in all_contents(folder))
        self.assert_status(self.flakerec.run("replay", capture), 0)
        self.assertIn("1 flaky", (folder / "index.html").read_text())

    def test_github(self) -> None:
        for step in load("github/ctest-workflow.yml")["jobs"]["test"]["steps"]:
            self.run_step(step.get("run", ""), GITHUB_TOKEN=SECRET, DEPLOY_KEY=SECRET)
        self.assert_report(self.folder / "flakerec-report")
        outputs, log = self.run_action()
        self.assertEqual(outputs["failures"], "true")
        self.assert_report(Path(outputs["folder"]))
        self.assertTrue(log.startswith(b"::warning title=second is flaky::"), log)
        self.assertIn("second", (self.folder / "summary").read_text())

    def test_the_action_with_nothing_to_upload(self) -> None:
        self.assertEqual(self.run_action(sources="$(touch injected)\n")[0], {"failures": "false"})
        self.assertFalse((self.folder / "injected").exists())
        self.assertEqual(self.run_action(sources="bin")[0]["failures"], "false")

    def test_the_wrapper_options_of_the_bazel_workflow(self) -> None:
        steps = load("github/bazel-workflow.yml")["jobs"]["test"]["steps"]
        [wrapper] = [word for step in steps for word in shlex.split(step.get("run", ""))
                     if word.startswith("--run_under=")]
        self.record(["false"], *wrapper.split()[1:], env={"GITHUB_TOKEN": SECRET})
        self.assertFalse(SECRET.encode() in all_contents(self.capture()))

    def test_gitlab(self) -> None:
        job = load("gitlab/gitlab-ci.yml")["test"]
        for script in job["after_script"] + job["script"] + job["after_script"]:
            self.run_step(script, CI_JOB_TOKEN=SECRET, CI_REPOSITORY_URL=f"https://a:{SECRET}@b/c",
                          DEPLOY_KEY=SECRET)
        self.assert_report(self.folder / job["artifacts"]["paths"][0])
        self.assertTrue((self.folder / job["artifacts"]["reports"]["junit"]).exists())
