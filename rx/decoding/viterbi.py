"""The most likely path through the trellis, and the runners-up in order.

LLRs come two for each step. Metrics run from the end of the code towards its start, so that a path is then read
off forwards, by shifting each decision into the encoder's own register.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from modem.air.frame import TAIL_BITS
from modem.dsp.arrays import ByteArray, RealArray
from modem.dsp.compiled import HALF, ZERO, clamp, inline, subkernel
from modem.dsp.simd import LANES, first_lane, less, load, maximum, shuffle, store
from modem.fec.convolutional import GENERATORS, PARITY
from rx.decoding.butterfly import STATES, by_halves, by_parity, straight_labels

# Metrics are 16 bits wide. They differ by at most 12 branches of 510, and are recentred every 16 steps.
_MEAN_LEVEL, _MAX_LEVEL = np.float32(56), np.float32(255)
_AT_REST = np.array([0] + [-8000] * (STATES - 1), np.int16)
_U = np.uint64

# A vector holds the four labels' metrics for each of 8 steps.
_LABEL_SIGNS = np.tile(np.array([[1, 1, -1, -1], [1, -1, 1, -1]], np.int16), LANES // 4)
_firsts, _seconds = (shuffle(lane // 4 * 2 + bit for lane in range(LANES)) for bit in (0, 1))

# Read backwards, the code is another of its kind, whose registers are mirrored.
_MIRRORED = np.array([int(f"{register:07b}"[::-1], 2) for register in range(2 * STATES)])
_to_straight, _to_mirrored_straight = (shuffle(straight_labels(code)) for code in (PARITY, PARITY[:, _MIRRORED]))


@subkernel
def best_word(llrs: RealArray, word: ByteArray) -> None:
    """The data bits of the most likely codeword. Its two halves are searched from the two ends, and meet."""
    labels, steps = _label_metrics(llrs), len(llrs) // 2
    decisions = np.empty(2 * steps, np.uint32)
    late = early = load(_AT_REST, 0), load(_AT_REST, LANES)
    for done in range(steps // 2):
        at_late, at_early = load(labels, 4 * (steps - 1 - done)), load(labels, 4 * done)
        late = _select(_contenders(late, _to_straight(at_late, at_late)), decisions, steps - 1 - done)
        early = _select(_contenders(early, _to_mirrored_straight(at_early, at_early)), decisions, done)
        if done % 16 == 15:
            late, early = _recentred(late), _recentred(early)

    metrics = np.empty(2 * STATES, np.int16)
    _store_by_state(late, metrics, 0)
    _store_by_state(early, metrics, STATES)
    middle, best = 0, -1 << 20
    for state in range(STATES):
        metric = metrics[state] + metrics[STATES + (_MIRRORED[state] >> 1)]
        if metric > best:
            middle, best = state, metric

    choices, shifted_in = decisions.view(_U), np.empty(TAIL_BITS + steps, np.uint8)
    for age in range(TAIL_BITS):
        shifted_in[steps // 2 + TAIL_BITS - 1 - age] = middle >> age
    onward, back = _U(middle), _U(_MIRRORED[middle] >> 1)
    for done in range(steps // 2):
        later, earlier = _U(steps // 2 + done), _U(steps // 2 - 1 - done)
        onward, back = _follow(onward, choices[later]), _follow(back, choices[earlier])
        shifted_in[later + _U(TAIL_BITS)], shifted_in[earlier] = onward, back
    _read_data(shifted_in, word)


@subkernel
def best_words(llrs: RealArray, words: ByteArray) -> int:
    """Fill rows with the most likely codewords' data, best first, and say how many there are.

    Every path but the best is an earlier one of the list with one more detour, after its others: out of one state
    it takes the branch that lost, and then it follows survivors. The margin by which that branch lost is all that
    the detour costs.
    """
    steps, size = len(llrs) // 2, len(words)
    choices, margins = _survivors(llrs)
    paths = np.zeros((size, TAIL_BITS + steps), np.uint8)  # a path is the register at rest, and then at each step
    queue = np.full((size, 3), 1 << 40)  # cost, the path that it branches from, and the step; cheapest first
    queue[0] = 0, 0, -1
    for rank in range(size):
        cost, parent, detour = queue[rank, 0], queue[rank, 1], queue[rank, 2]
        if detour > steps:
            return rank
        path, earlier, register = paths[rank, TAIL_BITS:], paths[parent, TAIL_BITS:], _U(0)
        if rank:
            for step in range(detour + 1):
                path[step] = earlier[step]
            path[detour] ^= 1
            register = _U(path[detour])
        for step in range(detour + 1, steps):
            longer = cost + abs(margins[_U(step), register & _U(63)])
            if longer < queue[-1, 0] and step < steps - TAIL_BITS and rank < size - 1:
                _enqueue(queue[rank + 1 :], longer, rank, step)
            register = _follow(register, choices[_U(step)])
            path[_U(step)] = register & _U(127)
        _read_data(paths[rank], words[rank])
    return size


@subkernel
def _survivors(llrs: RealArray) -> tuple[NDArray[np.uint64], NDArray[np.int16]]:
    """For each step and state: the better branch out of it, and by how much it is better."""
    labels, steps = _label_metrics(llrs), len(llrs) // 2
    decisions, margins = np.empty(2 * steps, np.uint32), np.empty((steps, STATES), np.int16)
    metrics = load(_AT_REST, 0), load(_AT_REST, LANES)
    for step in range(steps - 1, -1, -1):
        four = load(labels, 4 * step)
        contenders = _contenders(metrics, _to_straight(four, four))
        store(margins, step * STATES, contenders[0] - contenders[1])
        store(margins, step * STATES + LANES, contenders[2] - contenders[3])
        metrics = _recentred(_select(contenders, decisions, step))
    return decisions.view(_U), margins


@subkernel
def _label_metrics(llrs: RealArray) -> NDArray[np.int16]:
    total = ZERO
    for index in range(len(llrs)):
        total += abs(llrs[index])
    scale = _MEAN_LEVEL * np.float32(len(llrs)) / total
    levels, labels = np.empty(len(llrs) + LANES, np.int16), np.empty(2 * len(llrs) + LANES, np.int16)
    for index in range(len(llrs)):
        levels[index] = _level(llrs[index] * scale)
    first_signs, second_signs = load(_LABEL_SIGNS, 0), load(_LABEL_SIGNS, LANES)
    for index in range(0, len(llrs), LANES // 2):
        some = load(levels, index)
        store(labels, 2 * index, _firsts(some, some) * first_signs + _seconds(some, some) * second_signs)
    return labels


@inline
def _level(llr: Any) -> Any:
    return np.int32(clamp(llr, _MAX_LEVEL) + np.copysign(HALF, llr))


@inline
def _contenders(metrics: Any, straight: Any) -> Any:
    """From the even and odd states' metrics: a low state's by a 0 and by a 1, then a high state's."""
    even, odd = metrics
    return even + straight, odd - straight, even - straight, odd + straight


