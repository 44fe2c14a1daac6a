"""LLDB debugs a replay, under `debug --lldb` and on `serve`, from the capture's files alone."""

import shutil

from driver.gdb import GdbScenario, line_of
from driver.symbols import DWP, SymbolsScenario

AT_FAILURE = ("--at-failure",)


def tour(comment: str) -> str:
    return line_of("debug_tour", comment)


def cases(comment: str) -> str:
    return line_of("debug_cases", comment)


class LldbTest(GdbScenario):
    def record_copy(self, subject: str, *arguments: str, options: tuple[str, ...] = ()) -> None:
        program = shutil.copy(self.subject(subject), self.folder / "t")
        self.record([program, *arguments], *options)
        program.unlink()

    def test_a_plain_lldb_on_the_server(self) -> None:
        self.record_copy("debug_tour")
        self.check_lldb(("process handle SIGUSR1 --stop false", ""),
                        ("breakpoint set --name Work --condition index==1", "Breakpoint 1: where"),
                        ("continue", r"Work\(index=1\)"),
                        ("thread list", r"thread #1: .*\* thread #\d: .*Work.*breakpoint 1"),
                        ("thread backtrace all", "main.* at debug_tour.cc:"),
                        ("breakpoint set --name cbrt", ""),
                        ("continue", "libm.so.6`cbrt"),
                        ("image list libc.so.6", r"/flakerec-\S+/libc.so.6"),
                        ("watchpoint set variable turns", "Watchpoint created"),
                        ("continue", "stop reason = watchpoint 1"),
                        ("watchpoint delete 1", ""),
                        ("continue", "stop reason = the end of the recording"), port=self.serve())
        self.assert_status(self.server.finish(), 0)

    def test_steps_and_calls(self) -> None:
        self.record_copy("debug_tour")
        self.check_lldb(("breakpoint set --name Twice --one-shot true", ""),
                        ("continue", tour("doubles")),
                        ("expression Twice(21)", " 42"),
                        ("finish", tour("sums")),
                        ("expression sum = 1000", " 1000"),
                        ("next", "for .int index"), ("next", tour("sums")),
                        ("frame variable sum", "sum = 0"),
                        ("step", r"Twice\(number=1\)"),
                        ("expression Twice(4)", " 8"))

    def test_an_assertion_and_jumps(self) -> None:
        self.record_copy("debug_cases", "--gtest_filter=*Passes:*Corrupted")
        at_assertion = ("bt 1", f"frame #0: .*TestBody.*{cases('asserts')}")
        self.check_lldb(at_assertion, ("frame variable balance", "= -1"),
                        ("monitor start", "next `continue`"), ("continue", "after event 1\n"),
                        ("breakpoint set --name Corrupt", ""),
                        ("continue", f"thread #\\d.*{cases('corrupts')}"), options=AT_FAILURE)
        self.check_lldb(at_assertion, port=self.serve(*AT_FAILURE))

    def test_cases_and_events(self) -> None:
        self.record_copy("debug_cases", "--gtest_filter=*Passes:*Corrupted")
        self.check_lldb(("frame info", cases("second case")),
                        options=("--case", "Debugged.IsCorrupted"))
        event = self.manifest()["failures"][0]["event"]
        self.check_lldb(("monitor where", f"after event ({event}|{event + 1}) "),
                        options=("--event", str(event)))

    def test_a_hang(self) -> None:
        self.record_copy("debug_cases", "--gtest_filter=*Hangs", options=("--timeout", "2"))
        self.check_lldb(("frame info", cases("hangs")), ("bt", "#0: .*pause"), options=AT_FAILURE)

    def test_bad_arguments(self) -> None:
        self.record_copy("debug_tour")
        self.assert_one_line_error(self.command("debug", "--lldb", "--gdb", "gdb", self.out), 2,
                                   "excludes")
        result = self.command("debug", "--lldb=missing", self.out)
        self.assert_status(result, 2)
        self.assertIn(b"cannot run missing", result.stderr)
        self.assert_status(self.command("debug", "--lldb", self.out, "--", "-b", "-o", "quit 7"), 7)


class LldbSymbolsTest(SymbolsScenario):
    def test_packed_debug_files(self) -> None:
        for script in ("clang++ -g -gsplit-dwarf -c *.cc; clang++ *.o -static -o t",
                       f"g++ -gdwarf-4 -gsplit-dwarf *.cc -no-pie -o t;"
                       f"{DWP} -e t -o t.dwp; rm *.dwo",
                       "g++ -g *.cc -o t; objcopy --only-keep-debug --compress-debug-sections=zstd"
                       " t t.debug; strip t"):
            with self.subTest(script):
                self.start_again()
                self.build(script)
                self.record_and_remove()
                self.check_lldb(("bt", r"SIGILL.*account.cc:3.*amount=80.*main.cc:5"),
                                ("target variable savings", "balance = 70"), options=AT_FAILURE)

    def test_sources_in_another_checkout(self) -> None:
        for flags in "", "-ffile-prefix-map=\"$PWD\"=.":
            with self.subTest(flags):
                self.start_again()
                self.build(f"mkdir src; mv *.* src; g++ -g {flags} src/*.cc -o t")
                checkout = self.folder / f"checkout {len(flags)}"
                shutil.copytree(self.tree / "src", checkout / "src")
                (checkout / ".git").mkdir()
                self.record_and_remove()
                self.check_lldb(("frame select", "__builtin_trap"), options=AT_FAILURE,
                                cwd=checkout / ".git")

    def test_a_path_from_the_capture_is_never_part_of_a_command(self) -> None:
        marker = self.folder / "marker"
        (self.tree / "flags").write_text(
            f"'-ffile-prefix-map={self.tree}=/a\" \"b\"\nplatform shell touch {marker}\n#'")
        self.build("g++ -g @flags *.cc -o t")
        checkout = shutil.copytree(self.tree, self.folder / "checkout")
        self.record_and_remove()
        self.check_lldb(("bt", "Withdraw"), options=AT_FAILURE, cwd=checkout)
        self.assertFalse(marker.exists())
