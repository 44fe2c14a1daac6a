"""What an exec costs in stops, and the cache of patch sites that lowers it."""

import os
import random
import shutil
from collections.abc import Callable

from driver.flakerec import captures_in
from driver.process import Command
from driver.scenario import Scenario, shell


class ShortProcessTest(Scenario):
    def setUp(self) -> None:
        super().setUp()
        self.cache = self.folder / "cache"
        self.program = self.built / "programs/cpu_bare_random"

    def stops(self, command: Command, *options: str) -> int:
        """But for those at trapped instructions, which depend on the CPU."""
        shutil.rmtree(self.out, ignore_errors=True)
        result = self.record(command, "--keep", "always", f"--cache={self.cache}", *options)
        self.assert_status(result, 0)
        self.assert_replays(result)
        events = self.flakerec.events(self.capture())
        trapped = [event for event in events if event["kind"] == "instruction"]
        return int(self.manifest()["recorder"]["stops"]) - len(trapped)

    def test_an_exec_takes_few_stops(self) -> None:
        few, many = (self.stops(shell("/bin/true; " * count + ":")) for count in (2, 12))
        self.assertLess((many - few) / 10, 60)

    def test_the_loader_is_buffered_from_its_first_call(self) -> None:
        self.stops(["/bin/true"], "--cache=none")
        calls = {(event["kind"], event.get("name"))
                 for event in self.flakerec.events(self.capture())}
        for name in "openat", "read", "close":
            self.assertIn(("buffered_call", name), calls)
            self.assertNotIn(("syscall_entry", name), calls)
        self.assertFalse(self.cache.exists())

    def test_a_second_run_stops_less(self) -> None:
        self.assertGreater(self.stops(["ls", "-l", "/"]), self.stops(["ls", "-l", "/"]))
        self.assertEqual({entry.stat().st_mode & 0o777 for entry in self.cache.iterdir()}, {0o600})

    def test_damage_changes_nothing(self) -> None:
        cold = self.stops([self.program])
        entries = {entry: entry.read_bytes() for entry in self.cache.iterdir()}
        draw = random.Random(1)

        def flip(data: bytes) -> bytes:
            at = draw.randrange(len(data))
            return data[:at] + bytes([data[at] ^ 1]) + data[at + 1:]

        damages: list[Callable[[bytes], bytes]] = [
            flip, lambda data: data[:-9], lambda data: b"", lambda data: bytes(len(data)),
            lambda data: next(other for other in entries.values() if other != data)]
        for damage in damages:
            for entry, data in entries.items():
                entry.write_bytes(damage(data))
            self.assertEqual(self.stops([self.program]), cold)

    def test_an_unusable_cache_changes_nothing(self) -> None:
        cold = self.stops([self.program])
        for entry in list(self.cache.iterdir()):
            entry.unlink()
            os.mkfifo(entry)
        self.assertEqual(self.stops([self.program]), cold)
        shutil.rmtree(self.cache)
        self.cache.touch()
        self.assertEqual(self.stops([self.program]), cold)

    def test_a_file_that_changes_under_its_build_id_is_scanned_again(self) -> None:
        copy = self.folder / "program"
        original = self.built.joinpath("programs/cpu_timestamp").read_bytes()
        # rdtscp becomes `xor %eax, %eax; nop`.
        for contents in original.replace(b"\x0f\x01\xf9", b"\x31\xc0\x90"), original:
            copy.write_bytes(contents)
            copy.chmod(0o755)
            os.utime(copy, (0, 0))
            self.stops([copy])
            self.stops([copy])

    def test_runs_at_once_share_it(self) -> None:
        command = self.recording([self.program], "--keep", "always", f"--cache={self.cache}")
        outputs = [run.finish().stdout for run in [self.start(command) for _ in range(6)]]
        replays = [self.command("replay", capture) for capture in captures_in(self.out)]
        self.assertEqual([replay.status for replay in replays], [0] * 6)
        self.assertCountEqual([replay.stdout for replay in replays], outputs)
