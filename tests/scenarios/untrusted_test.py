"""What a downloaded capture cannot make GDB, libdw, a terminal or the unzipping do."""

import os
import pty
import struct
import subprocess
import zipfile
from pathlib import Path

from driver.gdb import GdbScenario, Remote
from driver.process import PATIENCE_SECONDS, clean_environment
from driver.scenario import shell

CRASH = "int main(void) { __builtin_trap(); }\n"
MANIFEST = ('{"schema_version": 1, "test": {"name": "%s"}, "outcome": {"kind": "failed"}, '
            '"trace": {"path": "trace"}}')


class CraftedProgramTest(GdbScenario):
    def compile(self, *arguments: str) -> None:
        self.assert_status(self.start(["gcc", *arguments]).finish(), 0)

    def serve_with(self, **env: str) -> Remote:
        self.server = self.start([*self.flakerec.command, "serve", "--any-user", self.out], env=env)
        self.wait_until(lambda: self.server.stdout_so_far().endswith(b"\n"), "the server listens")
        return self.connect(int(self.server.stdout_so_far().rsplit(b":", 1)[1]))

    def test_gdb_runs_no_script_of_the_captures(self) -> None:
        marker = self.folder / "marker"
        (self.folder / "t.c").write_text(CRASH)
        (self.folder / "script.s").write_text(
            '.section .note.GNU-stack\n.section .debug_gdb_scripts\n.byte 4\n'
            f'.asciz "inline\\nopen(\'{marker}\', \'w\')\\n"\n')
        self.compile("-g", "t.c", "script.s", "-o", "t")
        self.record(["./t"])
        # Many a ~/.gdbinit has this.
        trusting = ["-nx", "-batch", "-iex", "set auto-load safe-path /"]
        self.assert_status(self.command("debug", self.out, "--", *trusting), 0)
        self.assertFalse(marker.exists())
        self.start(["gdb", *trusting, "t"]).finish()
        self.assertTrue(marker.exists())

    def test_explain_opens_no_path_from_the_debug_information(self) -> None:
        # Whoever opens it waits for ever.
        os.mkfifo(self.folder / "fifo")
        (self.folder / "t.c").write_text(CRASH)
        self.compile("-gdwarf-4", "-dA", "-S", "t.c")
        assembly = (self.folder / "t.s").read_text()
        own_string, linked_string = "0xe\t# (DW_FORM_strp)", "0x1f21"
        self.assertIn(own_string, assembly)
        (self.folder / "t.s").write_text(
            assembly.replace(own_string, linked_string) +
            f'.section .gnu_debugaltlink\n.asciz "{self.folder}/fifo"\n.quad 1, 2\n')
        self.compile("t.s", "-o", "t")
        self.record(["./t"])
        self.assertIn(b"got SIGILL at main", self.command("explain", self.out).stdout)

    def test_explain_opens_no_split_debug_information(self) -> None:
        (self.folder / "t.c").write_text(CRASH)
        self.compile("-g", "-gsplit-dwarf", "t.c", "-o", "t")
        [split] = self.folder.glob("*.dwo")
        split.unlink()
        os.mkfifo(split)
        self.record(["./t"])
        self.assertIn(b"got SIGILL at main", self.command("explain", self.out).stdout)

    def test_a_terminal_gets_colours_and_no_other_controls(self) -> None:
        recorded = self.record(shell(r"printf '\033[31mred\033]52;c;eA==\007'; exit 1"))
        self.assert_replays(recorded)
        screen, terminal = pty.openpty()
        with open(screen, "rb", buffering=0), open(terminal, "wb"):
            subprocess.run([self.flakerec.path, "replay", self.out], env=clean_environment(),
                           stdout=terminal, stderr=terminal, timeout=PATIENCE_SECONDS)
            shown = b""
            while b"faithful" not in shown:
                shown += os.read(screen, 4096)
        expected = "\x1b[31mred\\x1b]52;c;eA==\\x07"
        self.assertIn(expected.encode() + b"\x1b[m", shown)
        self.assertIn(expected, self.gdb("continue")[1])

    def test_checkpoints_and_diversions_are_confined_for_an_ordinary_user(self) -> None:
        self.record([self.subject("debug_tour")])
        self.become_hosted()
        remote = self.serve_with()
        remote.monitor("end")
        # Writing a register starts a diversion.
        self.assertEqual(remote.ask("P0=0000000000000000"), "OK")
        server = Path(f"/proc/{self.server.pid}")
        children = (server / f"task/{self.server.pid}/children").read_text().split()
        self.assertGreaterEqual(len(children), 4)

        def filters(process: Path) -> int:
            return int((process / "status").read_text().split("Seccomp_filters:")[1].split()[0])

        for child in children:
            self.assertEqual(filters(Path(f"/proc/{child}")), filters(server) + 1)
            self.assertEqual(os.listdir(f"/proc/{child}/fd"), ["0"])

    def test_checkpoints_make_way_for_the_limit_on_processes(self) -> None:
        self.record([self.subject("debug_tour")])
        remote = self.serve_with(FLAKEREC_REPLAY_PROCESSES="10")
        # Every hundred steps or so leave a checkpoint.
        for packet in ["s"] * 1500 + ["bs"] * 3:
            self.assertRegex(remote.ask(packet), "^T05")

    def test_a_called_function_may_ask_for_flags_beyond_the_allowlist(self) -> None:
        self.record([self.subject("debug_tour")])
        locked_and_filled = 0x22 | 0x2000 | 0x8000
        self.check(("tbreak main", ""), ("continue", "main"),
                   (f"print ((char* (*)(long, long, long, long, long, long)) mmap)"
                    f"(0, 4096, 3, {locked_and_filled}, -1, 0)", r'= 0x7\w+ ""'))


class CraftedDownloadTest(GdbScenario):
    def zip(self, count: int, *extra_names: str) -> Path:
        path = self.folder / "crafted.zip"
        with zipfile.ZipFile(path, "w") as archive:
            for number in range(count):
                archive.writestr(f"{number}/manifest.json", MANIFEST % number)
                archive.writestr(f"{number}/trace/events.arc", "")
            for name in extra_names:
                archive.writestr(name, "x" * 10000)
        return path

    def test_entries_that_share_their_bytes(self) -> None:
        path = self.zip(1, "0/trace/large")
        contents = bytearray(path.read_bytes())
        first_record = contents.index(b"PK\1\2")
        struct.pack_into("<II", contents, first_record + 20, 10000, 10000)
        path.write_bytes(contents)
        self.assert_one_line_error(self.command("replay", path), 2, "entries overlap")

    def test_many_captures_are_listed_in_one_pass(self) -> None:
        self.assertEqual(len(self.command("list", self.zip(5000)).stdout.splitlines()), 5000)

    def test_collect_goes_on_after_a_capture_that_cannot_be_unzipped(self) -> None:
        collected = self.command("collect", "-o", "report", self.zip(2, "0/trace/" + "n" * 300))
        self.assert_status(collected, 0)
        self.assertRegex(collected.stderr, b"(?s)left out .*too long.*1 failed run of")

    def test_a_folder_with_links_and_special_files(self) -> None:
        private = self.folder / "private"
        private.mkdir()
        self.zip(1).rename(private / "other.zip")
        download = self.folder / "download"
        download.mkdir()
        os.mkfifo(download / "test.xml")
        (download / "test.outputs").symlink_to(private)
        self.assertEqual(len(self.command("list", private).stdout.splitlines()), 1)
        listed = self.command("list", download)
        self.assertEqual((listed.status, listed.stdout), (0, b""))
