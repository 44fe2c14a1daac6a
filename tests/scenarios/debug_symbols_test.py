"""A capture has its programs' debug information, wherever the build put it."""

import os
import shutil
import sys
from pathlib import Path

from driver.scenario import shell
from driver.symbols import DWP, STACK, SymbolsScenario

SPLIT = "-g -gsplit-dwarf account.cc main.cc"
SEPARATE = "objcopy --only-keep-debug t t.debug; strip t"
ZSTD = "objcopy --compress-debug-sections=zstd"
BY_BUILD_ID = r"""
    name=.build-id/$(readelf -n t | sed -nE 's|.*Build ID: (..)|\1/|p').debug
    mkdir -p "$(dirname "$name")"; mv t.debug "$name"
"""


class PackedTest(SymbolsScenario):
    def check_symbols(self) -> None:
        self.assertEqual(self.explained_stack(), STACK)
        self.check(("backtrace", r"Require.*account.cc:3.*Withdraw .*amount=80.*main.cc:5"),
                   ("print savings", "number = 7, balance = 70"), options=("--at-failure",))

    def check_builds(self, *scripts: str, program: str = "t") -> None:
        for script in scripts:
            with self.subTest(script):
                self.start_again()
                self.build(script)
                self.assertNotIn(b"debug information", self.record_and_remove(program).stderr)
                self.assertEqual(self.manifest()["warnings"], [])
                self.check_symbols()

    def test_dwo_files(self) -> None:
        self.check_builds(*(f"{compiler} -gdwarf-{version} {SPLIT} -c; {compiler} *.o -o t"
                            for compiler in ("g++", "clang++") for version in (4, 5)),
                          f'g++ {SPLIT} -o "$PWD/t"',
                          f"g++ {SPLIT} -o t -fdebug-types-section",
                          f"g++ {SPLIT} -o t -gdwarf64 -gz",
                          f"clang++ {SPLIT} -gsplit-dwarf=single -c; clang++ *.o -o t")

    def test_packages(self) -> None:
        self.check_builds(*(f"{build} {SPLIT} -c; g++ *.o -o t; {pack} *.dwo -o t.dwp; rm *.dwo"
                            for build, pack in (("g++ -gdwarf-4", DWP),
                                                ("g++ -gdwarf-4 -fdebug-types-section", DWP),
                                                ("clang++ -gdwarf-4", "llvm-dwp"),
                                                ("clang++ -gdwarf-5", "llvm-dwp"))))

    def test_separate_files(self) -> None:
        link = "objcopy --add-gnu-debuglink=t.debug t"
        self.check_builds(
            f"g++ -g *.cc -o t; {SEPARATE}; {link}",
            f"g++ -g *.cc -o t -Wl,--build-id=none; {SEPARATE}; {link}; mkdir .debug; "
            "mv t.debug .debug",
            f"g++ -g *.cc -o t -no-pie; {SEPARATE}; {BY_BUILD_ID}",
            f"g++ {SPLIT} -o t; {SEPARATE}; {link}")

    def test_dwz_files(self) -> None:
        share = "g++ -g *.cc -o t; cp t u; mkdir common; dwz -m common/shared.debug"
        self.check_builds(f"{share} -r t u",
                          f'{share} -M "$PWD/common/shared.debug" t u; {SEPARATE}; {BY_BUILD_ID}')

    def test_zstd(self) -> None:
        self.check_builds("g++ -g *.cc -o t -Wl,--compress-debug-sections=zstd",
                          f"g++ {SPLIT} -o t; for file in t *.dwo; do {ZSTD} $file; done",
                          f"g++ -g *.cc -o t; {SEPARATE}; {ZSTD} t.debug")

    def test_a_library(self) -> None:
        self.check_builds("g++ -g -gsplit-dwarf -fPIC -shared account.cc -o libaccount.so; "
                          "g++ -g main.cc -L. -laccount '-Wl,-rpath,$ORIGIN' -o t")

    def test_folders_that_are_not_where_the_compiler_was(self) -> None:
        like_bazel = """
            mkdir -p out/bin/_objs runfiles; ln -s "$PWD/out/bin/t" runfiles/t
            for name in account main; do
              PWD=/proc/self/cwd g++ -gdwarf-4 -gsplit-dwarf -c $name.cc -o out/bin/_objs/$name.o
            done
            g++ out/bin/_objs/*.o -o out/bin/t
        """
        self.check_builds(
            like_bazel,
            f"{like_bazel} {DWP} -e out/bin/t -o runfiles/t.dwp; rm -r out/bin/_objs",
            "mkdir a runfiles; cp *.cc *.h a;"
            f'(cd a; g++ {SPLIT} -c "-ffile-prefix-map=$OLDPWD=/x");'
            "g++ a/*.o -o runfiles/t",
            program="runfiles/t")

    def test_copies_and_the_server_have_them_too(self) -> None:
        self.build(f"g++ {SPLIT} -o t; {SEPARATE}")
        self.record_and_remove()
        trace = self.capture() / "trace"
        self.assertEqual(self.manifest()["trace"]["bytes"],
                         sum(file.stat().st_size for file in trace.iterdir()))
        self.assert_status(self.command("pack", self.out, "-o", "packed.zip"), 0)
        shutil.rmtree(self.out)
        self.assert_status(self.command("collect", "-o", "report", "packed.zip"), 0)
        self.assertIn("account.cc:3", (self.folder / "report/index.html").read_text())
        self.out = self.folder / "packed.zip"
        self.check_symbols()
        connect = f"target remote 127.0.0.1:{self.serve('--at-failure')}"
        gdb = self.start(["gdb", "-nx", "-batch", "-ex", connect, "-ex", "print savings"]).finish()
        self.assertIn(b"balance = 70", gdb.stdout, str(gdb))


