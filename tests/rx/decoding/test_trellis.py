"""The three trellis searches, against a list of every codeword of a short code."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from rx.decoding.bcjr import posteriors
from rx.decoding.list_viterbi import best_words
from rx.decoding.viterbi import best_word


def encode(data_bits):
    """Rows of data bits to rows of signs, by a shift register with feedback 133 and parity 171."""
    register, coded = np.zeros((6, len(data_bits)), int), []
    for step in range(data_bits.shape[1] + 6):
        feedback = register[1] ^ register[2] ^ register[4] ^ register[5]
        data = data_bits[:, step] if step < data_bits.shape[1] else feedback
        newest = data ^ feedback
        coded += [data, newest ^ register[0] ^ register[1] ^ register[2] ^ register[5]]
        register = np.vstack([newest, register[:-1]])
    return 1 - 2.0 * np.array(coded).T


def every_codeword(bits):
    data = np.array(list(itertools.product((0, 1), repeat=bits)))
    return np.packbits(data, axis=1), encode(data)


WORDS, SIGNS = every_codeword(16)


def noisy(signs, sigma, seed):
    return (np.random.default_rng(seed).normal(signs, sigma) * 2 / sigma**2).astype(np.float32)


def long_codeword(seed):
    data = np.random.default_rng(seed).integers(2, size=(1, 2016))
    return np.packbits(data), encode(data)[0]


@pytest.mark.parametrize("sigma", [0.8, 1.2, 2])
@pytest.mark.parametrize("seed", range(4))
def test_the_bcjr_gives_the_posteriors_of_enumeration(sigma, seed):
    llrs = noisy(SIGNS[1000 * seed], sigma, seed)
    llrs[3::6] = llrs[4::6] = 0 if seed % 2 else 0.3  # as puncturing leaves them
    weights = np.exp(SIGNS @ llrs / 2)
    np.testing.assert_allclose(posteriors(llrs), weights @ SIGNS / weights.sum(), atol=2e-4)


@pytest.mark.parametrize("seed", range(20))
def test_viterbi_finds_the_likeliest_word(seed):
    llrs, word = noisy(SIGNS[3000 * seed], 1.5, seed), np.empty(2, np.uint8)
    best_word(llrs, word)
    metrics = SIGNS @ llrs
    assert metrics[int.from_bytes(word)] > metrics.max() - 0.1 * abs(llrs).mean()  # it rounds the LLRs


@pytest.mark.parametrize("seed", range(10))
def test_the_list_is_the_likeliest_words_in_order(seed):
    llrs, words = noisy(SIGNS[3000 * seed], 1.5, seed), np.empty((64, 2), np.uint8)
    assert best_words(llrs, words) == 64
    numbers, metrics = [int.from_bytes(word) for word in words], SIGNS @ llrs
    assert len(set(numbers)) == 64
    np.testing.assert_allclose(metrics[numbers], np.sort(metrics)[:-65:-1], atol=0.15 * abs(llrs).mean())


def test_a_list_longer_than_the_code_holds_each_word_once():
    all_words, signs = every_codeword(8)
    words = np.empty((300, 1), np.uint8)
    assert best_words(noisy(signs[5], 1, 0), words) == 256
    assert sorted(words[:256, 0]) == sorted(all_words[:, 0])


@pytest.mark.parametrize(("sigma", "fading"), [(0.75, False), (0.62, True)])
def test_eight_bit_metrics_lose_no_more_words_than_floats(sigma, fading):
    rng = np.random.default_rng(0)
    data = rng.integers(2, size=(400, 200))
    gains = rng.exponential(size=(400, 412)) if fading else 1
    llrs = (rng.normal(gains * encode(data), sigma * np.sqrt(gains)) * 2 / sigma**2).astype(np.float32)
    words = np.empty((400, 25), np.uint8)
    for row, word in zip(llrs, words, strict=True):
        best_word(row, word)
    found, sent = ((encode(bits) * llrs).sum(axis=1) for bits in (np.unpackbits(words, axis=1), data))
    assert (found > sent).sum() > 10  # no decoder gets these right
    assert (found < sent).sum() <= 1  # an exact one never picks a word that is less likely than the one sent


@pytest.mark.parametrize("scale", [1e-6, 1, 1e4, 1e20])
def test_viterbi_corrects_a_long_word_at_any_level(scale):
    sent, signs = long_codeword(1)
    llrs, word = noisy(signs, 0.55, 2) * np.float32(scale), np.empty_like(sent)
    best_word(llrs, word)
    assert (llrs * signs < 0).sum() > 100
    assert (word == sent).all()


def test_the_bcjr_overrules_bits_that_are_certain_and_wrong():
    _, signs = long_codeword(3)
    llrs = (signs * 1e6).astype(np.float32)
    llrs[50::97] *= -1
    np.testing.assert_allclose(posteriors(llrs), signs, atol=1e-3)


@settings(deadline=None, derandomize=True)
@given(arrays(np.float32, st.integers(7, 100).map(lambda pairs: 4 * pairs)))
def test_any_llrs_give_soft_bits(llrs):
    assert (abs(posteriors(llrs)) <= 1).all()
