"""Decision-directed refinement by expectation-maximisation (EM): data blocks are pilots as far as they are believed."""

import numpy as np

from modem.air.ports import port_codes, to_ports
from modem.dsp.arrays import ComplexArray, RealArray
from modem.dsp.compiled import ONE, ZERO, kernel, power, scaled
from rx.equalization.values import Belief
from rx.estimation.channel import fit_pilots, smooth_antennas
from rx.estimation.delay import to_taps
from rx.estimation.holes import cancel_ici, hole_noise
from rx.estimation.noise import block_noise, noise_floors
from rx.estimation.values import Csi, Grid
from rx.estimation.wiener import time_modes

_BELIEVED, _CERTAIN = 0.5, 0.1  # a row's variance, under which it shows its own phase, and its own gain
_GAIN_SIGMAS = 4.0  # by which a row's gain must differ from 1 to be corrected
_LEAST_KNOWN = np.float32(0.05)  # of a row's power, which bounds the step of the update
_WEIGHT_STEPS = 2  # in an octave. Weights are rounded to these, so that their time modes recur


def refine_channel(grid: Grid, csi: Csi, belief: Belief) -> tuple[ComplexArray, Csi]:
    """One EM step. Also gives the rows anew, each without its CPE and without the ICI of the blanker's holes."""
    layout, delays = grid.layout, grid.pilots.delays
    sent, doubt = believed_rows(grid, belief)
    received, expected = grid.received.copy(), predict(csi.response, sent)
    noise_var, weight = csi.noise_var, csi.noise_weight
    if grid.kept is not None:
        cancel_ici(layout.numerology, received, expected, grid.kept)
        noise_var = np.minimum(noise_var, _floor_without_ici(grid, received, grid.kept))
    correct_cpe(received, expected, doubt, weight)

    misfit = received - expected
    damage = block_noise(misfit, doubt, csi.response, csi.error, noise_var, weight)
    worth = _worth(doubt, damage, csi.power, noise_var)
    modes = [time_modes(layout, np.arange(layout.rows), own) for own in worth]
    taps = _em_update(misfit, csi.response, sent, doubt, weight, delays.basis)
    response, mean_power, error = smooth_antennas(taps, noise_var, modes, delays)

    damage = block_noise(received - predict(response, sent), doubt, response, error, noise_var, weight)
    if grid.kept is not None:
        damage = np.maximum(damage, hole_noise(grid.kept, doubt, mean_power))
    return received, Csi(response, mean_power, error, noise_var, weight, damage)


def _floor_without_ici(grid: Grid, received: ComplexArray, kept: RealArray) -> RealArray:
    """A pilot that is mostly blanked shows too little noise, so it has no say."""
    noise = fit_pilots(received, grid.pilots).noise
    noise[kept[:, grid.pilots.rows].mean(axis=2) < 0.5] = np.inf
    return noise_floors(noise)[0]


def believed_rows(grid: Grid, belief: Belief) -> tuple[ComplexArray, RealArray]:
    """The mean of what was sent, [port, row, subcarrier], and each row's variance about it."""
    layout, pilots = grid.layout, grid.pilots
    codes = port_codes(layout.numerology, layout.diversity)
    sent = np.zeros((layout.ports, *grid.received.shape[1:]), np.complex64)
    to_ports(pilots.values, *codes.pilot, pilots.rows, sent)
    to_ports(belief.spectrum, *codes.data, layout.data_rows, sent)
    doubt = np.ones(layout.rows, np.float32)
    doubt[pilots.rows] = 0
    # Errors are interleaved over a codeword's rows, so the mean over them all is the better estimate for each.
    for span in layout.codeword_spans if layout.interleave == "codeword" else [slice(None)]:
        if (variances := belief.variances[span]).size:
            doubt[layout.data_rows[span]] = min(float(variances.sum()) / variances.size, 1)
    return sent, doubt


@kernel
def predict(response: ComplexArray, sent: ComplexArray) -> ComplexArray:
    """[antenna, row, subcarrier]: the sum over ports of response times sent."""
    antennas, ports, rows, size = response.shape
    expected = np.zeros((antennas, rows, size), np.complex64)
    for antenna in range(antennas):
        for port in range(ports):
            for row in range(rows):
                for k in range(size):
                    expected[antenna, row, k] += response[antenna, port, row, k] * sent[port, row, k]
    return expected


@kernel
def correct_cpe(received: ComplexArray, expected: ComplexArray, doubt: RealArray, weight: RealArray) -> None:
    """Phase noise gives each block a common phase error (CPE), which no smooth channel follows; an AGC, a gain.

    Both are the least-squares c in received = c * expected. The row is divided by it, in place.
    """
    antennas, rows, size = received.shape
    for antenna in range(antennas):
        for row in range(rows):
            values, model, own = received[antenna, row], expected[antenna, row], weight[antenna]
            agreement, modelled, seen = np.complex64(0), ZERO, ZERO
            for k in range(size):
                agreement += scaled(values[k] * model[k].conjugate(), own[k])
                modelled += own[k] * power(model[k])
                seen += own[k] * power(values[k])
            if doubt[row] >= _BELIEVED or power(agreement) == 0:
                continue
            gain, unexplained = abs(agreement) / modelled, max(seen - power(agreement) / modelled, ZERO)
            differs = (gain - 1) ** 2 * 2 * size * modelled > _GAIN_SIGMAS**2 * unexplained
            if not (differs and doubt[row] < _CERTAIN and unexplained < _BELIEVED * seen):
                gain = ONE
            turn = scaled(agreement.conjugate(), ONE / (abs(agreement) * gain))
            for k in range(size):
                values[k] *= turn


@kernel
def _worth(doubt: RealArray, damage: RealArray, signal: RealArray, noise_var: RealArray) -> np.ndarray:
    """[antenna, row], against a clean pilot: (1 - v) / (1 + (v |H|^2 + block noise) / noise floor)."""
    worth = np.zeros(damage.shape)
    for antenna in range(len(damage)):
        for row in range(len(doubt)):
            exact = (1 - doubt[row]) / (1 + (doubt[row] * signal[antenna] + damage[antenna, row]) / noise_var[antenna])
            if exact > 0:
                worth[antenna, row] = 2.0 ** (np.floor(_WEIGHT_STEPS * np.log2(exact) + 0.5) / _WEIGHT_STEPS)
    return worth


@kernel
def _em_update(
    misfit: ComplexArray, response: ComplexArray, sent: ComplexArray, doubt: RealArray, weight: RealArray,
    basis: RealArray,
) -> ComplexArray:  # fmt: skip
    """The taps, [antenna, row, port * tap], of H + w (misfit conj(X) - v H) / (1 - v).

    That is one Newton step on the expected squared error E|Y - H X|^2, where X has the mean `sent` and the variance v.
    """
    antennas, ports, rows, size = response.shape
    taps, moved = np.empty((antennas, rows, ports * len(basis)), np.complex64), np.empty(size, np.complex64)
    for antenna in range(antennas):
        for row in range(rows):
            variance, left, own = doubt[row], misfit[antenna, row], weight[antenna]
            step = ONE / max(ONE - variance, _LEAST_KNOWN)
            for port in range(ports):
                channel, means = response[antenna, port, row], sent[port, row]
                for k in range(size):
                    pull = left[k] * means[k].conjugate() - scaled(channel[k], variance)
                    moved[k] = channel[k] + scaled(pull, step * own[k])
                to_taps(moved, basis, taps[antenna, row, port * len(basis) :])
    return taps
