"""The recorder's own troubles never reach the test, and leave no mess."""

import os
import random
import re
import shutil
import signal
import socket
import time
from pathlib import Path

from driver.flakerec import captures_in
from driver.process import Command
from driver.scenario import Scenario, is_alive, shell


def processes_in_session(session: int) -> list[int]:
    """Also those that are dying: they have lost their memory, but may still hold their locks."""
    found = []
    for path in Path("/proc").glob("[0-9]*"):
        try:
            if os.getsid(int(path.name)) == session:
                found.append(int(path.name))
        except OSError:
            continue
    return [process for process in found if is_alive(process)]


class FaultsTest(Scenario):
    def limited(self, limit: str, command: Command) -> Command:
        return ["/bin/sh", "-c", f'ulimit {limit} && exec "$@"', "sh", *self.recording(command)]

    def test_a_full_disk(self) -> None:
        script = "head -c 5000000 /dev/urandom >/dev/null; echo done; exit "
        for status, cause in (0, "recording stopped early"), (3, "could not be saved"):
            result = self.start(self.limited("-f 100", shell(script + str(status)))).finish()
            self.assert_one_line_error(result, status, cause)
            self.assertEqual(result.stdout, b"done\n")
        self.assertEqual(list(self.out.iterdir()), [])

    def test_an_unwritable_output_folder(self) -> None:
        self.become_hosted()
        self.out.mkdir(0o555)
        self.assert_one_line_error(self.record(shell("exit 3")), 3, "Permission denied")

    def test_the_recorder_runs_out_of_descriptors(self) -> None:
        command = self.limited("-n 40", [self.subject("be_many"), "processes", "60"])
        result = self.start(command).finish()
        self.assert_status(result, 3)
        self.assertIn(b"recording stopped early", result.stderr)

    def test_sigkill_at_any_moment(self) -> None:
        rounds = int(os.environ.get("KILL_ROUNDS", "30"))
        choose = random.Random(4)
        scratch = self.folder / "scratch"
        scratch.mkdir()
        variables = {"TMPDIR": str(scratch)}
        command = self.recording(shell(
            "head -c 2000000 /dev/urandom | cat >/dev/null & for i in 1 2 3; do date +%N; done; "
            "wait; exit 1"))
        started = time.monotonic()
        self.assert_status(self.start(command).finish(), 1)
        duration = time.monotonic() - started
        for number in range(rounds):
            wrapper = self.start(command, env=variables)
            time.sleep(choose.uniform(0, duration))
            (os.killpg if number % 2 else os.kill)(wrapper.pid, signal.SIGKILL)
            output = wrapper.finish().stdout
            self.wait_until(lambda: not processes_in_session(wrapper.pid), "no process is left")
            self.assert_status(self.record(shell("exit 0"), env=variables), 0)
            self.assertEqual(sorted(self.out.iterdir()), captures_in(self.out))
            self.assertEqual(list(scratch.iterdir()), [])
            for capture in captures_in(self.out):
                replay = self.flakerec.run("replay", capture)
                self.assert_status(replay, 0)
                self.assertTrue(number == 0
                                or replay.stdout[:len(output)] == output[:len(replay.stdout)])
                shutil.rmtree(capture)

    def test_scratch_files_are_private_and_go_after_sigkill(self) -> None:
        script = "head -c 2000000 /dev/urandom >/dev/null; stat -L -c '%a %h' $(" \
                 "find /proc/$PPID/fd -lname \"$TMPDIR/*\"); exit 1"
        scratch = self.folder / "scratch"
        scratch.mkdir()
        self.assertEqual(self.record(shell(script), env={"TMPDIR": str(scratch)}).stdout,
                         b"600 0\n")
        self.command("pack", self.out, "-o", "packed")
        (self.folder / "CTestTestfile.cmake").write_text(
            f"add_test(t {self.subject('hang')} block)")
        driver = self.start([self.flakerec.path, "ctest"], env={"TMPDIR": str(scratch)})
        self.wait_until(lambda: list(scratch.glob("*/notes")), "the test has started")
        [folder] = scratch.iterdir()
        self.assert_status(self.command("replay", "packed", env={"TMPDIR": str(scratch)}), 0)
        self.assertEqual(folder.stat().st_mode & 0o777, 0o700)
        driver.kill()
        self.assert_status(self.command("replay", "packed", env={"TMPDIR": str(scratch)}), 0)
        self.assertEqual(list(scratch.iterdir()), [])

    def test_replay_changes_no_file_sends_no_packet_and_signals_nobody(self) -> None:
        receiver = self.enterContext(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        receiver.bind(("127.0.0.1", 0))
        receiver.setblocking(False)
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGRTMIN])
        file = self.folder / "file"

        result = self.record([self.subject("reach_out"), str(os.getpid()),
                              str(receiver.getsockname()[1]), file])
        for _ in range(5):
            self.assertIsNotNone(signal.sigtimedwait([signal.SIGRTMIN], 0))
            self.assertEqual(receiver.recv(2), b"x")
        self.assertIn(b"sssss", file.read_bytes())
        file.write_bytes(b"mine")

        self.assert_replays(result)
        self.assertIsNone(signal.sigtimedwait([signal.SIGRTMIN], 0))
        self.assertRaises(BlockingIOError, receiver.recv, 2)
        self.assertEqual(file.read_bytes(), b"mine")


class ScaleTest(Scenario):
    def test_a_thousand_threads(self) -> None:
        self.assert_replays(self.record([self.subject("be_many"), "threads", "1000"]))

    def test_two_thousand_processes(self) -> None:
        self.assert_replays(self.record([self.subject("be_many"), "processes", "2000"]))

    def test_the_recorders_memory_does_not_grow_with_the_trace(self) -> None:
        script = "dd if=/dev/zero of=/dev/null bs=1k count=500000 2>&-; grep HWM /proc/$PPID/status"
        result = self.record(shell(script))
        self.assertEqual(result.stderr, b"")
        self.assertLess(int(re.findall(rb"\d+", result.stdout)[0]), 100 << 10)


class CoresTest(Scenario):
    def test_one_core_to_record_and_another_to_replay(self) -> None:
        cores = sorted(os.sched_getaffinity(0))
        command = self.recording(shell("nproc; exit 1"))
        self.assertEqual(self.start(["taskset", "-c", str(cores[-1]), *command]).finish().stdout,
                         b"1\n")
        replay = self.start(["taskset", "-c", str(cores[0]), self.flakerec.path, "replay",
                             self.out])
        self.assertEqual(replay.finish().stdout, b"1\n")

    def test_a_running_test_and_its_recorder_are_tied_to_no_core(self) -> None:
        script = "sleep 0.1; nproc; grep -h Cpus_allowed: /proc/$PPID/status /proc/self/status"
        self.assertEqual(self.record(shell(script)).stdout,
                         self.start(shell(script)).finish().stdout)
