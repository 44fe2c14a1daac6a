"""Reads the block logs that a trace is made of; see docs/trace-format.md."""

import struct
import zlib
from pathlib import Path

_FILE_HEADER_SIZE = 16
_BLOCK_HEADER = struct.Struct("<8xII16x")


def inflate(log: Path) -> bytes:
    """The contents of the blocks, without the gaps between them."""
    data, position, blocks = log.read_bytes(), _FILE_HEADER_SIZE, []
    while position < len(data):
        size, stored_size = _BLOCK_HEADER.unpack_from(data, position)
        position += _BLOCK_HEADER.size + stored_size
        payload = data[position - stored_size:position]
        blocks.append(zlib.decompress(payload) if stored_size < size else payload)
    return b"".join(blocks)


def all_contents(folder: Path) -> bytes:
    """Every file below the folder, with traces inflated."""
    return b"".join(inflate(path) if path.suffix == ".arc" else path.read_bytes()
                    for path in sorted(folder.rglob("*")) if path.is_file())
