"""A test that hangs leaves a capture that replays up to the hang, and no process."""

import os
import signal

from driver.process import Process, Result
from driver.scenario import Scenario, is_alive, shell


class TimeoutTest(Scenario):
    def start_and_await_output(self, process: Process) -> Process:
        self.wait_until(process.stdout_so_far, "the test has started")
        return process

    def start_hanging(self, way: str) -> Process:
        return self.start_and_await_output(self.start(self.recording([self.subject("hang"), way])))

    def assert_hang_is_captured(self, result: Result) -> None:
        self.assertEqual(self.manifest()["outcome"]["kind"], "timeout")
        self.assert_replays(result)
        test = int(result.stdout.split()[1])
        self.wait_until(lambda: not is_alive(test), "the test is gone")

    def test_timeout_while_spinning(self) -> None:
        result = self.record([self.subject("hang"), "spin"], "--timeout", "2")
        self.assert_status(result, 124)
        self.assert_hang_is_captured(result)

    def test_timeout_while_blocked(self) -> None:
        result = self.record([self.subject("hang"), "block"], "--timeout", "2")
        self.assert_status(result, 124)
        self.assert_hang_is_captured(result)

    def test_timeout_ends_a_child_that_ignores_signals_in_another_session(self) -> None:
        script = f"trap '' TERM HUP INT; setsid '{self.subject('hang')}' block; exit 0"
        result = self.record(shell(script), "--timeout", "2")
        self.assert_status(result, 124)
        self.assert_hang_is_captured(result)

    def test_a_timeout_that_is_not_reached_changes_nothing(self) -> None:
        self.assert_status(self.record(shell("exit 0"), "--timeout", "3600"), 0)
        self.assertFalse(self.out.exists())

    def test_sigterm_to_the_group(self) -> None:
        for way in "spin", "block":
            with self.subTest(way):
                wrapper = self.start_hanging(way)
                os.killpg(wrapper.pid, signal.SIGTERM)
                result = wrapper.finish()
                self.assert_status(result, -signal.SIGTERM)
                self.assert_hang_is_captured(result)
                self.out.rename(self.folder / way)

    def test_sigterm_to_the_wrapper_alone_reaches_the_test(self) -> None:
        wrapper = self.start_hanging("block")
        os.kill(wrapper.pid, signal.SIGTERM)
        result = wrapper.finish()
        self.assert_status(result, -signal.SIGTERM)
        self.assert_hang_is_captured(result)

    def test_a_test_that_handles_sigterm_gives_the_verdict(self) -> None:
        script = "trap 'echo handled; exit 5' TERM; echo ready; while :; do :; done"
        wrapper = self.start_and_await_output(self.start(self.recording(shell(script))))
        os.killpg(wrapper.pid, signal.SIGTERM)
        result = wrapper.finish()
        self.assert_status(result, 5)
        self.assertEqual(result.stdout, b"ready\nhandled\n")
        self.assert_replays(result)

    def test_killing_the_wrapper_leaves_no_process(self) -> None:
        wrapper = self.start_hanging("spin")
        os.kill(wrapper.pid, signal.SIGKILL)
        test = int(wrapper.finish().stdout.split()[1])
        self.wait_until(lambda: not is_alive(test), "the test is gone")
        # The recorder outlives the wrapper to save, and must be done before the folder is removed.
        self.wait_until(lambda: list(self.out.glob("*/manifest.json")), "the capture is saved")
