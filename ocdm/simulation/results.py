"""The results file, from which a run resumes, and the same points as CSV."""

import csv
import io
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from modem.errors import InputError
from modem.io.text import read_text
from ocdm.simulation.point import Point
from ocdm.simulation.system import most_passes

FORMAT, VERSION = "ocdm-simulation", 1
MAX_FILE_BYTES = 64 << 20


def to_json(seed: int, points: Sequence[Point]) -> str:
    """A line for each point."""
    head = json.dumps({"format": FORMAT, "version": VERSION, "seed": seed})[:-1]
    return head + ', "points": [\n' + ",\n".join(json.dumps(point.record()) for point in points) + "\n]}\n"


def load_results(path: Path) -> tuple[int, list[Point]]:
    """The seed and the points."""
    try:
        stored = json.loads(read_text(path, MAX_FILE_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a results file: its JSON is broken ({error})") from None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise InputError(f"{path} is not a results file of `ocdm simulate`")
    if stored.get("version") != VERSION:
        raise InputError(f"{path} has format version {stored.get('version')!r}, and this release reads {VERSION}")
    points, place = [], ""
    try:
        seed = _count(stored["seed"], "seed")
        for number, record in enumerate(stored["points"], start=1):
            place = f" at point {number}"
            points.append(_point(record))
    except KeyError as error:
        raise InputError(f"the results file {path} is damaged{place}: {error} is missing") from None
    except (TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"the results file {path} is damaged{place}: {error}") from None
    return seed, points


def _point(record: dict[str, Any]) -> Point:
    """Only the counts are read; the rates follow from them."""
    if not isinstance(record["ebn0_db"], int | float) or not math.isfinite(record["ebn0_db"]):
        raise ValueError(f"ebn0_db is {json.dumps(record['ebn0_db'])}, not a number")
    point = Point(system=record["system"], ebn0_db=float(record["ebn0_db"]))
    for name in ("frames", "errors", "bit_errors"):
        setattr(point, name, _count(record[name], name))
    for name in ("errors_by_iteration", "bit_errors_by_iteration"):
        setattr(point, name, [_count(value, name) for value in record[name]])
    for taken in sorted(record["iterations"], key=int):
        point.iterations[taken] = _count(record["iterations"][taken], "iterations")
    if max([point.errors, *point.errors_by_iteration]) > point.frames:
        raise ValueError("it has more errors than frames")
    if (counted := sum(point.iterations.values())) != point.frames:
        raise ValueError(f"its iterations add up to {counted} frames, not {point.frames}")
    if not len(point.errors_by_iteration) == len(point.bit_errors_by_iteration) == _passes(point):
        raise ValueError("its lists by iteration have the wrong length")
    point.record()  # fails if the system lacks a part
    return point


def _passes(point: Point) -> int:
    system, config = point.system, point.system["config"]
    return most_passes(system["mode"], system["receiver"], config["waveform"], config["max_iterations"])


def _count(value: object, name: str) -> int:
    if not isinstance(value, int | float) or not value >= 0 or value % 1:
        raise ValueError(f"{name} holds {json.dumps(value)}, not a count")
    return int(value)


def to_csv(points: Sequence[Point]) -> str:
    """A row for each point, with a column for each iteration's FER, BER and count of frames."""
    rows = []
    for point in points:
        row = {name: value for name, value in point.record().items() if not isinstance(value, (list, tuple, dict))}
        row["fer_low"], row["fer_high"] = point.fer_interval
        row["stand_ins"] = " ".join(point.system["stand_ins"])
        for count, (fer, ber) in enumerate(zip(point.fer_by_iteration, point.ber_by_iteration, strict=True), start=1):
            row |= {f"fer_{count}": fer, f"ber_{count}": ber, f"took_{count}": point.iterations.get(str(count), 0)}
        rows.append(row)
    text, widest = io.StringIO(), max(rows, key=len)
    writer = csv.DictWriter(text, list(widest))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
