"""What a transmitter or a receiver is built from."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from modem.air.header import MAX_LINK
from modem.air.numerology import Numerology
from modem.errors import InputError, unknown
from modem.mcs import WAVEFORMS, mcs_named
from modem.units import as_number, from_db

_LIMITS = {"max_iterations": (1, 50), "list_size": (0, 1024), "backoff_db": (0, 60), "link": (0, MAX_LINK)}
_WHOLE = ("subcarriers", "link", "max_iterations", "list_size")


@dataclass(frozen=True, kw_only=True)
class Config:
    """The modem's settings. A receiver reads the MCS and the waveform from each frame, not from here."""

    sample_rate_hz: float = Numerology.sample_rate_hz
    subcarriers: int = Numerology.subcarriers
    spacing_hz: float = Numerology.spacing_hz
    prefix: Fraction | float | str = Numerology.prefix
    mcs: str = "qpsk-1/2"
    waveform: str = "ocdm"
    backoff_db: float = 12.0  # mean transmit power below full scale
    link: int = 0  # written into every header
    max_iterations: int = 5
    list_size: int = 64  # candidates that the last-resort search checks against the CRC; 0 turns it off

    def __post_init__(self) -> None:
        for name in ("sample_rate_hz", "spacing_hz", "backoff_db", *_WHOLE):
            object.__setattr__(self, name, as_number(name, getattr(self, name), whole=name in _WHOLE))
        _ = self.numerology, mcs_named(str(self.mcs))
        if self.waveform not in WAVEFORMS:
            raise unknown("waveform", str(self.waveform), WAVEFORMS)
        for name, (low, high) in _LIMITS.items():
            if not low <= getattr(self, name) <= high:
                raise InputError(f"{name} must be from {low} to {high}, not {getattr(self, name):g}")

    @cached_property
    def numerology(self) -> Numerology:
        try:
            prefix = Fraction(self.prefix)
        except (TypeError, ValueError, ZeroDivisionError, OverflowError):
            raise InputError(f"the prefix must be a fraction such as 9/128, not '{self.prefix}'") from None
        return Numerology(self.sample_rate_hz, self.subcarriers, self.spacing_hz, prefix)

    @property
    def signal_power(self) -> float:
        """Mean |sample|^2 of a frame as it leaves the transmitter."""
        return from_db(-self.backoff_db)
