import numpy as np

from modem.io.samples.soapy.auto_gain import AutoGain

LOUD, GOOD, FAINT = (np.array([0, -1j * level], np.complex64) for level in (0.95, 0.4, 0.01))


def test_a_step_waits_for_the_end_of_the_frame():
    gain = AutoGain(0.0)
    gain.observe(LOUD, 1.0)
    assert gain.take_step_db(1.001, between_frames=False) == 0
    assert gain.take_step_db(1.002, between_frames=True) < 0


def test_frames_back_to_back_do_not_put_it_off_for_ever():
    gain = AutoGain(0.0)
    gain.observe(LOUD, 1.0)
    assert gain.take_step_db(1.3, between_frames=False) < 0


def test_samples_that_were_on_their_way_cause_no_second_step():
    gain = AutoGain(0.02)
    gain.observe(LOUD, 1.0)
    gain.take_step_db(1.0, between_frames=True)
    gain.observe(LOUD, 1.01)
    assert gain.take_step_db(1.02, between_frames=True) == 0


def test_the_silence_between_good_frames_does_not_raise_the_gain():
    gain = AutoGain(0.0)
    for tick in range(1000):  # a ping every second
        gain.observe(FAINT if tick % 100 else GOOD, tick / 100)
        assert gain.take_step_db(tick / 100, between_frames=True) == 0


def test_the_gain_rises_again_once_that_signal_has_gone():
    gain = AutoGain(0.0)
    gain.observe(GOOD, 0.0)
    gain.observe(FAINT, 60.0)
    assert gain.take_step_db(60.0, between_frames=True) > 0
