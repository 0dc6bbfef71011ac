"""Release 1.0 as a peer: unpacked from git into the user's cache folder, and run on this environment's libraries."""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

COMMIT = "82675fa"
_HERE = Path(__file__).resolve().parent


@cache
def missing() -> str | None:
    """Why it cannot run here, or None if it can."""
    try:
        _git("cat-file", "-e", COMMIT)
    except (OSError, subprocess.CalledProcessError):
        return f"release 1.0 needs git, and a clone whose history has commit {COMMIT}"
    return None


@cache
def python() -> tuple[str, ...]:
    """The command for a Python that imports 1.0's packages, and this folder's modules. Its kernels are compiled."""
    command = "env", f"PYTHONPATH={tree()}{os.pathsep}{_HERE}", sys.executable, "-P"
    subprocess.run([*command, "-c", "from ocdm.warmup import warm_up; warm_up()"], check=True)
    return command


def ocdm() -> tuple[str, ...]:
    """The command for 1.0's `ocdm`."""
    return *python(), "-m", "ocdm"


def tree() -> Path:
    """It is kept from run to run, and its compiled kernels with it."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ocdm-modem" / COMMIT
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            subprocess.run(["tar", "-x", "-C", scratch], input=_git("archive", "--prefix=tree/", COMMIT), check=True)
            try:
                Path(scratch, "tree").rename(folder)
            except OSError:
                if not folder.exists():  # else another run got there first
                    raise
    return folder


def _git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=_HERE.parents[1], capture_output=True, check=True).stdout
