"""`flakerec debug` opens at the right place, from the capture alone."""

import re
import shutil

from driver.gdb import HISTORY_ENDS, GdbScenario, line_of
from driver.scenario import shell
from driver.schemas import ROOT

AT_FAILURE = ("--at-failure",)


def line(comment: str) -> str:
    return line_of("debug_cases", comment)


class DebugFailureTest(GdbScenario):
    def record_cases(self, pattern: str, *options: str) -> None:
        program = shutil.copy(self.subject("debug_cases"), self.folder / "t")
        self.record(shell(f"./t --gtest_filter='{pattern}'; exit $?"), *options)
        program.unlink()

    def test_back_from_the_assertion_to_another_threads_write(self) -> None:
        self.record_cases("*Passes:*Corrupted")
        self.check(("frame", f"#0 .*TestBody.*{line('asserts')}.*EXPECT_EQ"),
                   ("monitor where", "in case Debugged.IsCorrupted.*of at most [1-9]"),
                   ("watch -location balance", "Hardware watchpoint"),
                   ("reverse-continue",
                    f"Thread 2 .*Old value = -1\nNew value = 100.*{line('corrupts')}"),
                   ("reverse-continue", "Thread 1 .*Old value = 100.*int balance = 100"),
                   ("continue", "New value = 100"),
                   ("continue", "Thread . .*New value = -1.*Corrupt"), options=AT_FAILURE)

    def test_a_change_and_its_reversal_beside_a_busy_counter(self) -> None:
        self.record_cases("*Flickers*")
        self.check(("watch -location state.flag", "Hardware watchpoint"),
                   ("reverse-continue", f"New value = 1.*{line('lowers')}"),
                   ("reverse-continue", f"New value = 0.*{line('raises')}"),
                   ("continue", "New value = 1"), ("continue", "New value = 0"),
                   ("continue", HISTORY_ENDS), options=AT_FAILURE)

    def test_with_the_plugin_and_no_output(self) -> None:
        self.record(self.cases("Plain.Passes:Plain.FailsOnAnotherThread", program="own_main"))
        self.check(("backtrace", "OnTestPartResult|FailsOnAnotherThread"),
                   ("thread", "thread is 2"),
                   options=AT_FAILURE)

    def test_a_crash(self) -> None:
        self.record_cases("*Crashes")
        self.check(("backtrace", f"#0 .*Corrupt .value=0x0.*{line('corrupts')}"),
                   ("print $_siginfo.si_signo", "= 11"),
                   ("reverse-finish", r"Corrupt\(nothing\)"),
                   ("reverse-stepi 2", ""), ("reverse-next", "is null"),
                   ("continue", "received signal SIGSEGV"),
                   ("continue", HISTORY_ENDS),
                   ("reverse-continue", "received signal SIGSEGV"), options=AT_FAILURE)

    def test_a_hang(self) -> None:
        self.record_cases("*Hangs", "--timeout", "2")
        self.check(("backtrace", "#0 .*pause"), ("frame", line("hangs")), options=AT_FAILURE)

    def test_cases_and_events(self) -> None:
        self.record_cases("*Passes:*Corrupted")
        event = self.manifest()["failures"][0]["event"]
        self.check(("frame", line("second case")),
                   ("monitor cases", "Debugged.Passes\n.*Debugged.IsCorrupted"),
                   ("monitor case Debugged.Passes", "in case Debugged.Passes"),
                   ("backtrace", "OnTestStart"),
                   ("monitor failure", "in case Debugged.IsCorrupted"),
                   ("backtrace", line("asserts")),
                   ("monitor start", "#0 .*(_start|ld-linux)"),
                   (f"monitor event {event - 2}", f"after event {event - 2}|after event {event}"),
                   ("monitor event 0", "name an event"),
                   ("monitor case none", "no case of that name"),
                   ("monitor what", "no such command.*monitor where"),
                   options=("--case", "Debugged.IsCorrupted"))
        self.check(("monitor where", f"after event ({event}|{event + 1}) "),
                   options=("--event", str(event)))

    def test_another_process(self) -> None:
        self.record_cases("*Corrupted")
        listing = self.gdb("monitor processes")[1]
        self.assertRegex(listing, r"\* \d+ .*/t\n")
        first = listing.split()[0]
        self.check(("info inferiors", f"process {first} .*sh"), ("continue", HISTORY_ENDS),
                   ("monitor failure", "the failure is in process"), options=("--process", first))

    def test_calls_and_printers_leave_the_replay_alone(self) -> None:
        self.record_cases("*Corrupted")
        self.check(("print sizes", r"std::vector of length 2.*\{3, 5\}"),
                   ("print Describe(40)", 'for the heap: 41"'),
                   ("print calls", "= 0"),
                   ('call (int)puts("from the copy") + (int)fflush(0)', "from the copy"),
                   ('print (int)unlink("t")', "= -1"),
                   ("call Corrupt(0)", "SIGSEGV"),
                   ("reverse-stepi", "TestBody"),
                   ("set variable balance = 100", ""),
                   ("continue", f"FAILED  . Debugged.IsCorrupted.*{HISTORY_ENDS}"),
                   options=AT_FAILURE)

    def test_sources_in_another_checkout_or_nowhere(self) -> None:
        built = self.folder / "built on a runner/src"
        built.mkdir(parents=True)
        (built / "a.cc").write_text("int main() {\n  __builtin_trap();  // the line\n}\n")
        checkout = self.folder / "checkout"
        for source in str(built / "a.cc"), "src/a.cc":
            shutil.rmtree(self.out, ignore_errors=True)
            self.start(["env", "-C", built.parent, "g++", "-g", source, "-o", "../t"]).finish()
            self.record(["./t"])
            built.parent.rename(checkout)
            (checkout / ".git").mkdir(exist_ok=True)
            for folder in checkout, checkout / ".git":
                self.assertIn("// the line", self.gdb(options=AT_FAILURE, cwd=folder)[0])
            self.assertRegex(self.gdb(options=AT_FAILURE)[0],
                             f"no source for .*a.cc.* in {re.escape(str(ROOT))}")
            checkout.rename(built.parent)

    def test_bad_arguments(self) -> None:
        self.record_cases("*Corrupted")
        for options, cause in ((("--case", "None"), "Debugged.IsCorrupted"),
                               (("--event", "99999"), "from 1"),
                               (("--process", "0"), "(t)"),
                               (("--event", "1", *AT_FAILURE), "excludes")):
            self.assert_one_line_error(self.command("debug", *options, self.out), 2, cause)
        result = self.command("debug", "--gdb", "missing", self.out)
        self.assert_status(result, 2)
        self.assertIn(b"cannot run missing", result.stderr)
        self.assert_status(self.command("debug", self.out, "--", "-batch", "-ex", "quit 7"), 7)
