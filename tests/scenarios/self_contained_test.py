"""A capture needs nothing from the machine's files, and a replay changes none."""

import shutil
from pathlib import Path

from driver.process import Result
from driver.scenario import Scenario, shell


class SelfContainedTest(Scenario):
    def record_with_inputs(self) -> Result:
        shutil.copyfile(self.subject("show_inputs"), self.folder / "program")
        (self.folder / "program").chmod(0o755)
        (self.folder / "read").write_text("first")
        (self.folder / "mapped").write_text("second")
        result = self.record(["./program", "read", "mapped"])
        self.assertRegex(result.stdout, rb"^first second \w+\n")
        return result

    def test_after_the_binary_and_inputs_are_overwritten_in_place(self) -> None:
        result = self.record_with_inputs()
        for name in "program", "read", "mapped":
            with open(self.folder / name, "r+b") as file:
                file.write(Path("/bin/true").read_bytes())
        self.assert_replays(result)

    def test_after_everything_is_deleted_and_the_capture_moved(self) -> None:
        result = self.record_with_inputs()
        for name in "program", "read", "mapped":
            (self.folder / name).unlink()
        moved = self.capture().rename(self.folder / "another name")
        self.flakerec.check_complete_replay(moved, result.stdout)
        self.flakerec.check_replay(moved / "manifest.json", result.stdout)

    def test_when_the_test_overwrites_a_program_that_it_ran(self) -> None:
        script = "cp /bin/echo tool; ./tool $$; cat /bin/date >tool; ./tool +%N; rm tool; exit 1"
        result = self.record(shell(script))
        self.assertRegex(result.stdout, rb"^\d+\n\d{9}\n")
        self.assert_replays(result)

    def test_a_capture_is_plain_files_whose_modes_do_not_matter(self) -> None:
        result = self.record_with_inputs()
        for path in self.capture().rglob("*"):
            self.assertFalse(path.is_symlink(), path)
            if not path.is_dir():
                self.assertEqual(path.stat().st_nlink, 1, path)
                path.chmod(0o444)
        self.assert_replays(result)

    def test_from_a_zip_among_other_outputs(self) -> None:
        result = self.record_with_inputs()
        (self.out / "other.log").write_text("the test's own output")
        archive = shutil.make_archive(str(self.folder / "outputs"), "zip", self.out)
        shutil.rmtree(self.out)
        self.flakerec.check_replay(Path(archive), result.stdout)

    def test_a_replay_repeats_and_has_no_effects(self) -> None:
        victim = self.folder / "victim"
        result = self.record(shell(f"cd '{self.folder}'; date +%N | tee made; rm victim; exit 1"))
        (self.folder / "made").unlink()
        victim.touch()
        for _ in range(3):
            self.assert_replays(result)
        self.assertEqual(sorted(self.folder.iterdir()), [self.out, victim])
