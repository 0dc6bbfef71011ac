"""The front end for hard air: DC, then the channel filter, then the blanker, then I/Q imbalance.

The filter comes before the blanker, since holes in a strong neighbour would splatter it into the band.
"""

import numpy as np

from modem.air.numerology import Numerology
from rx.frontend.blanker import blanking_gains
from rx.frontend.buffer import SampleWindow
from rx.frontend.iq import dc_offsets, image_gains
from rx.frontend.notch import apply_notch, design_notch


def clean(
    grid: Numerology, window: SampleWindow, start: int, stop: int, cfo: float | None = None
) -> SampleWindow | None:
    """The samples from `start` to `stop`, cleaned, with two blocks more on each side. None if they are clean already.

    With a `cfo` they are a whole frame. Only the filter waits for the block after it; else that one is silence.
    """
    margin, inside = grid.block_samples, slice(grid.block_samples, grid.block_samples + stop - start)
    offsets = dc_offsets(window.between(start, stop))
    samples = np.zeros((len(offsets), stop - start + 2 * margin), np.complex64)
    samples[:, : inside.stop] = window.between(start - margin, stop) - offsets

    if (notch := design_notch(grid, samples[:, inside], cfo)) is not None:
        samples[:, inside.stop :] = window.between(stop, stop + margin) - offsets
        samples = apply_notch(samples, notch, margin)

    kept = np.ones(samples.shape, np.float32)
    if (gains := blanking_gains(grid, samples[:, inside])) is not None:
        kept[:, inside] = gains
        samples *= kept
    kept[:, inside] *= window.kept_between(start, stop)

    # The preamble repeats itself, and so is too few independent samples to be circular.
    rows = samples[:, margin + grid.preamble_blocks * grid.block_samples : inside.stop]
    images = image_gains(rows, grid.subcarriers / grid.fft_size) if cfo is not None else np.zeros(1)
    if images.any():
        samples -= images * samples.conj()

    if notch is None and gains is None and not images.any() and not offsets.any():
        return None
    return SampleWindow(samples, start - margin, stop + margin, kept if kept.min() < 1 else None, notch).padded(margin)
