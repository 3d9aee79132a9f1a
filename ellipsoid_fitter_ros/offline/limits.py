"""Sizes past which an input is refused, so that a corrupt header cannot exhaust memory."""

from ellipsoid_fitter_ros.offline.errors import RecordingError

MAX_HEADER_BYTES = 2**20  # of a PCD or PLY file, and of one line of text
MAX_RECORD_BYTES = 2**30  # of one message, chunk or compressed PCD body, unpacked


def check_record_size(size: int) -> None:
    if size > MAX_RECORD_BYTES:
        raise RecordingError(f"a record of {size:,} bytes is over the limit of {MAX_RECORD_BYTES:,}")
