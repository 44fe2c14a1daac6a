"""Recording does not hide flakes, and `hunt` and --chaos bring them about."""

import os
import shutil
import signal

from driver.bugs import BugScenario
from driver.flakerec import captures_in
from driver.scenario import shell


class HuntTest(BugScenario):
    def test_plain_recording_shows_frequent_races(self) -> None:
        for name in ("Frequent.MillionIncrements", "Frequent.IncrementsInOneInstruction",
                     "Frequent.StartInOrder", "Bug.SetAfterTheSpawn"):
            shutil.rmtree(self.out, ignore_errors=True)
            runs = (self.record(self.case(name)) for _ in range(200))
            self.assert_replays(next(run for run in runs if run.status != 0))

    def test_each_kind_of_bug_is_found_and_replays(self) -> None:
        for name, level in (("OneIncrementEach", "O2"), ("EmptyThenPop", "O0"),
                            ("FreedTwice", "O0"),
                            ("MainPublishesTooEarly", "O0"), ("InsideTheCLibrary", "O2"),
                            ("InsideTheStandardLibrary", "O2"),
                            ("AfterLongSetUpInEachThread", "O2"),
                            ("TheWrongWaiterWakes", "O2"), ("SleepForAChildProcess", "O2"),
                            ("ThreeSwitches", "O2"), ("NobodyJoins", "O2"),
                            ("ExitsWhileMainDoes", "O2")):
            with self.subTest(name):
                shutil.rmtree(self.out, ignore_errors=True)
                result = self.hunt(self.case(f"Bug.{name}", level), "--no-shrink", "--check-memory")
                self.assert_status(result, 1)
                self.assertRegex(result.stdout.decode(),
                                 rf"(?s)^1 of \d+ runs? failed \(.*%\).*replay {self.capture()}\n$")
                self.assertTrue(self.manifest()["trace"]["complete"])
                self.flakerec.check_complete_replay(self.capture(), b"")

    def test_a_fault_in_the_buffer_that_meets_an_interrupt(self) -> None:
        self.assert_status(self.hunt([self.subject("fault_in_buffer")], "--vary=schedule", "-j1",
                                     "--runs=100"), 0)

    def test_on_a_hosted_runner(self) -> None:
        program = shutil.copy(self.case("")[0], self.folder)
        self.become_hosted()
        self.assert_status(self.hunt([program, "Bug.TransfersBothWays"], "--no-shrink"), 1)
        self.flakerec.check_complete_replay(self.capture(), b"")

    def test_sound_cases_pass(self) -> None:
        for name in ("Counters", "TakesTurns", "WaitsForATimer", "ForksAmongThreads",
                     "WaitsInFourWays"):
            result = self.hunt(self.case(f"Sound.{name}"), "--runs", "12")
            self.assert_status(result, 0)
            self.assertTrue(result.stdout.startswith(b"0 of 12 runs failed"), result)
        self.assertFalse(self.out.exists())

    def test_chaos_alone_sees_a_deadlock_at_once(self) -> None:
        runs = (self.record(self.case("Bug.TransfersBothWays"), "--chaos") for _ in range(1000))
        failed = next(run for run in runs if run.status != 0)
        self.assert_status(failed, 124)
        self.assertIn(b"deadlocked", failed.stderr)
        self.assertEqual(self.manifest()["outcome"]["kind"], "deadlock")
        self.assert_replays(failed)

    def test_a_wait_for_the_outside_is_no_deadlock(self) -> None:
        self.record(shell("sleep 5 & wait"), "--chaos", "--timeout", "0.5")
        self.assertEqual(self.manifest()["outcome"]["kind"], "timeout")

    def test_limits(self) -> None:
        self.assertTrue(self.hunt(["true"], "--runs=3", "-j2").stdout.startswith(b"0 of 3 runs"))
        self.assert_status(self.hunt(["sleep", "100"], "--timeout", "0.2", "--no-shrink"), 1)
        self.assertEqual(self.manifest()["outcome"]["kind"], "timeout")

    def test_a_run_that_chaos_slows_goes_on_with_no_stops(self) -> None:
        rounds = 5000
        for way in "0", "1":
            shutil.rmtree(self.out, ignore_errors=True)
            script = f"{self.subject('hand_off')} {way} {rounds} && exit 7"
            self.assert_status(self.hunt(shell(script), "--runs", "1", "--no-shrink"), 1)
            self.assertEqual(self.manifest()["outcome"]["exit_code"], 7)
            # With a stop for each switch, there would be nine or more in a round.
            self.assertLess(self.manifest()["recorder"]["stops"], 3 * rounds)
            self.assert_status(self.command("replay", self.out), 0)

    def test_processes_that_start_late_get_other_random_numbers(self) -> None:
        draw = "$(od -An -N16 -tx1 /dev/urandom)"
        script = f'{self.subject("hand_off")} 0 5000 && test "{draw}" != "{draw}"'
        self.assert_status(self.hunt(shell(script), "--runs=2"), 0)

    def test_a_signal_just_before_a_lone_threads_wait(self) -> None:
        result = self.hunt([self.subject("miss_signal")], "--vary=schedule,stalls")
        self.assert_status(result, 1)
        self.assertRegex(result.stdout.decode(), r"It needs a stall of [\d.]+ ms")
        self.flakerec.check_complete_replay(self.capture(), b"")

    def test_ctrl_c_is_no_failure(self) -> None:
        hunt = self.start([*self.flakerec.command, "hunt", "--real-time",
                           *shell(": >started; exec sleep 100")])
        self.wait_until((self.folder / "started").exists, "the test starts")
        os.killpg(hunt.pid, signal.SIGINT)
        self.assert_status(hunt.finish(), -signal.SIGINT)
        self.assertEqual(captures_in(self.out), [])

    def test_errors(self) -> None:
        for arguments, cause in (("--runs 0 true", "--runs takes"), ("-jx true", "-j takes"),
                                 ("--time", "--time takes"), ("--what true", "unknown option"),
                                 ("", "no command"), ("./missing", "missing")):
            self.assert_one_line_error(self.command("hunt", *arguments.split()), 2, cause)
