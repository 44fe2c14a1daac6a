#!/usr/bin/python3 -B
"""Uses flakerec from outside its checkout: its packages, and a CMake and a Bazel project."""

import argparse
import shutil
import sys
import unittest
from pathlib import Path
from typing import ClassVar

from driver.checkout import copy_checkout
from driver.ctest import verdicts
from driver.flakerec import Flakerec, absolute_path, captures_in, read_manifest
from driver.process import Command, Result
from driver.scenario import Scenario, run_counting, shell
from driver.schemas import ROOT

BUILD_SECONDS = 1800

WORKSPACE = """
load("@bazel_tools//tools/build_defs/repo:git.bzl", "git_repository")
git_repository(name = "flakerec", remote = "{remote}", branch = "main")
load("@flakerec//tools/bazel:offline.bzl", "offline_repositories")
offline_repositories()
"""

BUILD = """
cc_test(
    name = "queue_test",
    srcs = ["queue_test.cc"],
    linkopts = ["-lgtest_main", "-lgtest"],
    deps = ["@flakerec//gtest_plugin"],
)
"""


class ConsumerTest(Scenario):
    packages: ClassVar[Path]

    def execute(self, command: Command, status: int = 0, **variables: str) -> Result:
        result = self.start(command, env=variables).finish(BUILD_SECONDS)
        self.assertEqual(result.status, status, f"{result}\n{result.stdout.decode()}")
        return result

    def unpack(self, kind: str) -> Path:
        """Returns the prefix."""
        [package] = self.packages.glob(f"flakerec*.{kind}")
        folder = self.folder / "un packed"
        folder.mkdir()
        self.execute(["dpkg-deb", "-x", package, folder] if kind == "deb" else
                     ["tar", "-xf", package, "-C", folder])
        [prefix] = folder.iterdir()
        self.flakerec = Flakerec(prefix / "bin/flakerec")
        return prefix

    def check_package(self, kind: str) -> None:
        prefix = self.unpack(kind)
        self.assert_replays(self.record(shell("echo $$; exit 1")))
        libraries = self.execute(["ldd", self.flakerec.path]).stdout.decode()
        self.assertRegex(libraries, f"libZydis.* => {prefix}/")
        for name in "man/man1/flakerec.1", "bash-completion/completions/flakerec":
            self.assertTrue((prefix / "share" / name).is_file(), name)

    def test_deb(self) -> None:
        self.check_package("deb")

    def test_tarball(self) -> None:
        self.check_package("tar.gz")

    def test_cmake(self) -> None:
        prefix = self.unpack("deb")
        shutil.copytree(ROOT / "tests/consumer", self.folder / "source")
        self.execute(["cmake", "-S", "source", "-B", "build", f"-DCMAKE_PREFIX_PATH={prefix}"])
        self.assertNotIn(b"flakerec:", self.execute(["cmake", "--build", "build"]).stderr)
        expected = {"Queue.Passes": "Passed", "Queue.Fails": "Failed", "Queue.Hangs": "Timeout",
                    "inverted": "Passed", "second_attempt": "Failed"}

        plain = self.execute(["ctest", "--test-dir", "build", "--output-on-failure"], 8)
        self.assertEqual(verdicts(plain), expected)
        self.assertIn(b"  flakerec replay ", plain.stdout)
        out = self.folder / "build/flakerec-out"
        self.wait_until(lambda: len(captures_in(out)) == 3, "the timeout's capture is saved")
        self.assertEqual(verdicts(self.command("ctest", "--test-dir", "build")),
                         expected | {"second_attempt": "Passed"})
        retried = {out: ["second_attempt"], self.out: list[str]()}
        for folder, names in retried.items():
            self.assertEqual([read_manifest(path)["test"]["name"] for path in captures_in(folder)],
                             ["Queue.Fails", "Queue.Hangs", *names])
            for capture in captures_in(folder):
                self.assert_status(self.flakerec.run("replay", capture), 0)

        self.execute(["ctest", "--test-dir", "build/scripts", "--repeat", "until-pass:2"],
                     FLAKEREC_OUT="attempts")
        [attempt] = captures_in(self.folder / "build/attempts")
        self.assertEqual(read_manifest(attempt)["test"]["passed_runs"], 1)

        shutil.rmtree(self.out)
        self.assert_replays(
            self.execute(["build/queue_test", "--gtest_filter=*Fails"], 1, FLAKEREC="1"))

    def test_bazel(self) -> None:
        self.unpack("deb")
        repository = self.folder / "repository"
        copy_checkout(repository)
        git: Command = ["git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test"]
        for arguments in ["init", "-b", "main"], ["add", "."], ["commit", "-m", "All"]:
            self.execute([*git, *arguments])

        self.folder /= "workspace"
        self.folder.mkdir()
        shutil.copy(ROOT / "tests/consumer/queue_test.cc", self.folder)
        (self.folder / "WORKSPACE").write_text(WORKSPACE.format(remote=repository.as_uri()))
        (self.folder / "BUILD").write_text(BUILD)
        bazel = ["bazel", f"--output_base={self.folder.parent}/output"]
        self.addCleanup(self.execute, [*bazel, "clean", "--expunge"])
        # Optimising the wrapper would only double the time that this takes.
        test = [*bazel, "test", "--experimental_repository_disable_download", "--host_copt=-O0",
                "--test_filter=*Fails", "//:queue_test"]
        logs = self.folder / "bazel-testlogs"

        for way in "--run_under=@flakerec//recorder:wrap", "--test_env=FLAKEREC=1":
            self.execute([*test, way], 3)
            archive = "bazel-testlogs/queue_test/test.outputs/outputs.zip"
            self.assertIn(f'name="flakerec_capture" value="{archive}"',
                          (logs / "queue_test/test.xml").read_text())
            self.assertIn(f"bazel run @flakerec//recorder:flakerec replay {archive}",
                          (logs / "queue_test/test.log").read_text())
            self.assertIn(b"[  FAILED  ] Queue.Fails",
                          self.execute([self.flakerec.path, "replay", archive]).stdout)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("packages", type=absolute_path, help="the folder with CPack's packages")
    parser.add_argument("names", nargs="*", metavar="TEST", help="default: all of them")
    arguments = parser.parse_args()
    ConsumerTest.packages = arguments.packages
    names = arguments.names or unittest.defaultTestLoader.getTestCaseNames(ConsumerTest)
    return run_counting(unittest.TestSuite(map(ConsumerTest, names)))


if __name__ == "__main__":
    sys.exit(main())
