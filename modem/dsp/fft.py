"""FFTW plans that kernels run themselves, with no Python in between.

FFTW is the copy inside pyFFTW. A plan travels as two integers, the addresses of FFTW's execute function and of the
plan: as globals they would be frozen into a kernel, which could then not be cached.
"""

import ctypes
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from modem.dsp.arrays import ComplexArray
from modem.dsp.compiled import inline

Plan = tuple[int, int]

_ALIGNMENT = 16  # bytes. NumPy's and numba's arrays have it, and so do their rows if they are of even length
_ESTIMATE = 64  # a measured plan depends on the machine's load, and with it the rounding of a seeded run


@cache
def plan(size: int, inverse: bool = False) -> Plan:
    """For the unscaled transform of one row. Plans last as long as the process, and any thread may run them."""
    fftw, buffers = _fftw(), np.zeros((2, size + size % 2), np.complex64)
    source, target = (ctypes.c_void_p(row.ctypes.data) for row in buffers)
    length_and_strides = (ctypes.c_int * 3)(size, 1, 1)
    made = fftw.fftwf_plan_guru_dft(1, length_and_strides, 0, None, source, target, 1 if inverse else -1, _ESTIMATE)
    return ctypes.cast(fftw.fftwf_execute_dft, ctypes.c_void_p).value or 0, made


@inline
def transform(fft: Plan, source: ComplexArray, target: ComplexArray) -> None:
    """From one contiguous row of the plan's size to another. `source` is kept."""
    if (source.ctypes.data | target.ctypes.data) % _ALIGNMENT:
        raise ValueError("FFTW needs aligned rows")
    _call(fft[0], fft[1], source.ctypes.data, target.ctypes.data)


@cache
def _fftw() -> ctypes.PyDLL:
    """Importing pyFFTW would also import SciPy and Dask. PyDLL keeps the GIL, as the planner is not thread-safe."""
    package = find_spec("pyfftw")
    extension = package and PathFinder.find_spec("pyfftw", package.submodule_search_locations)
    if not extension or not extension.origin:
        raise ModuleNotFoundError("pyFFTW is not installed", name="pyfftw")
    library = ctypes.PyDLL(extension.origin)  # a look-up also searches the libraries that it links
    library.fftwf_plan_guru_dft.restype = ctypes.c_void_p
    return library


def _call_address(_: Any, function: Any, first: Any, second: Any, third: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 3)
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.void(*[types.int64] * 4), emit


_call: Any = intrinsic(_call_address)
