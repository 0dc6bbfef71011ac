"""What is tried on a frame that does not decode. Easy frames pay for none of it.

A repair looks for one kind of fault. If it finds it, it gives another way to read the frame; if not, None.
"""

from collections.abc import Callable

import numpy as np

from rx.estimation.channel import noise_shapes, pilot_misfit, pilots_of
from rx.estimation.echoes import has_long_echoes, window_shift
from rx.estimation.image import image_gain
from rx.estimation.values import Csi, Grid, Reception
from rx.frontend.cleaning import clean
from rx.sync.acquisition import measure_again
from rx.sync.cfo import refine_cfo_from_cp
from rx.sync.tracking import track

Repair = Callable[[Reception, Grid, Csi], Reception | None]

_AMPLE = 1.3  # times the rate, and half a bit more: with such a capacity, noise alone fails next to no frame
_COLOURED = 0.25  # a subcarrier's `noise_weight`, under which it is worth estimating again


def reject_interference(reception: Reception, grid: Grid, csi: Csi) -> Reception | None:
    """Neighbours, tones, pulses, DC and the receiver's I/Q imbalance. The CFO is measured again without them."""
    window, sync, layout = reception[:3]
    numerology = layout.numerology
    if quiet := clean(numerology, window, sync.start, sync.row_start(numerology, layout.rows), sync.cfo):
        sync = refine_cfo_from_cp(quiet, measure_again(numerology, quiet, sync), layout)
        return reception._replace(window=quiet, sync=sync, coloured=True)
    _, weight = noise_shapes(pilot_misfit(grid, csi.response), csi.noise_weight)
    return reception._replace(coloured=True) if weight.min() < _COLOURED else None


def undo_changes(reception: Reception, grid: Grid, csi: Csi) -> Reception | None:
    """A wandering frequency; and steps in gain, phase or timing, unless the frame is merely faint."""
    window, sync, layout = reception[:3]
    is_suspect = csi.block_noise.any() or _should_decode(grid, csi)
    pilots = pilots_of(reception._replace(long_echoes=True)) if is_suspect else None
    steady = track(layout.numerology, window, sync, layout.rows, pilots)
    return steady and reception._replace(window=steady)


def cancel_tx_image(reception: Reception, grid: Grid, csi: Csi) -> Reception | None:
    gain = image_gain(grid, csi, pilot_misfit(grid, csi.response)) if reception.layout.ports == 1 else 0
    return reception._replace(tx_image=gain) if gain else None


def widen_delays(reception: Reception, grid: Grid, csi: Csi) -> Reception | None:
    """The FFT window moves too. Where it lay before, the CPs may have shown a wrong CFO."""
    if not has_long_echoes(reception, grid):
        return None
    window, sync, layout = reception[:3]
    sync = measure_again(layout.numerology, window, sync._replace(start=sync.start + window_shift(grid)))
    return reception._replace(sync=refine_cfo_from_cp(window, sync, layout), long_echoes=True)


def _should_decode(grid: Grid, csi: Csi) -> bool:
    """Whether every block's capacity, log2(1 + SNR) over its subcarriers, is well above the MCS's rate."""
    mcs, noise = grid.layout.mcs, csi.noise_var[:, None] + csi.error
    snr = ((abs(csi.response) ** 2).sum(axis=1) / noise[:, :, None]).sum(axis=0)
    return bool(np.log2(1 + snr).mean(axis=1).min() > _AMPLE * float(mcs.bits_per_symbol * mcs.rate) + 0.5)


REPAIRS: tuple[Repair, ...] = reject_interference, undo_changes, cancel_tx_image, widen_delays
