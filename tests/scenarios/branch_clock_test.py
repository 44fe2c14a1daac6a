"""--clock=branches, with the stepping counter where the CPU has none."""

import shutil

from driver.flakerec import Json
from driver.gdb import HISTORY_ENDS, GdbScenario
from driver.process import Result

STEPPED = ("--keep", "always", "--clock=stepped-branches")


class BranchClockTest(GdbScenario):
    def record_program(self, name: str, *options: str) -> Result:
        shutil.rmtree(self.out, ignore_errors=True)
        result = self.record([self.built / "programs" / name], *options)
        self.assert_status(result, 0)
        return result

    def branch_points(self) -> list[Json]:
        return [event for event in self.flakerec.events(self.capture())
                if event.get("point") == "branches"]

    def test_preemptions_replay_by_their_counts(self) -> None:
        points = 0
        for name in ("preempt_data_race", "preempt_memory_only", "preempt_library_code",
                     "preempt_jit", "preempt_spin_lock", "preempt_clock_polling"):
            with self.subTest(name):
                self.assert_replays(self.record_program(name, *STEPPED, "--check-memory"))
                points += len(self.branch_points())
        self.assertGreater(points, 10)

    def test_gdb_crosses_such_a_point_both_ways(self) -> None:
        self.record_program("preempt_library_code", *STEPPED)
        point = self.branch_points()[-1]
        self.check(("reverse-stepi", ""), ("continue", HISTORY_ENDS),
                   (f"break *{point['ip']} thread 1", ""), (f"break *{point['ip']}", ""),
                   ("reverse-continue", "Breakpoint"), ("print/x $pc", point["ip"]),
                   options=("--event", str(point["event"])))

    def test_without_a_counter_the_state_serves(self) -> None:
        self.become_hosted()
        program = shutil.copy(self.built / "programs/preempt_spin_flag", self.folder)
        result = self.record([program], "--keep", "always", "--clock=branches")
        self.assert_status(result, 0)
        self.assertRegex(self.manifest()["warnings"][0], "branches had no effect: no branch")
        self.assertEqual(self.branch_points(), [])
        self.assert_replays(result)

    def test_another_clock_is_refused(self) -> None:
        self.assert_one_line_error(self.record(["true"], "--clock=wall"), 2, "'branches'")
