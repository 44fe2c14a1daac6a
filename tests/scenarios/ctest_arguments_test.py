"""CTest's arguments and presets mean to `flakerec ctest` what they mean to `ctest`."""

import json
import shutil

from driver.ctest import CTestScenario, ctest_version, verdicts
from driver.flakerec import Json

TESTS = """add_test(bad sh -c [[echo "$@" >arguments; exit 1]] sh)
           add_test(good true)"""


class CTestArgumentsTest(CTestScenario):
    def lay_out(self, preset: Json) -> None:
        """A project, with a file of each kind in its own folder and in the two above its tests."""
        self.project = self.folder / "project"
        shutil.rmtree(self.project, ignore_errors=True)
        shutil.rmtree(self.out, ignore_errors=True)
        self.tree = self.project / "out/tree"
        self.tree.mkdir(parents=True)
        self.write_tests(TESTS)
        for folder, name, number in ((self.project, "bad", 1), (self.tree.parent, "good", 2),
                                     (self.tree, "neither", 3)):
            (folder / "names").write_text(f"{name}\n")
            (folder / "numbers").write_text(f"{number},{number}\n")
            (folder / "old.xml").write_text("")
            (folder / "reports").mkdir()
        (self.tree.parent / "resources").write_text(
            '{"version": {"major": 1, "minor": 0}, "local": [{}]}')
        (self.project / "link").symlink_to(self.tree)
        (self.project / "CMakePresets.json").write_text(json.dumps({
            "version": 6, "configurePresets": [{"name": "c", "binaryDir": "out/tree"}],
            "testPresets": [{"name": "t", "configurePreset": "c", **preset}]}))

    def assert_same(self, *arguments: str, start: str = ".", preset: Json | None = None) -> None:
        """Both run the same tests, and leave the same files."""
        effects = []
        for program in ["ctest"], [str(self.flakerec.path), "ctest", "-o", str(self.out)]:
            self.lay_out(preset or {})
            result = self.start(["env", "-C", self.project / start, *program, *arguments]).finish()
            files = {str(path.relative_to(self.project)): path.stat().st_size > 0
                     for path in self.project.rglob("*") if "Testing" not in path.parts}
            effects.append((result.status, verdicts(result), files))
        with self.subTest(arguments=arguments, start=start, preset=preset):
            self.assertEqual(effects[1], effects[0], str(result))
            self.assertEqual(self.captured(), ["bad"] * (self.tree / "arguments").exists())
            self.assertNotIn(b"warning", result.stderr)

    def test_reports(self) -> None:
        for path in "new.xml", "../old.xml", "../../reports/new.xml", "../new/folder/new.xml":
            self.assert_same("--test-dir", "out/tree", "--output-junit", path, "-O", "out/log")
        self.assert_same("--output-junit", "../new.xml", "-O", "../log", start="out/tree")
        self.assert_same("--test-dir", "link", "--output-junit", "../new.xml")
        self.assert_same("--test-dir", "out/tree", "-T", "test", "-Q")

    def test_inputs(self) -> None:
        for path in "numbers", "../numbers", "../../numbers":
            self.assert_same("--test-dir", "out/tree", "-I", path)
        for path in "../resources", "out/resources":
            self.assert_same("--test-dir", "out/tree", "--resource-spec-file", path)

    def test_lists_of_tests(self) -> None:
        self.require_ctest(3, 29)
        for option in "--tests-from-file", "--exclude-from-file":
            for path in "names", "../names", "../../names", "missing":
                self.assert_same("--test-dir", "out/tree", option, path)
            self.assert_same(f"{option}=../../names", start="out/tree")

    def test_presets(self) -> None:
        presets: list[Json] = [
            {"output": {"outputJUnitFile": "new.xml", "outputLogFile": "log"}},
            {"output": {"outputJUnitFile": "../${presetName}.xml", "quiet": True}},
            {"filter": {"include": {"index": "../../numbers"}}},
            {"execution": {"resourceSpecFile": "../resources"}}]
        for preset in presets:
            self.assert_same("--preset", "t", preset=preset)
        self.assert_same("--preset", "t", "--test-dir", "out")

    def test_the_folder_options_of_newer_versions(self) -> None:
        self.require_ctest(4, 4)
        self.assert_same("--test-dir=out/tree", "--output-junit=../new.xml")
        self.assert_same("--build-dir", "out/tree", "--output-junit", "../new.xml")
        self.assert_same("--presets-file", "../CMakePresets.json", "--preset", "t", start="out")
        self.assert_same("--source-dir", "..", "--preset", "t", start="out")

    def test_arguments_for_the_tests(self) -> None:
        self.require_ctest(4, 4)
        self.write_tests(TESTS)
        words = ["-N", "--keep", "--", "-S"]
        for first in "--require", "--":
            self.assert_status(self.command("ctest", first, "--test-dir", self.tree, "-R", "bad",
                                            "--", *words), 8)
            self.assertEqual((self.tree / "arguments").read_text().split(), words)
            (self.tree / "arguments").unlink()
        self.assertEqual([manifest["test"]["command"][-4:] for manifest in self.manifests()],
                         [words] * 2)

    def test_two_dashes_end_our_options_unless_they_are_ctests(self) -> None:
        self.write_tests(TESTS)
        result = self.command("ctest", "--chaos", "--", "--test-dir", self.tree, "-R", "good")
        self.assertEqual(set(verdicts(result)), {"good"})
        self.assertEqual(set(verdicts(self.ctest("--chaos", "--", "-R", "good"))),
                         {"good"} if ctest_version() < (4, 4) else {"good", "bad"})
