"""Each fault is made here, and the command that `inspect` prints must then decode the whole file."""

import shlex
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

from ocdm import Config
from tests.support.air import SLOW, noise, over_the_air, payloads
from tests.support.faults import RATE, integers, shifted, write

FRAMES = 6


@cache
def air(config=SLOW, seed=1, profile="epa"):
    return over_the_air(payloads(FRAMES), config, seed, profile=profile, snr_db=25, cfo_hz=3e3)


def two_antennas():
    return np.stack([air(seed=seed, profile="etu") for seed in (1, 2)], axis=1)


def with_a_faded_edge():
    spectrum = np.fft.fft(air(profile="ideal"))
    return np.fft.ifft(spectrum * np.where(np.fft.fftfreq(len(spectrum), 1 / 5.76e6) > 1.85e6, 0.02, 1))


def at_10_megasamples():
    return resample_poly(air(), 125, 72)


FAULTS = {
    "swap": ("a.cf32", lambda: 1j * air().conj(), ["swapped"]),
    "signed": ("a.cu8", lambda: integers(air(), "i1", 127), ["cs8, not cu8"]),
    "big-endian": ("a.cs16", lambda: integers(air(), ">i2", 2**14), ["cs16be"]),
    "no ending": ("a.bin", lambda: integers(air(), "<i2", 2**11), ["cs16, not cf32"]),
    "stray bytes": ("a.cs16", lambda: b"tuner locked\n" + integers(air(), "<i2", 2**14), ["by 1 byte"]),
    "a stray I": ("a.cf32", lambda: bytes(4) + air().tobytes(), ["by 4 bytes"]),
    "a lost I": ("a.cf32", lambda: air(profile="ideal").tobytes()[4:], ["by 4 bytes"]),
    "two antennas": ("a.cf32", lambda: two_antennas(), ["2 interleaved antennas"]),
    "a faded edge": ("a.cf32", lambda: 1j * with_a_faded_edge().conj(), ["swapped"]),
    "skew": ("a.cf32", lambda: np.roll(air().real, 3) + 1j * air().imag, ["I 3 samples late"]),
    "oversampled": ("a.cf32", lambda: air(Config(sample_rate_hz=11.52e6)), ["11.52 MS/s, not 5.76"]),
    "narrow": ("a.cf32", lambda: air(Config(sample_rate_hz=1.92e6, subcarriers=72)), ["1.92 MS/s", "72, not 288"]),
    "prefix": ("a.cf32", lambda: air(Config(sample_rate_hz=5.76e6, prefix="3/16")), ["prefix is 3/16"]),
    "four at once": (
        "a.cf32",
        lambda: integers(1j * shifted(at_10_megasamples(), 0.15).conj(), "u1", 127, 127.5),
        ["cu8", "swapped", "10 MS/s", "1.5 MHz above"],
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_causes_are_named_and_the_command_decodes(ocdm, fault):
    name, make, causes = FAULTS[fault]
    result = ocdm("inspect", write(name, make()), *RATE, "--json").summary
    assert len(result["causes"]) == len(causes), result["causes"]
    assert all(words in cause for words, cause in zip(causes, result["causes"], strict=True)), result["causes"]
    *preparation, command = result["commands"]
    for line in preparation:
        subprocess.run(line, shell=True, check=True)
    assert ocdm(*shlex.split(command)[1:], "--json").summary["packets_ok"] == FRAMES


def test_levels_and_band_are_those_of_the_samples(ocdm):
    samples = shifted(at_10_megasamples(), -0.2) * 3 + 0.05
    stored = np.frombuffer(data := integers(samples, "<i2", 2**15), "<i2") / 2**15
    name = write("g001_432M_10000k.cs16", data)
    result = ocdm("inspect", name, *RATE, "--frequency", "430M", "--json", "--spectrogram", "a.png").summary
    (levels,) = result["antennas"]
    assert levels["level_dbfs"] == pytest.approx(10 * np.log10(2 * np.mean(stored**2)), abs=0.06)
    assert levels["dc_dbfs"] == pytest.approx(20 * np.log10(abs(stored.view(complex).mean())), abs=0.06)
    assert levels["clipped"] == pytest.approx(np.mean(abs(stored) >= 0.99)) and levels["clipped"] > 0
    assert result["bandwidth_hz"] == pytest.approx(4.32e6, rel=0.05)
    assert result["band_centre_hz"] == pytest.approx(-2e6, abs=1e5)
    assert (result["packets_ok"], result["causes"]) == (FRAMES, [])
    assert result["commands"] == [f"ocdm rx --from {name} --sample-rate 5.76M --frequency 430M"]
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def another_ofdm_system():
    """Our own numerology, and a preamble that repeats as ours does."""
    rng = np.random.default_rng(1)
    blocks = np.exp(0.5j * np.pi * rng.integers(4, size=(40, 384))) * (abs(np.fft.fftfreq(384)) < 0.375)
    blocks[::10] *= 2 * (np.arange(384) % 4 == 0)
    blocks[1::10] = blocks[::10]
    return 4 * np.fft.ifft(blocks)[:, np.arange(-27, 384)]


@pytest.mark.parametrize("make", [another_ofdm_system, lambda: np.zeros(9999), lambda: b"\xff" * 9999, lambda: [1]])
def test_what_is_not_our_signal_gets_no_guess(ocdm, make):
    result = ocdm("inspect", write("a.cf32", make()), *RATE)
    assert result.status == 0 and result.output.endswith("was found, in any of the ways that were tried.\n")


def test_one_frame_is_found_in_a_long_quiet_file_of_the_wrong_format(ocdm):
    frame = over_the_air(payloads(1), profile="awgn", snr_db=20)
    samples = np.r_[noise(1_500_000, 1e-3), frame, noise(300_000, 1e-3, seed=1)]
    assert "cs16, not cf32" in ocdm("inspect", write("a.cf32", integers(samples, "<i2", 2**14)), *RATE).output
