import json
import re
import warnings

import pytest

from ocdm import InputError, System, __version__, simulate
from ocdm.simulation.results import load_results, to_json


@pytest.fixture(scope="module")
def points():
    return simulate(System(), [4, 6], frames=20, workers=1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_another_program_reads_the_same(points, encoding, tmp_path):
    all_floats = json.loads(to_json(3, points), parse_int=float)
    (tmp_path / "r.json").write_text(json.dumps(all_floats, indent=2, sort_keys=True), encoding, newline="\r\n")
    seed, loaded = load_results(tmp_path / "r.json")
    assert (seed, loaded) == (3, points)
    assert type(loaded[0].frames) is int


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:-40], "its JSON is broken"),
        (lambda text: '{"packets_ok": 3}', "not a results file"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "format version 2, and this release reads 1"),
        (lambda text: text.replace('"ebn0_db": 6.0', '"ebn0_db": null'), "point 2: ebn0_db is null, not a number"),
        (lambda text: text.replace('"frames": 20', '"frames": "20"'), 'point 1: frames holds "20", not a count'),
        (lambda text: text.replace('"frames": 20', '"frames": 30'), "iterations add up to 20 frames, not 30"),
        (lambda text: text.replace('"errors": ', '"errors": 99'), "more errors than frames"),
        (lambda text: text.replace(f'["{__version__}"]', '"new"'), "not a list of version numbers"),
        (lambda text: text.replace('"bit_errors"', '"bits"'), "'bit_errors' is missing"),
        (lambda text: text.replace('errors_by_iteration": [', 'errors_by_iteration": [1, '), "the wrong length"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause_and_left_alone(points, damage, cause, tmp_path):
    path, text = tmp_path / "r.json", damage(to_json(0, points))
    path.write_text(text)
    with pytest.raises(InputError, match=re.escape(cause)):
        simulate(System(), 4, frames=40, results=path)
    assert path.read_text() == text


def test_another_versions_points_go_on_with_a_warning_and_name_both(points, tmp_path):
    path = tmp_path / "r.json"
    path.write_text(to_json(0, points).replace(f'["{__version__}"]', '["0.9"]'))
    with pytest.warns(UserWarning, match="counted by version 0.9"):
        (resumed,) = simulate(System(), 4, frames=30, workers=1, results=path)
    assert (resumed.frames, resumed.versions) == (30, ["0.9", __version__])
    assert [point.versions for point in load_results(path)[1]] == [["0.9", __version__], ["0.9"]]
    with warnings.catch_warnings(action="error"):
        assert simulate(System(), 5, frames=1, workers=1, results=path)[0].versions == [__version__]
