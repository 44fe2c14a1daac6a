"""Reads and mapped files on file systems whose files can share blocks."""

import os
import shutil
import time

from driver.cloning import CannotMount, cloning_file_system
from driver.scenario import Scenario, shell

MEGABYTE = 1 << 20


class BtrfsTest(Scenario):
    kind = "btrfs"

    def setUp(self) -> None:
        super().setUp()
        try:
            self.folder = self.enterContext(cloning_file_system(self.folder, self.kind))
        except CannotMount as reason:
            self.skipTest(str(reason))
        self.data = os.urandom(3 * MEGABYTE + 100)
        (self.folder / "input").write_bytes(self.data)
        shutil.copy("/bin/echo", self.folder / "echo")
        time.sleep(0.02)  # Past the clock tick in which they were written.

    def test_a_thread_that_waits_for_another_to_thaw_the_file_system(self) -> None:
        for call in "write", "mkdir":
            self.assert_status(self.record([self.subject("thaw_self"), self.folder, call]), 0)

    def cloned_reads(self, script: str, *options: str) -> int:
        shutil.rmtree(self.out, ignore_errors=True)
        result = self.record(shell(script), "--keep", "always", "--check-memory", "-o",
                             str(self.out), *options)
        self.assert_status(result, 0)
        self.assert_replays(result)
        self.output = result.stdout
        return sum(event["kind"] == "change" for event in self.flakerec.events(self.capture()))

    def test_large_reads_are_cloned_and_outlive_their_file(self) -> None:
        script = "dd if=input bs=1M status=none"
        self.assertEqual(self.cloned_reads(script, "--no-block-cloning"), 0)
        self.assertEqual(self.cloned_reads(f"{script}; echo new | dd of=input conv=notrunc"), 3)
        self.assertEqual(self.output, self.data)

    def test_other_reads_are_copied(self) -> None:
        self.assertEqual(self.cloned_reads("dd if=input bs=1M skip=5 iflag=skip_bytes"), 0)
        self.assertEqual(self.output, self.data[5:])
        self.assertEqual(self.cloned_reads("cp input fresh; dd if=fresh bs=1M"), 0)

    def test_clones_count_towards_the_size_limit(self) -> None:
        result = self.record(shell("dd if=input of=/dev/null bs=1M status=none"), "--max-size=2M")
        self.assert_one_line_error(result, 0, "--max-size")

    def test_a_mapped_file_is_cloned_before_it_changes(self) -> None:
        # No copy of that size would fit the limit.
        with open(self.folder / "echo", "ab") as program:
            program.write(os.urandom(12 * MEGABYTE))
        time.sleep(0.02)
        self.cloned_reads("./echo one; echo spoilt > echo", "--max-size=8M")
        self.assertEqual(self.output, b"one\n")


class XfsTest(BtrfsTest):
    kind = "xfs"
