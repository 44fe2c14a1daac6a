"""`flakerec ctest` gives CTest's own verdicts, and keeps a capture for each failure."""

import json
import random
from xml.etree import ElementTree

from driver.ctest import CTestScenario, verdicts
from driver.flakerec import captures_in
from driver.scenario import is_alive
from driver.schemas import ROOT, load_valid


class CTestTest(CTestScenario):
    def configure(self) -> None:
        self.assert_status(
            self.start(["cmake", "-S", ROOT / "tests/ctest", "-B", self.tree]).finish(), 0)

    def junit(self, name: str) -> dict[str | None, str | None]:
        cases = ElementTree.parse(self.folder / name).iter("testcase")
        return {case.get("name"): case.get("status") for case in cases}

    def test_every_verdict(self) -> None:
        self.configure()
        native = self.native("-j2", "--output-junit", "../native.xml")
        recorded = self.ctest("-j2", "--output-junit", "../junit.xml")
        self.assertEqual(verdicts(recorded), verdicts(native))
        self.assert_status(recorded, native.status)
        failed = sorted(name for name, verdict in verdicts(native).items()
                        if verdict in ("Failed", "Exception", "Subprocess"))
        self.assertEqual(failed, sorted(name for name in verdicts(native) if name[:3] == "bad"))
        self.assertEqual(len(failed), 10)
        self.assertEqual(self.captured(), failed)
        self.assertEqual(recorded.stderr.count(b"  flakerec replay "), len(failed))
        self.assertNotIn(b"warning", recorded.stderr)
        self.assertEqual(self.junit("junit.xml"), self.junit("native.xml"))
        for capture, manifest in zip(captures_in(self.out), self.manifests()):
            self.assertEqual(manifest["test"]["runner"], "ctest")
            self.assertNotEqual(manifest["outcome"]["kind"], "passed")
            self.assert_status(self.flakerec.run("replay", capture), 0)

    def test_filters_fixtures_and_reruns(self) -> None:
        self.configure()
        before = (self.tree / "CTestTestfile.cmake").read_bytes()
        self.assertEqual(set(verdicts(self.ctest("-L", "quick"))), {"passes", "bad_exit"})
        self.assertEqual(set(verdicts(self.native("--rerun-failed"))), {"bad_exit"})
        self.assertEqual(set(verdicts(self.ctest("--rerun-failed"))), {"bad_exit"})
        self.assert_status(self.ctest("-R", "needs_fixture", "--keep", "always"), 0)
        self.assertEqual(self.captured(),
                         ["bad_exit", "bad_exit", "clean_up", "needs_fixture", "set_up"])
        self.assertEqual((self.tree / "CTestTestfile.cmake").read_bytes(), before)

    def test_a_pass_adds_and_leaves_nothing(self) -> None:
        self.write_tests("add_test(passes true)")
        result = self.command("ctest", "--", "--test-dir", self.tree,
                              env={"TMPDIR": str(self.tree)})
        self.assertEqual((result.status, result.stderr), (0, b""))
        self.assertEqual({path.name for path in self.tree.iterdir()},
                         {"CTestTestfile.cmake", "Testing"})
        self.assertFalse(self.out.exists())

    def test_failed_attempts_are_kept_as_flaky(self) -> None:
        self.write_tests('add_test(third sh -c "echo >>tries; test $(wc -l <tries) = 3")\n'
                         "add_test(never false)")
        result = self.ctest("--repeat", "until-pass:3")
        self.assertIn(b"third is flaky", result.stderr)
        self.assertEqual(self.captured(), ["never"] * 3 + ["third"] * 2)
        self.assert_status(self.command("collect", "-o", "report", self.out), 0)
        groups = load_valid(self.folder / "report/index.json")["groups"]
        self.assertEqual([(group["test"], group["status"], group["passed_runs"])
                          for group in groups],
                         [("never", "consistently_failing", 0), ("third", "flaky", 1)])

    def test_passes_before_a_failure_count_too(self) -> None:
        self.write_tests('add_test(third sh -c "echo >>tries; test $(wc -l <tries) != 3")')
        self.ctest("--repeat", "until-fail:5")
        self.assertEqual(self.manifest()["test"]["passed_runs"], 2)

    def test_a_timeout_leaves_a_capture_and_no_process(self) -> None:
        hang = self.subject("hang")
        self.write_tests(f"""add_test(spin {hang} spin)
                             add_test(block sh -c "setsid {hang} block; exit 0")
                             set_tests_properties(spin PROPERTIES TIMEOUT 2 WILL_FAIL ON)""")
        result = self.ctest("--timeout", "2", "-j2")
        self.assertEqual(verdicts(result), {"spin": "Timeout", "block": "Timeout"})
        self.assertEqual([manifest["outcome"]["kind"] for manifest in self.manifests()],
                         ["timeout"] * 2)
        for capture in captures_in(self.out):
            replay = self.flakerec.run("replay", capture)
            self.assert_status(replay, 0)
            self.assertFalse(is_alive(int(replay.stdout.split()[1])))

    def test_a_timeout_by_a_signal_however_the_test_answers(self) -> None:
        self.require_ctest(3, 27)
        answers = {"SIGINT": "-", "SIGTERM": "'exit 0'", "SIGUSR1": "'exit 1'", "SIGUSR2": "''",
                   "SIGQUIT": "'exit 77'"}
        self.write_tests("".join(f"""
            add_test({name} bash -c "trap {answer} {name}; while :; do sleep 0.1; done")
            set_tests_properties({name} PROPERTIES TIMEOUT 3 TIMEOUT_SIGNAL_NAME {name}
                                 TIMEOUT_SIGNAL_GRACE_PERIOD 3 SKIP_RETURN_CODE 77)"""
                                 for name, answer in answers.items()))
        self.assertEqual(verdicts(self.ctest("-j5")), dict.fromkeys(answers, "Timeout"))
        self.assertEqual({manifest["test"]["name"]: manifest["outcome"]["kind"]
                          for manifest in self.manifests()}, dict.fromkeys(answers, "timeout"))
        for capture in captures_in(self.out):
            self.assert_status(self.flakerec.run("replay", capture), 0)

    def test_the_wrappers_own_failure_never_passes_a_test(self) -> None:
        script = self.tree / "script"
        script.write_text("#!/no/such/interpreter\n")
        script.chmod(0o755)
        self.write_tests(f"add_test(t [[{script}]])\n"
                         "set_tests_properties(t PROPERTIES WILL_FAIL ON)")
        self.assert_status(self.ctest(), self.native().status)

    def test_where_recording_is_impossible_the_notice_is_not_the_tests_output(self) -> None:
        self.write_tests("add_test(a true)\nadd_test(b true)\n"
                         "set_tests_properties(a b PROPERTIES FAIL_REGULAR_EXPRESSION .)")
        result = self.start([self.subject("refuse_ptrace"), self.flakerec.path, "ctest",
                             "--test-dir", self.tree]).finish()
        self.assert_one_line_error(result, 0, "unrecorded")

    def test_a_preset(self) -> None:
        self.write_tests("add_test(bad false)\nadd_test(other false)")
        (self.folder / "CMakePresets.json").write_text(json.dumps({
            "version": 3, "configurePresets": [{"name": "c", "binaryDir": str(self.tree)}],
            "testPresets": [{"name": "t", "configurePreset": "c",
                             "filter": {"include": {"name": "bad"}}}]}))
        self.assertEqual(verdicts(self.command("ctest", "--preset", "t")), {"bad": "Failed"})
        self.assertEqual(self.captured(), ["bad"])

    def test_other_modes_go_to_ctest(self) -> None:
        self.write_tests("add_test(passes true)")
        self.assertEqual(self.ctest("--show-only=json-v1"), self.native("--show-only=json-v1"))
        (self.folder / "script.cmake").write_text("set(CTEST_RUN_CURRENT_SCRIPT 0)")
        self.assert_one_line_error(self.command("ctest", "-S", "script.cmake"), 0, "unrecorded")
        self.assert_one_line_error(self.ctest("--keep", "never"), 2, "--keep")
        self.assert_one_line_error(self.command("ctest", env={"PATH": "/"}), 2, "cannot run ctest")

    def test_unrecorded_tests_lose_the_dropped_variables_too(self) -> None:
        (self.folder / "script.cmake").write_text(
            'set(CTEST_RUN_CURRENT_SCRIPT 0)\nfile(WRITE seen "$ENV{MY_TOKEN},$ENV{A},$ENV{B}")')
        result = self.command("ctest", "--drop-secrets", "--drop-env=A,PATH", "-S", "script.cmake",
                              env={"MY_TOKEN": "hush", "A": "a", "B": "b"})
        self.assert_one_line_error(result, 0, "unrecorded")
        self.assertEqual((self.folder / "seen").read_text(), ",,b")

    def test_random_expressions_match_as_in_ctest(self) -> None:
        choose = random.Random(3)
        parts = [*"ab.^$*+?|()-]{}", "(a|b)", "[a-c]", "[^a]", "[]a]", "[", "\\", "\\d", "\n", "a"]
        lines = []
        for number in range(80):
            expression = "".join(choose.choices(parts, k=choose.randint(1, 4)))
            text = "".join(choose.choices("aabbd-{\n", k=choose.randint(0, 4)))
            lines += [f"add_test(t{number} printf %s [=[\n{text}]=])",
                      f"set_tests_properties(t{number} PROPERTIES\n"
                      f"  PASS_REGULAR_EXPRESSION [=[\n{expression}]=])"]
        self.write_tests("\n".join(lines))
        native = verdicts(self.native("-j2"))
        self.assertEqual(verdicts(self.ctest("-j2")), native)
        failed = sorted(name for name, verdict in native.items() if verdict == "Failed")
        self.assertTrue(10 < len(failed) < 70, len(failed))
        self.assertEqual(self.captured(), failed)
