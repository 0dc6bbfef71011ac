"""What belongs to a radio, as opposed to what is on the air."""

import math
from dataclasses import dataclass, replace

from modem.errors import InputError, unknown

DUPLEX_MODES = ("full", "half", "receive-only")


def parse_pairs(text: str) -> dict[str, str]:
    """SoapySDR's `key=value,key=value` markup."""
    if "\0" in text:
        raise InputError(f"{text!r} has a NUL character in it")
    pairs = (item.partition("=") for item in text.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs if key.strip()}


def _check_limits(settings: object, **limits: tuple[float, float]) -> None:
    for name, (low, high) in limits.items():
        value = getattr(settings, name)
        if value is not None and not low <= value <= high:
            raise InputError(f"{name} must be from {low:g} to {high:g}, not {value:g}")


@dataclass(frozen=True)
class Gain:
    """An overall gain, which the driver spreads as it likes, or gains by stage. With neither, the driver's own."""

    overall_db: float | None = None
    stages_db: tuple[tuple[str, float], ...] = ()
    auto: bool = False  # start from the above, then follow the level between frames

    def updated(self, text: str) -> "Gain":
        """With `30`, `LNA=24,VGA=20` or `auto` applied. Stages that `text` does not name keep their gains."""
        if text.strip().lower() == "auto":
            return replace(self, auto=True)
        try:
            if "=" in text:
                spelling = {stage.lower(): stage for stage, _ in self.stages_db}
                stages = {spelling.get(key.lower(), key): _decibels(value) for key, value in parse_pairs(text).items()}
                return Gain(self.overall_db, tuple((dict(self.stages_db) | stages).items()))
            return Gain(_decibels(text))
        except ValueError:
            raise InputError(f"'{text}' is not a gain; write it like 30, LNA=24,VGA=20 or auto") from None


def _decibels(text: str) -> float:
    value = float(text.lower().strip().removesuffix("db"))
    if not math.isfinite(value):
        raise ValueError(text)
    return value


@dataclass(frozen=True, kw_only=True)
class Chain:
    """One direction of a radio. What is None is left to the driver, but for the frequency, which must be given."""

    frequency_hz: float | None = None
    gain: Gain = Gain()
    antenna: str | None = None
    channel: int = 0
    bandwidth_hz: float | None = None  # of the analogue filter
    tuning_offset_hz: float = 0.0  # how far above the signal the oscillator sits, with its leak
    stream_args: str = ""

    def __post_init__(self) -> None:
        _check_limits(
            self, frequency_hz=(1, 1e12), channel=(0, 255), bandwidth_hz=(1, 1e10), tuning_offset_hz=(-1e9, 1e9)
        )


@dataclass(frozen=True, kw_only=True)
class RadioSettings:
    driver: str = ""
    device_args: str = ""  # those of the address override these, and the driver
    duplex: str = "full"
    radio_rate_hz: float | None = None  # the radio's own sample rate, where it cannot reach the modem's
    ppm: float = 0.0  # how fast the radio's oscillator runs
    settle_ms: float = 10.0  # zeros sent once, while the transmitter starts
    lead_in_ms: float = 0.1  # zeros sent before each burst
    block_samples: int | None = None  # bursts are padded to a multiple of this; the driver's MTU if None
    tx: Chain = Chain()
    rx: Chain = Chain()

    def __post_init__(self) -> None:
        if self.duplex not in DUPLEX_MODES:
            raise unknown("duplex mode", self.duplex, DUPLEX_MODES)
        _check_limits(
            self,
            radio_rate_hz=(1e3, 1e9),
            ppm=(-1000, 1000),
            settle_ms=(0, 2000),
            lead_in_ms=(0, 1000),
            block_samples=(1, 1 << 20),
        )

    def args_for(self, address_args: str) -> dict[str, str]:
        """All that the driver is told when it opens the radio."""
        args = parse_pairs(self.device_args) | parse_pairs(address_args)
        driver = {"driver": self.driver} if self.driver else {}
        if "remote" in args:  # SoapyRemote hands what has this prefix to its server
            return {"driver": "remote"} | {f"remote:{key}": value for key, value in driver.items()} | args
        return driver | args
