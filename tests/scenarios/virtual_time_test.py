"""A hunted test's time is the scheduler's, and a hunt says what its runs have shown."""

import os
import shutil
import signal
import socket
import sys
import threading
import time

from driver.bugs import BugScenario
from driver.process import Command
from driver.scenario import shell, state_of


class VirtualTimeTest(BugScenario):
    def check(self, way: str, subject: str = "keep_time", *arguments: str) -> None:
        """In real time, each would take far longer than a hunt is given."""
        command: Command = [self.subject(subject), way, *arguments]
        result = self.hunt(command, "--runs", "12", "--max-delay", "0.1")
        self.assert_status(result, 0)
        self.assertTrue(result.stdout.startswith(b"0 of 12 runs failed"), result)
        recorded = self.record(command, "--vary", "date", "--keep", "always", "--check-memory")
        self.assert_status(recorded, 0)
        self.assert_replays(recorded)

    def test_waits(self) -> None:
        self.check("waits")

    def test_timestamps(self) -> None:
        self.check("timestamps")

    def test_file_times(self) -> None:
        self.check("files")

    def test_uptime(self) -> None:
        self.check("uptime")

    def test_a_spin_is_a_wait(self) -> None:
        self.check("spins")

    def test_work_is_not(self) -> None:
        self.assert_status(self.hunt([self.subject("keep_time"), "works"], "--runs=4",
                                     "--max-delay=0.001"), 0)

    def test_alarms(self) -> None:
        self.check("alarms")

    def test_posix_timers(self) -> None:
        self.check("posix-timer")

    def test_sleeps_beside_a_connection(self) -> None:
        self.check("sleeps", "wait_on_sockets")

    def test_a_sleep_beside_a_listener(self) -> None:
        self.check("listens", "wait_on_sockets")

    def test_a_sleep_after_a_refused_connection(self) -> None:
        holder = self.enterContext(socket.socket())
        holder.bind(("127.0.0.1", 0))
        self.check("refused", "wait_on_sockets", str(holder.getsockname()[1]))

    def test_processes_agree_on_the_time(self) -> None:
        self.check("processes")

    def test_clocks_need_no_stop_below_a_shell(self) -> None:
        script = f"{self.subject('keep_time')} many-readings; exit $?"
        self.assert_status(self.record(shell(script), "--vary=date", "--keep=always"), 0)
        self.assertLess(self.manifest()["recorder"]["stops"], 5000)

    def test_no_time_is_skipped_while_tcp_holds_data_back(self) -> None:
        self.check("acknowledgement", "wait_on_sockets")

    def test_timeouts_of_sockets(self) -> None:
        self.check("timeouts", "wait_on_sockets")

    def test_a_delay_outlasts_a_timer(self) -> None:
        for subject, way in [("race_with_timer", "descriptor"), ("race_with_timer", "signal"),
                             ("wait_on_sockets", "race")]:
            with self.subTest(way):
                shutil.rmtree(self.out, ignore_errors=True)
                result = self.hunt([self.subject(subject), way], "--vary=schedule")
                self.assert_status(result, 1)
                self.assertRegex(result.stdout.decode(), r"It needs a stall of [23]\d(\.\d)? ms")
                self.flakerec.check_complete_replay(self.capture(), b"")

    def test_a_test_that_is_let_go_keeps_its_alarm(self) -> None:
        result = self.record([self.subject("keep_time"), "alarm-unrecorded"], "--vary", "date")
        self.assert_status(result, -signal.SIGALRM)
        self.assertFalse(self.manifest()["trace"]["complete"])

    def test_an_absolute_timer_descriptor(self) -> None:
        self.check("short-timer-descriptor")

    def test_timer_descriptors(self) -> None:
        self.check("timer-descriptors")

    def test_without_dispatch(self) -> None:
        self.flakerec = self.flakerec.without_dispatch()
        self.check("waits")

    def test_a_peer_outside_gets_real_time(self) -> None:
        server = self.enterContext(socket.create_server(("127.0.0.1", 0)))

        def answer_late() -> None:
            with server.accept()[0] as peer:
                time.sleep(0.6)
                peer.sendall(b"!")

        answering = threading.Thread(target=answer_late, daemon=True)
        answering.start()
        client = (f"import socket; assert socket.create_connection({server.getsockname()}, 100)"
                  ".recv(1)")
        self.assert_status(self.record([sys.executable, "-c", client], "--vary", "date"), 0)
        answering.join()

    def check_hang(self, way: str, *outcomes: str) -> bytes:
        self.assert_status(self.hunt([self.subject("keep_time"), way], "--no-shrink", "-j1"), 1)
        self.assertIn(self.manifest()["outcome"]["kind"], outcomes)
        return self.flakerec.check_complete_replay(self.capture(), b"").stderr

    def test_a_wait_for_a_pipe_of_its_own_is_a_deadlock(self) -> None:
        said = self.check_hang("hang", "deadlock")
        self.assertIn(b"deadlocked", said)
        self.assertNotIn(b"timeout", said)

    def test_a_hang_beside_a_quick_poller(self) -> None:
        self.check_hang("hang-beside-quick-poller", "deadlock")

    def test_a_hang_beside_a_slow_poller(self) -> None:
        self.check_hang("hang-beside-slow-poller", "timeout")

    def test_a_hang_in_a_spin(self) -> None:
        self.check_hang("hang-in-spin", "timeout")

    def test_a_hang_in_a_loop_of_yields(self) -> None:
        self.check_hang("hang-in-yield", "timeout")

    def test_a_hang_beside_a_timer(self) -> None:
        self.check_hang("hang-beside-timer", "timeout")

    def test_the_timeout_goes_by_the_tests_clock(self) -> None:
        script = "test -e recorder || { echo $PPID >recorder; kill -STOP $PPID; ls; }"
        hunt = self.start([*self.flakerec.command, "hunt", "--runs=1", "--timeout=2",
                           "--vary=schedule", "--max-delay=0.01", *shell(script)])
        noted = self.folder / "recorder"
        self.wait_until(lambda: noted.exists() and noted.read_text(), "the test has started")
        recorder = int(noted.read_text())
        self.wait_until(lambda: state_of(recorder) == "T", "the recorder has stopped")
        time.sleep(2.5)
        os.kill(recorder, signal.SIGCONT)
        self.assert_status(hunt.finish(), 0)

    def test_a_spin_meets_the_timeout(self) -> None:
        self.assert_status(self.hunt([self.subject("hang"), "spin"], "--timeout=0.5",
                                     "--no-shrink"), 1)
        self.assertEqual(self.manifest()["outcome"]["kind"], "timeout")

    def test_no_run_at_all_is_an_error(self) -> None:
        result = self.hunt(["sleep", "100"], "--time", "0.3", "--real-time")
        self.assert_one_line_error(result, 2, "no run ended")

    def test_it_says_what_is_ruled_out(self) -> None:
        result = self.hunt(["true"], "--runs", "30")
        self.assertIn(b"one hunted run in 10", result.stdout)

    def test_it_says_if_only_unrecorded_runs_fail(self) -> None:
        script = "grep -q 7f000000- /proc/$$/maps || { echo alone; exit 1; }"
        result = self.hunt(shell(script), "--runs", "3")
        self.assert_status(result, 0)
        self.assertRegex(result.stdout, rb"FAILED \d of \d unrecorded.*\n  \| alone")
