"""FFTW plans with buffers of their own."""

import numpy as np
import pyfftw

from modem.dsp.arrays import ComplexArray


class Fft:
    """An unscaled transform of each row: fill `input`, call `run()`, read `output`. `input` is kept."""

    def __init__(self, rows: int, size: int, *, inverse: bool = False) -> None:
        self.input: ComplexArray = pyfftw.zeros_aligned((rows, size), np.complex64, n=64)
        self.output: ComplexArray = pyfftw.zeros_aligned((rows, size), np.complex64, n=64)
        # A measured plan depends on the machine's load, and with it the rounding of a seeded run.
        direction = "FFTW_BACKWARD" if inverse else "FFTW_FORWARD"
        self._plan = pyfftw.FFTW(self.input, self.output, direction=direction, flags=["FFTW_ESTIMATE"])
        self.run = self._plan.execute
