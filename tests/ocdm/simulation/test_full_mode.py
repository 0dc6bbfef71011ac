"""Full mode and its stand-ins, as a sweep runs them."""

from dataclasses import replace

import pytest

from ocdm import Config, Impairments, System, simulate
from ocdm.simulation.system import STAND_INS

CONFIG = Config(sample_rate_hz=5.76e6)
FULL = System(mode="full", config=CONFIG, impairments=Impairments(block_fading=True), random_cfo=True)


def test_the_real_receiver_is_near_the_bound_of_an_independent_simulation():
    (point,) = simulate(FULL, 6, frames=500, workers=1)
    assert point.label == "full qpsk-1/2 ocdm lce"
    assert point.fer == pytest.approx(0.106, abs=0.045)


@pytest.mark.parametrize("name", STAND_INS)
def test_each_stand_in_delivers_and_is_named(name):
    (point,) = simulate(replace(FULL, stand_ins=(name,)), 25, frames=5, workers=1)
    assert (point.label, point.errors) == (f"full qpsk-1/2 ocdm lce +ideal {name}", 0)


def test_frames_that_are_never_detected_count_unless_stand_ins_find_them():
    real, told = simulate([FULL, replace(FULL, stand_ins=STAND_INS)], -25, frames=5, workers=1)
    assert (real.errors, real.iterations, real.ber) == (5, {"0": 5}, 0.5)
    assert (told.errors, told.iterations) == (5, {"5": 5})


def test_impairments_reach_the_signal():
    clean = replace(FULL, config=replace(CONFIG, mcs="64qam-3/4"))
    clipped = replace(clean, impairments=Impairments(block_fading=True, clip_db=-10))
    assert [point.errors for point in simulate([clean, clipped], 40, frames=5, workers=1)] == [0, 5]
