#!/usr/bin/python3 -B
"""Usage: seed.py FLAKEREC FOLDER. Makes a first corpus for each target from a released trace."""

import shutil
import struct
import subprocess
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

CAPTURE = Path(__file__).resolve().parents[2] / "traces_schema/released/version-1"
OUTPUT = (b"iteration\0002\00077\3start\0A.B\3failure\0a.cc\0001\0no\3end\0failed\3",
          b"Repeating all tests (iteration 2)\n[ RUN      ] A.B\n\1a.cc:1: Failure\nno\n\1err\n\2"
          b"\x1b[0;31m[  FAILED  ] \x1b[mA.B (1 ms)\n[       OK ] \n[  SKIPPED ] \n\1")


def events(log: bytes) -> Iterator[bytes]:
    contents, position = b"", 16
    while position < len(log):
        size, stored = struct.unpack_from("<II", log, position + 8)
        payload = log[position + 32:position + 32 + stored]
        contents += zlib.decompress(payload) if stored < size else payload
        position += 32 + stored
    while contents:
        end = 4 + int.from_bytes(contents[:4], "little")
        yield contents[4:end]
        contents = contents[end:]


def main() -> None:
    flakerec, folder = sys.argv[1], Path(sys.argv[2])
    subprocess.run([flakerec, "collect", "-o", folder / "report", CAPTURE], check=True)
    archive = Path(shutil.make_archive(str(folder / "capture"), "zip", CAPTURE))
    log = (CAPTURE / "trace/events.arc").read_bytes()
    short = [event for event in events(log) if len(event) < 2000]
    seeds = {
        "blocks": [log, b"\xff" * 32, *(struct.pack("<I", len(event)) + event for event in short)],
        "events": [struct.pack("<H", len(event)) + event for event in short],
        "files": [archive.read_bytes(), Path("/bin/true").read_bytes()],
        "text": [*OUTPUT, (CAPTURE / "manifest.json").read_bytes(),
                 (folder / "report/index.json").read_bytes()],
    }
    for target, inputs in seeds.items():
        (folder / target).mkdir(exist_ok=True)
        for number, contents in enumerate(inputs):
            (folder / target / f"seed-{number}").write_bytes(contents)


if __name__ == "__main__":
    main()
