"""Keeps a results file up to date while a sweep runs."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from modem.errors import InputError
from ocdm.output import check_output, save_output
from ocdm.simulation.point import Point
from ocdm.simulation.results import load_results, to_json


class Store:
    """With no path, the points are only held in memory."""

    def __init__(self, path: Path | None, seed: int) -> None:
        self._path, self._seed, self._saved_at = path, seed, 0.0
        self._points: list[Point] = []
        if path and path.exists() and path.stat().st_size:
            stored_seed, self._points = load_results(path)
            if stored_seed != seed:
                raise InputError(f"{path} was run with seed {stored_seed}, not {seed}: use that seed or another file")

    def point(self, described: dict[str, Any], ebn0_db: float) -> Point:
        """The stored one of this system and Eb/N0, or a new one."""
        for point in self._points:
            if point.ebn0_db == ebn0_db and point.system == described:
                return point
        self._points.append(Point(system=described, ebn0_db=ebn0_db))
        return self._points[-1]

    def save(self, unless_within_s: float = 0.0) -> None:
        if self._path and time.monotonic() >= self._saved_at + unless_within_s:
            save_output(self._path, to_json(self._seed, [point for point in self._points if point.frames]).encode())
            self._saved_at = time.monotonic()


@contextmanager
def open_store(path: Path | None, seed: int) -> Iterator[Store]:
    """For one run at a time, since each would save over the other's points."""
    with ExitStack() as held:
        if path:
            check_output(path, "--results", ".json")
            lock = path.with_name(f".{path.name}.lock")  # each save replaces the file itself
            try:
                fcntl.lockf(held.enter_context(lock.open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB)
                held.callback(lock.unlink, missing_ok=True)
            except BlockingIOError:
                raise InputError(f"another simulation is writing {path}: wait for it, or use another file") from None
            except OSError:
                pass  # finished points can still be read from a folder that is read-only, or has no locks
        yield Store(path, seed)
