#!/usr/bin/python3 -B
"""Usage: seed.py FLAKEREC FOLDER. Makes a first corpus for each target from released traces."""

import shutil
import struct
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path

RELEASED = Path(__file__).resolve().parents[2] / "traces_schema/released"
CAPTURE = RELEASED / "version-1"
OUTPUT = (b"iteration\0002\00077\3start\0A.B\3failure\0a.cc\0001\0no\3end\0failed\3",
          b"Repeating all tests (iteration 2)\n[ RUN      ] A.B\n\1a.cc:1: Failure\nno\n\1err\n\2"
          b"\x1b[0;31m[  FAILED  ] \x1b[mA.B (1 ms)\n[       OK ] \n[  SKIPPED ] \n\1",
          b"-" * 79 + b"\nname\n" + b"-" * 79 + b"\na.cc:1\n" + b"." * 79
          + b"\n\na.cc:2: FAILED:\n  CHECK( a )\ndue to unexpected exception\n\n\1",
          b"=" * 79 + b"\na.cc:1:\nTEST CASE:  name\n\na.cc:2: ERROR: CHECK( a )\n\n\1",
          b'a.cc(2): error: in "f()": no\na.cc(1): last checkpoint: "name" test entry\n\1')
BUILD_DEBUG_FILES = """
echo 'int f(int a) { return a; }' >a.cc
for version in 4 5; do
  clang++ -gdwarf-$version -gsplit-dwarf -c a.cc -o $version.o
  llvm-dwp $version.dwo -o $version.dwp
  ld -shared -N --build-id $version.o -o $version.so
done
objcopy --compress-debug-sections=zstd 5.so zstd.so
objcopy --compress-debug-sections=zlib-gnu --add-gnu-debuglink=5.so 4.so zlib.so
"""


def records(log: bytes) -> Iterator[bytes]:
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


def short_records(version: int) -> list[bytes]:
    """One of each length, from all the traces of that format."""
    logs = sorted(RELEASED.glob(f"format-{version}/*/trace/events.arc"))
    return list({len(record): record for log in logs for record in records(log.read_bytes())
                 if len(record) < 2000}.values())


def sized(record: bytes) -> bytes:
    return struct.pack("<I", len(record)) + record


def debug_files() -> list[bytes]:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["sh", "-ec", BUILD_DEBUG_FILES], cwd=folder, check=True)
        return [path.read_bytes() for path in Path(folder).iterdir()]


def main() -> None:
    flakerec, folder = sys.argv[1], Path(sys.argv[2])
    subprocess.run([flakerec, "collect", "-o", folder / "report", CAPTURE], check=True)
    archive = Path(shutil.make_archive(str(folder / "capture"), "zip", CAPTURE))
    old_log = (CAPTURE / "trace/events.arc").read_bytes()
    log = (RELEASED / "format-2/race/trace/events.arc").read_bytes()
    header = sized(next(records(log)))
    seeds = {
        "blocks": [old_log, log, b"\xff" * 32,
                   *(header + sized(event) for event in short_records(2))],
        "events": [struct.pack("<H", len(event) | flag) + event
                   for version, flag in ((1, 0x8000), (2, 0)) for event in short_records(version)],
        "files": [archive.read_bytes(), Path("/bin/true").read_bytes()],
        "symbols": debug_files(),
        "text": [*OUTPUT, (CAPTURE / "manifest.json").read_bytes(),
                 (folder / "report/index.json").read_bytes()],
    }
    for target, inputs in seeds.items():
        (folder / target).mkdir(exist_ok=True)
        for number, contents in enumerate(inputs):
            (folder / target / f"seed-{number}").write_bytes(contents)


if __name__ == "__main__":
    main()
