"""A hunt runs a test's set-up once for a batch of runs, unless the test could tell."""

import shutil

from driver.bugs import BugScenario
from driver.scenario import is_alive, shell

RUNS = 40


class ForkedRunsTest(BugScenario):
    def run_until_failure(self, way: str, program: str = "") -> list[list[str]]:
        """For each run: which exec it has come from, and its first timestamp."""
        result = self.hunt([program or self.subject("set_up"), way, str(RUNS)], "-j1",
                           "--no-shrink", "--check-memory")
        self.assert_status(result, 1)
        self.assertTrue(result.stdout.startswith(f"1 of {RUNS} runs".encode()), result)
        self.flakerec.check_complete_replay(self.capture(), b"")
        return [line.split() for line in (self.folder / "runs").read_text().splitlines()]

    def count_execs(self, way: str) -> int:
        return len({run[0] for run in self.run_until_failure(way)})

    def test_a_fork_has_its_own_id_and_robust_list(self) -> None:
        self.assertIn(self.count_execs("robust"), range(5, RUNS // 2))

    def test_a_fork_sees_the_files_of_now(self) -> None:
        self.assertLess(self.count_execs("file"), RUNS // 2)

    def test_a_fork_reads_its_own_first_timestamp(self) -> None:
        runs = self.run_until_failure("timestamp")
        self.assertLess(len({run[0] for run in runs}), RUNS // 2)
        self.assertEqual(len({run[1] for run in runs}), RUNS)

    def test_a_held_mutex_is_not_forked(self) -> None:
        self.assertEqual(self.count_execs("mutex"), RUNS)

    def test_a_held_write_lock_is_not_forked(self) -> None:
        self.assertEqual(self.count_execs("rwlock"), RUNS)

    def test_without_dispatch(self) -> None:
        self.flakerec = self.flakerec.without_dispatch()
        self.assertEqual(self.count_execs("file"), RUNS)

    def test_on_a_hosted_runner(self) -> None:
        program = shutil.copy(self.subject("set_up"), self.folder)
        self.become_hosted()
        runs = self.run_until_failure("robust", program)
        self.assertLess(len({run[0] for run in runs}), RUNS // 2)

    def test_a_fork_that_hangs_is_captured(self) -> None:
        script = "echo >>runs; test $(wc -l <runs) -lt 12 || exec sleep 100"
        result = self.hunt(shell(script), "-j1", "--no-shrink", "--real-time", "--timeout", "2")
        self.assert_status(result, 1)
        self.assertEqual(self.manifest()["outcome"]["kind"], "timeout")
        self.flakerec.check_complete_replay(self.capture(), b"")

    def test_a_fork_is_cancelled_at_the_end_of_the_time(self) -> None:
        script = "echo >>runs; test $(wc -l <runs) -ne 12 || { echo $$ >hung; exec sleep 100; }"
        self.assert_status(self.hunt(shell(script), "-j1", "--real-time", "--time", "5"), 0)
        self.assertFalse(is_alive(int((self.folder / "hung").read_text())))
