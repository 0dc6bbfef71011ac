"""The scripts in examples/ and the program in the README run, and print and draw what they should."""

import json
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Gives the lines that an example printed, and the axes of its plot."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(ROOT / f"examples/{name}.py"), run_name="__main__")
        assert plt.imread(f"{name}.png").std() > 0
        return capsys.readouterr().out.splitlines(), plt.gcf().axes

    yield run
    plt.close("all")


def test_the_constellation_tightens_until_no_bit_is_wrong(run):
    (first, *lines), (_, *panels) = run("constellation")
    wrong = [int(line.split()[2]) for line in lines]
    assert first.startswith("delivered: True")
    assert len(panels) == len(wrong) > 2
    assert wrong[0] > wrong[1] > wrong[-1] == 0
    scatter = [abs(panel.lines[0].get_xydata()).std() for panel in panels]
    assert scatter[-1] < 0.9 * scatter[0]


def test_the_lce_beats_a_matched_filter_in_both_modes(run):
    lines, (axes,) = run("own_equalizer", 60)
    assert [line.split(": ")[0] for line in lines] == [line.get_label() for line in axes.lines]
    ideal, ideal_own, full, full_own = (sum(line.get_ydata()) for line in axes.lines)
    assert 0 < ideal < ideal_own < 3 * ideal
    assert 0 < full < full_own < 3 * full


def test_the_iterations_of_a_log_are_counted(run):
    log = ROOT / "tests/release/v1/log.jsonl"
    records = [json.loads(line) for line in log.read_text().splitlines()]
    lines, (axes,) = run("iterations", log)
    assert lines == [" 1: 2 frames", " 2: 4 frames", " 4: 1 frames", " 5: 3 frames", "lost: 28 frames"]
    assert sum(bar.get_height() for bar in axes.patches) == sum(record["stop"] != "header" for record in records)


def test_the_readmes_program_delivers_its_packet(capsys):
    exec((ROOT / "README.md").read_text(encoding="utf-8").split("```python\n")[1].split("```")[0], {})
    assert capsys.readouterr().out.startswith("b'hello' 1 (")


def test_a_csv_log_gets_the_usage(run):
    with pytest.raises(SystemExit, match="JSON Lines"):
        run("iterations", ROOT / "tests/release/v1/log.csv")
