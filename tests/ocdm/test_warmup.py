import os
import re
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from modem.dsp import cache
from modem.dsp.compiled import kernel
from ocdm.warmup import load, signatures
from ocdm.warmup.signatures import Signature, listed

SMALL_KERNELS = """
from modem.dsp.compiled import kernel

@kernel
def double(value):
    return 2 * value

@kernel
def triple(value):
    return 3 * value
"""
LOAD_THEM = """
import small
from numba import types
from ocdm.warmup import load
from ocdm.warmup.signatures import Signature

both = small.double, small.triple
for _ in range(2):
    load([Signature(kernel, (types.int64,)) for kernel in both])
print([(kernel(7), len(kernel.stats.cache_hits), len(kernel.stats.cache_misses)) for kernel in both])
"""


class Pair(NamedTuple):
    values: np.ndarray
    count: int


@kernel
def anything(argument):
    return 0


def test_the_list_holds_every_kernel_as_traffic_calls_it(pytestconfig):
    """In a process of its own, where no other test has loaded a kernel."""
    command = sys.executable, "scripts/list_kernels.py", "--check"
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert not done.returncode, done.stdout + done.stderr


def test_other_processes_compile_and_progress_is_shown_once(tmp_path):
    (tmp_path / "small.py").write_text(SMALL_KERNELS)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = sys.executable, "-c", LOAD_THEM
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout == "[(14, 1, 0), (21, 1, 0)]\n", done.stderr
    assert re.findall(r"compiling .*: (\d+)%", done.stderr) == ["0", "50", "100"]


def test_with_no_folder_to_write_to_kernels_are_compiled_with_a_warning(tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "_candidates", lambda: [tmp_path / "file" / "cache"])
    halve = kernel(lambda value: value / 2)
    cache.folders.cache_clear()
    try:
        load([Signature(halve, (numba.int64,))])
    finally:
        cache.folders.cache_clear()
    assert halve.signatures == [(numba.int64,)]
    assert re.match("warning: no folder can be written.*NUMBA_CACHE_DIR", capsys.readouterr().err)


@pytest.mark.parametrize(
    "value",
    [
        1, 1.5, True, None, b"", np.float32(1), np.zeros((2, 3), np.complex64), np.zeros((2, 3), bool).T,
        np.zeros(4)[::2], np.frombuffer(b"four", np.uint8), (), (1, 2), (1, (2.0, b"")), Pair(np.zeros(1), 1),
        Pair(1, 1), np.zeros(1, [("first", np.int64), ("gain", np.float32)]),
    ],
)  # fmt: skip
def test_a_signature_is_read_as_it_was_written(value):
    signature = Signature(anything, (numba.typeof(value),))
    assert Signature.parse(str(signature)) == signature


def test_lines_that_no_longer_fit_the_source_are_left_out(tmp_path, monkeypatch):
    good = Signature(anything, (numba.int64,))
    stale = [str(good).replace(*change) for change in (("anything", "gone"), ("argument", "other"), ("test_", "no_"))]
    monkeypatch.setattr(signatures, "LIST", tmp_path / "list")
    signatures.LIST.write_text("\n".join([*stale, str(good)]))
    assert listed() == [good]
