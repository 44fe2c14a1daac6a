"""A damaged capture is refused with its cause, and a torn one replays as far as it goes."""

import json
import shutil
from pathlib import Path

from driver.block_log import read_records, write_records
from driver.scenario import Scenario, shell


class DamageTest(Scenario):
    def setUp(self) -> None:
        super().setUp()
        # Random bytes do not compress, so the events fill several blocks.
        script = "echo first; head -c 1000000 /dev/urandom >/dev/null; echo last; exit 1"
        self.assert_status(self.record(shell(script)), 1)
        self.trace = self.capture() / "trace"
        self.events = self.trace / "events.arc"

    def assert_unusable(self, capture: Path, cause: str = "") -> None:
        self.assert_one_line_error(self.flakerec.run("replay", capture), 2, cause)

    def test_a_flipped_bit_in_any_file(self) -> None:
        files = [path for path in self.trace.rglob("*") if path.is_file()]
        self.assertGreater(len(files), 2)
        for file in files:
            with self.subTest(file.name):
                intact = file.read_bytes()
                damaged = bytearray(intact)
                damaged[len(damaged) // 2] ^= 0x10
                file.write_bytes(damaged)
                try:
                    self.assert_unusable(self.capture(), "damaged")
                finally:
                    file.write_bytes(intact)

    def test_a_torn_end(self) -> None:
        self.events.write_bytes(self.events.read_bytes()[:-400000])
        replay = self.flakerec.check_replay(self.capture(), b"first\n")
        self.assertIn(b"torn", replay.stderr)

    def test_a_file_of_another_kind(self) -> None:
        self.events.write_text("This is not a trace, though it is long enough for a header.\n")
        self.assert_unusable(self.capture())

    def test_missing_mapped_files(self) -> None:
        for path in list(self.trace.rglob("*")):
            if path.is_file() and path != self.events and path.stat().st_size > 10000:
                path.unlink()
        self.assert_unusable(self.capture())

    def test_a_missing_trace(self) -> None:
        shutil.rmtree(self.trace)
        self.assert_unusable(self.capture(), "trace")

    def test_a_newer_manifest(self) -> None:
        newer = {**self.manifest(), "schema_version": 999}
        (self.capture() / "manifest.json").write_text(json.dumps(newer))
        self.assert_unusable(self.capture(), "999")

    def test_a_newer_format(self) -> None:
        header = b"\x08\x63\x12\x057.1.0\x1a\x06x86_64"  # Format 99, which 7.1.0 reads.
        write_records(self.capture(), 99, [header])
        self.assert_unusable(self.capture(), "use flakerec 7.1.0 or later")

    def test_another_architecture(self) -> None:
        header, *events = read_records(self.capture())
        write_records(self.capture(), self.events.read_bytes()[8],
                      [header.replace(b"\x06x86_64", b"\x07aarch64"), *events])
        self.assert_unusable(self.capture(), "was recorded on aarch64")

    def test_a_later_field_is_no_damage(self) -> None:
        field_1000 = b"\xc2\x3e\x03new"
        write_records(self.capture(), self.events.read_bytes()[8],
                      [record + field_1000 for record in read_records(self.capture())])
        self.flakerec.check_complete_replay(self.capture(), b"first\nlast\n")

    def test_a_truncated_zip(self) -> None:
        archive = Path(shutil.make_archive(str(self.folder / "outputs"), "zip", self.out))
        archive.write_bytes(archive.read_bytes()[:100000])
        self.assert_unusable(archive, "outputs.zip")

    def test_a_path_that_is_no_capture(self) -> None:
        self.assert_unusable(self.folder / "absent", "absent")
        (self.folder / "empty").mkdir()
        self.assert_unusable(self.folder / "empty", "empty")
