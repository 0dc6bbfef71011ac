"""A frame's channel and noise, from its pilots: least-squares taps, then a Wiener filter across time."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from modem.air.blocks import signalling_blocks
from modem.air.frame import FrameLayout
from modem.air.header import HEADER_BYTES
from modem.air.sequences import pilot_block
from modem.dsp.arrays import ComplexArray, RealArray, Rows, frozen
from modem.dsp.compiled import energy, kernel
from rx.estimation.delay import DelayModel, delay_model, from_taps, to_taps
from rx.estimation.demodulator import demodulate
from rx.estimation.drift import correct_cfo_sfo
from rx.estimation.holes import hole_noise, kept_in_rows, restore_level
from rx.estimation.image import cancel_image
from rx.estimation.noise import DAMAGED, MIN_NOISE, block_noise, noise_floors, noise_shape, white
from rx.estimation.values import Csi, Grid, Pilots, Reception
from rx.estimation.wiener import TimeModes, smooth, time_modes
from rx.frontend.notch import notch_mask

_INPAINTING_PASSES = 4


class PilotPlan(NamedTuple):
    """What frames of one layout share."""

    rows: Rows
    values: ComplexArray
    first_anchor: int
    modes: TimeModes
    unknown: RealArray  # [row]: the variance of what was sent, before anything is decoded


class PilotFit(NamedTuple):
    taps: ComplexArray  # [antenna, pilot, port * tap]
    residual: ComplexArray  # [antenna, pilot, subcarrier]: what lies outside the span of delays
    noise: RealArray  # [antenna, pilot]: the variance which that implies


@lru_cache(maxsize=256)
def pilot_plan(layout: FrameLayout) -> PilotPlan:
    header_rows = layout.header_rows[: None if layout.ports == 1 else 0]  # the header cannot part two ports
    rows = np.r_[header_rows, layout.pilot_rows]
    values = frozen(np.tile(pilot_block(layout.numerology.subcarriers), (len(rows), 1)), np.complex64)
    modes = time_modes(layout, rows, np.ones(len(rows)))
    return PilotPlan(rows, values, max(len(header_rows) - 1, 0), modes, np.ones(layout.rows, np.float32))


def pilots_of(reception: Reception) -> Pilots:
    layout = reception.layout
    plan, grid = pilot_plan(layout), layout.numerology
    values = plan.values.copy()
    if layout.ports == 1:
        values[: grid.header_blocks] = signalling_blocks(grid, HEADER_BYTES, reception.header)
    return Pilots(plan.rows, values, plan.first_anchor, delay_model(grid, layout.ports, reception.long_echoes))


def estimate_channel(reception: Reception) -> tuple[Grid, Csi]:
    window, sync, layout = reception[:3]
    numerology, pilots = layout.numerology, pilots_of(reception)
    received, kept = demodulate(numerology, window, sync, 0, layout.rows), kept_in_rows(reception)
    if kept is not None:
        restore_level(received, kept)
    mask = notch_mask(numerology, window, sync.cfo)
    radians_per_block = correct_cfo_sfo(received, pilots.rows, pilots.values, pilots.first_anchor, mask)
    grid = Grid(layout, received, pilots, radians_per_block, kept)
    csi = _from_pilots(grid, mask, reception.coloured)
    if reception.tx_image:
        grid = grid._replace(received=cancel_image(grid, csi, reception.tx_image))
        csi = _from_pilots(grid, mask, reception.coloured)
    return grid, csi


def _from_pilots(grid: Grid, mask: RealArray, coloured: bool) -> Csi:
    layout, received, pilots, _, kept = grid
    taps, _, pilot_noise = fit_pilots(received, pilots)
    unknown = pilot_plan(layout).unknown
    if kept is not None:
        pilot_noise = np.maximum(pilot_noise, hole_noise(kept, unknown, np.ones(len(kept), np.float32))[:, pilots.rows])
    noise_var, modes = _floor_and_modes(layout, pilot_noise)
    smoothed, weight = smooth_antennas(taps, noise_var, modes, pilots.delays), white(*mask.shape)
    if coloured:
        smoothed, noise_var, weight = _inpaint(grid, smoothed[0], modes, mask, noise_var[:, None] / pilot_noise)
    response, power, error = smoothed
    damage = block_noise(received, unknown, response, error, noise_var, weight)
    if kept is not None:
        damage = np.maximum(damage, hole_noise(kept, unknown, power))
    return Csi(response, power, error, noise_var, weight, damage)


def fit_pilots(received: ComplexArray, pilots: Pilots) -> PilotFit:
    delays = pilots.delays
    return PilotFit(*least_squares(received, pilots.rows, pilots.values, delays.analysis, delays.pilot))


def _floor_and_modes(layout: FrameLayout, pilot_noise: RealArray) -> tuple[RealArray, list[TimeModes]]:
    plan, (floors, are_even) = pilot_plan(layout), noise_floors(pilot_noise)
    if are_even:
        return floors, [plan.modes]
    worth = np.minimum(floors[:, None] / pilot_noise, 1).astype(np.float64)
    return floors, [time_modes(layout, plan.rows, np.where(own * DAMAGED < 1, own, 1)) for own in worth]


def smooth_antennas(
    taps: ComplexArray, noise_var: RealArray, modes: list[TimeModes], delays: DelayModel
) -> tuple[ComplexArray, RealArray, RealArray]:
    """A `Csi`'s response, power and error. `modes` are each antenna's own, or one for all."""
    if len(modes) == 1:
        return smooth(taps, noise_var, *modes[0], delays.basis, len(taps) > 1)
    each = [smooth(taps[a : a + 1], noise_var[a : a + 1], *own, delays.basis, True) for a, own in enumerate(modes)]
    response, power, error = map(np.concatenate, zip(*each, strict=True))
    return response, power, error


def pilot_misfit(grid: Grid, response: ComplexArray) -> ComplexArray:
    """[antenna, pilot, subcarrier]: what was received, less what the response predicts."""
    rows, values = grid.pilots[:2]
    signs = np.stack([np.ones(len(values.T)), (-1.0) ** grid.layout.numerology.frequencies]).astype(np.float32)
    return grid.received[:, rows] - (response[:, :, rows] * signs[: grid.layout.ports, None]).sum(axis=1) * values


def noise_shapes(misfit: ComplexArray, mask: RealArray) -> tuple[RealArray, RealArray]:
    """Every antenna's noise floor and `noise_weight`."""
    residuals = (abs(misfit) ** 2).mean(axis=1)
    floors, weights = zip(*map(noise_shape, residuals, [misfit.shape[1]] * len(mask), mask), strict=True)
    return np.array(floors, np.float32), frozen(weights, np.float32)


