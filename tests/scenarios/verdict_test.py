"""The wrapper's verdict is the test's own, and the test sees its usual world."""

import signal

from driver.flakerec import captures_in
from driver.process import Command
from driver.scenario import Scenario, shell


class VerdictTest(Scenario):
    def test_a_pass_prints_nothing_and_leaves_nothing(self) -> None:
        result = self.record(shell("echo out; echo err >&2"), env={"TMPDIR": str(self.folder)})
        self.assertEqual((result.status, result.stdout, result.stderr), (0, b"out\n", b"err\n"))
        self.assertEqual(list(self.folder.iterdir()), [])

    def test_a_failure_keeps_its_exit_code_and_a_capture(self) -> None:
        result = self.record(shell("echo $$; exit 37"))
        self.assert_status(result, 37)
        manifest = self.manifest()
        self.assertEqual(manifest["schema_version"], 1)
        self.assertEqual(manifest["outcome"], {"kind": "failed", "exit_code": 37, "signal": None})
        self.assertEqual(manifest["test"]["name"], "sh")
        self.assertEqual(manifest["test"]["command"], shell("echo $$; exit 37"))
        self.assertTrue((self.capture() / manifest["trace"]["path"]).exists())
        self.assertGreater(manifest["trace"]["bytes"], 0)
        self.assert_replays(result)

    def test_the_last_line_of_a_failure_is_the_command_that_replays_it(self) -> None:
        result = self.record(shell("echo $$; exit 1"), "-o", "it's a folder")
        command = result.stderr.decode().splitlines()[-1]
        replay = self.start(shell(command)).finish()
        self.assert_status(replay, 0)
        self.assertEqual(replay.stdout, result.stdout)

    def test_the_wrapper_dies_of_the_same_signal(self) -> None:
        for name in "ABRT", "SEGV", "TRAP", "KILL", "TERM", "PIPE", "USR1":
            with self.subTest(name):
                self.out = self.folder / name
                result = self.record(shell(f"echo $$; kill -{name} $$"), "-o", name)
                self.assert_status(result, -signal.Signals[f"SIG{name}"])
                self.assertEqual(self.manifest()["outcome"]["kind"], "crashed")
                self.assert_replays(result)

    def test_a_missing_command_exits_127(self) -> None:
        self.assert_one_line_error(self.record(["no-such-command"]), 127, "no-such-command")
        self.assertEqual(captures_in(self.out), [])

    def test_a_command_that_cannot_run_exits_126(self) -> None:
        (self.folder / "text").write_text("no permission to execute")
        self.assert_one_line_error(self.record(["./text"]), 126, "text")
        self.assertEqual(captures_in(self.out), [])

    def test_a_script_is_recorded(self) -> None:
        script = self.folder / "script"
        script.write_text('#!/bin/sh\necho "$1" | tr a-z A-Z\ndate +%N\nexit 3\n')
        script.chmod(0o755)
        result = self.record(["./script", "two words"])
        self.assert_status(result, 3)
        self.assertTrue(result.stdout.startswith(b"TWO WORDS\n"))
        self.assert_replays(result)

    def test_stdin_passes_through_and_is_not_needed_again(self) -> None:
        data = bytes(range(256)) * 1000
        result = self.record(shell("cat | cat; exit 1"), stdin=data)
        self.assertEqual(result.stdout, data)
        self.assert_replays(result)

    def test_closed_standard_streams_stay_closed(self) -> None:
        probe = shell("test -e /proc/$$/fd/0 || test -e /proc/$$/fd/1 || exit 9")
        closing: Command = [*shell('exec "$@" <&- >&-'), "sh", *self.recording(probe)]
        self.assert_status(self.start(closing).finish(), 9)
        self.flakerec.check_complete_replay(self.capture(), b"")

    def test_the_test_inherits_what_it_would_without_the_wrapper(self) -> None:
        prepare: Command = [*shell('umask 027; ulimit -Sn 200; exec "$@" 7</dev/null'), "sh",
                            "env", "--ignore-signal=HUP,CHLD", "--block-signal=USR2"]
        show = [self.subject("show_world")]
        native = self.start([*prepare, *show]).finish()
        recorded = self.start([*prepare, *self.recording(show, "--require")]).finish()
        self.assertIn(b"ignored 17\n", native.stdout)
        self.assert_status(recorded, 0)
        self.assertEqual(recorded.stdout.splitlines(), native.stdout.splitlines())

    def test_each_failure_gets_a_capture_of_its_own(self) -> None:
        command = self.recording(shell("exit 1"), "--name", "../same/name")
        for process in [self.start(command) for _ in range(4)]:
            self.assert_status(process.finish(), 1)
        self.assertEqual(len(captures_in(self.out)), 4)
        self.assertEqual(list(self.folder.iterdir()), [self.out])
