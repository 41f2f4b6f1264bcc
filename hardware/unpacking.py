"""Decompression that stops at a limit, whatever size the data claims to have."""

import bz2
import contextlib
import io
from typing import IO, Any

from driftcore.bounds import MAX_CHUNK_BYTES, check_bytes

ZSTD_MARK = b"\x28\xb5\x2f\xfd"
_BLOCK_BYTES = 2**17
"""How much is unpacked at a time. It is chosen."""
_ZSTD_HEADER_BYTES = 18
"""The longest header of a zstd frame, with its magic number (RFC 8878)."""


def unpack_chunk(compression: str, content: bytes, stated_size: int = 0) -> bytes:
    what, unpacked = "a chunk or message", io.BytesIO()
    check_bytes(what, stated_size, MAX_CHUNK_BYTES)
    unpack(compression, io.BytesIO(content), unpacked, what, MAX_CHUNK_BYTES)
    return unpacked.getvalue()


def unpack_cut_chunk(compression: str, content: bytes) -> bytes:
    """As much as can be had from the start of a chunk."""
    unpacked = io.BytesIO()
    with contextlib.suppress(EOFError):
        unpack(compression, io.BytesIO(content), unpacked, "a chunk or message", MAX_CHUNK_BYTES)
    return unpacked.getvalue()


def unpack(compression: str, packed: IO[bytes], target: IO[bytes], what: str, limit: int) -> None:
    """`compression` is bz2, lz4 or zstd. `what` names the data in a `TooLargeError`."""
    import lz4.frame
    import zstandard

    stream: Any
    if compression == "zstd":
        check_bytes(what, zstandard.frame_content_size(packed.read(_ZSTD_HEADER_BYTES)), limit)
        packed.seek(0)
        stream = zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
    elif compression in ("bz2", "lz4"):
        stream = (bz2.open if compression == "bz2" else lz4.frame.open)(packed)
    else:
        raise ValueError(f"the compression {compression[:20]!r} is unknown")
    with stream:
        while block := stream.read1(_BLOCK_BYTES):
            check_bytes(what, target.tell() + len(block), limit)
            target.write(block)
