"""Two-channel WAV files as SDR programs save them: I on the left, Q on the right."""

import re
import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from modem.dsp.arrays import ComplexArray
from modem.errors import InputError
from modem.io.samples.files import FileSink, Recording, Segment
from modem.io.samples.formats import RAW_FORMATS, SampleFormat
from modem.io.wire.files import Input

MAX_HEADER_BYTES = 1 << 20

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZE = 0xFFFFFFFF
_FORMAT = struct.Struct("<HHIIHH")  # encoding, channels, rate, bytes a second, bytes a sample, bits
_FORMATS = {
    (_PCM, 8): RAW_FORMATS["cu8"],
    (_PCM, 16): RAW_FORMATS["cs16"],
    (_PCM, 24): SampleFormat(np.dtype("<i4"), packed_bytes=3),
    (_PCM, 32): SampleFormat(np.dtype("<i4")),
    (_FLOAT, 32): RAW_FORMATS["cf32"],
    (_FLOAT, 64): RAW_FORMATS["cf64"],
}


def open_recording(path: str) -> Recording:
    file = Input(path)
    try:
        head = file.read(MAX_HEADER_BYTES, 0) or b""
    finally:
        file.close()
    try:
        chunks, start, size = _find_chunks(head)
        sample_format, rate_hz = _parse_format(chunks.get(b"fmt ", b""))
        if size == _UNKNOWN_SIZE and b"ds64" in chunks:
            size = struct.unpack_from("<Q", chunks[b"ds64"], 8)[0]
    except struct.error:
        raise InputError(f"cannot read {path}: its WAV header is cut off") from None
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    # A program that was stopped never fills in the size, and some let it wrap at 4 GiB.
    unknown = size in (0, _UNKNOWN_SIZE) or (file.size_bytes or 0) - start - size >= 1 << 32
    return Recording(
        Input(path),
        sample_format,
        rate_hz,
        _centre_frequency(chunks.get(b"auxi", b""), Path(path).name),
        [Segment(start, None if unknown else size)],
        promised_samples=0 if unknown else size // sample_format.sample_bytes,
    )


def _find_chunks(head: bytes) -> tuple[dict[bytes, bytes], int, int]:
    """The chunks before the samples, then where those start and how many bytes they claim."""
    if head[:4] not in (b"RIFF", b"RF64", b"BW64") or head[8:12] != b"WAVE":
        raise InputError("it is not a WAV file")
    chunks: dict[bytes, bytes] = {}
    position = 12
    while True:
        name, size = struct.unpack_from("<4sI", head, position)
        position += 8
        if name == b"data":
            return chunks, position, size
        chunks[name] = head[position : position + size]
        position += size + size % 2


def _parse_format(chunk: bytes) -> tuple[SampleFormat, int]:
    encoding, channels, rate_hz, _, _, bits = _FORMAT.unpack_from(chunk)
    if encoding == _EXTENSIBLE:
        encoding = struct.unpack_from("<H", chunk, 24)[0]
    if channels != 2:
        raise InputError(f"I and Q need two channels, and it has {channels}")
    if (encoding, bits) not in _FORMATS:
        raise InputError(f"its samples (encoding {encoding}, {bits} bits) are neither plain PCM nor floating point")
    return _FORMATS[encoding, bits], rate_hz


def _centre_frequency(auxi: bytes, file_name: str) -> float | None:
    """From the `auxi` chunk, after its two 16-byte times, or from a name like `baseband_433920000Hz_12-00-00.wav`."""
    is_binary = len(auxi) >= 36 and b"<" not in auxi[:4]  # SDR Console puts XML there
    if is_binary and (frequency_hz := struct.unpack_from("<I", auxi, 32)[0]):
        return frequency_hz
    named = re.search(r"_(\d{1,12})(k?)Hz[_.]", file_name)
    return int(named[1]) * (1000 if named[2] else 1) if named else None


class WavSink(FileSink):
    """16 bits, which every SDR program plays."""

    def __init__(self, path: str, sample_rate_hz: float) -> None:
        self._rate_hz = round(sample_rate_hz)
        if not 0 < 4 * self._rate_hz < _UNKNOWN_SIZE:
            raise InputError(f"a WAV file cannot hold a sample rate of {sample_rate_hz:g}")
        super().__init__(path, RAW_FORMATS["cs16"])

    def write(self, samples: ComplexArray, frame_starts: Sequence[int] = ()) -> None:
        if not self.output.started:
            self._put(self._header(_UNKNOWN_SIZE))
        super().write(samples)

    def close(self) -> None:
        try:
            if self.output.started:
                self.output.overwrite_start(self._header(4 * self.samples_written))
        finally:
            super().close()

    def _header(self, data_bytes: int) -> bytes:
        riff = struct.pack("<4sI4s4sI", b"RIFF", min(data_bytes + 36, _UNKNOWN_SIZE), b"WAVE", b"fmt ", _FORMAT.size)
        data = struct.pack("<4sI", b"data", min(data_bytes, _UNKNOWN_SIZE))
        return riff + _FORMAT.pack(_PCM, 2, self._rate_hz, 4 * self._rate_hz, 4, 16) + data
