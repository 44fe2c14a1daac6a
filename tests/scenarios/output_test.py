"""A replay prints the test's stdout, and only that, in the recorded order."""

from driver.scenario import Scenario, shell

INTERLEAVED = "for i in 1 2 3; do echo out$i; echo err$i >&2; done; exit 1"


class OutputTest(Scenario):
    def test_stderr_is_replayed_to_stderr(self) -> None:
        replay = self.assert_replays(self.record(shell(INTERLEAVED)))
        self.assertEqual(replay.stdout, b"out1\nout2\nout3\n")
        self.assertIn(b"err1\nerr2\nerr3\n", replay.stderr)

    def test_the_streams_stay_apart_when_they_were_one_file(self) -> None:
        result = self.record(shell(INTERLEAVED), merge_output=True)
        self.assertTrue(result.stdout.startswith(b"out1\nerr1\nout2\nerr2\nout3\nerr3\n"))
        replay = self.flakerec.check_complete_replay(self.capture(), b"out1\nout2\nout3\n")
        self.assertIn(b"err1\nerr2\nerr3\n", replay.stderr)

    def test_output_to_a_pipe(self) -> None:
        recording = self.recording(shell("seq 40000; exit 1"))
        result = self.start([*shell('"$@" | cat'), "sh", *recording]).finish()
        self.assertEqual(len(result.stdout.splitlines()), 40000)
        self.assert_replays(result)

    def test_a_file_copied_to_stdout_inside_the_kernel(self) -> None:
        (self.folder / "input").write_bytes(b"copied\n" * 1000)
        recording = self.recording(shell("cat input; exit 1"))
        self.assert_status(self.start([*shell('"$@" >log'), "sh", *recording]).finish(), 1)
        self.assertEqual((self.folder / "log").read_bytes(), b"copied\n" * 1000)
        self.flakerec.check_complete_replay(self.capture(), b"copied\n" * 1000)

    def test_redirected_output_is_not_replayed(self) -> None:
        result = self.record(shell("echo a >file; echo b | tr b c; x=$(echo d); echo e$x; exit 1"))
        self.assertEqual(result.stdout, b"c\ned\n")
        self.assert_replays(result)

    def test_order_across_processes(self) -> None:
        script = "for p in a b c; do (for i in $(seq 200); do echo $p$i; done) & done; wait; exit 1"
        result = self.record(shell(script))
        self.assertEqual(len(result.stdout.splitlines()), 600)
        self.assert_replays(result)