class LackingTest(SymbolsScenario):
    def check_lines_without_variables(self) -> None:
        explanation = self.explanation()
        self.assertIn("at Withdraw (account.cc:3)", explanation["findings"][0]["text"])
        self.assertIn(".dwo file", " ".join(explanation["notes"]))
        self.check(("backtrace", "Withdraw.*account.cc:3.*main.cc:5"), ("reverse-finish", "main"),
                   options=("--at-failure",))
        self.check(("break account.cc:6", "Breakpoint 1"), ("continue", "Breakpoint 1, .*Withdraw"))

    def test_missing_and_stale_dwo_files(self) -> None:
        for flags, loss in (("-gdwarf-5", "rm *.dwo"), ("-gdwarf-4", "rm *.dwo"),
                            ("", f"echo 'int more;' >>account.cc; g++ {SPLIT} -c")):
            with self.subTest(f"{flags} {loss}"):
                self.start_again()
                self.build(f"g++ {flags} {SPLIT} -c; g++ *.o -o t; {loss}")
                self.assertRegex(self.record_and_remove().stderr, b"account.dwo .*missing")
                self.assertTrue(self.manifest()["trace"]["complete"])
                self.check_lines_without_variables()

    def test_damage_costs_only_the_symbols(self) -> None:
        self.build(f"g++ {SPLIT} -o t")
        self.record_and_remove()
        os.truncate(self.capture() / "trace/debug-files.arc", 40)
        self.assertIn("debug-files.arc is damaged", " ".join(self.explanation()["notes"]))
        self.check_lines_without_variables()

    def test_packing_keeps_to_the_runners_time_and_to_the_size_limit(self) -> None:
        for cause, options, seconds in ((b"time for saving", (), "1"),
                                        (b"fit in --max-size", ("--max-size", "8M"), "300")):
            self.start_again()
            self.build(f"g++ -g *.cc -o t; {SEPARATE}; truncate -s 9M t.debug")
            recorded = self.record(["sh", "-c", 'sleep 1; exec "$0"', self.tree / "t"], *options,
                                   "--max-overhead", "60",
                                   env={"TEST_TARGET": "//:t", "TEST_TIMEOUT": seconds})
            self.assertIn(cause, recorded.stderr)
            self.assert_replays(recorded)
            self.assertFalse(list(self.capture().glob("trace/*unnamed")))


class AdviceTest(SymbolsScenario):
    def advice(self, *command: str | Path, **env: str) -> list[str]:
        lines = self.record(command, env=env).stderr.decode().splitlines()
        self.assertRegex(lines[-1], "flakerec.* replay ")
        return [line for line in lines if "no debug information" in line]

    def test_each_runner_gets_its_flags(self) -> None:
        self.build("g++ *.cc -o t")
        runners: list[tuple[dict[str, str], str]] = [
            ({}, "with -g"), ({"TEST_TARGET": "//:t"}, "--copt=-g --strip=never"),
            ({"CTEST_INTERACTIVE_DEBUG_MODE": "1"}, "-DCMAKE_BUILD_TYPE=")]
        for env, flags in runners:
            [line] = self.advice(self.tree / "t", **env)
            self.assertRegex(line, f"^flakerec: t has .*{flags}")
        hunt = self.command("hunt", "--no-shrink", self.tree / "t")
        self.assertEqual(hunt.stdout.count(b"t has no debug information"), 1, str(hunt))

    def test_a_runtimes_debug_information_is_not_the_programs(self) -> None:
        self.build("mkdir libsanitizer; echo 'int unused;' >libsanitizer/start.cc; "
                   "g++ -g -c libsanitizer/start.cc; g++ *.cc start.o -o t")
        self.assertEqual(len(self.advice(self.tree / "t")), 1)

    def test_a_script_draws_it_only_for_the_program_that_it_tests(self) -> None:
        self.build("g++ *.cc -o bare; g++ -g *.cc -o t; echo 'int main() {}' | g++ -xc++ - -o tool")
        python = shutil.copy(sys.executable, self.folder / "python3.11")
        for command in (shell("ls; exit 1"), ["false"], [python, "-SIc", "1 / 0"],
                        shell("cd build*; ./t; ./tool; exit 1")):
            self.assertEqual(self.advice(*command), [], command)
        [line] = self.advice(*shell("cd build*; ./bare; ./bare; ./tool; exit 1"))
        self.assertIn("bare has", line)

    def test_a_pass_is_silent(self) -> None:
        self.build("echo 'int main() {}' | g++ -xc++ - -o t")
        self.assertEqual(self.record([self.tree / "t"], "--keep", "always").stderr, b"")


class MappedProgramTest(SymbolsScenario):
    def test_explain_is_not_misled_by_a_program_that_maps_its_own_file(self) -> None:
        maps_itself = """
            #include <fcntl.h>
            #include <sys/mman.h>
            static void* own = mmap(0, 4096, PROT_READ, MAP_PRIVATE, open("/proc/self/exe", 0), 0);
            char wide[1 << 24];
        """
        for flags in "-no-pie", "-pie", "-static":
            with self.subTest(flags):
                self.start_again()
                (self.tree / "maps.cc").write_text(maps_itself)
                self.build(f"g++ -g *.cc {flags} -o t")
                self.record_and_remove()
                self.assertEqual(self.explained_stack(), STACK)
