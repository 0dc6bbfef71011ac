"""Frames and channels for tests of the receiver."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from ocdm import Channel, Config, Impairments, Receiver, Transmitter
from rx.estimation.channel import estimate_channel
from rx.frontend.buffer import SampleBuffer
from rx.stages import Stages

SLOW = Config(sample_rate_hz=5.76e6)


def payloads(count, size=240, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.bytes(size) for _ in range(count)]


def silence(config=SLOW, blocks=4):
    return np.zeros((blocks * config.numerology.block_samples, config.num_tx), np.complex64).squeeze()


def over_the_air(sent, config=SLOW, seed=1, **impaired):
    """The frames back to back, and then some silence, as a receiver would get them."""
    transmitter, channel = Transmitter(config), Channel(config, Impairments(**impaired), seed=seed)
    frames = [channel.process(transmitter.transmit(payload), [0]) for payload in sent]
    return np.concatenate([*frames, channel.process(silence(config))])


def receive(samples, config=SLOW):
    receiver = Receiver(config)
    return receiver.process(samples) + receiver.flush()


def delivered(packets):
    return [packet.payload for packet in packets if packet.ok]


def noise(count, power, seed=0):
    return (np.random.default_rng(seed).normal(size=2 * count) * (power / 2) ** 0.5).astype("f4").view(np.complex64)


def real_stages(config=SLOW):
    return Stages.real(config.numerology.baseband, config.num_rx)


def receiver_with(config=SLOW, **stages):
    return Receiver(config, _stages=replace(real_stages(config), **stages))


def window_on(samples, config=SLOW):
    buffer = SampleBuffer(config.numerology, config.num_rx)
    buffer.push(np.asarray(samples, np.complex64).reshape(len(samples), -1), 0)
    return buffer.window()


def receptions(samples, config=SLOW):
    """Each frame as the estimator first gets it."""
    seen = {}

    def estimate(reception):
        seen.setdefault(reception.header, deepcopy(reception._replace(layout=None))._replace(layout=reception.layout))
        return estimate_channel(reception)

    receiver_with(config, estimate=estimate).process(samples)
    return list(seen.values())


def gaussian(rng, *shape):
    return ((rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5).astype(np.complex64)


def mean_power(values):
    return float(np.mean(abs(values) ** 2))
