"""Quantities as people write and read them."""

import math
import re
from contextlib import suppress

from modem.arguments import as_number as as_number
from modem.errors import InputError

# The largest I or Q that is sent, and the least that counts as clipped. Several drivers wrap around at 1.0, and the
# top code of an 8-bit converter is 127/128.
FULL_SCALE = 0.99

_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3, "K": 1e3}
_HERTZ = {
    prefix + name: scale
    for prefix, scale in (("", 1), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for name in ("hz", "s/s", "sps")
}
_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600}
# For each unit of a setting: an example, and what may stand behind a number, in lower case, with its worth.
_UNITS: dict[str, tuple[str, dict[str, float]]] = {
    "": ("1000, 1e3 or 1k", {}),
    "Hz": ("5.76e6, 5.76M or 5.76MHz", _HERTZ),
    "dB": ("10 or 10dB", {"db": 1}),
    "s": ("2, 2s or 500ms", _SECONDS),
    "ms": ("5, 5ms or 500us", _SECONDS),
    "us": ("100, 100us or 1ms", _SECONDS),
    "ns": ("500, 500ns or 0.5us", _SECONDS),
    "ppm": ("20 or 20ppm", {"ppm": 1, "ppb": 1e-3}),
    "deg": ("5 or 5deg", {"deg": 1, "degrees": 1, "°": 1}),
    "bytes": ("240 or 240B", {"b": 1, "byte": 1, "bytes": 1, "kb": 1e3, "kib": 1024}),
}
_QUANTITY = re.compile(r"\s*([-+]?[\d_.]+(?:[eE][-+]?\d+)?)\s*(\S*)\s*")


def parse_quantity(text: str, unit: str = "Hz") -> float:
    """A finite number of `unit`s, from text that may have a prefix or a unit: `5.76M`, `433.92 MHz`, `10dB`, `5ms`.

    Another unit of the same kind is converted, so `1ms` is 1000 where `unit` is "us". A sample rate counts as Hz.
    """
    example, suffixes = _UNITS[unit]
    value = math.nan
    if match := _QUANTITY.fullmatch(text.replace("\N{MINUS SIGN}", "-")):
        number, suffix = match.groups()
        scale = _PREFIXES.get(suffix) or suffixes.get(suffix.lower(), math.nan) / suffixes.get(unit.lower(), 1)
        with suppress(ValueError):
            # Rounded, because 8.2 * 1e6 is not 8,200,000.
            value = float(f"{float(number) * scale:.15g}") if suffix else float(number)
        if suffix == "mHz":  # it may be meant, or a slip for MHz
            value = math.nan
    if not math.isfinite(value):
        raise InputError(f"'{text[:40]}' is not a number{f' of {unit}' if unit else ''}; write it like {example}")
    return value


def format_quantity(value: float, unit: str, digits: int = 6) -> str:
    """`23.04 MS/s` for (23.04e6, "S/s")."""
    prefix = next((prefix for prefix, scale in _PREFIXES.items() if abs(value) >= scale), "")
    return f"{value / _PREFIXES.get(prefix, 1):.{digits}g} {prefix}{unit}"


def from_db(decibels: float) -> float:
    """A power ratio."""
    return 10 ** (decibels / 10)


def to_db(ratio: float) -> float:
    """Decibels of a power ratio; -300 for none."""
    return 10 * math.log10(max(ratio, 1e-30))
