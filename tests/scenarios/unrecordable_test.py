"""What cannot be recorded leaves the test alone as far as it can, and is named."""

import mmap
import os
import shutil

from driver.process import Command, Result
from driver.scenario import Scenario, shell


class UnrecordableTest(Scenario):
    def assert_named(self, result: Result, cause: str, status: int = 3) -> None:
        self.assert_status(result, status)
        self.assertIn(cause.encode(), result.stderr)
        self.assertIn(cause, " ".join(self.manifest()["warnings"]))
        self.assertFalse(self.manifest()["trace"]["complete"])

    def check_if_the_kernel_runs_it(self, command: Command) -> None:
        if self.start(command).finish().status != 3:
            self.skipTest("this kernel has no 32-bit calls")
        self.assert_named(self.record(command), "32-bit")
        self.assert_status(self.flakerec.run("replay", self.capture()), 0)

    def test_io_uring(self) -> None:
        result = self.record([self.subject("do_unrecordable"), "io_uring"])
        self.assert_named(result, "io_uring")
        self.flakerec.check_replay(self.capture(), b"ring -1\n")

    def test_a_32_bit_program(self) -> None:
        self.check_if_the_kernel_runs_it(shell(f"{self.subject('exit_32_bit')}; exit $?"))

    def test_a_32_bit_call(self) -> None:
        self.check_if_the_kernel_runs_it([self.subject("do_unrecordable"), "int80"])

    def test_a_call_that_has_no_fallback(self) -> None:
        command: Command = [self.subject("do_unrecordable"), "segment"]
        result = self.record(command)
        self.assert_named(result, "modify_ldt")
        self.assertEqual(result.stdout, self.start(command).finish().stdout)

    def test_an_instruction_in_generated_code_that_nothing_traps(self) -> None:
        for way in "writable", "protected":
            shutil.rmtree(self.out, ignore_errors=True)
            self.assert_status(self.record([self.subject("do_unrecordable"), "generate", way]), 3)
            [warning] = self.manifest()["warnings"]
            self.assertIn("generated code that holds rdrand", warning)

    def test_strict_seccomp(self) -> None:
        if "Seccomp:\t0" not in open("/proc/self/status").read():
            self.skipTest("the kernel refuses that mode under a container's filter")
        self.assert_named(self.record([self.subject("do_unrecordable"), "strict"]), "strict mode")

    def test_mapping_over_the_recorder(self) -> None:
        self.assert_named(self.record([self.subject("do_unrecordable"), "replace"]), "mappings")

    def test_output_of_a_child_that_ends_just_after_the_test(self) -> None:
        result = self.record(shell("(while kill -0 $$ 2>&-; do :; done; echo late) & exit 3"))
        self.assertEqual(result.stdout, b"late\n")
        self.assert_replays(result)

    def test_output_of_a_child_that_outlives_the_test(self) -> None:
        result = self.record(shell("(while [ ! -e go ]; do sleep 0.05; done; rm go) & exit 3"))
        (self.folder / "go").touch()
        self.assert_named(result, "outlived")
        self.assertIn(b"outlived", self.flakerec.check_replay(self.capture(), b"").stderr)
        self.wait_until(lambda: not (self.folder / "go").exists(), "the child has ended")

    def test_a_setuid_program(self) -> None:
        program = shutil.copy("/usr/bin/id", self.folder)
        try:
            os.chown(program, 1, 1)
        except OSError:
            self.skipTest("only root can make a program setuid to another user")
        os.chmod(program, 0o4755)
        if self.start([program, "-u"]).finish().stdout != b"1\n":
            self.skipTest("setuid has no effect in this sandbox")
        self.assert_named(self.record(shell(f"{program} -u; exit 3")), "setuid")
        as_nobody: Command = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
        recorder = shutil.copy(self.flakerec.path, self.folder)
        result = self.start([*as_nobody, recorder, "record", program, "-u"]).finish()
        self.assert_one_line_error(result, 0, "setuid")
        native = self.start([*as_nobody, program, "-u"]).finish().stdout
        self.assertEqual(result.stdout, native)
        child = self.start([*as_nobody, recorder, "record", *shell(f"{program} -u; exit")]).finish()
        self.assertEqual((child.status, child.stdout), (0, native))

    def share(self, *, leaves_early: bool) -> Result:
        wrapper = self.start(self.recording([self.subject("do_unrecordable"), "share", "shared"]))
        self.wait_until(wrapper.stdout_so_far, "the test has mapped the file")
        with open(self.folder / "shared", "r+b") as file, mmap.mmap(file.fileno(), 0) as memory:
            memory[0] = 1
            if leaves_early:
                memory.close()
            return wrapper.finish()

    def test_memory_that_an_outsider_maps(self) -> None:
        self.assert_named(self.share(leaves_early=False), "outside process")

    def test_memory_from_before_the_test(self) -> None:
        (self.folder / "shared").touch()
        self.start(["sleep", "0.05"]).finish()  # Time stamps are coarse.
        self.assert_named(self.share(leaves_early=True), "outside process")

    def be_a_debugger(self, way: str) -> Result:
        shutil.rmtree(self.out, ignore_errors=True)
        program = shutil.copy(self.subject("be_a_debugger"), self.folder / way)
        self.assert_status(self.start([program, way]).finish(), 3)
        return self.record([program, way])

    def check_debuggers(self) -> None:
        for way in "traceme", "probe", "R", "S", "T", "parent":
            with self.subTest(way):
                result = self.be_a_debugger(way)
                self.assert_named(result, "debugger")
                self.flakerec.check_replay(self.capture(), b""
                                           if way == "parent" else result.stdout)

    def test_a_debugger(self) -> None:
        self.check_debuggers()

    def test_a_debugger_in_a_container(self) -> None:
        self.become_hosted()
        self.check_debuggers()

    def test_a_debugger_without_dispatch(self) -> None:
        if "Seccomp:\t0" not in open("/proc/self/status").read():
            self.skipTest("under a container's filter no process can be let go")
        self.flakerec = self.flakerec.without_dispatch()
        self.check_debuggers()

    def test_a_debugger_without_dispatch_in_a_container_fails_at_once(self) -> None:
        self.become_hosted()
        self.flakerec = self.flakerec.without_dispatch()
        for way in "traceme", "S":
            self.assert_named(self.be_a_debugger(way), "--skip", status=99)

    def test_under_another_tracer(self) -> None:
        command: Command = ["strace", "-f", "-o", "/dev/null", *self.recording(shell("exit 3"))]
        self.assert_one_line_error(self.start(command).finish(), 3, "tracer is attached")
        doctor = self.start(["strace", "-f", "-o", "/dev/null", self.flakerec.path, "doctor"])
        self.assertRegex(doctor.finish().stdout, rb"PROBLEM +tracer: .*;")
