"""Recording stops before its own cost can turn a pass into a timeout, and only then."""

import json
import shutil
from pathlib import Path

from driver.process import Command, Result
from driver.scenario import Scenario, is_alive, shell

LIMIT = "--max-overhead=0.1"


def status_field(thread: int, name: str) -> str:
    return Path(f"/proc/{thread}/status").read_text().split(f"\n{name}:")[1].split()[0]


class OverheadTest(Scenario):
    def costly(self, *arguments: str) -> Command:
        return [shutil.copy(self.subject("be_costly"), self.folder), *arguments]

    def assert_stopped_and_passed(self, result: Result) -> None:
        self.assert_one_line_error(result, 0, "--max-overhead")
        self.assertTrue(result.stdout.endswith(b"after\n"), result.stdout)
        self.assertFalse(self.out.exists())

    def check_ways(self, *ways: str) -> None:
        for way in ways:
            with self.subTest(way):
                self.assert_stopped_and_passed(self.record(self.costly(way), LIMIT))

    def test_each_kind_of_cost(self) -> None:
        self.check_ways("timestamps", "clock", "blocked", "processes")

    def test_on_a_hosted_runner(self) -> None:
        self.become_hosted()
        self.check_ways("blocked", "processes")

    def test_without_dispatch(self) -> None:
        self.flakerec = self.flakerec.without_dispatch()
        self.check_ways("blocked", "processes")

    def test_without_dispatch_on_a_hosted_runner(self) -> None:
        self.become_hosted()
        self.test_without_dispatch()

    def test_under_chaos(self) -> None:
        self.assert_stopped_and_passed(self.record(self.costly("blocked"), LIMIT, "--chaos"))

    def test_threads_then_run_at_once(self) -> None:
        for self.flakerec in self.flakerec, self.flakerec.without_dispatch():
            wrapper = self.start(self.recording(self.costly("spin"), LIMIT))
            self.wait_until(lambda: b"spinning" in wrapper.stdout_so_far(), "recording has stopped")
            threads = [int(word) for word in wrapper.stdout_so_far().split()[-2:]]
            self.wait_until(lambda: all(status_field(thread, "State") == "R"
                                        for thread in threads * 50), "both threads run")
            (self.folder / "go").touch()
            self.assert_stopped_and_passed(wrapper.finish())
            (self.folder / "go").unlink()

    def test_what_was_recorded_replays(self) -> None:
        result = self.record(self.costly("blocked", "5"), LIMIT)
        self.assert_status(result, 5)
        manifest = self.manifest()
        self.assertEqual(manifest["outcome"]["exit_code"], 5)
        self.assertFalse(manifest["trace"]["complete"])
        self.assertIn("--max-overhead", manifest["warnings"][0])
        self.flakerec.check_replay(self.capture(), result.stdout.splitlines(keepends=True)[0])

    def test_a_timeout_still_ends_all_processes(self) -> None:
        wrapper = self.start(self.recording(self.costly("hang"), LIMIT))
        self.wait_until(lambda: b"child" in wrapper.stdout_so_far(), "the child has started")
        child = int(wrapper.stdout_so_far().split()[-1])
        self.assertEqual(status_field(child, "TracerPid"), "0")
        self.start(["kill", "-KILL", str(wrapper.pid)]).finish()
        self.wait_until(lambda: not is_alive(child), "the child is gone")
        self.wait_until(lambda: list(self.out.glob("*/manifest.json")), "the capture is saved")
        self.assertEqual(self.manifest()["outcome"]["kind"], "timeout")

    def test_a_hung_test_keeps_its_recording(self) -> None:
        for way in "count", "yield", "poll":
            with self.subTest(way):
                shutil.rmtree(self.out, ignore_errors=True)
                result = self.record([self.subject("hang"), way], "--timeout=1.5",
                                     "--max-overhead=0.4")
                self.assert_status(result, 124)
                self.assert_replays(result)

    def test_a_slow_test_keeps_its_recording(self) -> None:
        script = "sleep 1; i=0; while [ $i -lt 300000 ]; do i=$((i + 1)); done; exit 1"
        result = self.record(shell(script), "--max-overhead=1")
        self.assert_status(result, 1)
        self.assert_replays(result)

    def test_the_default_follows_the_time_limit(self) -> None:
        command = self.costly("timestamps")
        self.assert_stopped_and_passed(self.record(command, "--timeout=10"))
        bazel = {"TEST_TIMEOUT": "3", "TEST_TARGET": "//a:b", "TEST_SRCDIR": str(self.folder),
                 "TEST_TMPDIR": str(self.folder)}
        self.assert_stopped_and_passed(self.record(command, env=bazel))
        result = self.record(command, "--timeout=0.5", "--max-overhead=none")
        self.assert_status(result, 124)
        self.assertTrue(self.manifest()["trace"]["complete"])

    def test_each_of_ctests_time_limits(self) -> None:
        test = f'add_test(costly "{self.costly()[0]}" timestamps)\n'
        presets = {"version": 3, "configurePresets": [{"name": "here", "binaryDir": "."}],
                   "testPresets": [{"name": "base", "hidden": True, "execution": {"timeout": 10}},
                                   {"name": "ci", "inherits": "base", "configurePreset": "here"}]}
        (self.folder / "CMakePresets.json").write_text(json.dumps(presets))

        def check(*arguments: str) -> None:
            result = self.command("ctest", *arguments)
            self.assert_status(result, 0)
            self.assertIn(b"--max-overhead", result.stderr)

        (self.folder / "CTestTestfile.cmake").write_text(
            test + "set_tests_properties(costly PROPERTIES TIMEOUT 10)")
        check()
        (self.folder / "CTestTestfile.cmake").write_text(test)
        check("--timeout", "10")
        check("--preset", "ci")
        (self.folder / "DartConfiguration.tcl").write_text("TimeOut: 10\n")
        check()
