"""What decoding a frame gave."""

from typing import NamedTuple

from modem.dsp.arrays import ComplexArray
from modem.dsp.compiled import ZERO, kernel, power
from rx.packet import Stop


class Outcome(NamedTuple):
    payload: bytes | None
    stop: Stop
    iterations: int
    control: ComplexArray  # the matched filter's output on the control word's rows
    cfo: float  # cycles per sample
    radians_per_block: float  # that the pilots add to it
    snr: list[float]  # of each antenna
    mean_square_error: float | None  # of the equalizer's first estimates: the EVM, squared
    doppler: float  # cycles per block; negative if unknown
    is_whole: bool  # the frame was not cut short


@kernel
def squared_error(symbols: ComplexArray, sent: ComplexArray) -> float:
    total = ZERO
    for block in range(len(symbols)):
        for k in range(symbols.shape[1]):
            total += power(symbols[block, k] - sent[block, k])
    return float(total)
