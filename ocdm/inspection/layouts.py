"""Which sample format and byte alignment a run of bytes most likely has."""

import numpy as np

from modem.io.samples.formats import RAW_FORMATS, SampleFormat

MAX_LAYOUTS = 3
_MARGIN_BITS = 0.4  # a byte; the right layout saves 1 or more, unless the signal is badly clipped
_RUN_BYTES = 512  # over which the signal's level is taken as steady
_MAX_RUNS = 512
_GAUSSIAN_WIDTH = (2 * np.pi * np.e) ** 0.5  # a Gaussian's entropy is that of a uniform this many deviations wide


def likely_layouts(data: bytes, expected: SampleFormat) -> list[tuple[SampleFormat, int]]:
    """The likeliest formats, each with the bytes to skip before an I or a Q, by minimum description length.

    Radio samples are close to Gaussian. Read rightly they take fewer bits to describe than they are stored in; read
    wrongly they look like random bytes.
    """
    formats = dict.fromkeys([expected, *RAW_FORMATS.values()])
    layouts = [(kind, skip) for kind in formats for skip in range(kind.sample_bytes // 2)]
    bits = {(kind, skip): _bits_per_byte(data[skip:], kind) for kind, skip in layouts}
    ranked = sorted(bits, key=lambda layout: bits[layout])[:MAX_LAYOUTS]
    return [layout for layout in ranked if bits[layout] < bits[ranked[0]] + _MARGIN_BITS]


def _bits_per_byte(data: bytes, sample_format: SampleFormat) -> float:
    component, run_bytes = sample_format.component, _RUN_BYTES - _RUN_BYTES % sample_format.sample_bytes
    runs = np.frombuffer(data, np.uint8, len(data) - len(data) % run_bytes).reshape(-1, run_bytes)
    runs = runs[np.ptp(runs, axis=1) > 1]  # digital silence fits every format
    if not len(runs):
        return 8.0
    runs = runs[:: -(-len(runs) // _MAX_RUNS)]
    component_bytes = sample_format.sample_bytes // 2
    with np.errstate(all="ignore"):
        values = sample_format.decode(runs.tobytes()).view(np.float32).reshape(len(runs), -1).astype(float)
        if component.kind == "f":
            step = np.abs(values) * np.finfo(component).eps
        else:
            step = np.full(values.shape, 2.0 ** (1 - 8 * component_bytes))
        bits = np.log2(1 + _GAUSSIAN_WIDTH * values.std(axis=1, keepdims=True) / step) / component_bytes
    return float(np.minimum(np.nan_to_num(bits, nan=8, posinf=8).mean(axis=1), 8).mean())
