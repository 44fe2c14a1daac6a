"""The options of `record`."""

from driver.flakerec import captures_in, only_capture, read_manifest
from driver.scenario import Scenario, shell

SHOW_TRACER = "grep TracerPid /proc/self/status"
NO_TRACER = b"TracerPid:\t0\n"


class OptionsTest(Scenario):
    def test_keep_always_captures_a_pass(self) -> None:
        result = self.record(shell("echo $$"), "--keep", "always", "--name", "chosen")
        self.assert_status(result, 0)
        self.assertEqual(self.manifest()["outcome"]["kind"], "passed")
        self.assertEqual(self.manifest()["test"]["name"], "chosen")
        self.assert_replays(result)

    def test_variables_set_options_and_flags_overrule_them(self) -> None:
        variables = {"FLAKEREC_KEEP": "always", "FLAKEREC_OUT": "there", "FLAKEREC_NAME": "loser"}
        self.assert_status(self.record(["true"], "--name", "winner", env=variables), 0)
        manifest = read_manifest(only_capture(self.folder / "there"))
        self.assertEqual(manifest["test"]["name"], "winner")

    def test_past_max_size_the_test_runs_on(self) -> None:
        script = "echo $$; head -c 30000000 /dev/urandom | wc -c; exit 6"
        result = self.record(shell(script), "--max-size", "8M")
        self.assert_status(result, 6)
        first_line, count = result.stdout.splitlines(keepends=True)
        self.assertEqual(count, b"30000000\n")
        manifest = self.manifest()
        self.assertFalse(manifest["trace"]["complete"])
        self.assertTrue(manifest["warnings"])
        self.assertLess(manifest["trace"]["bytes"], 16 << 20)
        self.flakerec.check_replay(self.capture(), first_line)

    def test_a_read_that_is_under_way_as_recording_stops_is_whole(self) -> None:
        command = ["dd", "if=/dev/zero", "of=/dev/null", "bs=256K", "count=32"]
        for _ in range(25):  # It is under way in about one run in five.
            result = self.record(command, "--max-size", "4M", env={"LC_ALL": "C"})
            self.assertIn(b"32+0 records in", result.stderr)
            self.assertIn(b"--max-size", result.stderr)

    def test_the_debug_log_follows_each_call_but_holds_no_data(self) -> None:
        log = self.folder / "log"
        log.write_text("earlier\n")
        script = "echo private; kill -TERM $$"
        self.record(shell(script), "--debug-log", str(log), "--no-syscall-buffer")
        first, *lines = log.read_text().splitlines()
        steps = [line.split(" ", 2)[2] for line in lines]
        self.assertEqual(first, "earlier")
        start = steps.index("next PrepareCall write")
        self.assertEqual(steps[start + 1:start + 4],
                         ["phase entering-call", "next EnterKernel write", "phase in-call"])
        self.assertIn("stop signal SIGTERM", steps)
        self.assertEqual(steps[-2:], ["phase exited", "stop dead"])
        self.assertNotIn("private", log.read_text())

    def test_a_debug_log_that_cannot_be_written_loses_nothing_else(self) -> None:
        result = self.record(shell("echo $$; exit 3"), "--debug-log", "missing/log")
        self.assert_status(result, 3)
        self.assertIn(b"debug log missing/log: No such file or directory", result.stderr)
        self.assert_replays(result)
        self.assert_status(self.record(["true"], "--debug-log", "/dev/full"), 0)

    def test_threads_and_signals_work_once_recording_has_stopped(self) -> None:
        (self.folder / "go").touch()
        script = f"'{self.subject('leave_daemon')}' 0 && until test -e survived; do sleep .1; done"
        self.assert_status(self.record(shell(script), "--max-size", "1"), 0)

    def test_skip_runs_matching_tests_unrecorded(self) -> None:
        result = self.record(shell(f"{SHOW_TRACER}; exit 3"), "--name", "slower", "--skip", "slow*")
        self.assertEqual((result.status, result.stdout, result.stderr), (3, NO_TRACER, b""))
        self.assertEqual(captures_in(self.out), [])

    def test_skip_leaves_other_tests_recorded(self) -> None:
        result = self.record(shell(f"{SHOW_TRACER}; exit 3"), "--name", "quick", "--skip", "slow*")
        self.assert_replays(result)

    def test_without_ptrace_the_test_runs_unrecorded(self) -> None:
        recording = self.recording(shell(f"{SHOW_TRACER}; exit 3"))
        result = self.start([self.subject("refuse_ptrace"), *recording]).finish()
        self.assert_one_line_error(result, 3, "unrecorded")
        self.assertEqual(result.stdout, NO_TRACER)

    def test_without_ptrace_require_runs_nothing(self) -> None:
        recording = self.recording(shell("echo ran"), "--require")
        result = self.start([self.subject("refuse_ptrace"), *recording]).finish()
        self.assert_one_line_error(result, 125, "ptrace")
        self.assertEqual(result.stdout, b"")

    def test_drop_env_hides_variables(self) -> None:
        variables = {"MADE_UP_TOKEN": "dropped-marker", "MADE_UP_NAME": "kept-marker"}
        result = self.record(shell("cat /proc/$$/environ | tr '\\0' '\\n' | grep MADE_UP; exit 1"),
                             "--drop-env", "*_TOKEN", env=variables)
        self.assertEqual(result.stdout, b"MADE_UP_NAME=kept-marker\n")
        self.assertNotIn("-marker", (self.capture() / "manifest.json").read_text())
        self.assert_replays(result)

    def test_an_unusable_output_folder_keeps_the_verdict(self) -> None:
        (self.folder / "file").touch()
        self.assert_one_line_error(self.record(shell("exit 8"), "-o", "file/out"), 8, "file")

    def test_abbreviations_outlast_new_options(self) -> None:
        result = self.record(shell("echo ${MADE_UP-gone}"), "--max=1G", "--drop=MADE_UP",
                             env={"MADE_UP": "kept"})
        self.assertEqual((result.status, result.stdout), (0, b"gone\n"))

    def test_the_jobs_url_loses_its_login(self) -> None:
        self.record(shell("exit 1"),
                    env={"CI_JOB_ID": "7", "CI_JOB_URL": "https://user:word@ci.invalid/a@b"})
        self.assertEqual(self.manifest()["ci"]["url"], "https://ci.invalid/a@b")

    def test_usage_errors_exit_2(self) -> None:
        for option in ("--keep=sometimes", "--timeout=soon", "--max-size=-1", "--max-overhead=0",
                       "--no-such-option"):
            with self.subTest(option):
                result = self.record(shell("echo ran"), option)
                self.assert_one_line_error(result, 2, option.split("=")[0])
                self.assertEqual(result.stdout, b"")
        self.assert_one_line_error(self.record([]), 2, "command")
