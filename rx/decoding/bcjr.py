"""The BCJR decoder, on probabilities: the posteriors of log-MAP, from sums and products alone.

Each step has a prior and a posterior for each of the 4 labels.
"""

from typing import Any

import numpy as np

from modem.dsp.arrays import RealArray
from modem.dsp.compiled import HALF, ONE, clamp, inline, subkernel
from modem.dsp.simd import LANES, aligned_empty, load, shuffle, splat, store, store_fours, total
from modem.fec.convolutional import PARITY
from rx.decoding.butterfly import STATES, by_halves, by_parity, straight_labels

MAX_LLR = np.float32(14)  # beyond it, single precision cannot tell a soft bit from a certain one
# Under every branch's probability. Contradictory input leaves some path alive, and no product of two goes denormal,
# which would double the time.
_FLOOR = np.float32(1e-15)
_AT_REST = np.array([1] + [_FLOOR] * (STATES - 1), np.float32)
_RESCALE_EVERY = 8
_F = np.float32

_LABELS = straight_labels(PARITY), straight_labels(1 - PARITY)  # of the straight and the crossed branches
_to_straight, _to_crossed = map(shuffle, _LABELS)
_from_straight, _from_crossed = (  # so that lane i holds a branch with label i % 4
    shuffle(np.argsort(labels, kind="stable").reshape(4, -1).T.ravel().tolist()) for labels in _LABELS
)


@subkernel
def posteriors(llrs: RealArray) -> RealArray:
    """The a-posteriori soft bit of each coded bit.

    The forward and backward recursions each store their half of the way. Past the middle, each finds the other's.
    """
    steps = len(llrs) // 2
    priors, labels = _label_priors(llrs), np.empty(4 * steps, np.float32)
    stored = aligned_empty(STATES * steps)
    forward = backward = load(_AT_REST, 0), load(_AT_REST, LANES)
    for early in range(steps):
        late = steps - 1 - early
        if early < late:
            forward = by_halves(*_keep(forward, priors, stored, early))
            backward = by_parity(*_keep(backward, priors, stored, late))
        else:
            forward = by_halves(*_meet(forward, priors, stored, early, labels))
            backward = by_parity(*_meet(backward, priors, stored, late, labels))
        if early % _RESCALE_EVERY == 0:
            forward, backward = _rescaled(*forward), _rescaled(*backward)

    soft = np.empty_like(llrs)
    for step in range(steps):
        p00, p01, p10, p11 = labels[4 * step], labels[4 * step + 1], labels[4 * step + 2], labels[4 * step + 3]
        scale = ONE / (p00 + p01 + p10 + p11)
        soft[2 * step] = clamp((p00 + p01 - p10 - p11) * scale, ONE)
        soft[2 * step + 1] = clamp((p00 - p01 + p10 - p11) * scale, ONE)
    return soft


@subkernel
def _label_priors(llrs: RealArray) -> RealArray:
    priors = np.zeros(2 * len(llrs) + LANES, np.float32)
    for step in range(len(llrs) // 2):
        first, second = _soft_bit(llrs[2 * step]), _soft_bit(llrs[2 * step + 1])
        priors[4 * step], priors[4 * step + 1] = (ONE + first) * (ONE + second), (ONE + first) * (ONE - second)
        priors[4 * step + 2], priors[4 * step + 3] = (ONE - first) * (ONE + second), (ONE - first) * (ONE - second)
    return priors


@inline
def _soft_bit(llr: Any) -> Any:
    """tanh(llr / 2). The exponential is a short series squared six times, because the library's would not vectorise."""
    x = clamp(llr, MAX_LLR) * _F(1 / 64)
    odds = ONE + x * (ONE + x * (HALF + x * (_F(1 / 6) + x * (_F(1 / 24) + x * _F(1 / 120)))))
    for _ in range(6):
        odds *= odds
    return (odds - ONE) / (odds + ONE)


@inline
def _branches(priors: RealArray, step: int) -> Any:
    four = load(priors, 4 * step)
    return _to_straight(four, four), _to_crossed(four, four)


@inline
def _along(states: Any, branches: Any) -> Any:
    return states * branches + splat(_FLOOR)


@inline
def _keep(near: Any, priors: RealArray, stored: RealArray, step: int) -> Any:
    """From the probabilities on the `near` side of a step, which are stored, to those on its far side."""
    store(stored, STATES * step, near[0])
    store(stored, STATES * step + LANES, near[1])
    straight, crossed = _branches(priors, step)
    return _along(near[0], straight) + near[1] * crossed, _along(near[0], crossed) + near[1] * straight


@inline
def _meet(near: Any, priors: RealArray, stored: RealArray, step: int, labels: RealArray) -> Any:
    """The same step, where the other recursion has been: the two together give the labels' posteriors."""
    straight, crossed = _branches(priors, step)
    straights = _along(near[0], straight), _along(near[1], straight)
    crossings = _along(near[1], crossed), _along(near[0], crossed)
    far = load(stored, STATES * step), load(stored, STATES * step + LANES)
    via_straight = straights[0] * far[0] + straights[1] * far[1]
    via_crossed = crossings[0] * far[0] + crossings[1] * far[1]
    store_fours(labels, 4 * step, _from_straight(via_straight, via_straight) + _from_crossed(via_crossed, via_crossed))
    return straights[0] + crossings[0], straights[1] + crossings[1]


@inline
def _rescaled(first: Any, second: Any) -> Any:
    scale = splat(ONE / total(first + second))
    return first * scale, second * scale
