"""Pulses and a neighbouring channel, measured from the emulator's output."""

import numpy as np
import pytest
from scipy import signal, stats

from modem.channel import Channel, Impairments
from modem.config import Config
from modem.errors import InputError


def heard(rate_hz, count, seed=1, **impairments):
    """With nothing sent, against a signal power of 1."""
    config = Config(sample_rate_hz=rate_hz, backoff_db=0)
    return Channel(config, Impairments(profile="awgn", **impairments), seed=seed).process(np.zeros(count))


@pytest.mark.parametrize(("centre_hz", "width_hz"), [(5e6, None), (-3e6, 200e3)])
def test_a_neighbour_has_its_power_inside_its_band_and_none_outside(centre_hz, width_hz):
    samples = heard(23.04e6, 600_000, neighbour_hz=centre_hz, neighbour_width_hz=width_hz, interference_db=30)
    hz, density = signal.welch(samples, 23.04e6, ("kaiser", 14), 4096, detrend=False, return_onesided=False)
    past_edge_hz = abs(hz - centre_hz) - (width_hz or 4.32e6) / 2
    assert np.mean(abs(samples) ** 2) == pytest.approx(1000, rel=0.03)
    assert density[past_edge_hz < -30e3] == pytest.approx(1000 / (width_hz or 4.32e6), rel=0.3)
    assert density[past_edge_hz > 30e3].sum() < 1e-9 * density.sum()  # across the end of its loop too


def test_a_neighbour_outside_the_stream_is_refused_with_the_rate_that_holds_it():
    with pytest.raises(InputError, match=r"a sample rate of 14\.32 MS/s"):
        heard(5.76e6, 1, neighbour_hz=5e6)


@pytest.mark.parametrize("rate_hz", [5.76e6, 11.52e6])
def test_pulses_have_their_rate_length_and_power_in_the_band(rate_hz):
    samples = heard(rate_hz, round(0.05 * rate_hz), pulse_rate_hz=20e3, pulse_us=5, pulse_db=20)
    edges = np.flatnonzero(np.diff(samples != 0, prepend=False))
    starts, lengths = edges[::2], edges[1::2] - edges[:-1:2][: len(edges) // 2]
    assert len(starts) == pytest.approx(1000, rel=0.08)
    assert np.median(lengths) == round(5e-6 * rate_hz)
    assert stats.kstest(np.diff(starts) / rate_hz, "expon", (5e-6, 45e-6)).pvalue > 0.01
    in_band = abs(np.fft.fftfreq(len(samples), 1 / rate_hz)) < 4.32e6 / 2
    energy = np.sum(abs(np.fft.fft(samples, norm="ortho")[in_band]) ** 2)
    assert energy / np.count_nonzero(samples) == pytest.approx(100, rel=0.03)


def test_pulses_that_do_not_fit_into_a_second_are_refused():
    with pytest.raises(InputError, match="do not fit into a second"):
        Impairments(pulse_rate_hz=1000, pulse_us=2000)
