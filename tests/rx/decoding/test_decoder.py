import numpy as np
import pytest

from modem.air.numerology import Numerology
from modem.fec.code import payload_code, signalling_code
from modem.mcs import MCS
from rx.decoding.decoder import Decoder

CONTEXT = b"context"
CODES = {name: (payload_code(Numerology(), mcs, 3), mcs.bits_per_symbol) for name, mcs in MCS.items()}
CODES["header"] = signalling_code(Numerology(), 9), 2


def sent(name, sigma, seed=0):
    """A decoder, data, the signs of its coded bits, and their LLRs in white noise."""
    (code, planes), rng = CODES[name], np.random.default_rng(seed)
    data = rng.bytes(code.capacity)
    signs = 1 - 2.0 * code.encode(data, CONTEXT).reshape(planes, -1)
    return Decoder(code), data, signs, (rng.normal(signs, sigma) * 2 / sigma**2).astype(np.float32)


@pytest.mark.parametrize("name", CODES)
def test_every_code_is_undone_in_its_own_context_only(name):
    decoder, data, signs, llrs = sent(name, 0.45)
    assert (llrs * signs < 0).any()
    assert decoder.decode(llrs, CONTEXT) == decoder.search(llrs, CONTEXT, 4) == data
    assert decoder.best_word(llrs, CONTEXT).tobytes().startswith(data)
    np.testing.assert_array_equal(np.sign(decoder.soft_bits(llrs)), signs)
    assert decoder.decode(llrs, b"another") is decoder.search(llrs, b"another", 4) is None


def test_the_list_recovers_words_that_viterbi_loses():
    trials = [sent("qpsk-1/2", 0.78, seed) for seed in range(100)]
    first = sum(decoder.decode(llrs, CONTEXT) == data for decoder, data, _, llrs in trials)
    listed = sum(decoder.search(llrs, CONTEXT, 16) == data for decoder, data, _, llrs in trials)
    assert listed > first + 10


def test_llrs_of_another_length_are_refused():
    decoder, _, _, llrs = sent("header", 1)
    with pytest.raises(ValueError, match="one LLR for each bit"):
        decoder.decode(llrs[:1], CONTEXT)
