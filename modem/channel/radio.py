"""What happens at the receiving antenna and behind it: offsets, noise, neighbours and an imperfect front end."""

import numpy as np

from modem.channel.impairments import Impairments
from modem.channel.interferer import load_interferer
from modem.channel.noise import add_noise
from modem.config import Config
from modem.dsp.arrays import ComplexArray
from modem.dsp.filters import mix
from modem.errors import InputError
from modem.units import format_quantity, from_db


class ReceivingRadio:
    def __init__(self, config: Config, impairments: Impairments, rng: np.random.Generator) -> None:
        self._impairments = impairments
        self._rate_hz = config.sample_rate_hz
        self._signal_power = config.signal_power
        self._noise_bandwidths = config.sample_rate_hz / config.numerology.bandwidth_hz
        for offset_hz in (impairments.cfo_hz, impairments.tone_hz or 0):
            if abs(offset_hz) > self._rate_hz / 2:
                raise InputError(
                    f"an offset of {format_quantity(offset_hz, 'Hz')} lies outside"
                    f" a stream of {format_quantity(self._rate_hz, 'S/s')}"
                )
        self._noise_origin, self._recording_origin = rng.integers(1 << 62, size=2).tolist()
        self._gain_rng, self._phase_rng = rng.spawn(2)
        self._recording = load_interferer(impairments.interferer, self._rate_hz) if impairments.interferer else None
        self._phase = 0.0
        self._gain = 1.0

    def step_gain(self) -> None:
        if limit_db := self._impairments.gain_steps_db:
            self._gain = from_db(self._gain_rng.uniform(-limit_db, limit_db)) ** 0.5

    def receive(self, samples: ComplexArray, first_index: int) -> None:
        """In place."""
        self._oscillator(samples, first_index)
        self._antenna(samples, first_index)
        self._front_end(samples)

    def _amplitude(self, level_db: float) -> float:
        return (self._signal_power * from_db(level_db)) ** 0.5

    def _oscillator(self, samples: ComplexArray, first_index: int) -> None:
        wanted = self._impairments
        if wanted.cfo_hz:
            mix(samples.copy(), wanted.cfo_hz / self._rate_hz, first_index, 1.0, samples)
        if wanted.phase_noise_hz and len(samples):
            steps = self._phase_rng.normal(0, np.sqrt(2 * np.pi * wanted.phase_noise_hz / self._rate_hz), len(samples))
            steps[0] += self._phase
            phases = np.cumsum(steps)
            self._phase = phases[-1]
            samples *= np.exp(1j * phases)

    def _antenna(self, samples: ComplexArray, first_index: int) -> None:
        wanted = self._impairments
        if wanted.snr_db is not None:
            variance = self._amplitude(-wanted.snr_db) ** 2 * self._noise_bandwidths
            add_noise(samples, self._noise_origin + first_index, variance)
        if wanted.tone_hz is not None:
            tone, level = np.empty_like(samples), self._amplitude(wanted.interference_db)
            mix(np.ones_like(samples), wanted.tone_hz / self._rate_hz, first_index, level, tone)
            samples += tone
        if self._recording is not None:
            places = (self._recording_origin + first_index) % len(self._recording) + np.arange(len(samples))
            samples += self._amplitude(wanted.interference_db) * self._recording.take(places, mode="wrap")

    def _front_end(self, samples: ComplexArray) -> None:
        wanted, axes = self._impairments, samples.view(np.float32)
        if wanted.gain_steps_db:
            axes *= self._gain
        if wanted.iq_gain_db or wanted.iq_phase_deg:
            gain, skew = from_db(wanted.iq_gain_db) ** 0.5, np.radians(wanted.iq_phase_deg)
            samples.imag = gain * (np.cos(skew) * samples.imag + np.sin(skew) * samples.real)
        if wanted.dc_offset_db is not None:
            axes += self._amplitude(wanted.dc_offset_db) / 2**0.5
        if wanted.clip_db is not None:
            np.clip(axes, -self._amplitude(wanted.clip_db), self._amplitude(wanted.clip_db), out=axes)
        if wanted.adc_bits is not None:
            levels = 2 ** (wanted.adc_bits - 1)
            axes[:] = np.clip(np.rint(axes * levels), -levels, levels - 1) / levels
