"""What the manifest says of GoogleTest's failures, with the plugin and without."""

import shlex
from pathlib import Path
from xml.etree import ElementTree

from driver.flakerec import Json
from driver.process import PATIENCE_SECONDS, Command
from driver.scenario import Scenario
from driver.schemas import ROOT

SOURCE_LINES = (ROOT / "tests/plugin/cases.cc").read_text().splitlines()


class FailuresTest(Scenario):
    program = "with_plugin"

    def failures(self, pattern: str, *flags: str, options: tuple[str, ...] = (),
                 env: dict[str, str] | None = None) -> list[Json]:
        result = self.record(self.cases(pattern, *flags, program=self.program), *options, env=env)
        self.assertNotEqual(result.status, 0)
        self.assert_replays(result)
        failures: list[Json] = self.manifest()["failures"]
        return failures

    def assert_failure(self, failure: Json, case: str, source: str, message: str) -> None:
        self.assertEqual(failure["case"], case)
        self.assertTrue(failure["file"].endswith("plugin/cases.cc"))
        self.assertIn(source, SOURCE_LINES[failure["line"] - 1])
        self.assertIn(message, failure["message"])

    def test_each_assertion(self) -> None:
        first, second = self.failures("Plain.Passes:Plain.Skips:Plain.FailsTwice:*Death*",
                                      "--gtest_color=yes", options=("--check-memory",))
        self.assert_failure(first, "Plain.FailsTwice", "EXPECT_EQ(1, 2)", "first")
        self.assert_failure(second, "Plain.FailsTwice", "ASSERT_TRUE(false)", "second")
        self.assertIn("cases.cc", str([event for event in self.flakerec.events(self.capture())
                                       if event["event"] == first["event"]]))

    def test_without_the_buffer(self) -> None:
        first, second = self.failures("Plain.FailsTwice", options=("--no-syscall-buffer",))
        self.assertLess(first["event"], second["event"])

    def test_parameterised_and_typed(self) -> None:
        self.assertEqual({failure["case"] for failure in self.failures("*Values*:Types*")},
                         {"Some/Values.AreEven/1", "Types/1.AreWide"})

    def test_another_thread(self) -> None:
        [failure] = self.failures("Plain.FailsOnAnotherThread")
        self.assert_failure(failure, "Plain.FailsOnAnotherThread", "std::thread", "from a thread")

    def test_suite_set_up(self) -> None:
        [failure] = self.failures("Plain.Passes:BadSetUp.*")
        self.assert_failure(failure, "", "SetUpTestSuite", "in set-up")

    def test_crash_in_mid_case(self) -> None:
        [failure] = self.failures("Plain.Passes:Plain.Crashes")
        self.assertEqual(failure["case"], "Plain.Crashes")
        self.assertRegex(failure["message"], "SIGABRT.*\n.*last words$")

    def test_repeat_and_shuffle(self) -> None:
        [failure] = self.failures("*Iteration", "--gtest_repeat=3", "--gtest_shuffle",
                                  "--gtest_random_seed=40")
        self.assertEqual((failure["iteration"], failure["shuffle_seed"]), (2, 41))
        self.assertEqual(self.manifest()["test"]["passed_runs"], 2)

    def test_shard(self) -> None:
        [failure] = self.failures("*Values*", env={"GTEST_TOTAL_SHARDS": "2",
                                                   "GTEST_SHARD_INDEX": "1"})
        self.assertEqual(failure["case"], "Some/Values.AreEven/1")
        self.assertEqual(self.manifest()["test"]["shard_index"], 1)

    def test_any_bytes(self) -> None:
        [failure] = self.failures("Plain.SaysAnything")
        self.assertEqual((failure["file"], failure["line"]), ("a,b:<i>.cc", 7))
        self.assertIn("\ufffd\x01 100%\n::stop::", failure["message"])


class OwnMainTest(FailuresTest):
    program = "own_main"


class NoPluginTest(FailuresTest):
    program = "without_plugin"


# Debian 12's RE2 does not take the string_view of its Abseil.
MATCHING_RE2 = """
#include <absl/strings/string_view.h>
#include <re2/re2.h>
struct Regex : RE2 {
  using Text = absl::string_view;
  explicit Regex(Text text) : RE2(std::string(text)) {}
  static bool FullMatch(Text text, const RE2& re) { return RE2::FullMatch(std::string(text), re); }
  static bool PartialMatch(Text text, const RE2& re) {
    return RE2::PartialMatch(std::string(text), re);
  }
};
#define RE2 Regex
"""


