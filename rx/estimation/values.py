"""What the estimators take and give. Signal powers are near 1 here, whatever the stream's level."""

from typing import NamedTuple

import numpy as np

from modem.air.frame import FrameLayout
from modem.dsp.arrays import ComplexArray, RealArray, Rows
from rx.estimation.delay import DelayModel
from rx.estimation.noise import white
from rx.frontend.buffer import SampleWindow
from rx.sync.cfo import Sync


class Reception(NamedTuple):
    """A frame in its samples, and what is assumed in reading it."""

    window: SampleWindow
    sync: Sync
    layout: FrameLayout
    header: bytes  # packed
    long_echoes: bool = False  # they may lie well outside the CP
    coloured: bool = False  # the noise may differ between subcarriers
    tx_image: complex = 0j  # the gain of the image that the transmitter's I/Q imbalance adds


class Pilots(NamedTuple):
    """The rows whose values are known. On one port the header's rows are among them, once it is decoded."""

    rows: Rows
    values: ComplexArray  # [index, subcarrier], on port 0
    first_anchor: int  # from this index on they are evenly spaced
    delays: DelayModel


class Grid(NamedTuple):
    """A frame's rows, without the CFO and the SFO."""

    layout: FrameLayout
    received: ComplexArray  # [antenna, row, subcarrier]
    pilots: Pilots
    radians_per_block: float = 0.0  # the residual CFO that the pilots showed
    kept: RealArray | None = None  # [antenna, row, n]: the blanker's gain within each FFT window


class Csi(NamedTuple):
    """The noise on a subcarrier is noise_var / noise_weight + block_noise."""

    response: ComplexArray  # [antenna, port, row, subcarrier]
    power: RealArray  # [antenna]: the mean of |response|^2, summed over the ports
    error: RealArray  # [antenna, row]: the variance of the response's error, summed over the ports
    noise_var: RealArray  # [antenna]: the noise floor
    noise_weight: RealArray  # [antenna, subcarrier], read-only: 1 at the floor, 0 for an erased subcarrier
    block_noise: RealArray  # [antenna, row]: 0 unless a block is damaged


def known_csi(response: ComplexArray, noise_var: RealArray) -> Csi:
    """Of a channel that is known without error, in white noise."""
    antennas, _, rows, subcarriers = response.shape
    power = (abs(response) ** 2).sum(axis=1).mean(axis=(1, 2))
    none = np.zeros((antennas, rows), np.float32)
    return Csi(response, power, none, noise_var, white(antennas, subcarriers), none)
