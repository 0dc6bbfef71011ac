import ctypes
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from modem.io.samples.soapy import library
from tests.support import radio
from tests.support.needs import require

HEADERS = Path("/usr/include/SoapySDR")
PLAIN_TYPES = {
    "void": None,
    "bool": ctypes.c_bool,
    "int": ctypes.c_int,
    "long": ctypes.c_long,
    "long long": ctypes.c_longlong,
    "size_t": ctypes.c_size_t,
    "double": ctypes.c_double,
    "SoapySDRRange": library.Range,
    "SoapySDRKwargs": library.Kwargs,
}


@pytest.fixture(scope="module")
def headers():
    require(HEADERS.exists(), "needs SoapySDR's headers (Debian: libsoapysdr-dev)")
    return re.sub(r"/\*.*?\*/", "", "".join(path.read_text() for path in HEADERS.glob("*.h")), flags=re.DOTALL)


def declared_type(text):
    return "pointer" if "*" in text else PLAIN_TYPES[text.replace("const", "").strip()]


def our_type(kind):
    return kind if kind in PLAIN_TYPES.values() else "pointer"


def test_every_prototype_is_the_one_in_the_header(headers):
    for name, ours in library._PROTOTYPES.items():
        result, arguments = re.search(rf"SOAPY_SDR_API ([^;(]+?){name}\((.*?)\);", headers, re.DOTALL).groups()
        arguments = [re.sub(r"\w+$", "", text.strip()) for text in arguments.split(",") if text != "void"]
        assert list(map(our_type, ours)) == list(map(declared_type, [result, *arguments])), name


def test_every_constant_is_the_one_in_the_header(headers):
    codes = "TX RX TIMEOUT STREAM_ERROR CORRUPTION OVERFLOW NOT_SUPPORTED TIME_ERROR UNDERFLOW"
    for name in codes.split():
        assert int(re.search(rf"#define SOAPY_SDR_{name} \(?(-?\d+)", headers)[1]) == getattr(library, name)
    for name in ("END_BURST", "HAS_TIME"):
        assert 1 << int(re.search(rf"#define SOAPY_SDR_{name} \(1 << (\d+)", headers)[1]) == getattr(library, name)


def test_a_library_of_another_abi_is_refused_before_any_other_call(tmp_path):
    radio.plug_in()
    source = 'extern "C" const char *SoapySDR_getABIVersion() { return "0.7"; }'
    subprocess.run(
        ["c++", "-shared", "-fPIC", "-xc++", "-", "-o", tmp_path / "old.so"], input=source.encode(), check=True
    )
    environment = os.environ | {library.LIBRARY_VARIABLE: str(tmp_path / "old.so")}
    result = subprocess.run([sys.executable, "-m", "ocdm", "radios"], env=environment, capture_output=True, text=True)
    assert "has SoapySDR's ABI 0.7, and ocdm needs 0.8" in result.stdout
