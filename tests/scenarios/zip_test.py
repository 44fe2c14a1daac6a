"""Zip files of each kind that other tools write."""

import struct
import zipfile
from pathlib import Path
from unittest import mock

from driver.scenario import Scenario, shell


class ZipTest(Scenario):
    def setUp(self) -> None:
        super().setUp()
        self.recorded = self.record(shell("head -c 300000 /dev/urandom; exit 1"))
        self.path = self.folder / "capture.zip"

    def write(self, method: int, other_entries: int = 0) -> Path:
        """Every size and offset is in a Zip64 block."""
        with (mock.patch("zipfile.ZIP64_LIMIT", 0),
              zipfile.ZipFile(self.path, "w", method) as archive):
            archive.comment = b"a comment"
            for number in range(other_entries):
                archive.writestr(zipfile.ZipInfo(f"other/{number}"), "")
            for file in sorted(self.out.glob("*/**/*.*")):
                archive.write(file, file.relative_to(self.out))
        return self.path

    def test_zip64_from_python(self) -> None:
        for method in zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED:
            self.flakerec.check_replay(self.write(method), self.recorded.stdout)

    def test_more_entries_than_16_bits_can_count(self) -> None:
        self.flakerec.check_replay(self.write(zipfile.ZIP_STORED, 66000), self.recorded.stdout)

    def test_zip64_and_streaming_from_info_zip(self) -> None:
        for script in ("zip -qr -fz capture.zip flakerec-out",
                       "zip -qr - flakerec-out | cat >capture.zip"):
            self.assert_status(self.start(shell(script)).finish(), 0)
            self.flakerec.check_replay(self.path, self.recorded.stdout)

    def test_the_limits_hold_for_zip64(self) -> None:
        original = self.write(zipfile.ZIP_DEFLATED).read_bytes()
        block = original.rindex(b"/events.arc") + len(b"/events.arc")
        # The size, the compressed size and the offset follow the block's header.
        for offset, value, cause in ((4, 2**64 - 1, "more than 64 GiB"), (4, 1, "wrong checksum"),
                                     (12, 2**64 - 1, "overlap"), (20, 2**63, "cannot be opened")):
            contents = bytearray(original)
            struct.pack_into("<Q", contents, block + offset, value)
            self.path.write_bytes(contents)
            self.assert_one_line_error(self.command("replay", self.path), 2, cause)

    def test_another_compression_is_not_called_damage(self) -> None:
        result = self.command("replay", self.write(zipfile.ZIP_BZIP2))
        self.assert_one_line_error(result, 2, "not with deflate")
