"""The C and C++ libraries that the benchmark runs beside our receiver.

Each is a small program in this folder, built on first use. It checks that the library decoded every bit rightly,
and prints a rate for each second of its CPU time. Start-up and the making of test data are not timed.
docs/performance.md says how each one's work differs from ours.
"""

import atexit
import os
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

_GNU_RADIO = ("gnuradio-runtime", "gnuradio-pmt", "spdlog", "fmt")
_FLAGS = ("-std=c++17", "-O3", "-DSPDLOG_COMPILED_LIB")  # GNU Radio's logger takes long to compile from its headers


class PeerError(Exception):
    """A peer is not installed, did not build, or decoded wrongly."""


@dataclass(frozen=True)
class Peer:
    name: str
    unit: str  # of its rate
    source: str
    package: str  # Debian's
    header: str
    libraries: tuple[str, ...]

    @cached_property
    def missing(self) -> str | None:
        """Why this peer cannot run here, or None if it can."""
        if not shutil.which(_compiler()):
            return f"{self.name} needs a C++ compiler: apt install g++ {self.package}"
        probe = f"#if !__has_include(<{self.header}>)\n#error\n#endif\n"
        if subprocess.run([_compiler(), "-xc++", "-E", "-"], input=probe.encode(), capture_output=True).returncode:
            return f"{self.name} is not installed: apt install {self.package}"
        return None

    def rate(self, seconds: float, *arguments: int) -> float:
        """Run for about `seconds`, in a process of its own on one core."""
        return float(self._run(self._program, str(seconds), *map(str, arguments)))

    @cached_property
    def _program(self) -> str:
        if self.missing:
            raise PeerError(self.missing)
        folder = tempfile.mkdtemp(prefix="ocdm-peer-")
        atexit.register(shutil.rmtree, folder)
        source, program = Path(__file__).with_name(self.source), f"{folder}/peer"
        self._run(_compiler(), *_FLAGS, str(source), "-o", program, *(f"-l{x}" for x in self.libraries))
        return program

    def _run(self, *command: str) -> str:
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise PeerError(f"{self.name} failed with status {done.returncode}: {done.stderr.strip()}")
        return done.stdout


def _compiler() -> str:
    return os.environ.get("CXX", "c++")


# Its arguments are the FFT size and the prefix in samples.
LIQUID = Peer(
    name="liquid-dsp ofdmflexframesync",
    unit="frames/s",
    source="liquid_ofdm.cpp",
    package="libliquid-dev",
    header="liquid/liquid.h",
    libraries=("liquid",),
)
CC_DECODER = Peer(
    name="GNU Radio cc_decoder",
    unit="trellis steps/s",
    source="cc_decoder.cpp",
    package="gnuradio-dev",
    header="gnuradio/fec/cc_decoder.h",
    libraries=("gnuradio-fec", "volk", *_GNU_RADIO),
)
GR_TRELLIS = Peer(
    name="gr-trellis siso_f",
    unit="trellis steps/s",
    source="trellis_siso.cpp",
    package="gnuradio-dev",
    header="gnuradio/trellis/siso_f.h",
    libraries=("gnuradio-trellis", *_GNU_RADIO),
)
ITPP = Peer(
    name="IT++ Rec_Syst_Conv_Code",
    unit="trellis steps/s",
    source="itpp_bcjr.cpp",
    package="libitpp-dev",
    header="itpp/comm/rec_syst_conv_code.h",
    libraries=("itpp",),
)
