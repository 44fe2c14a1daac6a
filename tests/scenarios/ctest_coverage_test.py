"""However a test was added to CTest, it is recorded, or the user is told that it is not."""

import shutil

from driver.ctest import CTestScenario, verdicts
from driver.process import Result
from driver.schemas import ROOT

# Stands for a command that a future CTest adds: it does not go through the hook for add_test().
UNKNOWN_COMMAND = """
if(COMMAND _add_test)
  _add_test(escapes sh -c "touch ran")
  _add_test(disabled false)
  set_tests_properties(disabled PROPERTIES DISABLED ON)
endif()
message(STATUS "{")
"""

# Each line that it lists has a name, an exit code, a value for WILL_FAIL, and expressions.
PROGRAM = """#!/bin/sh
if [ "$*" = 'own --list' ]; then
  grep -q 'TracerPid:.0' /proc/$$/status && cat "$0.list"
else
  [ $# = 4 ] && [ "$1$4" = own ] && ! env | grep FLAKEREC_CTEST && echo "$2" && exit "$3"
  kill -ABRT $$
fi
"""
LIST = """passes,0,OFF,no
bad exit,1,OFF,no
inverted,1,ON,no
bad_inverted,0,ON,no
bad;[odd,0,OFF,no;odd
skips,77,OFF,no
"""
DISCOVERY = r"""
add_executable(program IMPORTED)
set_target_properties(program PROPERTIES TEST_LAUNCHER "${CMAKE_TEST_LAUNCHER}"
                      IMPORTED_LOCATION "${CMAKE_CURRENT_SOURCE_DIR}/program")
discover_tests(COMMAND program own
  DISCOVERY_ARGS --list DISCOVERY_MATCH "(.*),(.*),(.*),(.*)"
  TEST_NAME "found.\\1" TEST_ARGS "\\1" "\\2" ""
  TEST_PROPERTIES WILL_FAIL "\\3" FAIL_REGULAR_EXPRESSION "\\4" SKIP_RETURN_CODE 77)
"""


class DriverTest(CTestScenario):
    preamble = ""

    def configure(self, commands: str) -> None:
        (self.folder / "CMakeLists.txt").write_text(
            "cmake_minimum_required(VERSION 3.21...4.4)\nproject(p NONE)\nenable_testing()\n"
            + self.preamble + commands)
        self.assert_status(self.start(["cmake", "-S", ".", "-B", self.tree]).finish(), 0)

    def run_tests(self, **variables: str) -> Result:
        return self.command("ctest", "--test-dir", self.tree, env=variables)

    def configure_an_escape(self) -> None:
        (self.folder / "unknown.cmake").write_text(UNKNOWN_COMMAND)
        self.configure("""add_test(NAME passes COMMAND true)
                          add_test(NAME other_configuration CONFIGURATIONS Other COMMAND true)
                          set_property(DIRECTORY APPEND PROPERTY TEST_INCLUDE_FILES
                                       "${CMAKE_CURRENT_SOURCE_DIR}/unknown.cmake")""")

    def test_an_escape_is_named_once(self) -> None:
        self.configure_an_escape()
        self.assert_one_line_error(self.run_tests(), 0, "warning: CTest runs escapes with no")
        self.assertTrue((self.tree / "ran").exists())
        self.assertIn("passes", (self.tree / "Testing/Temporary/LastTest.log").read_text())

    def test_require_forbids_an_escape_unless_it_is_skipped(self) -> None:
        self.configure_an_escape()
        refused = self.run_tests(FLAKEREC_REQUIRE="1")
        self.assert_status(refused, 8 if self.preamble else 125)
        self.assertIn(b"--require is set: CTest runs escapes", refused.stderr)
        self.assertFalse((self.tree / "ran").exists())
        accepted = self.run_tests(FLAKEREC_REQUIRE="1", FLAKEREC_SKIP="esc*")
        self.assertEqual((accepted.status, accepted.stderr), (0, b""))

    def test_discovered_tests(self) -> None:
        self.require_ctest(4, 4)
        (self.folder / "program").write_text(PROGRAM)
        (self.folder / "program").chmod(0o755)
        (self.folder / "program.list").write_text(LIST)
        self.configure(DISCOVERY)
        result = self.run_tests(FLAKEREC_REQUIRE="1")
        failed = ["found.bad exit", "found.bad;[odd", "found.bad_inverted"]
        self.assertEqual(verdicts(result), dict.fromkeys(failed, "Failed") | {
            "found.passes": "Passed", "found.inverted": "Passed", "found.skips": "Skipped"},
            str(result))
        self.assertEqual(self.captured(), failed)
        self.assertEqual({tuple(manifest["test"]["command"][:2]) for manifest in self.manifests()},
                         {(str(self.folder / "program"), "own")})


class PlainCTestTest(DriverTest):
    def setUp(self) -> None:
        super().setUp()
        for name in "record_tests.cmake", "embedded/hooks.cmake":
            shutil.copy(ROOT / "ctest_wrapper" / name, self.folder)
        self.preamble = f"""
            add_executable(flakerec::flakerec IMPORTED)
            set_target_properties(flakerec::flakerec PROPERTIES
                                  IMPORTED_LOCATION [[{self.flakerec.path}]])
            include(record_tests.cmake)
            flakerec_record_tests()\n"""
        self.out = self.tree / "flakerec-out"

    def run_tests(self, **variables: str) -> Result:
        return self.start(["ctest", "--test-dir", self.tree], env=variables).finish()

    def test_the_driver_names_an_escape_once_too(self) -> None:
        self.configure_an_escape()
        self.assert_one_line_error(self.ctest(), 0, "CTest runs escapes")

    def test_a_timeout_by_a_signal(self) -> None:
        self.require_ctest(3, 27)
        self.configure("""
            add_test(NAME t COMMAND bash -c [[trap "exit 0" INT; while :; do sleep 0.1; done]])
            set_tests_properties(t PROPERTIES TIMEOUT 3 TIMEOUT_SIGNAL_NAME SIGINT
                                 TIMEOUT_SIGNAL_GRACE_PERIOD 30)""")
        self.assertEqual(verdicts(self.run_tests()), {"t": "Timeout"})
        self.assertEqual(self.manifest()["outcome"]["kind"], "timeout")


class OtherTreesTest(CTestScenario):
    def test_the_old_name_of_the_test_file(self) -> None:
        (self.tree / "DartTestfile.txt").write_text("add_test(bad false)")
        self.ctest()
        self.assertEqual(self.captured(), ["bad"])

    def test_an_error_in_a_test_file_is_ctests_alone_and_comes_once(self) -> None:
        self.write_tests('message(FATAL_ERROR "broken")')
        result = self.ctest("--require")
        self.assert_status(result, self.native().status)
        self.assertEqual(result.stderr.count(b"broken"), 1)
        self.assertNotIn(b"flakerec: ", result.stderr)

    def test_a_run_that_could_not_be_checked(self) -> None:
        self.write_tests("""file(STRINGS /proc/self/cmdline listing REGEX show-only)
                            if(listing)
                              message(FATAL_ERROR "broken")
                            endif()
                            add_test(passes true)""")
        self.assert_one_line_error(self.ctest(), 0, "warning: CTest gave no list")
        self.assert_one_line_error(self.ctest("--require"), 125, "CTest gave no list")
