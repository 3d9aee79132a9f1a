"""Unpacking piece by piece, which keeps what precedes damage and stops at the size limit."""

import bz2
import io
from collections.abc import Iterator
from typing import IO

import lz4.frame
import zstandard

from ellipsoid_fitter_ros.offline.errors import RecordingError, cause_of
from ellipsoid_fitter_ros.offline.limits import check_record_size

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_PIECE_BYTES = 2**16


def unpacked_pieces(source: IO[bytes], compression: str) -> Iterator[bytes]:
    stream: io.BufferedIOBase | zstandard.ZstdDecompressionReader
    if compression == "zstd":
        stream = zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)
    elif compression == "lz4":
        stream = lz4.frame.LZ4FrameFile(source)
    elif compression == "bz2":
        stream = bz2.BZ2File(source)
    else:
        raise RecordingError(f"unknown compression {compression[:20]!r}")
    try:
        while piece := stream.read1(_PIECE_BYTES):
            yield piece
    except (zstandard.ZstdError, RuntimeError, OSError, EOFError) as error:
        raise RecordingError(f"broken {compression} data: {cause_of(error)}") from error


def unpack(data: bytes, compression: str, cut_off: bool = False) -> bytes:
    """With `cut_off`, the data is known to end early, and what it still holds is returned."""
    if compression in ("", "none"):
        return data
    unpacked = io.BytesIO()
    try:
        for piece in unpacked_pieces(io.BytesIO(data), compression):
            check_record_size(unpacked.tell() + len(piece))
            unpacked.write(piece)
    except RecordingError:
        if not cut_off:
            raise
    return unpacked.getvalue()
