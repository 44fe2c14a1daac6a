"""`list`, `pack` and `collect`, and manifests that hold any bytes."""

import json
import os
import shlex
import shutil
from pathlib import Path

from driver.flakerec import Json, captures_in
from driver.scenario import Scenario, shell
from driver.schemas import load_valid

PASSED_XML = '<testsuites><testsuite name="t"><testcase name="t"/></testsuite></testsuites>'


def folder_size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


class ArtifactsTest(Scenario):
    def fail_in(self, out: str, name: str = "t", code: int = 1, **variables: str) -> None:
        self.record(shell(f"echo $$; exit {code}"), "-o", out, "--name", name, env=variables)

    def listed(self, *sources: str) -> list[Json]:
        result = self.command("list", "--json", *sources)
        self.assert_status(result, 0)
        captures: list[Json] = json.loads(result.stdout)
        return captures

    def collect(self, *arguments: str, out: str = "report") -> Json:
        self.collected = self.command("collect", "-o", out, *arguments)
        self.assert_status(self.collected, 0)
        return load_valid(self.folder / out / "index.json")

    def assert_command_replays(self, command: str, folder: Path) -> None:
        (self.folder / "bin").mkdir(exist_ok=True)
        if not (self.folder / "bin/flakerec").exists():
            (self.folder / "bin/flakerec").symlink_to(self.flakerec.path)
        script = f"cd {shlex.quote(str(folder))} && PATH={self.folder}/bin && {command}"
        self.assert_status(self.start(["/bin/bash", "-c", script]).finish(), 0)

    def bazel_run(self, folder: str, *, fails: bool, zipped: bool = True, age: int = 0,
                  outputs: str = "test.outputs", shard: int | None = None) -> None:
        run = self.folder / "logs" / folder
        run.mkdir(parents=True, exist_ok=True)
        for name, text in ("test.log", ""), ("test.xml", "<failure" if fails else PASSED_XML):
            (run / name).write_text(text)
            os.utime(run / name, (10**9 - age, 10**9 - age))
        if not fails:
            return
        shards = {} if shard is None else {"GTEST_SHARD_INDEX": str(shard)}
        self.fail_in(str(run / outputs), folder.split("/")[0], 1, **shards)
        if zipped:
            [capture] = captures_in(run / outputs)
            shutil.make_archive(str(self.folder / "outputs"), "zip", run / outputs)
            shutil.rmtree(capture)
            (self.folder / "outputs.zip").rename(run / outputs / "outputs.zip")

    def test_any_name_and_folder(self) -> None:
        self.fail_in("it's $(here)\n\udcff", "../a\nb \udcff'\"<&>")
        [capture] = captures_in(self.folder / "it's $(here)\n\udcff")
        manifest = load_valid(capture / "manifest.json")
        self.assertRegex(capture.name, r"^[\w-]+$")
        self.assertEqual(manifest["test"]["name"], "../a\nb \ufffd'\"<&>")
        self.assert_command_replays(manifest["replay_command"], Path("/"))
        self.assertEqual(len(self.command("list", ".").stdout.splitlines()), 1)

    def test_secrets_are_named_and_never_shown(self) -> None:
        secrets = {"MY_TOKEN": "hush-1", "db_url": "pg://me:hush-2@host/db", "A_KEY": "hush-3"}
        others = {"KEYBOARD": "us", "SITE": "https://host:1/@me", "EMPTY_SECRET": ""}
        result = self.record(shell("exit 1"), "--drop-env", "A_*", env=secrets | others)
        [warning] = self.manifest()["warnings"]
        self.assertIn("(MY_TOKEN, db_url)", warning)
        self.assertTrue(self.manifest()["trace"]["complete"])
        self.collect(str(self.out))
        for path in (self.folder / "report").rglob("*.*"):
            self.assertNotIn(b"hush", path.read_bytes() + result.stderr)

    def test_pack(self) -> None:
        recorded = self.record(shell("echo $$; exit 1"))
        self.assert_status(self.command("pack", self.out, "-o", "bug.flakerec"), 0)
        name = self.capture().name
        shutil.rmtree(self.out)
        self.flakerec.check_replay(self.folder / "bug.flakerec", recorded.stdout)
        self.assertEqual([entry["path"] for entry in self.listed(".")], ["./bug.flakerec"])
        self.assertEqual(self.collect("bug.flakerec")["groups"][0]["captures"][0]["path"], name)
        for file, cause in ("bug.flakerec", "itself"), ("report", "exists"), ("no/such", "no/such"):
            self.assert_one_line_error(self.command("pack", "bug.flakerec", "-o", file), 2, cause)
        self.flakerec.check_replay(self.folder / "bug.flakerec", recorded.stdout)

    def test_bazel_logs(self) -> None:
        self.bazel_run("runs/run_1_of_2", fails=True)
        self.bazel_run("runs/run_2_of_2", fails=False)
        self.bazel_run("runs/run_3_of_3", fails=True, age=100)
        self.bazel_run("mended/shard_1_of_2", fails=True, age=100)
        self.bazel_run("mended", fails=False)
        self.bazel_run("attempts", fails=True, outputs="test_attempts/attempt_1.outputs")
        self.bazel_run("attempts", fails=False)
        self.bazel_run("shards/shard_1_of_2", fails=True, zipped=False, shard=0)
        self.bazel_run("shards/shard_2_of_2", fails=False)
        (self.folder / "workspace").mkdir()
        (self.folder / "workspace/bazel-testlogs").symlink_to(self.folder / "logs")
        for entry in self.listed("workspace"):
            self.assert_command_replays(entry["replay_command"], self.folder)
        expected = {"attempts": "flaky", "runs": "flaky", "shards": "consistently_failing"}
        index = self.collect("workspace/bazel-testlogs")
        self.assertEqual({group["test"]: group["status"] for group in index["groups"]}, expected)
        self.assertEqual(len(captures_in(self.folder / "report")), 3)
        self.assertEqual(self.collected.stderr.count(b"stale"), 2)
        index = self.collect("report", out="merged")
        self.assertEqual({group["test"]: group["status"] for group in index["groups"]}, expected)

    def test_the_same_failure_is_one_group_across_jobs(self) -> None:
        for job in "a", "b":
            self.fail_in(job, CI_JOB_ID="1", CI_JOB_NAME=job)
        self.fail_in("b", code=2)
        shutil.copytree(self.folder / "a", self.folder / "copy of a")
        first, second = self.collect("a", "b", "copy of a")["groups"]
        self.assertEqual(sorted(run["ci"]["job"] for run in first["captures"]), ["a", "b"])
        self.assertEqual((len(second["captures"]), second["failed_runs"]), (1, 3))

    def test_a_copy_without_modes_and_links_replays(self) -> None:
        self.fail_in("out")
        [run] = self.collect("out")["groups"][0]["captures"]
        shutil.rmtree(self.folder / "out")
        download = self.folder / "download"
        shutil.copytree(self.folder / "report", download, copy_function=shutil.copyfile)
        for path in download.rglob("*"):
            self.assertTrue(path.is_dir() or path.lstat().st_nlink == 1 and not path.is_symlink())
        self.assert_command_replays(run["replay_command"], download)
        manifest = load_valid(download / run["path"] / "manifest.json")
        self.assertEqual(manifest["replay_command"], run["replay_command"])

    def test_the_budget_keeps_one_of_each_failure_first(self) -> None:
        for code in 1, 1, 1, 2:
            self.fail_in("out", code=code)
        budget = folder_size(self.folder / "out") * 5 // 8
        index = self.collect("out", "--max-size", str(budget))
        self.assertEqual([(len(group["captures"]), len(group["dropped"]))
                          for group in index["groups"]], [(1, 2), (1, 0)])
        self.assertLessEqual(folder_size(self.folder / "report"), budget)
        self.assertIn(b"dropped 2 captures", self.collected.stderr)
        self.assertEqual(self.collect("report", out="merged")["groups"][0]["failed_runs"], 4)

        exact = folder_size(self.folder / "report") - 10_000
        self.collect("out", "--max-size", str(exact), out="tight")
        self.assertLessEqual(folder_size(self.folder / "tight"), exact)
        self.assertEqual(len(captures_in(self.folder / "out")), 4)

    def test_collecting_again_or_in_place_loses_nothing(self) -> None:
        self.fail_in("out")
        self.collect("out")
        self.fail_in("out")
        self.assertEqual(len(self.collect(".")["groups"][0]["captures"]), 2)
        self.assertEqual(len(captures_in(self.folder / "report")), 2)
        index = self.collect("out", "--max-size", "1", out="out")
        self.assertEqual(len(index["groups"][0]["captures"]), 2)

    def test_an_edited_manifest_keeps_its_own_keys(self) -> None:
        self.record(shell("exit 1"))
        edited = json.dumps({"ticket": 7, **self.manifest()}, sort_keys=True, indent=1)
        (self.capture() / "manifest.json").write_text(edited, encoding="utf-8-sig", newline="\r\n")
        self.collect(str(self.out))
        [copy] = captures_in(self.folder / "report")
        self.assertEqual(json.loads((copy / "manifest.json").read_text())["ticket"], 7)

    def test_bad_input(self) -> None:
        self.fail_in("out")
        self.fail_in("out")
        (captures_in(self.folder / "out")[0] / "manifest.json").write_text("{")
        (self.folder / "out/torn.zip").write_bytes(b"PK\3\4")
        index = self.collect("out")
        self.assertEqual((len(index["groups"][0]["captures"]), len(index["skipped"])), (1, 2))
        self.assert_one_line_error(self.command("list", "missing"), 2, "missing")
        self.assert_one_line_error(self.command("collect", "-o", "new", "missing"), 2, "missing")
        self.assert_one_line_error(self.command("collect", "-o", "new", "--max-size", "x", "out"),
                                   2, "--max-size")
        self.assertFalse((self.folder / "new").exists())
        (self.folder / "index.html").write_text("mine")
        self.assert_one_line_error(self.command("collect", "-o", ".", "out"), 2, "index.html")

    def test_nothing_to_collect(self) -> None:
        self.out.mkdir()
        self.assertEqual(self.listed(str(self.out)), [])
        self.assertEqual(self.collect(str(self.out))["groups"], [])
