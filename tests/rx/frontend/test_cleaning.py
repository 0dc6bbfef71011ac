"""Each part of the front end, against the signal without the fault."""

import numpy as np
import pytest
from tolerances import imbalance

from rx.frontend.blanker import blanking_gains
from rx.frontend.cleaning import clean
from tests.support.air import SLOW, mean_power, noise, over_the_air, payloads, window_on

GRID, START, STOP = SLOW.numerology, 1000, 19_000
SIGNAL = over_the_air(payloads(1, 1500), profile="awgn", snr_db=30)
RMS, TIME = SLOW.signal_power**0.5, np.arange(len(SIGNAL))


@pytest.mark.parametrize(
    ("spoilt", "left_db"),
    [
        pytest.param(SIGNAL + 3 * RMS, -30, id="DC"),
        pytest.param(SIGNAL + 30 * RMS * np.exp(2j * np.pi * 0.46 * TIME), -25, id="a tone beside the band"),
        pytest.param(SIGNAL + 10 * RMS * np.exp(2j * np.pi * 0.1234 * TIME), -15, id="a tone in the band"),
        pytest.param(SIGNAL + noise(len(TIME), 1000 * RMS**2) * (TIME % 5000 < 12), -22, id="pulses"),
        pytest.param(imbalance(2, 8)(SIGNAL, 0, None), -30, id="I/Q imbalance"),
    ],
)
def test_a_fault_is_taken_out(spoilt, left_db):
    def left(samples):
        scaled = SIGNAL[START:STOP] * np.vdot(SIGNAL[START:STOP], samples) / np.vdot(*[SIGNAL[START:STOP]] * 2)
        return 10 * np.log10(mean_power(samples - scaled) / mean_power(scaled))

    assert left(clean(GRID, window_on(spoilt), START, STOP, 0).between(START, STOP)[0]) < left_db
    assert left(spoilt[START:STOP]) > left_db + 10


@pytest.mark.parametrize("seed", range(5))
def test_a_clean_signal_is_left_alone(seed):
    faded = over_the_air(payloads(1, 1500, seed), seed=seed, snr_db=15, doppler_hz=300)
    assert clean(GRID, window_on(faded), START, STOP, 0) is None


def test_the_blanker_takes_a_faint_burst_but_not_a_step_in_level():
    inside = (TIME >= 5000) & (TIME < 5200)
    gains = blanking_gains(GRID, (SIGNAL + noise(len(TIME), 4 * RMS**2) * inside)[None, :STOP])[0]
    assert gains[5020:5180] == pytest.approx(1 / 5, abs=0.05)  # the Wiener gain
    assert np.count_nonzero(gains < 1) < 240
    assert blanking_gains(GRID, (SIGNAL * np.where(TIME > 5000, 3, 1))[None, :STOP].astype(np.complex64)) is None
