"""The header that GNU Radio's ZeroMQ blocks put before the samples when they pass tags."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from modem.io.wire import pmt

SAMPLE_BYTES = 8
MAX_HEADER_BYTES = 1 << 18

_MAGIC = b"\xf0\x5f\x01"  # and the version
_FIXED = struct.Struct("<3sQQ")  # magic, index of the first sample, number of tags
_OFFSET = struct.Struct("<Q")
_FRAME_START = pmt.symbol("frame_start")


class TagHeader(NamedTuple):
    size_bytes: int
    first_index: int | None  # in the sender's stream
    frame_starts: Sequence[int]  # from the message's first sample


def pack_header(first_index: int, frame_starts: Sequence[int]) -> bytes:
    tags = (_OFFSET.pack(first_index + start) + _FRAME_START + pmt.TRUE + pmt.FALSE for start in frame_starts)
    return _FIXED.pack(_MAGIC, first_index, len(frame_starts)) + b"".join(tags)


def find_header(message: bytes | memoryview) -> TagHeader:
    """The header of a message of samples; one of no bytes if the samples are bare.

    One bare message in 2^24 starts with the magic, so only a header that parses to its end counts as one.
    """
    problem = f"its {len(message):,} bytes are not a whole number of complex64 samples"
    if message[: len(_MAGIC)] == _MAGIC:
        try:
            return _parse(message)
        except pmt.MalformedError as error:
            problem = f"its tag header is broken: {error}"
    if len(message) % SAMPLE_BYTES:
        raise pmt.MalformedError(problem)
    return TagHeader(0, None, ())


def _parse(message: bytes | memoryview) -> TagHeader:
    head = message[:MAX_HEADER_BYTES]
    if len(head) < _FIXED.size:
        raise pmt.MalformedError("it is cut off")
    _, first_index, tag_count = _FIXED.unpack_from(head)
    position, starts = _FIXED.size, set()
    for _ in range(tag_count):
        key = position + _OFFSET.size
        end = pmt.skip(head, key, 3)  # key, value, source
        if head[key : key + len(_FRAME_START)] == _FRAME_START:
            starts.add(_OFFSET.unpack_from(head, position)[0] - first_index)
        position = end
    count, excess = divmod(len(message) - position, SAMPLE_BYTES)
    if excess:
        raise pmt.MalformedError("what follows it is not a whole number of complex64 samples")
    return TagHeader(position, first_index, sorted(start for start in starts if 0 <= start < count))
