"""Stored results belong to an equalizer's code and settings, and not to its name or its layout."""

import pytest

from ocdm.simulation.identity import identify

SCRIPT = """
import functools
import numpy as np
DAMPING = 0.5
WEIGHTS = np.ones(3)
def helper(value): return value + 1
def plain(waveform, observation, prior, floor=1e-3): return helper(prior) * DAMPING * WEIGHTS + floor
def make(gain): return lambda *arguments: gain * plain(*arguments)
class Damped:
    def __init__(self, share): self.share = share
    def __call__(self, *arguments): return self.share * plain(*arguments)
FORMS = [plain, make(2), functools.partial(plain, floor=3), Damped(4), Damped(4).__call__]
"""


def digests(script):
    module = {"__name__": "script"}
    exec(script, module)
    return [identify(function)["digest"] for function in module["FORMS"]]


def test_comments_and_line_numbers_do_not_count():
    assert digests(SCRIPT.replace("\ndef ", "\n\n# A comment.\ndef ")) == digests(SCRIPT)
    assert len(set(digests(SCRIPT))) == 5


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("* DAMPING", "/ DAMPING", [0, 1, 2, 3, 4]),
        ("0.5", "0.6", [0, 1, 2, 3, 4]),
        ("np.ones", "np.zeros", [0, 1, 2, 3, 4]),
        ("value + 1", "value + 2", [0, 1, 2, 3, 4]),
        ("1e-3", "1e-4", [0, 1, 2, 3, 4]),
        ("make(2)", "make(3)", [1]),
        ("floor=3", "floor=5", [2]),
        ("Damped(4)", "Damped(5)", [3, 4]),
    ],
)
def test_an_edit_changes_the_equalizers_that_it_reaches(old, new, changed):
    pairs = zip(digests(SCRIPT), digests(SCRIPT.replace(old, new)), strict=True)
    assert [index for index, (before, after) in enumerate(pairs) if before != after] == changed