@inline
def _select(contenders: Any, decisions: NDArray[np.uint32], step: int) -> Any:
    low_0, low_1, high_0, high_1 = contenders
    decisions[_U(2 * step)], decisions[_U(2 * step + 1)] = less(low_0, low_1), less(high_0, high_1)
    return by_parity(maximum(low_0, low_1), maximum(high_0, high_1))


@inline
def _recentred(metrics: Any) -> Any:
    centre = first_lane(*metrics)
    return metrics[0] - centre, metrics[1] - centre


@inline
def _store_by_state(metrics: Any, out: NDArray[np.int16], start: int) -> None:
    low, high = by_halves(*metrics)
    store(out, start, low)
    store(out, start + LANES, high)


@inline
def _follow(register: Any, choices: Any) -> Any:
    return register + register + (choices >> (register & _U(63)) & _U(1))


@inline
def _read_data(shifted_in: ByteArray, word: ByteArray) -> None:
    """From the bits that entered the register, each the lowest of a byte, after the six that it started with."""
    bits = np.empty(8 * len(word), np.uint8)
    for step in range(len(bits)):
        parity = 0
        for age in range(TAIL_BITS + 1):
            parity ^= shifted_in[_U(step + TAIL_BITS - age)] & GENERATORS[0] >> age
        bits[step] = parity & 1
    eights = bits.view(_U)
    for index in range(len(word)):
        word[index] = eights[index] * _U(0x8040201008040201) >> _U(56)  # gathers eight bytes' low bits, first highest


@inline
def _enqueue(queue: NDArray[np.int64], cost: int, parent: int, step: int) -> None:
    place = len(queue) - 1
    while place and queue[place - 1, 0] > cost:
        for field in range(3):
            queue[place, field] = queue[place - 1, field]
        place -= 1
    queue[place, 0], queue[place, 1], queue[place, 2] = cost, parent, step
