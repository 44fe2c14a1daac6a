"""A failure that a counted probe has brought about replays, is explained, and can be debugged."""

from driver.bugs import BugScenario
from driver.gdb import GdbScenario, line_of


class CountedProbesTest(BugScenario, GdbScenario):
    def find(self, *arguments: str) -> None:
        self.assert_status(self.hunt([self.subject("debug_late_race"), *arguments], "--no-shrink",
                                     "--vary=schedule"), 1)
        self.flakerec.check_complete_replay(self.capture(), b"")

    def test_it_is_explained(self) -> None:
        self.find()
        self.assertIn("`total`", self.findings()[0]["text"])

    def test_a_race_in_the_last_phase_of_a_pool(self) -> None:
        self.assert_status(self.hunt([self.subject("race_in_last_phase")], "--no-shrink",
                                     "--vary=schedule", "--time=150"), 1)
        self.flakerec.check_complete_replay(self.capture(), b"")

    def test_among_signals(self) -> None:
        self.find("ticks")

    def test_a_fault_at_a_probe(self) -> None:
        self.find("crash")
        self.check(("continue", "SIGSEGV.*stores"), ("x/i $pc", r"kStore|Add.*mov"),
                   ("reverse-finish", r"Add\(nullptr\)"))

    def test_the_debugger_takes_a_probe_for_its_instruction(self) -> None:
        self.find("crash")
        self.check(("continue", "SIGSEGV"), ("watch total", ""), ("reverse-continue", "stores"),
                   ("delete", ""), ("x/i $pc", r"mov +%e"), ("set $before = total", ""),
                   ("stepi", ""), ("x/i $pc", "nop"), ("print total != $before", "= true"),
                   ("reverse-stepi", ""), ("print total == $before", "= true"),
                   ("reverse-stepi", ""), ("x/i $pc", "add|lea"),
                   (f"break {line_of('debug_late_race', 'loads')}", ""),
                   ("reverse-continue", "loads"))

    def test_a_thread_that_was_paused_before_a_wait_gets_past_a_probe(self) -> None:
        self.assert_status(self.hunt([self.subject("hand_off_and_compute")], "--vary=schedule",
                                     "--runs=100"), 0)
