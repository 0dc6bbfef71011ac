"""GNU Radio's serialized polymorphic types (PMTs), as far as tags and PDUs need them.

Values are stepped over and never built, so no input makes the parser allocate or recurse.
"""

import struct

TRUE, FALSE = b"\x00", b"\x01"
MAX_DEPTH = 32
MAX_METADATA_BYTES = 1 << 16

_SYMBOL, _NIL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 0x02, 0x06, 0x07, 0x08, 0x09, 0x0A, 0x0C
_SCALAR_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, _NIL: 0, 0x0B: 8, 0x0D: 8}
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # by subtype: u8, s8, u16 ... f64, c32, c64
_UNIFORM_HEAD = struct.Struct(">BBIB")  # type, subtype, count, padding


class MalformedError(ValueError):
    """A message is not what its format says, or is past a limit."""


def symbol(name: str) -> bytes:
    encoded = name.encode()
    return struct.pack(">BH", _SYMBOL, len(encoded)) + encoded


def skip(data: bytes | memoryview, start: int, count: int = 1) -> int:
    """Where the `count` values at `start` end."""
    position, awaited = start, [count]  # how many values each open container still holds
    try:
        while awaited:
            position, children = _step(data, position)
            awaited[-1] -= 1
            if not awaited[-1]:  # closed before its last value opens, so a long list or dict is not a deep one
                awaited.pop()
            if children:
                awaited.append(children)
            if len(awaited) > MAX_DEPTH:
                raise MalformedError(f"values are nested more than {MAX_DEPTH} deep")
    except (IndexError, struct.error):
        position = len(data) + 1
    if position > len(data):
        raise MalformedError("a value is cut off or too long")
    return position


def _step(data: bytes | memoryview, position: int) -> tuple[int, int]:
    """The end of one value's own bytes, and how many values inside it follow them."""
    kind = data[position]
    if kind in _SCALAR_BYTES:
        return position + 1 + _SCALAR_BYTES[kind], 0
    if kind == _SYMBOL:
        return position + 3 + struct.unpack_from(">H", data, position + 1)[0], 0
    if kind in (_PAIR, _DICT):
        return position + 1, 2
    if kind in (_VECTOR, _TUPLE):
        return position + 5, struct.unpack_from(">I", data, position + 1)[0]
    if kind == _UNIFORM:
        _, subtype, count, padding = _UNIFORM_HEAD.unpack_from(data, position)
        if subtype < len(_ELEMENT_BYTES):
            return position + _UNIFORM_HEAD.size + padding + count * _ELEMENT_BYTES[subtype], 0
    raise MalformedError(f"byte {position} starts no known type")


def pack_pdu(payload: bytes) -> bytes:
    """A pair of no metadata and a vector of bytes."""
    return bytes((_PAIR, _NIL)) + _UNIFORM_HEAD.pack(_UNIFORM, 0, len(payload), 1) + b"\0" + payload


def unpack_pdu(message: bytes | memoryview) -> bytes:
    """The payload. Metadata is passed over."""
    if not message or message[0] not in (_PAIR, _DICT):
        raise MalformedError("it is not a pair of metadata and a vector")
    start = skip(message[: 1 + MAX_METADATA_BYTES], 1)
    if bytes(message[start : start + 2]) not in (bytes((_UNIFORM, 0)), bytes((_UNIFORM, 1))):
        raise MalformedError("its payload is not a vector of bytes")
    if skip(message, start) != len(message):
        raise MalformedError("something follows its payload")
    count = _UNIFORM_HEAD.unpack_from(message, start)[2]
    return bytes(message[len(message) - count :])
