"""The frame header's fields and their nine bytes."""

import struct
from typing import NamedTuple

from modem.mcs import MCS, WAVEFORMS

FORMAT_VERSION = 1
HEADER_BYTES = 9
CONTROL_BYTES = 16
MAX_PACKET_BYTES = 4095
SEQ_MODULUS = 1 << 24
MAX_LINK = 255
MAX_REPEAT = 7

_LAYOUT = struct.Struct(">BBHI1x")
_MCS_NAMES = tuple(MCS)


class Header(NamedTuple):
    mcs: str
    waveform: str
    length: int  # payload bytes; a frame of none only carries its flags or its control word
    seq: int
    link: int = 0
    first: bool = False  # of a stream
    last: bool = False
    repeat: int = 0  # how many times this payload was sent before, under this `seq`
    control: bool = False  # a control word follows the header

    def pack(self) -> bytes:
        """Version 1 sends zero in the fields for another code and more antennas, and in the last byte."""
        return _LAYOUT.pack(
            FORMAT_VERSION << 4 | _MCS_NAMES.index(self.mcs),
            WAVEFORMS.index(self.waveform) << 6 | self.first << 1 | self.last,
            self.control << 15 | self.repeat << 12 | self.length,
            int(self.seq) << 8 | self.link,
        )

    @classmethod
    def unpack(cls, data: bytes) -> "Header | None":
        """None for a header that this version cannot act on."""
        if len(data) != HEADER_BYTES:
            return None
        kind, signal, size, identity = _LAYOUT.unpack(data)
        version, mcs, waveform, code_and_antennas = kind >> 4, kind & 15, signal >> 6, signal >> 2 & 15
        if version != FORMAT_VERSION or code_and_antennas or mcs >= len(_MCS_NAMES) or waveform >= len(WAVEFORMS):
            return None
        return cls(
            _MCS_NAMES[mcs], WAVEFORMS[waveform], size & MAX_PACKET_BYTES, identity >> 8, identity & MAX_LINK,
            bool(signal & 2), bool(signal & 1), size >> 12 & MAX_REPEAT, bool(size >> 15),
        )  # fmt: skip

    def context(self, codeword: int) -> bytes:
        """What a codeword's CRC also covers, so that it cannot pass in another place or another packet."""
        return (codeword << 48 | self.length << 32 | int(self.seq) << 8 | self.link).to_bytes(7, "big")
