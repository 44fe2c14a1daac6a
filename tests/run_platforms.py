#!/usr/bin/python3 -B
"""Tries the release archive, the pipelines and the build on other releases of Debian."""

import argparse
import functools
import re
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from typing import Any, ClassVar

import yaml  # type: ignore[import]

from driver.checkout import copy_checkout
from driver.flakerec import absolute_path
from driver.scenario import run_counting
from driver.schemas import ROOT
from platforms import offline_modules, roots
from platforms.roots import Root

PROJECT = ROOT / "tests/platforms/project"
COMPILERS = ["g++-13", "g++-14", "g++-15", "g++-16", "clang++"]
TESTS_FAILED = {"bazel": 3, "ctest": 8}
ON_PATH = "export PATH=/work/flakerec/bin:$PATH\n"

BUILD = """
load("@rules_cc//cc:defs.bzl", "cc_test")
cc_test(name = "total_test", srcs = ["total_test.cc"], linkopts = ["-pthread"])
"""

# For a Bazel with no C++ rules.
PREBUILT_TEST = """
def _link(ctx):
    ctx.actions.symlink(output = ctx.outputs.executable, target_file = ctx.file.program)
prebuilt_test = rule(_link, attrs = {"program": attr.label(allow_single_file = True)}, test = True)
"""


def listed_packages(section: str) -> list[str]:
    text = (ROOT / "tools/packages.txt").read_text()
    return re.findall(r"^[a-z].*", text.split(f"[{section}]")[1].split("\n[")[0], re.MULTILINE)


def pipeline(name: str) -> Any:
    return yaml.safe_load((ROOT / "integrations" / name).read_text())