class AbseilTest(Scenario):
    def test_a_googletest_whose_flags_are_abseils(self) -> None:
        googletest = Path("/usr/src/googletest/googletest")
        # As one unit, they take half the time to compile.
        sources = [ROOT / "gtest_plugin/listener.cc", ROOT / "gtest_plugin/relaunch.cc",
                   ROOT / "tests/plugin/cases.cc", googletest / "src/gtest-all.cc",
                   googletest / "src/gtest_main.cc"]
        (self.folder / "all.cc").write_text(
            MATCHING_RE2 + "".join(f'#include "{path}"\n' for path in sources))
        libraries = self.start(["pkgconf", "--libs", "absl_flags_parse", "absl_symbolize",
                                "absl_failure_signal_handler", "re2"]).finish()
        self.assert_status(libraries, 0)
        self.assert_status(self.start(
            ["g++", "-DGTEST_HAS_ABSL=1", "-I", googletest / "include", "-I", googletest, "all.cc",
             "-o", "t", *libraries.stdout.decode().split()]).finish(4 * PATIENCE_SECONDS), 0)
        self.record(["./t", "--gtest_filter=*Iteration", "--gtest_repeat=3", "--gtest_shuffle",
                     "--gtest_random_seed=40", "--gtest_output=xml:report.xml"])
        [failure] = self.manifest()["failures"]
        self.assertEqual((failure["iteration"], failure["shuffle_seed"]), (2, 41))
        self.assertIn(str(self.capture()), (self.folder / "report.xml").read_text())


class PluginTest(Scenario):
    def xml_after(self, command: Command) -> ElementTree.Element:
        self.start([*command, "--gtest_output=xml:report.xml"]).finish()
        return ElementTree.parse(self.folder / "report.xml").getroot()

    def test_the_xml_names_the_capture_of_a_failed_case(self) -> None:
        xml = self.xml_after(self.recording(self.cases("Plain.Passes:Plain.FailsTwice")))
        self.assertEqual(xml.findall(".//testcase[@name='Passes']//property"), [])
        self.assertEqual({entry.get("name"): entry.get("value")
                          for entry in xml.findall(".//testcase[@name='FailsTwice']//property")},
                         {"flakerec_capture": str(self.capture()),
                          "flakerec_replay": self.manifest()["replay_command"]})

    def test_the_xml_names_the_capture_when_the_last_iteration_passes(self) -> None:
        xml = self.xml_after(self.recording(self.cases("*Iteration", "--gtest_repeat=3")))
        self.assertIn(str(self.capture()), ElementTree.tostring(xml, "unicode"))

    def test_it_does_nothing_by_itself(self) -> None:
        xml = self.xml_after(self.cases("Plain.FailsTwice"))
        self.assertNotIn("flakerec_", ElementTree.tostring(xml, "unicode"))
        self.assertFalse(self.out.exists())

    def test_marks_are_buffered_and_never_printed(self) -> None:
        command = self.cases("Plain.Passes", "--gtest_repeat=20", program="own_main")
        result = self.record(command, "--keep", "always")
        self.assertEqual(self.assert_replays(result).stdout, b"static initializer\n")
        kinds = [event["kind"] for event in self.flakerec.events(self.capture())
                 if any(effect.get("stream") == "marks" for effect in event.get("effects", []))]
        self.assertEqual(len(kinds), 60)
        self.assertGreater(kinds.count("buffered_call"), 50)

    def relaunched(self, command: Command, recorder: Path) -> Command:
        return ["env", "FLAKEREC=1", f"FLAKEREC_PROGRAM={recorder}", *command]

    def test_relaunch(self) -> None:
        command = self.cases("Plain.FailsTwice:*Death*", "--gtest_death_test_style=threadsafe")
        result = self.start(self.relaunched(command, self.flakerec.path)).finish()
        self.assert_status(result, 1)
        self.assertEqual(result.stdout.count(b"static initializer"), 2)  # And the death test's.
        self.assertEqual(self.manifest()["test"]["command"], [str(word) for word in command])
        self.assertEqual(shlex.split(self.manifest()["replay_command"])[-1], str(self.capture()))
        self.assert_replays(result)

    def test_relaunch_where_recording_is_impossible_runs_once(self) -> None:
        command = self.relaunched(self.cases("Plain.Passes"), self.flakerec.path)
        result = self.start([self.subject("refuse_ptrace"), *command]).finish()
        self.assert_one_line_error(result, 0, "unrecorded")
        self.assertEqual(result.stdout.count(b"[ RUN "), 1)

    def test_relaunch_with_no_recorder_keeps_the_verdict(self) -> None:
        command = self.relaunched(self.cases("Plain.Passes"), self.folder / "missing")
        self.assert_one_line_error(self.start(command).finish(), 0, "FLAKEREC_PROGRAM")
