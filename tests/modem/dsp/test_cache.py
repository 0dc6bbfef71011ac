"""The kernel cache, on a small package that is imported afresh for each run."""

import importlib
import os
import shutil
import sys
from pathlib import Path

import numba
import pytest

from modem.dsp import cache

SOURCES = {
    "__init__.py": "",
    "constants.py": "GAIN = 2",
    "unrelated.py": "GAIN = 7",
    "helpers.py": "from modem.dsp.compiled import inline\nfrom .constants import GAIN\n"
    "@inline\ndef amplified(x): return GAIN * x",
    "stage.py": "from modem.dsp.compiled import kernel\nfrom toy import helpers\n"
    "@kernel\ndef stage(x): return helpers.amplified(x) + 1",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    cache.folders.cache_clear()
    yield tmp_path / "cache" / "ocdm"
    cache.folders.cache_clear()


@pytest.fixture
def toy(tmp_path, folder):
    package = tmp_path / "installed" / "toy"
    package.mkdir(parents=True)
    for name, source in SOURCES.items():
        (package / name).write_text(source)
    return package


def run(package, meanwhile=lambda: None):
    """What the kernel makes of 10, and where it came from."""
    sys.path.insert(0, str(package.parent))
    try:
        stage = importlib.import_module("toy.stage").stage
        meanwhile()
        return stage(10), "cache" if stage.stats.cache_hits else "compiler"
    finally:
        sys.path.pop(0)
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]


def test_a_change_two_imports_away_is_compiled_and_an_unrelated_one_is_not(toy):
    assert run(toy) == (21, "compiler")
    (toy / "unrelated.py").write_text("GAIN = 8")
    assert run(toy) == (21, "cache")
    (toy / "constants.py").write_text("GAIN = 3")
    assert run(toy) == (31, "compiler")


def test_an_update_under_a_running_program_does_not_file_old_code_as_new(toy):
    assert run(toy, meanwhile=lambda: (toy / "constants.py").write_text("GAIN = 3")) == (21, "compiler")
    assert run(toy) == (31, "compiler")


def test_a_copy_of_the_source_shares_the_cache(toy, tmp_path):
    run(toy)
    copy = shutil.copytree(toy, tmp_path / "elsewhere" / "toy", copy_function=shutil.copyfile)
    assert run(copy) == (21, "cache")


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda entry: entry[:-100], lambda entry: entry[:900] + bytes([entry[900] ^ 1]) + entry[901:]],
    ids=["empty", "cut short", "one bit"],
)
def test_a_damaged_entry_is_replaced(toy, folder, damage):
    run(toy)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [run(toy), run(toy)] == [(21, "compiler"), (21, "cache")]


def test_an_entry_that_can_be_neither_read_nor_replaced_is_passed_over(toy, folder):
    run(toy)
    (entry,) = folder.iterdir()
    entry.unlink()
    entry.mkdir()
    assert run(toy) == (21, "compiler")
    assert list(folder.iterdir()) == [entry]


def test_a_disk_that_fills_up_leaves_nothing_behind(toy, folder, monkeypatch):
    def write_a_little(path, content):
        path.write_text("a little")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_a_little)
    assert run(toy) == (21, "compiler")
    assert list(folder.iterdir()) == []


def test_the_next_folder_serves_when_one_cannot_be_written(folder):
    folder.parent.write_text("a file in the folder's way")
    assert cache.folders()[0] == folder
    assert cache.is_writable(cache.folders()[-1])


def test_a_read_only_cache_still_serves_and_new_entries_go_to_the_next_folder(toy, folder, tmp_path, monkeypatch):
    """Root can write anywhere, so the folder is only said to be read-only."""
    run(toy)
    entries, spare, is_writable = list(folder.iterdir()), tmp_path / "spare", cache.is_writable
    monkeypatch.setattr(cache, "_candidates", lambda: [folder, spare])
    monkeypatch.setattr(cache, "is_writable", lambda path: path != folder and is_writable(path))
    cache.folders.cache_clear()
    assert run(toy) == (21, "cache")
    (toy / "constants.py").write_text("GAIN = 3")
    assert [run(toy), run(toy)] == [(31, "compiler"), (31, "cache")]
    assert list(folder.iterdir()) == entries


def test_old_entries_of_other_source_are_removed(toy, folder):
    run(toy)
    (old,) = folder.iterdir()
    os.utime(old, (0, 0))
    (toy / "constants.py").write_text("GAIN = 3")
    run(toy)
    (new,) = folder.iterdir()
    assert new != old