class PlatformTest(unittest.TestCase):
    release: ClassVar[Path]

    def setUp(self) -> None:
        self.scratch = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.work = self.scratch / "work"
        shutil.copytree(PROJECT, self.work / "project")
        (self.work / "flakerec").mkdir()
        (self.work / "tmp").mkdir()
        [archive] = self.release.glob("flakerec-*.tar.gz")
        self.archive = f"/release/{archive.name}"
        subprocess.run(["tar", "-xf", archive, "-C", self.work / "flakerec",
                        "--strip-components=1"], check=True)
        for folder in self.work, self.work / "tmp":
            folder.chmod(0o1777)
        self.mounts = {"/work": self.work, "/release": self.release, "/tmp": self.work / "tmp"}

    def bare(self, release: str) -> Root:
        try:
            return Root(roots.bootstrapped(release), self.mounts).copy_to(self.scratch / release)
        except roots.Unavailable as error:
            self.skipTest(f"{release} is not to be had: {error}")

    def sid(self) -> Root:
        try:
            return Root(roots.unstable([
                *listed_packages("build"), *COMPILERS[:-1], "clang", "cmake/experimental",
                "cmake-data/experimental", "gdb", "make", "python3-jsonschema"]),
                self.mounts | {"/root": self.work / "tmp"})
        except roots.Unavailable as error:
            self.skipTest(f"sid is not to be had: {error}")

    def check_debugging(self, root: Root, report: str) -> None:
        output = root.check(ON_PATH + f"""
            capture=$(flakerec list {report} | cut -f 1 | sed -n 1p)
            flakerec replay "$capture"
            flakerec debug --at-failure "$capture" -- -batch -ex backtrace""")
        self.assertRegex(output, r"process \d+ at \d+")
        self.assertRegex(output, r"main \(\) at \S*total_test.cc:\d+")

    def check_bare(self, release: str) -> None:
        root = self.bare(release)
        output = root.check(ON_PATH + """
            user="setpriv --reuid=65534 --regid=65534 --clear-groups"
            $user flakerec doctor
            $user wrap sh -c 'date +%N; seq 300000 | sort -R --parallel=2 | cksum; exit 1' \\
              >recorded || $user flakerec collect -o report flakerec-out
            $user flakerec replay report/sh-* >replayed
            cmp recorded replayed
            dpkg -i /release/*.deb
            /usr/bin/flakerec replay report/sh-*""", cwd="/work")
        self.assertIn("1 failed run of 1 test", output)
        root.install("g++", "gdb")
        root.check(ON_PATH + "g++ -g -pthread project/total_test.cc; ! wrap -o out ./a.out",
                   cwd="/work")
        self.check_debugging(root, "/work/out")

    def test_debian_11(self) -> None:
        self.check_bare("bullseye")

    def test_debian_13(self) -> None:
        self.check_bare("trixie")

    def test_no_c_library(self) -> None:
        subprocess.run(["g++", "-static", "-pthread", PROJECT / "total_test.cc", "-o",
                        self.work / "test"], check=True)
        (self.scratch / "empty").mkdir()
        run = functools.partial(Root(self.scratch / "empty", self.mounts).run, cwd="/work")
        recorded = run(["flakerec/bin/wrap", "./test"]).stdout.splitlines()[0]
        for command in ["collect", "-o", "report"], ["explain"], ["replay"]:
            result = run(["flakerec/bin/flakerec", *command, "flakerec-out"])
            self.assertEqual(result.returncode, 0, result.stdout)
        self.assertEqual(result.stdout.splitlines()[0], recorded)

    def check_workflow(self, root: Root, runner: str) -> None:
        """Runs the shell steps as GitHub would, in a root with only the `sudo` of its images."""
        root.install("sudo")
        added = self.work / "path"
        added.write_text("")
        for step in pipeline(f"github/{runner}-workflow.yml")["jobs"]["test"]["steps"]:
            script = step.get("run", "")
            variables = {name: value.replace("${{ vars.FLAKEREC_URL }}", f"file://{self.archive}")
                         for name, value in step.get("env", {}).items()}
            path = "".join(f"PATH={line}:$PATH\n" for line in added.read_text().split())
            root.check(path + script,
                       TESTS_FAILED[runner] if step.get("name") == "Test" else 0,
                       cwd="/work/project", online="apt-get" in script,
                       env=variables | {"GITHUB_PATH": "/work/path"})
        root.install("gdb")
        self.check_debugging(root, "/work/project/flakerec-report")

    def test_github_with_ctest(self) -> None:
        self.check_workflow(self.bare("trixie"), "ctest")

    def test_github_with_bazel(self) -> None:
        root = self.bare("trixie")
        # In place of the action that sets Bazel up, and of the downloads that Bazel then makes.
        root.install("bazel-bootstrap", "bazel-rules-java", "file", "procps")
        (self.work / "project/BUILD").write_text(BUILD)
        (self.work / "project/.bazelrc").write_text(
            "common --experimental_repository_disable_download\n")
        (self.work / "project/WORKSPACE").write_text(
            'local_repository(name = "flakerec", path = "/work/flakerec")\n'
            'load("@flakerec//tools/bazel:offline.bzl", "offline_repositories")\n'
            "offline_repositories()\n")
        self.check_workflow(root, "bazel")

    def test_gitlab(self) -> None:
        root = self.bare("trixie")
        job = pipeline("gitlab/gitlab-ci.yml")["test"]
        for part in "before_script", "script", "after_script":
            root.check("\n".join(job[part]), TESTS_FAILED["ctest"] if part == "script" else 0,
                       cwd="/work/project", online=part == "before_script",
                       env={"FLAKEREC_URL": f"file://{self.archive}"})
        root.install("gdb")
        self.check_debugging(root, "/work/project/flakerec-report")

    def conda_tool(self, name: str, version: str) -> Path:
        """Its prefix, which is mounted in each root that is made after this."""
        try:
            prefix = roots.from_conda_forge(name, version)
        except roots.Unavailable as error:
            self.skipTest(f"{name} {version} is not to be had: {error}")
        self.mounts[str(prefix)] = prefix
        return prefix

    def configure_bazel(self, *lines: str) -> None:
        (self.work / "tmp/.bazelrc").write_text("\n".join([
            "startup --batch", "common --experimental_repository_disable_download",
            "common --registry=file:///work/tmp --distdir=/release", *lines,
            *(f"common --override_module={module.name}=/work/modules/{module.name}"
              for module in (self.work / "modules").iterdir()), ""]))

    def bazel_7(self) -> Root:
        offline_modules.write_modules(self.work / "modules", offline_modules.UNUSED_BY_7)
        self.configure_bazel("common --noenable_workspace")
        return self.sid()

    def use_archive(self, build: str, module: str = "") -> None:
        (self.work / "project/BUILD").write_text(build)
        (self.work / "project/MODULE.bazel").write_text(
            module + (self.release / "MODULE.txt").read_text().replace(
                "URL", f"file://{self.archive}"))

    def check_bazel_capture(self, root: Root) -> None:
        log = root.check("cat bazel-testlogs/total_test/test.log", cwd="/work/project")
        [replay] = re.findall(r"bazel run .*", log)
        self.assertIn(re.findall(r"process \d+ at \d+", log)[0],
                      root.check(replay, cwd="/work/project"))
        root.check(ON_PATH + "flakerec collect -o report bazel-testlogs", cwd="/work/project")
        self.check_debugging(root, "/work/project/report")

    def test_bazel_7_with_the_archive(self) -> None:
        root = self.bazel_7()
        self.use_archive(BUILD, 'bazel_dep(name = "rules_cc", version = "0.0.9")\n')
        output = root.check("bazel test --run_under=@flakerec//recorder:wrap --copt=-g "
                            "--strip=never --subcommands //...", 3, cwd="/work/project")
        self.assertEqual(re.findall(r"Compiling \S+?\.cc", output)[-1], "Compiling total_test.cc")
        self.assertNotIn("Compiling recorder/", output)
        self.check_bazel_capture(root)

    def test_bazel_9(self) -> None:
        prefix = self.conda_tool("bazel", "9.0.0")
        offline_modules.write_modules_for_9(self.work / "modules")
        # Its helpers find their libraries only if they are unpacked there.
        self.configure_bazel(f"startup --output_user_root={prefix}/share/bazel",
                             f"startup --server_javabase={prefix}/lib/jvm --output_base=/tmp/bazel")
        self.mounts["/root"] = self.work / "tmp"
        root = self.bare("trixie")
        root.install("g++", "gdb")
        self.use_archive('load(":prebuilt.bzl", "prebuilt_test")\n'
                         'prebuilt_test(name = "total_test", program = "a.out")\n')
        (self.work / "project/prebuilt.bzl").write_text(PREBUILT_TEST)
        root.check(f"ln -s {prefix}/bin/bazel-real /usr/bin/bazel\n"
                   "g++ -g -pthread total_test.cc\n"
                   "bazel test --run_under=@flakerec//recorder:wrap //...", 3, cwd="/work/project")
        self.check_bazel_capture(root)
        copy_checkout(self.work / "source")
        self.assertIn("//recorder:wrap", root.check("bazel query //...", cwd="/work/source"))

    def check_ctest(self, version: str, path: str = "") -> None:
        root = self.sid()
        copy_checkout(self.work / "source")
        self.assertIn(f"version {version}", root.check(path + "ctest --version"))
        root.check(path + """
            mkdir /tmp/subjects
            for name in hang refuse_ptrace; do
              tests/build_program.sh g++ tests/subjects/$name.cc /tmp/subjects/$name
            done
            tests/run_scenarios.py --flakerec /work/flakerec/bin/flakerec --built /tmp \\
              $(cd tests/scenarios && basename -s .py ctest*_test.py)""", cwd="/work/source")

    def test_newest_cmake(self) -> None:
        self.check_ctest("4.")

    def test_cmake_4_4_2(self) -> None:
        """Up to this version, `discover_tests` gets past a hook on `add_test`."""
        self.check_ctest("4.4.2", f"export PATH={self.conda_tool('cmake', '4.4.2')}/bin:$PATH\n")

    def build_with_bazel_7(self) -> None:
        root = self.bazel_7()
        copy_checkout(self.work / "source")
        root.check("bazel build --nobuild //...\n"
                   "bazel test --config=ci --run_under=//recorder:wrap //recorder/os:os_test "
                   "//tests:thread_create //tests:output_test", cwd="/work/source")

    def build_with_each_compiler(self) -> None:
        root = self.sid()
        copy_checkout(self.work / "source")
        for compiler in COMPILERS:
            with self.subTest(compiler):
                root.check(f"""
                    cmake -G Ninja -B /work/{compiler} -DCMAKE_CXX_COMPILER={compiler} \\
                      -DFLAKEREC_WERROR=ON -DBUILD_TESTING=OFF
                    ninja -k 0 -C /work/{compiler}
                    /work/{compiler}/bin/flakerec doctor""", cwd="/work/source")

    def build_on_debian_13(self) -> None:
        root = self.bare("trixie")
        copy_checkout(self.work / "source")
        root.check("tools/install build test", cwd="/work/source", online=True)
        root.check("tools/demo && tools/test --config=ci", cwd="/work/source")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=absolute_path, help="the folder that tools/release wrote")
    parser.add_argument("names", nargs="*", metavar="CHECK", help="default: each test_*; "
                        "the build_* ones are slow: " + ", ".join(
                            name for name in vars(PlatformTest) if name.startswith("build_")))
    arguments = parser.parse_args()
    PlatformTest.release = arguments.release
    names = arguments.names or unittest.defaultTestLoader.getTestCaseNames(PlatformTest)
    return run_counting(unittest.TestSuite(map(PlatformTest, names)))


if __name__ == "__main__":
    sys.exit(main())
