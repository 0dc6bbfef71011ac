"""One function in plain NumPy runs unchanged in both modes of the simulator, on several workers and on a recording."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ocdm
from tests.support.air import SLOW, delivered, over_the_air, payloads

ROOT = Path(__file__).parents[2]
FADING = ocdm.Impairments(block_fading=True)


def from_the_manual():
    """The LCE as docs/api.md prints it. As in a notebook, no worker can import it."""
    lines = (ROOT / "docs/api.md").read_text(encoding="utf-8").partition(">>> def numpy_lce")[2].partition("\n>>>")[0]
    module = {"__name__": "__main__", "np": np}
    exec("def numpy_lce" + lines.replace("\n... ", "\n"), module)
    return module["numpy_lce"]


def without_feedback(waveform, seen, prior):
    prior.means[:], prior.variances[:], prior.spectrum[:] = 0, 1, 0  # the arrays are its own
    return ocdm.lce(waveform, seen, prior)


@pytest.mark.parametrize("mode", ["ideal", "full"])
def test_in_the_simulator(mode):
    system = ocdm.System(config=replace(SLOW, list_size=0), impairments=FADING, mode=mode)
    systems = [replace(system, equalizer=each) for each in (None, from_the_manual(), without_feedback)]
    built_in, same, worse = ocdm.simulate(systems, 5, frames=100, workers=1)
    assert same.errors_by_iteration == pytest.approx(built_in.errors_by_iteration, abs=1)
    assert worse.errors_by_iteration[0] == built_in.errors_by_iteration[0]
    assert worse.errors > built_in.errors + 10
    assert same.label == f"{mode} qpsk-1/2 ocdm own:numpy_lce"
    assert ocdm.simulate(systems[1:], 5, frames=100, workers=2) == [same, worse]


def test_on_a_recording():
    samples = (np.fromfile(ROOT / "tests/release/v1/control.cs16", "<i2") / 32768).view(complex)
    receiver = ocdm.Receiver(SLOW, equalizer=from_the_manual())
    assert delivered(receiver.process(samples) + receiver.flush()) == [b"", bytes(range(256)) * 8]
    receiver = ocdm.Receiver(SLOW, equalizer=lambda waveform, seen, prior: (seen.matched, 1))  # it does not despread
    assert delivered(receiver.process(samples) + receiver.flush()) == [b""]


def test_on_two_antennas_at_each_end():
    config = replace(SLOW, diversity="alamouti", num_rx=2, interleave="frame")
    system = ocdm.System(config=config, impairments=FADING, mode="full", packet_size=600)
    built_in, same = ocdm.simulate([system, replace(system, equalizer=from_the_manual())], -0.5, frames=20, workers=1)
    assert same.errors_by_iteration == pytest.approx(built_in.errors_by_iteration, abs=1)
    assert same.errors < same.errors_by_iteration[0]


def test_its_exception_reaches_the_caller_from_a_worker():
    with pytest.raises(ZeroDivisionError):
        ocdm.simulate(ocdm.System(equalizer=lambda *_: 1 / 0), 5, frames=1, workers=2)


@pytest.mark.parametrize(
    "result",
    [
        lambda symbols: None,
        lambda symbols: symbols,
        lambda symbols: (symbols.T, 1),
        lambda symbols: (symbols, -1),
        lambda symbols: (symbols * np.nan, 1),
        lambda symbols: (symbols, np.ones(len(symbols))),
    ],
)
def test_a_wrong_result_is_refused(result):
    receiver = ocdm.Receiver(SLOW, equalizer=lambda waveform, seen, prior: result(seen.matched))
    with pytest.raises(ocdm.InputError, match="an equalizer must return"):
        receiver.process(over_the_air(payloads(1), snr_db=20))


def test_results_resume_only_with_the_same_equalizer(tmp_path):
    def frames_after(frames, scale):
        system = ocdm.System(equalizer=lambda waveform, seen, prior: (waveform.despread(seen.matched), scale))
        return ocdm.simulate(system, 5, frames=frames, workers=1, results=tmp_path / "results.json")[0].frames

    assert [frames_after(3, scale=1), frames_after(1, scale=2), frames_after(1, scale=1)] == [3, 1, 3]
