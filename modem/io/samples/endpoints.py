"""From a RADIO address to the source or sink that it names."""

import os
from pathlib import Path

from modem.errors import InputError
from modem.io.samples import sigmf, wav
from modem.io.samples.files import FileSink, FileSource, Recording
from modem.io.samples.formats import RAW_FORMATS, SampleFormat
from modem.io.samples.resample import ResampledSink, ResampledSource
from modem.io.samples.settings import StreamSettings
from modem.io.samples.stream import SampleSink, SampleSource
from modem.io.samples.zeromq import ZmqSink, ZmqSource
from modem.io.wire import sockets
from modem.io.wire.address import Address
from modem.io.wire.files import Input
from modem.io.wire.outbox import Patience, impatient

_CONVERSION = ("rate", "offset")
_ZEROMQ_OPTIONS = (*sockets.OPTIONS, "tags", *_CONVERSION)
_KINDS = (
    "samples go over tcp://HOST:PORT, ipc://PATH, soapy:ARGS or -, or in a file that ends in "
    ".sigmf-meta, .sigmf, .wav, .cf32, .cs16, .cs8 or .cu8. For a raw file of another name, add ?format=cf32"
)


def open_source(text: str, settings: StreamSettings) -> SampleSource:
    if text.startswith("soapy:"):
        from modem.io.samples import soapy

        return soapy.open_source(text.removeprefix("soapy:"), settings.sample_rate_hz, settings.radio)
    address = Address.parse(text)
    rate_hz, offset_hz = _rate(address), address.quantity("offset")
    source: SampleSource
    if address.scheme in sockets.SCHEMES:
        address.allow(*_ZEROMQ_OPTIONS)
        source = ZmqSource(address, settings.queue_seconds * (rate_hz or settings.sample_rate_hz))
    else:
        recording = _open_recording(address, settings.sample_rate_hz)
        source, rate_hz = FileSource(recording), rate_hz or recording.sample_rate_hz
        if not rate_hz:
            source.close()
            raise InputError(f"{address.place} does not state its sample rate; give it as '{address.place}?rate=2.4M'")
    if offset_hz is None and source.frequency_hz and settings.radio.rx.frequency_hz:
        offset_hz = settings.radio.rx.frequency_hz - source.frequency_hz
    if not offset_hz and rate_hz in (None, settings.sample_rate_hz):
        return source
    try:
        return ResampledSource(source, rate_hz or settings.sample_rate_hz, settings.sample_rate_hz, offset_hz or 0.0)
    except InputError:
        source.close()
        raise


def open_sink(text: str, settings: StreamSettings, *, patient: Patience = impatient) -> SampleSink:
    """While `patient()` is true, closing waits for a slow consumer to take the last samples."""
    if text.startswith("soapy:"):
        from modem.io.samples import soapy

        return soapy.open_sink(text.removeprefix("soapy:"), settings.sample_rate_hz, settings.radio)
    address = Address.parse(text)
    rate_hz, offset_hz = _rate(address) or settings.sample_rate_hz, address.quantity("offset") or 0.0
    frequency_hz = settings.radio.tx.frequency_hz
    sink: SampleSink
    if address.scheme in sockets.SCHEMES:
        address.allow(*_ZEROMQ_OPTIONS)
        sink = ZmqSink(address, patient)
    else:
        sink = _open_file_sink(address, rate_hz, frequency_hz and frequency_hz - offset_hz, patient)
    if not offset_hz and rate_hz == settings.sample_rate_hz:
        return sink
    try:
        return ResampledSink(sink, rate_hz, settings.sample_rate_hz, offset_hz)
    except InputError:
        sink.close()
        raise


def _open_recording(address: Address, modem_rate_hz: float) -> Recording:
    path = address.place
    if not os.path.lexists(path) and os.path.lexists(path + sigmf.META):
        path += sigmf.META
    if sigmf.split_name(path)[1]:
        from modem.io.samples.sigmf.reader import open_recording

        address.allow(*_CONVERSION)
        return open_recording(path)
    if path.lower().endswith(".wav"):
        address.allow(*_CONVERSION)
        return wav.open_recording(path)
    sample_format = _raw_format(address)
    return Recording(Input(path), sample_format, modem_rate_hz)


def _open_file_sink(address: Address, rate_hz: float, frequency_hz: float | None, patient: Patience) -> SampleSink:
    if sigmf.split_name(address.place)[1]:
        from modem.io.samples.sigmf.writer import SigmfSink

        return SigmfSink(address.place, _raw_format(address), rate_hz, frequency_hz)
    if address.place.lower().endswith(".wav"):
        address.allow(*_CONVERSION)
        return wav.WavSink(address.place, rate_hz)
    return FileSink(address.place, _raw_format(address), patient)


def _raw_format(address: Address) -> SampleFormat:
    """The `format` option, else the file's ending. Pipes, devices and SigMF output are cf32 unless told."""
    path = address.place
    default = Path(path).suffix[1:].lower()
    if default not in RAW_FORMATS:
        is_stream = path == "-" or (os.path.exists(path) and not os.path.isfile(path))  # noqa: PTH110, PTH113
        if address.scheme or not (is_stream or "format" in address.options or sigmf.split_name(path)[1]):
            raise InputError(f"cannot tell what '{path}' is: {_KINDS}")
        default = "cf32"
    address.allow("format", *_CONVERSION)
    return RAW_FORMATS[address.choice("format", RAW_FORMATS, default)]


def _rate(address: Address) -> float | None:
    rate_hz = address.quantity("rate")
    if rate_hz is not None and rate_hz <= 0:
        raise InputError(f"the rate of {address.place} must be above zero")
    return rate_hz
