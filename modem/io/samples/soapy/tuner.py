"""Applies the settings of one direction, and reads each back: drivers ignore or change them without a word."""

import logging
import math
from typing import Any

from modem.errors import InputError, unknown
from modem.io.samples.soapy import library
from modem.io.samples.soapy.device import Device
from modem.io.samples.soapy.settings import Chain, Gain
from modem.units import format_quantity

RATE_TOLERANCE = 5e-6  # rounding in a driver, and far less than the receiver follows
FREQUENCY_TOLERANCE_HZ = 5e3
GAIN_TOLERANCE_DB = 1.5
BANDWIDTH_TOLERANCE = 0.1

log = logging.getLogger(__name__)


class Tuner:
    def __init__(self, device: Device, direction: int, channel: int) -> None:
        self._device = device
        self._where = (device.handle, direction, channel)
        self._receives = direction == library.RX
        channels = library.call("getNumChannels", device.handle, direction)
        if not channels:
            raise InputError(f"the radio {device.name} cannot {'receive' if self._receives else 'transmit'}")
        if channel >= channels:
            raise InputError(f"the radio has no channel {channel}: it has {channels}, counted from 0")

    def _call(self, name: str, *arguments: object) -> Any:
        return library.call(name, *self._where, *arguments)

    @property
    def full_duplex(self) -> bool:
        return self._call("getFullDuplex")

    def apply(self, chain: Chain, rate_hz: float, oscillator_hz: float) -> None:
        """In this order, since the rate resets the filter on some radios, and the frequency moves the gain's range."""
        self._set_rate(rate_hz)
        self._set_frequency(oscillator_hz)
        if chain.bandwidth_hz is not None:
            self._set_bandwidth(chain.bandwidth_hz)
        if chain.antenna is not None:
            self._set_antenna(chain.antenna)
        self._set_gains(chain.gain)

    def _set_rate(self, wanted_hz: float) -> None:
        self._call("setSampleRate", wanted_hz)
        actual_hz = self._call("getSampleRate")
        # Some drivers echo any rate. Only the ends of their lists bind, but for the Airspy, which has no others.
        if ranges := library.call_for_ranges("getSampleRateRange", *self._where):
            actual_hz = _nearest(actual_hz, ranges if self._device.driver_key == "Airspy" else [_span(ranges)])
        if not math.isclose(actual_hz, wanted_hz, rel_tol=RATE_TOLERANCE):
            raise InputError(
                f"the radio offers {format_quantity(actual_hz, 'S/s', 9)}, not the"
                f" {format_quantity(wanted_hz, 'S/s', 9)} asked for.\n       Use the --profile that `ocdm radios`"
                f" names for it, or pass --radio-rate {format_quantity(actual_hz, '', 9).replace(' ', '')} to resample."
            )

    def _set_frequency(self, wanted_hz: float) -> None:
        ranges = library.call_for_ranges("getFrequencyRange", *self._where)
        wanted = format_quantity(wanted_hz, "Hz", 9)
        if ranges and _nearest(wanted_hz, ranges) != wanted_hz:
            spans = ", ".join(f"{format_quantity(low, 'Hz')} to {format_quantity(high, 'Hz')}" for low, high in ranges)
            raise InputError(f"the radio cannot tune to {wanted}: it covers {spans}")
        self._call("setFrequency", wanted_hz, library.Kwargs())
        actual_hz = self._call("getFrequency")
        if not abs(actual_hz - wanted_hz) <= FREQUENCY_TOLERANCE_HZ:
            raise InputError(f"the radio tuned to {format_quantity(actual_hz, 'Hz', 9)}, not the {wanted} asked for")

    def _set_bandwidth(self, wanted_hz: float) -> None:
        self._call("setBandwidth", wanted_hz)
        actual_hz = self._call("getBandwidth")
        if not math.isclose(actual_hz, wanted_hz, rel_tol=BANDWIDTH_TOLERANCE):
            actual, wanted = format_quantity(actual_hz, "Hz"), format_quantity(wanted_hz, "Hz")
            log.warning("the radio set a bandwidth of %s, not the %s asked for", actual, wanted)

    def _set_antenna(self, wanted: str) -> None:
        wanted = _spelled("antenna", wanted, library.call_for_texts("listAntennas", *self._where))
        self._call("setAntenna", wanted.encode())
        actual = library.call_for_text("getAntenna", *self._where)
        if wanted not in (actual, "Auto"):  # a LimeSDR Mini answers with the port that it chose
            raise InputError(f"the radio chose antenna '{actual}', not the '{wanted}' asked for")

    def _set_gains(self, gain: Gain) -> None:
        if self._receives and self._call("hasGainMode"):
            self._call("setGainMode", False)  # a radio's own control steps in the middle of frames
        overall = [] if gain.overall_db is None else [(None, gain.overall_db)]
        for stage, wanted_db in (*overall, *gain.stages_db):
            name = f"{'receive' if self._receives else 'transmit'} {stage or 'overall'} gain"
            span = self._call_on_gain("getGain{}Range", stage)
            if not span.minimum <= wanted_db <= span.maximum:
                raise InputError(f"the {name} runs from {span.minimum:g} to {span.maximum:g} dB, not {wanted_db:g}")
            self._call_on_gain("setGain{}", stage, wanted_db)
            actual_db = self._call_on_gain("getGain{}", stage)
            if abs(actual_db - wanted_db) > GAIN_TOLERANCE_DB:
                log.warning("the radio set its %s to %g dB, not the %g dB asked for", name, actual_db, wanted_db)

    def step_gain(self, stage: str | None, step_db: float) -> bool:
        """False if it is at the end of its range."""
        span, old_db = self._call_on_gain("getGain{}Range", stage), self._call_on_gain("getGain{}", stage)
        new_db = min(max(old_db + step_db, span.minimum), span.maximum)
        if new_db != old_db:
            self._call_on_gain("setGain{}", stage, new_db)
        return new_db != old_db

    def _call_on_gain(self, name: str, stage: str | None, *arguments: float) -> Any:
        """On one stage, or on the overall gain for None."""
        if stage is None:
            return self._call(name.format(""), *arguments)
        stage = _spelled("gain stage", stage, library.call_for_texts("listGains", *self._where))
        return self._call(name.format("Element"), stage.encode(), *arguments)


def _spelled(kind: str, name: str, choices: list[str]) -> str:
    """`name` in the driver's own upper and lower case."""
    for choice in choices:
        if choice.lower() == name.lower():
            return choice
    raise unknown(kind, name, choices)


def _span(ranges: list[tuple[float, float]]) -> tuple[float, float]:
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def _nearest(value: float, ranges: list[tuple[float, float]]) -> float:
    return min((min(max(value, low), high) for low, high in ranges), key=lambda other: abs(other - value))
