"""The gain of each path on each link: Rayleigh, and with Doppler a sum of sinusoids (Jakes's model).

A link joins one transmit antenna t to one receive antenna r, and has the number r * num_tx + t.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from modem.channel.impairments import Impairments
from modem.channel.profiles import DelayProfile
from modem.config import Config
from modem.dsp.arrays import ComplexArray
from modem.dsp.compiled import inline
from modem.units import from_db

_SINUSOIDS = 32  # for each path


class Fading:
    """`rays[link, path, part, ray]` add up to independent gains, and turn by `steps` every `step_s` seconds.

    The real and the imaginary part lie apart, so that loops over the rays vectorise.
    """

    def __init__(
        self, config: Config, impairments: Impairments, profile: DelayProfile, step_s: float, rng: np.random.Generator
    ) -> None:
        self._profile = profile
        self._doppler_radians = 2 * np.pi * impairments.doppler_hz * step_s * profile.fades
        # Each link has random numbers of its own, so that a seed's channel stays the same when antennas are added.
        rngs = [rng, *rng.spawn(2 * config.num_rx - 1)]
        self._rngs = [rngs[2 * r + t] for r in range(config.num_rx) for t in range(config.num_tx)]
        correlation = impairments.correlation * profile.fades
        self.coupling: NDArray[Any] = np.kron(
            _coupling(config.num_rx, correlation, impairments.rx_imbalance_db),
            _coupling(config.num_tx, correlation, impairments.tx_imbalance_db),
        )
        shape = len(self._rngs), len(profile.delays_ns), 2, _SINUSOIDS if self._doppler_radians else 1
        self.rays, self.steps = np.empty(shape), np.zeros(shape)
        self.redraw()

    def redraw(self) -> None:
        """Start an independent channel."""
        shape = len(self._profile.delays_ns), _SINUSOIDS
        for link, rng in enumerate(self._rngs):
            if self._doppler_radians:
                # One arrival angle in each equal slice of the half circle, so even a single draw has the J0 spectrum.
                angles = np.pi * (np.arange(_SINUSOIDS) + rng.random(shape)) / _SINUSOIDS
                self.steps[link] = _phasors(self._doppler_radians * np.cos(angles))
                amplitudes = self._profile.amplitudes[:, None, None] / np.sqrt(_SINUSOIDS)
                self.rays[link] = _phasors(2 * np.pi * rng.random(shape)) * amplitudes
            else:
                self.rays[link] = self._profile.draw(rng).view(np.float64).reshape(-1, 2, 1)


def _phasors(radians: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.stack((np.cos(radians), np.sin(radians)), axis=1)


def _coupling(antennas: int, correlation: float, imbalance_db: float) -> NDArray[np.float64]:
    """The matrix that turns independent gains into those of one end's antennas; the two ends make a Kronecker model.

    Antennas i and k have the correlation c^|i - k|, by h[i] = c h[i - 1] + sqrt(1 - c^2) w[i].
    """
    index = np.arange(antennas)
    matrix = np.tril(correlation ** abs(index[:, None] - index).astype(float))
    matrix[:, 1:] *= np.sqrt(1 - correlation**2)
    if antennas > 1:
        matrix[index > 0 if imbalance_db > 0 else 0] *= from_db(-abs(imbalance_db)) ** 0.5
    return matrix


@inline
def path_gains(rays: NDArray[np.float64], coupling: NDArray[np.float64], out: ComplexArray) -> None:
    """out[link, path] = sum over other links of coupling[link, other] times the sum of rays[other, path]."""
    links, paths, _, count = rays.shape
    for path in range(paths):
        for link in range(links):
            out[link, path] = 0
        for other in range(links):
            real = imag = 0.0
            for ray in range(count):
                real += rays[other, path, 0, ray]
                imag += rays[other, path, 1, ray]
            for link in range(links):
                out[link, path] += complex(coupling[link, other] * real, coupling[link, other] * imag)


@inline
def advance(rays: NDArray[np.float64], steps: NDArray[np.float64]) -> None:
    """Turns every ray by its Doppler shift over one step."""
    values, turns = rays.reshape(-1), steps.reshape(-1)
    for start in range(0, len(values), 2 * _SINUSOIDS):
        for ray in range(_SINUSOIDS):
            re, im = np.uint64(start + ray), np.uint64(start + _SINUSOIDS + ray)
            real, imag = values[re], values[im]
            values[re], values[im] = real * turns[re] - imag * turns[im], real * turns[im] + imag * turns[re]
