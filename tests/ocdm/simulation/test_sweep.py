"""When a point ends, and that its counts depend on the seed alone."""

import multiprocessing
import os
import signal
from dataclasses import replace

import pytest

from ocdm import Config, Impairments, InputError, OcdmError, System, simulate
from ocdm.simulation import sweep
from ocdm.simulation.results import load_results

SMALL = System(packet_size=30)
FULL = System(mode="full", packet_size=30, impairments=Impairments(block_fading=True), random_cfo=True)


def point(system=SMALL, **options):
    return simulate(system, 6, **{"workers": 1} | options)[0]


@pytest.mark.parametrize("frames", [1, 250, 251, 6e2])
def test_a_point_runs_exactly_its_frames(frames):
    result = point(frames=frames)
    assert result.frames == sum(result.iterations.values()) == frames


def test_a_point_ends_on_the_frame_of_its_last_error():
    result = point(errors=40)
    assert result.errors == 40
    assert result == point(frames=result.frames)
    assert point(frames=result.frames - 1).errors == 39


def test_frames_are_the_limit_when_errors_do_not_come():
    assert point(frames=30, errors=40).frames == 30


@pytest.mark.parametrize("end", [{"frames": 900}, {"errors": 70}])
def test_counts_depend_on_the_seed_and_not_on_the_workers(end):
    alone = simulate(SMALL, [4, 6], workers=1, **end)
    assert simulate(SMALL, [4, 6], workers=3, **end) == alone
    assert simulate(SMALL, [4, 6], workers=1, seed=1, **end) != alone
    assert not multiprocessing.active_children()


@pytest.mark.parametrize(("system", "first", "then"), [(SMALL, 310, 600), (FULL, 17, 40)])
def test_a_point_goes_on_from_the_middle_of_a_batch(system, first, then, tmp_path):
    point(system, frames=first, results=tmp_path / "r.json")
    assert point(system, frames=then, results=tmp_path / "r.json") == point(system, frames=then)


def test_an_interrupted_sweep_runs_only_what_is_left(tmp_path, monkeypatch):
    options = {"frames": 500, "workers": 1, "results": tmp_path / "r.json"}
    unbroken, started, run_batch = simulate(SMALL, [4, 6], frames=500, workers=1), [], sweep.run_batch

    def interrupt_the_fourth(system, ebn0_db, seed, batch, frames):
        started.append((ebn0_db, batch))
        if len(started) == 4:
            raise KeyboardInterrupt
        return run_batch(system, ebn0_db, seed, batch, frames)

    monkeypatch.setattr(sweep, "run_batch", interrupt_the_fourth)
    with pytest.raises(KeyboardInterrupt):
        simulate(SMALL, [4, 6], **options)
    assert simulate(SMALL, [4, 6], **options) == unbroken
    assert started == [(4, 0), (4, 1), (6, 0), (6, 1), (6, 1)]


def test_a_results_file_keeps_other_systems_apart(tmp_path):
    path, other = tmp_path / "r.json", System(packet_size=30, impairments=Impairments(profile="epa"))
    point(frames=40, results=path)
    point(other, frames=20, results=path)
    assert load_results(path) == (0, [point(frames=40), point(other, frames=20)])
    assert point(frames=10, results=path).frames == 40
    assert list(tmp_path.iterdir()) == [path]


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.skipif(multiprocessing.get_all_start_methods()[0] == "spawn", reason="the patch must reach the workers")
def test_a_local_worker_that_dies_is_reported(monkeypatch):
    monkeypatch.setattr(sweep, "run_ideal", die)
    with pytest.raises(OcdmError, match="a worker process died"):
        point(frames=10, workers=2)


@pytest.mark.parametrize(
    ("system", "doubt"),
    [
        (replace(FULL, impairments=Impairments()), "a batch of 250 frames meets one channel"),
        (replace(FULL, impairments=Impairments(doppler_hz=1)), "a batch of 250 frames meets one channel"),
        (replace(FULL, impairments=Impairments(block_fading=True, snr_db=3)), "snr_db is not used"),
        (replace(FULL, impairments=Impairments(block_fading=True, correlation=0.9)), "correlation does nothing"),
        (
            replace(FULL, diversity="cdd", impairments=Impairments(block_fading=True, rx_imbalance_db=3)),
            "rx_imbalance_db does nothing",
        ),
    ],
)
def test_a_run_that_cannot_be_meant_runs_with_a_warning(system, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert point(system, frames=1).frames == 1


@pytest.mark.filterwarnings("error::UserWarning")
def test_one_antenna_may_stand_beside_two_that_are_correlated():
    one = replace(FULL, impairments=Impairments(block_fading=True, correlation=0.9))
    assert len(simulate([one, replace(one, diversity="cdd")], 10, frames=1, workers=1)) == 2


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("impairments", [{"block_fading": True}, {"doppler_hz": 70}, {"profile": "awgn"}], ids=str)
def test_a_sound_run_has_no_warning(impairments):
    assert point(replace(FULL, impairments=Impairments(**impairments)), frames=1).frames == 1


def test_diversity_is_the_same_in_the_system_and_in_its_config():
    assert point(replace(SMALL, diversity="cdd"), frames=9) == point(
        replace(SMALL, config=Config(diversity="cdd")), frames=9
    )
    with pytest.raises(InputError, match="diversity is alamouti, but its config's is cdd"):
        System(diversity="alamouti", config=Config(diversity="cdd"))
