"""`dump` and `doctor`."""

from driver.scenario import Scenario, shell


class DumpTest(Scenario):
    def test_the_events_are_in_order(self) -> None:
        result = self.record(shell("echo $$; /bin/true; exit 3"))
        events = self.flakerec.events(self.capture())
        numbers = [event["event"] for event in events]
        self.assertEqual(numbers, sorted(numbers))
        self.assertEqual(events[0]["thread"], int(result.stdout))
        kinds = [event["kind"] for event in events
                 if event["kind"] in ("exec", "spawn", "exit", "end")]
        self.assertEqual(kinds, ["exec", "spawn", "exec", "exit", "exit", "end"])
        self.assertEqual(events[-1]["exit_code"], 3)
        self.assertIn("write", [event.get("name") for event in events])

    def test_text_has_a_line_for_each_line_of_json(self) -> None:
        self.record(shell("printf 'two\\nlines\\377'; exit 1"))
        text = self.flakerec.run("dump", self.capture())
        self.assert_status(text, 0)
        lines = text.stdout.decode().splitlines()
        events = self.flakerec.events(self.capture())
        self.assertEqual(len(lines), len(events))
        for line, event in zip(lines, events):
            self.assertIn(event["kind"], line)

    def test_a_missing_capture_exits_2(self) -> None:
        self.assert_one_line_error(self.flakerec.run("dump", self.folder / "absent"), 2, "absent")


class DoctorTest(Scenario):
    def test_passes_here_and_leaves_nothing(self) -> None:
        doctor = self.start([self.flakerec.path, "doctor"], env={"TMPDIR": str(self.folder)})
        result = doctor.finish()
        self.assertEqual(result.status, 0, result.stdout)
        self.assertIn(b"Recording works", result.stdout)
        self.assertEqual(list(self.folder.iterdir()), [])

    def test_names_ptrace_where_that_is_refused(self) -> None:
        result = self.start([self.subject("refuse_ptrace"), self.flakerec.path, "doctor"]).finish()
        self.assertGreater(result.status, 0)
        self.assertRegex(result.stdout, rb"PROBLEM .*ptrace")
