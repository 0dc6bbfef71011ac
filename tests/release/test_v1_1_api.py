"""What version 1.1 added to the public API. A later version may add to it, but not remove or change any of it."""

from operator import attrgetter

import pytest

import ocdm
from tests.release.test_api import breaks

NAMES = "Belief Observation Trace Waveform lce"
SIGNATURES = {
    "Transmitter.transmit": lambda self, payload, *, diversity=None, interleave=None, pilots=None, capabilities=0: ...,
    "Receiver": lambda config=None, *, trace=False, equalizer=None: ...,
    "Waveform": lambda name, subcarriers: ...,
    "Waveform.spread": lambda self, symbols: ...,
    "Waveform.despread": lambda self, spectrum: ...,
    "Observation": lambda matched, gain: ...,
    "Belief": lambda means, variances, spectrum: ...,
    "lce": lambda waveform, seen, prior: ...,
}
SETTINGS = {
    "Config": {"diversity": "none", "interleave": "codeword", "pilots": "normal", "num_rx": 1},
    "Impairments": {
        "correlation": 0, "tx_imbalance_db": 0, "rx_imbalance_db": 0, "neighbour_hz": None, "neighbour_width_hz": None,
        "pulse_rate_hz": 0, "pulse_us": 2, "pulse_db": 30,
    },
    "System": {"equalizer": None},
}  # fmt: skip
# Of a frame of 6 data blocks and 16-QAM, from 2 antennas to 3. It has a header and two pilots too.
BLOCKS = 6, 288
TRACE = {"received": (3, 9, 288), "data_rows": (6,)}
ITERATION = {
    "channel": (3, 2, *BLOCKS), "noise_var": (3, *BLOCKS), "symbols": BLOCKS, "variances": BLOCKS, "llrs": (*BLOCKS, 4),
    "observation.matched": BLOCKS, "observation.gain": BLOCKS,
    "prior.means": BLOCKS, "prior.variances": BLOCKS, "prior.spectrum": BLOCKS,
}  # fmt: skip


def test_names():
    assert set(NAMES.split()) <= {name for name in ocdm.__all__ if hasattr(ocdm, name)}
    assert tuple(map(int, ocdm.__version__.split(".")[:2])) >= (1, 1)


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    assert breaks(SIGNATURES[name], attrgetter(name)(ocdm)) == []


@pytest.mark.parametrize("name", SETTINGS)
def test_settings_and_their_defaults(name):
    kind, defaults = getattr(ocdm, name), SETTINGS[name]
    assert {field: getattr(kind(), field) for field in defaults} == defaults
    assert kind(**defaults) == kind()


def received(**options):
    config = ocdm.Config(sample_rate_hz=5.76e6, mcs="16qam-1/2", diversity="alamouti", interleave="frame", num_rx=3)
    sent = ocdm.Transmitter(config).transmit(bytes(400), capabilities=1)
    assert sent.shape[1:] == (2,)
    receiver = ocdm.Receiver(config, **options)
    (packet,) = receiver.process(sent @ [[1, 0.5, 0], [0, 0.5j, 1]]) + receiver.flush()
    return packet


def test_a_packets_fields():
    packet = received()
    assert (packet.diversity, packet.interleave, packet.pilots) == ("alamouti", "frame", "normal")
    assert (packet.capabilities, len(packet.antenna_snr_db), packet.trace) == (1, 3, None)
    assert packet.evm_db < -20 < packet.level_dbfs < -12
    assert hasattr(packet, "doppler_hz")


def test_the_shapes_of_a_trace():
    trace = received(trace=True).trace
    (iteration,) = trace.iterations
    assert isinstance(trace, ocdm.Trace)
    assert {name: getattr(trace, name).shape for name in TRACE} == TRACE
    assert {name: attrgetter(name)(iteration).shape for name in ITERATION} == ITERATION
    assert iteration.decisions == bytes(400)


def test_an_equalizer_written_for_this_version():
    def zero_forcing(waveform, seen, prior):
        calls.append((waveform.name, waveform.spreads, type(waveform), type(seen), type(prior)))
        (matched, gain), (means, _, spectrum) = seen, prior
        return means + waveform.despread(matched / gain - spectrum), 1 / (1 / gain).mean(axis=1, keepdims=True)

    calls = []
    assert received(equalizer=zero_forcing).payload == bytes(400)
    (point,) = ocdm.simulate(ocdm.System(equalizer=zero_forcing), 40, frames=1, workers=1)
    assert (point.errors, point.versions) == (0, [ocdm.__version__])
    assert calls == [("ocdm", True, ocdm.Waveform, ocdm.Observation, ocdm.Belief)] * 2
