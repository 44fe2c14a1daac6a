"""`flakerec explain` names the cause of a plain capture, and shows it."""

import json
import shlex
import shutil

from driver.bugs import BugScenario, line_of
from driver.flakerec import Json
from driver.schemas import ROOT, load_valid

THREADS, INPUTS = "certain_threads.cc", "certain_inputs.cc"


class CausesTest(BugScenario):
    def first(self, name: str, level: str = "O2", *options: str) -> Json:
        shutil.rmtree(self.out, ignore_errors=True)
        self.record(self.case(f"Certain.{name}", level), *options)
        return self.findings()[0]

    def check(self, name: str, kind: str, file: str, line: str, words: str,
              level: str = "O2") -> None:
        with self.subTest(name):
            finding = self.first(name, level)
            self.assertEqual(finding["kind"], kind, finding["text"])
            self.assertIn(line_of(file, line), [stack["place"] for stack in finding["stacks"]])
            self.assertRegex(finding["text"], words)

    def test_orders_of_threads(self) -> None:
        self.check("LostUpdateLongBefore", "race", THREADS, "counts[5] = seen", "lost")
        self.check("MadeTwice", "atomicity", THREADS, "if (is_made)", "`is_made`", "O0")
        self.check("SleepsForALogger", "order", THREADS, "lines.emplace_back", "had yet to.*slept")
        self.check("ClosedBeforeTheAppend", "order", THREADS, "is_open = false",
                   "`is_open`.*`appended`", "O0")
        self.check("ReadBesideAnotherReader", "order", THREADS, "version = 2", "guarded")
        self.check("CopiedWhileBeingFilled", "race", THREADS, "memset(&frame[half]", "race")

    def test_lifetimes(self) -> None:
        self.check("FreedUnderAReader", "use_after_free", THREADS, "request.reset()", "freed")
        self.check("ClosedUnderAReader", "closed_descriptor", THREADS, "close(file)", "EBADF")
        self.check("FieldIsNeverSet", "uninitialized", INPUTS, "new Tally;", "errors", "O0")

    def test_calls(self) -> None:
        self.check("PortInUse", "failed_call", INPUTS, "bind(socket(", r"port \d+ .* EADDRINUSE")
        self.check("FileIsMissing", "failed_call", INPUTS, "ifstream", "settings.ini.*ENOENT")
        self.check("WaitIsInterrupted", "failed_call", INPUTS, "poll(nullptr", "EINTR.*SIGALRM")
        self.check("MessageComesInParts", "short_call", INPUTS, "read(ends[0]", "4 of 8 bytes")
        self.check("RunnerForksTheCase", "failed_call", INPUTS, "chdir(", "ENOENT")

    def test_time_and_chance(self) -> None:
        self.check("PredicateTimesOut", "timeout", THREADS, "changed.wait_for", "after 20 ms", "O0")
        self.check("YearHasMovedOn", "clock", INPUTS, "now = time(", "UTC")
        self.check("UnluckyDraw", "random", INPUTS, "generator(device())", "random")

    def test_a_hang(self) -> None:
        finding = self.first("StopIsUndone", "O0", "--timeout=3", "--max-overhead=none")
        self.assertEqual((finding["kind"], finding["variable"], finding["place"]),
                         ("order", "is_running", line_of(THREADS, "is_running = true")))

    def test_nothing_harmless_is_blamed(self) -> None:
        for name in "SimplyWrong", "WrongAnswerOfAFuture":
            self.assertEqual(self.first(name)["kind"], "crash")
            self.assertEqual([finding["kind"] for finding in self.findings()[1:]],
                             ["deterministic"])

    def test_an_earlier_case(self) -> None:
        self.record([self.subject("debug_cases"), "--gtest_filter=Leftover.*"])
        finding = self.findings()[0]
        self.assertEqual(finding["kind"], "test_order")
        self.assertIn("Leftover.RaisesTheLevel left its value in `log_level`", finding["text"])

    def test_a_sanitizers_report_leads(self) -> None:
        self.record([self.built / "programs/sanitizer_overflow"])
        finding = self.findings()[0]
        self.assertEqual(finding["cause"], "AddressSanitizer: heap-buffer-overflow")
        self.assertEqual([frame["function"] for frame in finding["stacks"][0]["frames"][:2]],
                         ["Poke", "main"])

    def test_sources_commands_and_the_report(self) -> None:
        finding = self.first("LostUpdateOfAField", "O0")
        self.assertEqual((finding["certainty"], finding["variable"]),
                         ("observed", "account->balance"))
        (self.folder / "bench").symlink_to(ROOT / "bench")
        text = self.command("explain", self.out).stdout.decode()
        self.assertIn("| account->balance = before + 10;\n", text)
        self.assertLess(len(text.splitlines()), 30)
        self.assertNotIn("std::", text)
        self.assertIn("std::", self.command("explain", "--all", self.out).stdout.decode())

        for stack, balance in zip(finding["stacks"], (0, 0, 10)):
            shown = self.command("debug", *shlex.split(stack["debug_options"]), self.out, "--",
                                 "-nx", "-batch", "-ex", "backtrace 1",
                                 "-ex", "print account._M_ptr->balance").stdout.decode()
            self.assertRegex(shown, rf"(?s)#0 .*{stack['place']}\n.*= {balance}\n")
        self.assert_one_line_error(
            self.command("debug", "--event=1", "--visit=there", self.out), 2, "--visit")

        self.command("collect", "-o", "report", self.out)
        report = self.folder / "report"
        line = line_of(THREADS, "account->balance = before").rpartition(":")[2]
        self.assertRegex((report / "annotations.txt").read_text(),
                         rf"^::error file=bench/bugs/{THREADS},line={line},.*::Cause: a race")
        self.assertIn("Cause: a race", (report / "summary.md").read_text())
        self.assertEqual(load_valid(report / "index.json")["groups"][0]["cause"]["kind"], "race")
        self.assertEqual((report / "index.html").read_text().count('class="step right'), 1)

        hurried = self.command("collect", "--explain-time=0.001", "-o", "hurried", self.out)
        self.assertIn(b"is not explained: it did not fit in --explain-time", hurried.stderr)

    def test_the_tracer_keeps_a_replay_exact(self) -> None:
        """A passing run that is called a failure is traced to its end."""
        for name in ("library_exceptions", "signal_fault_handlers", "preempt_vector",
                     "preempt_learnt_spins", "preempt_jit", "buffer_branch_into_patch",
                     "memory_dlopen", "thread_switch_state"):
            with self.subTest(name):
                shutil.rmtree(self.out, ignore_errors=True)
                self.record([self.built / "programs" / name], "--keep=always")
                manifest = self.manifest()
                manifest["outcome"]["kind"] = "failed"
                (self.capture() / "manifest.json").write_text(json.dumps(manifest))
                result = self.command("explain", self.out)
                self.assert_status(result, 0)
                self.assertNotIn(b"could not be followed", result.stdout)
