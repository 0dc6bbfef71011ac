"""Files of samples as they should not be."""

from pathlib import Path

import numpy as np

RATE = "--sample-rate", "5.76M"


def shifted(samples, cycles_per_sample):
    return samples * np.exp(2j * np.pi * cycles_per_sample * np.arange(len(samples)))


def integers(samples, kind, scale, zero=0):
    values = samples.astype(np.complex64).view(np.float32) * float(scale) + zero
    return values.round().clip(np.iinfo(kind).min, np.iinfo(kind).max).astype(kind).tobytes()


def write(name, data):
    Path(name).write_bytes(data if isinstance(data, bytes) else np.asarray(data, np.complex64).tobytes())
    return name
