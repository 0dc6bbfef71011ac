"""Reads a table of taps, as people type it or a spreadsheet saves it.

A line is a tap: its delay, its power, and any note. Titles and headings may stand above the first. Delays are in ns and
powers in dB, unless the heading or the cell says otherwise. Bare numbers that look like another unit are objected to.
"""

import math
import os
import re
import warnings
from pathlib import Path
from typing import NamedTuple

from modem.errors import InputError
from modem.io.text import read_text
from modem.units import parse_quantity

MAX_TAPS = 64
MAX_DELAY_NS = 100_000
MAX_POWER_DB = 200
# Echoes that all come this early leave any band of ours flat, while as microseconds they are an outdoor channel.
_SURELY_NOT_NS, _HARDLY_NS = 10, 30

_CELL = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?)([nuµμm]?s|db)?", re.IGNORECASE)
_DELAY, _POWER = "delay|tau|τ", "power|gain|amplitude|magnitude|attenuation|loss"
_DELAY_UNITS = {
    "ns": "ns(ecs?)?|nanoseconds?",
    "us": "[uµμ]s(ecs?)?|microseconds?",
    "ms": "ms(ecs?)?|milliseconds?",
    "s": "s|secs?|seconds?",
    "samples": "samples?",
}


class _Columns(NamedTuple):
    """What the heading says. A unit that it does not give is empty."""

    power_first: bool
    delay_unit: str
    power_unit: str  # "db", "attenuation" (in dB), "linear" or "amplitude"


class _Tap(NamedTuple):
    delay_ns: float
    power_db: float
    bare_delay: bool  # nothing gave its unit
    bare_power: bool


def read_taps(name: str) -> list[tuple[float, float]] | None:
    """Each tap's delay in ns and power in dB. None for a plain word that is no file's name."""
    path = Path(name)
    if not name or not (os.path.lexists(path) or path.suffix or len(path.parts) > 1):
        return None
    lines = read_text(path).replace("\N{MINUS SIGN}", "-").split("\n")
    first = next((index for index, line in enumerate(lines) if _is_tap(line)), len(lines))
    columns = _columns(path, _heading(lines[:first]))
    rows = [(number, line) for number, line in enumerate(lines[first:], start=first + 1) if _cells(line)]
    decimal_commas = any(";" in _uncommented(line) or "," in "".join(_cells(line)[:2]) for _, line in rows)
    taps = []
    for number, line in rows:
        try:
            taps.append(_tap(line, columns, decimal_commas))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if not 1 <= len(taps) <= MAX_TAPS:
        raise InputError(f"{path} holds {len(taps)} taps; it needs 1 to {MAX_TAPS}, each a line 'delay_ns, power_db'")
    _question_delays(path, [tap.delay_ns for tap in taps if tap.bare_delay])
    _question_powers(path, [tap.power_db for tap in taps if tap.bare_power])
    return [(tap.delay_ns, tap.power_db) for tap in taps]


def _question_delays(path: Path, delays: list[float]) -> None:
    longest = max(delays, default=0)
    if 0 < longest < _HARDLY_NS and (len(delays) > 1 or longest < _SURELY_NOT_NS):
        guess, unit = ("seconds", "s") if longest < 1e-3 else ("microseconds", "us")
        doubt = f"{path}: the longest delay is {longest:g}, which looks like {guess} and not like ns"
        advice = f"Give the unit in a first line: 'delay_{unit}, power_db' or 'delay_ns, power_db'."
        if longest < _SURELY_NOT_NS:
            raise InputError(f"{doubt}. {advice}")
        warnings.warn(f"{doubt}, as which it is read. {advice}", stacklevel=1)


def _question_powers(path: Path, powers: list[float]) -> None:
    """Tables in dB count down from 0. Equal powers mean the same in any unit."""
    if len(set(powers)) > 1 and min(powers) >= 0:
        advice = "Give the unit in a first line: 'delay_ns, power_linear' or 'delay_ns, power_db'."
        if max(powers) <= 1:
            raise InputError(f"{path}: the powers are all from 0 to 1, which looks linear and not like dB. {advice}")
        warnings.warn(
            f"{path}: no power is negative, so they may be linear; they are read as dB. {advice}", stacklevel=1
        )


def _is_tap(line: str) -> bool:
    """A line counts if either number is intact, or if it has no words: a slip must be refused, not skipped."""
    text, cells = _uncommented(line), _cells(line)
    if not cells or re.fullmatch(r"(\d{4}([-/.]\d\d?){2}|(\d\d?[-/.]){2}\d{4})[\d:T ]*[,;\t]*", text):  # a date
        return False
    power = r'[ "]*[-+]?\d{1,3}([.,]\d+)? ?(db)?"?'
    has_power = re.search(
        rf"(^nan|^inf|[,;|\t]| (?=-)){power}$|^[^,;|\t ]*[,;|\t]{power} *[,;|\t]", text, re.IGNORECASE
    )
    wordless = re.match(r"\W*[\dOo]", text) and not re.search(r"(?i)[^\W\d_]{2}(?<![nuµμm]s)(?<!db)", text)
    return bool(_CELL.fullmatch(cells[0]) or has_power or wordless)


