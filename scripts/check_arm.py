"""Runs seeded simulations on an emulated 64-bit ARM (a Cortex-A72), and compares their counts with this machine's.

It needs Debian with the package qemu-user, and no root. Debian's arm64 Python and PyPI's aarch64 wheels are unpacked
into the user's cache folder, and kept there with the compiled kernels. The first run takes about a quarter of an hour,
most of it compiling. Emulation says nothing about speed.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().with_name("benchmarks")))

from packaging.requirements import Requirement
from targets import Figure, print_figures

ROOT = Path(__file__).resolve().parents[1]
FOLDER = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ocdm-modem" / "arm64"
SYSTEM, WHEELS = FOLDER / "system", FOLDER / "wheels"
QEMU = "qemu-aarch64"
_FULL = "--mode full --block-fading"
CASES = {  # flags of `ocdm simulate`, at levels where many frames need several iterations and some are lost
    "ideal, QPSK": "--ebn0 6",
    "full, QPSK at 23.04 MS/s": f"{_FULL} --ebn0 6",
    "full, 16-QAM, 300 Hz": "--mode full --ebn0 10 --mcs 16qam-1/2 --doppler 300 --tone 100k --interference-db=-10",
    "full, 2x2, pulses": f"{_FULL} --ebn0 1 --diversity alamouti --num-rx 2 --pulses 500",
}
TOLERANCE = 0.01  # of the frames. Rounding differs, so a frame on the edge may go either way


def unpack_python() -> None:
    """apt gets a state of its own, in which nothing is installed, so the system's is not touched."""
    state = FOLDER / "apt"
    for part in "lists/partial", "archives/partial":
        (state / part).mkdir(parents=True, exist_ok=True)
    (state / "status").touch()
    options = {
        "APT::Architecture": "arm64", "APT::Architectures": "arm64", "Debug::NoLocking": 1,
        "Dir::State": state, "Dir::State::status": state / "status", "Dir::Cache": state,
    }  # fmt: skip
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in options.items())]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run([*apt, "install", "--download-only", "--no-install-recommends", "python3", "libstdc++6"], check=True)
    draft = FOLDER / "draft"
    for package in (state / "archives").glob("*.deb"):
        subprocess.run(["dpkg", "--extract", package, draft], check=True)
    draft.rename(SYSTEM)
    shutil.rmtree(state)


def install_wheels() -> None:
    """The versions that are installed here, since a seed's numbers may depend on them."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = [f"{name}=={version(name)}" for name in (Requirement(line).name for line in project["dependencies"])]
    stamp = WHEELS / "installed.json"
    if stamp.exists() and json.loads(stamp.read_text()) == pins:
        return
    shutil.rmtree(WHEELS, ignore_errors=True)
    python = (SYSTEM / "usr/bin/python3").resolve().name.removeprefix("python")
    platforms = [f"--platform=manylinux{tag}_aarch64" for tag in ("2014", "_2_26", "_2_27", "_2_28", "_2_34")]
    options = "--quiet", "--only-binary=:all:", f"--python-version={python}", f"--target={WHEELS}", *platforms
    subprocess.run([sys.executable, "-m", "pip", "install", *options, *pins], check=True)
    stamp.write_text(json.dumps(pins))


def arm_python() -> list[str]:
    if not SYSTEM.exists():
        unpack_python()
    install_wheels()
    settings = f"PYTHONHOME={SYSTEM}/usr", f"PYTHONPATH={ROOT}:{WHEELS}", f"NUMBA_CACHE_DIR={FOLDER}/kernels"
    return ["env", *settings, QEMU, "-cpu", "cortex-a72", "-L", str(SYSTEM), f"{SYSTEM}/usr/bin/python3", "-s"]


def counts(python: Sequence[str], flags: str, frames: int) -> list[int]:
    """Frames that are still wrong after each iteration, and in the end."""
    command = [*python, "-m", "ocdm", "simulate", *flags.split(), f"--frames={frames}", "--workers=1", "--json"]
    (point,) = json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)["points"]
    return [*point["errors_by_iteration"], point["errors"]]


def compare(name: str, arm: Sequence[str], frames: int) -> Figure:
    here, there = (counts(python, CASES[name], frames) for python in ([sys.executable], arm))
    agree = all(abs(ours - theirs) <= TOLERANCE * frames for ours, theirs in zip(here, there, strict=True))
    text = f"{there}, the same" if here == there else f"{there}; here {here}"
    return Figure(name, text, f"within {TOLERANCE:.0%} of the frames", agree)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--frames", type=int, default=200, help="for each case")
    frames = parser.parse_args().frames
    if not all(map(shutil.which, (QEMU, "apt-get", "dpkg"))):
        sys.exit("error: this needs Debian, and qemu: sudo apt install qemu-user")
    arm = arm_python()
    print(f"Of {frames} frames on ARM, those that are wrong after each iteration, and in the end:", flush=True)
    return print_figures(compare(name, arm, frames) for name in CASES)


if __name__ == "__main__":
    sys.exit(main())
