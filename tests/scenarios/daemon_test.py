"""A daemon that the test leaves behind neither holds up the wrapper nor suffers from it."""

from driver.scenario import Scenario, shell


class DaemonTest(Scenario):
    def assert_daemon_still_works(self) -> None:
        survived = self.folder / "survived"
        self.assertFalse(survived.exists())
        (self.folder / "go").touch()
        self.wait_until(survived.exists, "the daemon has done its work")

    def test_after_a_pass(self) -> None:
        result = self.record([self.subject("leave_daemon"), "0"], "--require")
        self.assertEqual((result.status, result.stderr), (0, b""))
        self.assert_daemon_still_works()
        self.assertFalse(self.out.exists())

    def test_after_a_failure(self) -> None:
        result = self.record([self.subject("leave_daemon"), "4"])
        self.assert_status(result, 4)
        self.assert_replays(result)
        self.assert_daemon_still_works()

    def test_without_the_buffer(self) -> None:
        result = self.record([self.subject("leave_daemon"), "0"], "--no-syscall-buffer")
        self.assert_status(result, 0)
        self.assert_daemon_still_works()

    def test_a_reader_of_the_output_sees_its_end(self) -> None:
        recording = self.recording([self.subject("leave_daemon"), "0"])
        result = self.start([*shell('"$@" 2>&1 | cat'), "sh", *recording]).finish()
        self.assertRegex(result.stdout, rb"\Aleft a daemon, drew \w+\n\Z")
        self.assert_daemon_still_works()
