"""One frame's channel and noise: first from its known blocks, then again from the decoder's beliefs."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from modem.air.frame import FrameLayout
from modem.air.sequences import pilot_block
from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import ONE, energy, inner, kernel, power, scaled
from rx.equalizers import Belief, Observation
from rx.estimation.delay import delay_basis, to_taps
from rx.estimation.drift import remove_drift
from rx.estimation.noise import MIN_NOISE, noise_shape
from rx.estimation.wiener import smooth, time_modes

_INPAINTING_PASSES = 4


class _Plan:
    """What frames of one layout share."""

    def __init__(self, layout: FrameLayout) -> None:
        grid = layout.numerology
        self.known_rows = np.r_[: grid.header_blocks, layout.pilot_rows]
        self.known = np.tile(pilot_block(grid.subcarriers), (len(self.known_rows), 1))
        self.modes = time_modes(layout.rows, self.known_rows, np.ones(len(self.known_rows)))
        self.basis = delay_basis(grid)
        self.full_trust = np.ones(grid.subcarriers, np.float32)


_plan = lru_cache(maxsize=256)(_Plan)


class ChannelEstimate:
    """`received` holds the frame's rows, and is turned in place. `header` is what its first rows carried.

    A subcarrier's `trust` is the noise floor over its own noise. `spared` marks those that a notch has left.
    `earlier` is what failed tries of the same payload saw.
    """

    def __init__(
        self,
        layout: FrameLayout,
        received: ComplexArray,
        header: ComplexArray,
        spared: RealArray | None = None,
        earlier: Observation | None = None,
    ) -> None:
        self._layout, self._plan = layout, _plan(layout)
        self.received, self._earlier = received, earlier
        plan = self._plan
        self._spared = self.trust = plan.full_trust if spared is None else spared
        self._known = plan.known.copy()
        self._known[: len(header)] = header
        first = len(header) - 1
        self.radians_per_block = remove_drift(received, self._known[first:], plan.known_rows[first:], self.trust)
        taps, self.noise_var = _pilot_taps(received, plan.known_rows, self._known, plan.basis)
        self.response, self.errors = smooth(taps, self.noise_var, *plan.modes, plan.basis)
        if spared is not None:
            self.discount_interference()
        else:
            self.publish()

    @property
    def snr(self) -> float:
        return _mean_power(self.response) / self.noise_var

    def ends_whole(self) -> bool:
        """Whether the last pilot looks like the known block before it, as it does not in a frame that was cut short."""
        return _ends_alike(self.received, self._plan.known_rows, self._known)

    def interfered(self) -> bool:
        """Whether the known blocks show more noise on some subcarriers than chance allows."""
        return bool(noise_shape(self._pilot_residuals(), len(self._known), self._spared)[1].min() < 0.25)

    def discount_interference(self) -> None:
        """Give each subcarrier its own noise. Where that is high, the channel follows from the others, by degrees."""
        plan = self._plan
        raw = self.received[plan.known_rows] * self._known.conj()
        for _ in range(_INPAINTING_PASSES):
            self.noise_var, self.trust = noise_shape(self._pilot_residuals(), len(raw), self._spared)
            fitted = self.response[plan.known_rows]
            taps = to_taps(fitted + self.trust * (raw - fitted), plan.basis)
            self.response, self.errors = smooth(taps, self.noise_var, *plan.modes, plan.basis)
        self.publish()

    def refine(self, beliefs: Sequence[Belief]) -> None:
        """A step of expectation-maximisation, in which the data blocks are pilots as far as they are believed."""
        layout, plan = self._layout, self._plan
        sent, variances = np.zeros_like(self.received), np.ones(layout.rows, np.float32)
        sent[plan.known_rows], variances[plan.known_rows] = self._known, 0
        for belief, span in zip(beliefs, layout.codeword_spans, strict=True):
            sent[layout.data_rows[span]] = belief.spectrum
            variances[layout.data_rows[span]] = belief.variances.mean(axis=1)
        weights = np.maximum(1 - variances, 0) / (1 + variances * self.snr).astype(np.float64)
        taps = to_taps(_improved(self.received, self.response, sent, variances, self.trust), plan.basis)
        modes = time_modes(layout.rows, np.arange(layout.rows), weights)
        self.response, self.errors = smooth(taps, self.noise_var, *modes, plan.basis)
        _align_phases(self.received, self.response, sent, variances, self.trust)
        self.publish()

    def observe(self, rows: NDArray[np.int64]) -> Observation:
        """The estimate's own error counts as noise."""
        return Observation(*_observe(self.received, self.response, rows, self.noise_var, self.errors, self.trust))

    def publish(self) -> None:
        """Bring `observation` up to date."""
        seen = self.observe(self._layout.data_rows)
        self.observation = seen if self._earlier is None else seen.combined(self._earlier)

    def _pilot_residuals(self) -> RealArray:
        rows = self._plan.known_rows
        return (abs(self.received[rows] - self.response[rows] * self._known) ** 2).mean(axis=0)


