"""Reads and writes the block logs that a trace is made of; see docs/trace-format.md."""

import ctypes
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

_FILE_HEADER_SIZE = 16
_BLOCK_HEADER = struct.Struct("<8xII16x")
_LARGEST_BLOCK = 256 << 10


def _decompress(payload: bytes, size: int) -> bytes:
    if not payload.startswith(b"\x28\xb5\x2f\xfd"):
        return zlib.decompress(payload)
    function = ctypes.CDLL("libzstd.so.1").ZSTD_decompress
    function.argtypes = [ctypes.c_char_p, ctypes.c_size_t, ctypes.c_char_p, ctypes.c_size_t]
    function.restype = ctypes.c_size_t
    plain = ctypes.create_string_buffer(size)
    assert function(plain, size, payload, len(payload)) == size
    return plain.raw


def read_log(log: Path) -> bytes:
    """The contents of the blocks, without the gaps between them."""
    data, position, blocks = log.read_bytes(), _FILE_HEADER_SIZE, []
    while position < len(data):
        size, stored_size = _BLOCK_HEADER.unpack_from(data, position)
        position += _BLOCK_HEADER.size + stored_size
        payload = data[position - stored_size:position]
        blocks.append(_decompress(payload, size) if stored_size < size else payload)
    return b"".join(blocks)


def read_records(capture: Path) -> Iterator[bytes]:
    """The encoded events, after a header unless the format is 1."""
    contents, position = read_log(capture / "trace/events.arc"), 0
    while position < len(contents):
        [size] = struct.unpack_from("<I", contents, position)
        position += 4 + size
        yield contents[position - size:position]


def write_records(capture: Path, version: int, records: list[bytes]) -> None:
    xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
    xxh3.argtypes = [ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64]
    xxh3.restype = ctypes.c_uint64
    contents = b"".join(struct.pack("<I", len(record)) + record for record in records)
    log = b"FLAKEREC" + struct.pack("<II", version, 1)
    for offset in range(0, len(contents), _LARGEST_BLOCK):
        block = contents[offset:offset + _LARGEST_BLOCK]
        header = struct.pack("<QIIQ", offset, len(block), len(block), xxh3(block, len(block), 0))
        log += header + struct.pack("<Q", xxh3(header, len(header), len(log))) + block
    (capture / "trace/events.arc").write_bytes(log)


def all_contents(folder: Path) -> bytes:
    """Every file below the folder, with traces decompressed."""
    return b"".join(read_log(path) if path.suffix == ".arc" else path.read_bytes()
                    for path in sorted(folder.rglob("*")) if path.is_file())
