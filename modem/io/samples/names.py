"""The centre frequency and the sample rate that recording programs put into a file's name."""

import re
from pathlib import Path
from typing import NamedTuple

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_(\d{1,12})_fc")
_QUANTITY = re.compile(r"(?<![a-z\d.])(\d{1,12}(?:[.,]\d{1,9})?)([kmg]?)(hz|sps|)(?![a-z\d])", re.IGNORECASE)
_SCALES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}


class Stated(NamedTuple):
    frequency_hz: float | None = None
    sample_rate_hz: float | None = None
    format: str | None = None  # where the ending does not tell


def stated_in_raw_name(path: str) -> Stated:
    """Gqrx's `gqrx_DATE_TIME_433920000_2400000_fc.raw`, or rtl_433's `g001_433.92M_2400k.cu8`.

    A name like `run_100k.cf32` or `wide_20MHz.cf32` may mean anything. So a bare `k` counts only beside a frequency,
    and a frequency only beside a rate.
    """
    if gqrx := _GQRX.search(Path(path).name):
        return Stated(float(gqrx[1]) or None, float(gqrx[2]) or None, "cf32")
    found = _quantities(path)
    frequency_hz = found.get("hz") or found.get("m")
    rate_hz = found.get("sps") or (frequency_hz and found.get("k"))
    return Stated(frequency_hz, rate_hz) if rate_hz else Stated()


def frequency_in_wav_name(path: str) -> float | None:
    """As in `baseband_433920000Hz_12-00-00.wav` from SDR++, or `... 433.920MHz.wav` from SDR Console."""
    return _quantities(path).get("hz")


def _quantities(path: str) -> dict[str, float]:
    """The first value of each unit, or of each prefix that stands without one. Windows may write a decimal comma."""
    return {
        (unit or prefix).lower(): round(float(number.replace(",", ".")) * _SCALES[prefix.lower()], 3)
        for number, prefix, unit in reversed(_QUANTITY.findall(Path(path).name))
    }