@kernel
def _mean_power(values: ComplexArray) -> float:
    return energy(values.reshape(-1)) / values.size


@kernel
def _ends_alike(received: ComplexArray, rows: NDArray[np.int64], known: ComplexArray) -> bool:
    if len(rows) < 2:
        return True
    last, before = received[rows[-1]] * known[-2], received[rows[-2]] * known[-1]
    return bool(abs(inner(last, before)) > 0.4 * max(energy(last), energy(before)))


@kernel
def _pilot_taps(
    received: ComplexArray, rows: NDArray[np.int64], known: ComplexArray, basis: RealArray
) -> tuple[ComplexArray, float]:
    """The known rows' taps, and the noise: all that no channel can explain."""
    raw = np.empty_like(known)
    for index in range(len(rows)):
        row = received[rows[index]]
        for k in range(len(row)):
            raw[index, k] = row[k] * known[index, k].conjugate()
    taps = to_taps(raw, basis)
    unexplained = energy(raw.reshape(-1)) - energy(taps.reshape(-1))
    return taps, max(unexplained / (raw.size - taps.size), MIN_NOISE)


@kernel
def _improved(
    received: ComplexArray, response: ComplexArray, sent: ComplexArray, variances: RealArray, trust: RealArray
) -> ComplexArray:
    """Each row's response, moved to where that row alone would put it."""
    moved = np.empty_like(response)
    for row in range(len(response)):
        variance = variances[row]
        step = ONE / max(ONE - variance, np.float32(0.05))
        for k in range(len(trust)):
            pull = received[row, k] * sent[row, k].conjugate() - scaled(
                response[row, k], power(sent[row, k]) + variance
            )
            moved[row, k] = response[row, k] + scaled(pull, step * trust[k])
    return moved


@kernel
def _align_phases(
    received: ComplexArray, response: ComplexArray, sent: ComplexArray, variances: RealArray, trust: RealArray
) -> None:
    """Phase noise turns each block by an angle of its own, which no smooth channel follows."""
    for row in range(len(response)):
        agreement = np.complex64(0)
        for k in range(len(trust)):
            agreement += scaled(received[row, k] * (response[row, k] * sent[row, k]).conjugate(), trust[k])
        if variances[row] < 0.5 and agreement != 0:
            turn = np.complex64(agreement.conjugate() / abs(agreement))
            for k in range(len(trust)):
                received[row, k] *= turn


@kernel
def _observe(
    received: ComplexArray, response: ComplexArray, rows: NDArray[np.int64], noise_var: float, errors: RealArray,
    trust: RealArray,
) -> tuple[ComplexArray, RealArray]:  # fmt: skip
    matched, gain = np.empty((len(rows), len(trust)), np.complex64), np.empty((len(rows), len(trust)), np.float32)
    for index in range(len(rows)):
        values, channel, error = received[rows[index]], response[rows[index]], errors[rows[index]]
        for k in range(len(trust)):
            precision = trust[k] / (np.float32(noise_var) + error * trust[k])
            matched[index, k] = scaled(values[k] * channel[k].conjugate(), precision)
            gain[index, k] = power(channel[k]) * precision
    return matched, gain