def _inpaint(
    grid: Grid, response: ComplexArray, modes: list[TimeModes], mask: RealArray, worth: RealArray
) -> tuple[tuple[ComplexArray, RealArray, RealArray], RealArray, RealArray]:
    """Give each subcarrier its own noise. Where that is high, the channel follows from the others, by degrees.

    `worth[antenna, pilot]` is the noise floor over that pilot's noise.
    """
    levelling = np.where(worth * DAMAGED < 1, np.sqrt(worth), np.float32(1))[:, :, None]
    rows, blended = grid.pilots.rows, grid.received.copy()
    for _ in range(_INPAINTING_PASSES):
        misfit = pilot_misfit(grid, response)
        noise_var, weight = noise_shapes(misfit * levelling, mask)
        blended[:, rows] = grid.received[:, rows] - (1 - weight[:, None]) * misfit
        taps = fit_pilots(blended, grid.pilots).taps
        response, *_ = smoothed = smooth_antennas(taps, noise_var, modes, grid.pilots.delays)
    return smoothed, noise_var, weight


@kernel
def least_squares(
    received: ComplexArray, rows: Rows, known: ComplexArray, analysis: RealArray, synthesis: RealArray
) -> tuple[ComplexArray, ComplexArray, RealArray]:
    antennas, (count, size) = len(received), known.shape
    taps = np.empty((antennas, count, len(analysis)), np.complex64)
    residual, noise = np.empty((antennas, count, size), np.complex64), np.empty((antennas, count), np.float32)
    raw, fitted = np.empty(size, np.complex64), np.empty(size, np.complex64)
    for antenna in range(antennas):
        for index in range(count):
            values, left = received[antenna, rows[index]], residual[antenna, index]
            for k in range(size):
                raw[k] = values[k] * known[index, k].conjugate()
            to_taps(raw, analysis, taps[antenna, index])
            from_taps(taps[antenna, index], synthesis, fitted)
            for k in range(size):
                left[k] = raw[k] - fitted[k]
            noise[antenna, index] = max(energy(left) / (size - len(analysis)), MIN_NOISE)
    return taps, residual, noise