def _heading(lines: list[str]) -> str:
    """The line that names the columns, with any row of units below it. It may be a comment, as NumPy writes it."""
    heading = ""
    for line in lines:
        line = re.sub("power.delay.profile", "", line.lower())
        if re.match(rf"\W*({_DELAY}|{_POWER}).*({_DELAY}|{_POWER})", line) or re.search(_DELAY, _uncommented(line)):
            heading = line.strip()
        elif _cells(line):
            heading = f"{heading} {line.strip()}" if re.search(_DELAY, heading) else line.strip()
    return heading


def _columns(path: Path, heading: str) -> _Columns:
    def says(words: str) -> bool:
        """As a word, and not behind a number, as in 'spread 1 us'."""
        return bool(re.search(rf"(?<![a-zµμ'\d])(?<!\d )({words})(?![a-z])", heading))

    named = re.search(f"{_DELAY}|time", heading)
    units = [unit for unit, words in _DELAY_UNITS.items() if says(words)]
    if len(units) > 1 or units == ["samples"] or (units not in ([], ["ns"]) and not named):
        raise InputError(f"{path}: delays must be in ns, us, ms or s, as in 'delay_us, power_db', not '{heading[:60]}'")
    if says("attenuation|loss") and says("db"):
        power_unit = "attenuation"
    elif says("db[cmr]?|decibels?"):
        power_unit = "db"
    elif named and says("amplitudes?|magnitudes?") and says("lin|linear|v|volts?"):
        power_unit = "amplitude"
    elif says("lin|linear|[mu]?w|watts?|%|percent|fraction|ratio") and (named or says("powers?")):
        if says("gains?|attenuation|loss") and not says("powers?"):
            raise InputError(
                f"{path}: is '{heading[:60]}' of power or of amplitude? Write power_linear or amplitude_linear"
            )
        power_unit = "linear"
    else:
        power_unit = ""
    return _Columns(bool(re.search(f"({_POWER}).*({_DELAY})", heading)), "".join(units), power_unit)


def _tap(line: str, columns: _Columns, decimal_commas: bool) -> _Tap:
    matches = [_CELL.fullmatch(cell) for cell in _cells(line)]
    numbers = [match for match in matches[:2] if match]
    if len(numbers) < 2 or any(match and not match[2] for match in matches[2:]):
        raise InputError(f"expected a delay and a power, such as '120, -3', not '{line.strip()[:60]}'")
    (delay, delay_unit), (power, power_unit) = (
        match.groups("") for match in numbers[:: -1 if columns.power_first else 1]
    )
    if delay_unit.lower() == "db" or power_unit.lower() not in ("", "db"):
        raise InputError(f"expected the delay first and then the power, not '{line.strip()[:60]}'")
    delay_unit, power_unit = delay_unit or columns.delay_unit, columns.power_unit or power_unit
    if decimal_commas and delay_unit in ("", "ns") and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", delay):
        raise InputError(
            f"the delay '{delay}' can be read in two ways: write {delay[:-4]}{delay[-3:]} for thousands,"
            f" or {delay}0 for a fraction"
        )
    delay_ns = parse_quantity(delay.replace(",", ".") + delay_unit, "ns")
    power_db = _decibels(float(power.replace(",", ".")), power_unit)
    if not (0 <= delay_ns <= MAX_DELAY_NS and abs(power_db) <= MAX_POWER_DB):
        raise InputError(
            f"the delay must be from 0 to {MAX_DELAY_NS:,} ns and the power within {MAX_POWER_DB} dB,"
            f" not {delay_ns:g} ns and {power_db:g} dB"
        )
    return _Tap(delay_ns, power_db, not delay_unit, not power_unit)


def _decibels(value: float, unit: str) -> float:
    if unit not in ("linear", "amplitude"):
        return -abs(value) if unit == "attenuation" else value
    if unit == "linear" and value < 0:
        raise InputError(f"a linear power cannot be negative, as {value:g} is")
    return (20 if unit == "amplitude" else 10) * math.log10(abs(value)) if value else -MAX_POWER_DB


def _uncommented(line: str) -> str:
    """A spreadsheet's error, such as #DIV/0! or #N/A, is a cell and starts no comment. A code fence is a comment."""
    return re.split(r"#(?![A-Z/0]+[!?]|N/A)|^```", line)[0].strip()


def _cells(line: str) -> list[str]:
    """Commas separate cells, unless something else does: then they are decimal commas."""
    line = re.sub(r"(?i)(?<=\d) (?=([nuµμm]?s|db)\b)", "", _uncommented(line))  # a unit stays with its number
    quoted = re.findall(r'"([^"]*)"|([^",;\t| ]+)', line) if '"' in line and ";" not in line else []
    if quoted:
        cells = [inside or bare for inside, bare in quoted]
    elif re.search(r"[;|]|[^,\s]\s+[^,\s]", line) and not re.search(r",\s|\s,", line):
        cells = re.split(r"[;|\s]+", line)
    else:
        cells = re.split(r"[,;|\s]+", line)
    return [cell for cell in (cell.strip("\"' ") for cell in cells) if cell]
