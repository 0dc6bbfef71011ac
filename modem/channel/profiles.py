"""Power-delay profiles: 3GPP's three (TS 36.104, annex B), and users' files of taps."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from modem.errors import InputError, unknown
from modem.io.text import read_text

MAX_TAPS = 64
MAX_DELAY_NS = 100_000
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class DelayProfile:
    delays_ns: tuple[float, ...]
    powers_db: tuple[float, ...]
    fades: bool = True  # each tap is Rayleigh

    @property
    def delays_s(self) -> NDArray[np.float64]:
        return np.array(self.delays_ns) * 1e-9

    @property
    def amplitudes(self) -> NDArray[np.float64]:
        """Root-mean-square, for a mean gain of 1."""
        powers = 10 ** (np.array(self.powers_db) / 10)
        return np.sqrt(powers / powers.sum())

    def draw(self, rng: np.random.Generator, count: int = 1) -> NDArray[np.complex128]:
        """Independent static channels, shape (count, taps)."""
        if not self.fades:
            return np.tile(self.amplitudes, (count, 1)).astype(np.complex128)
        return rng.standard_normal((count, 2 * len(self.delays_ns))).view(np.complex128) * (self.amplitudes / 2**0.5)


PROFILES = {
    "etu": DelayProfile((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
    "eva": DelayProfile(
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510), (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9)
    ),
    "epa": DelayProfile((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "awgn": DelayProfile((0,), (0,), fades=False),
    "ideal": DelayProfile((0,), (0,), fades=False),
}


def delay_profile(name_or_path: str) -> DelayProfile:
    if name_or_path.lower() in PROFILES:
        return PROFILES[name_or_path.lower()]
    path = Path(name_or_path)
    if not path.exists() and not path.suffix and len(path.parts) <= 1:
        raise unknown("channel", name_or_path, [*PROFILES, "or a file of taps"])
    return _read_taps(path)


def _read_taps(path: Path) -> DelayProfile:
    """A line for each tap: delay in ns, power in dB, and any note. Titles and headings may stand above the first."""
    lines = read_text(path).replace("\N{MINUS SIGN}", "-").split("\n")
    first = next((index for index, line in enumerate(lines) if _is_tap(line)), len(lines))
    heading = _heading(lines[:first])
    if re.search(r"(?<![a-z'])([uµμm]?s|[uµμm]?sec|(micro|milli)?seconds?|samples)(?![a-z])", heading):
        raise InputError(f"{path}: delays must be in ns, but the heading says '{heading[:60]}'")
    rows = [(number, line) for number, line in enumerate(lines[first:], start=first + 1) if _cells(line)]
    decimal_commas = any(";" in _uncommented(line) or "," in "".join(_cells(line)[:2]) for _, line in rows)
    taps = []
    for number, line in rows:
        try:
            taps.append(_tap(line, bool(re.search("power.*delay", heading)), decimal_commas))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if not 1 <= len(taps) <= MAX_TAPS:
        raise InputError(f"{path} holds {len(taps)} taps; it needs 1 to {MAX_TAPS}, each a line 'delay_ns, power_db'")
    delays_ns, powers_db = zip(*taps, strict=True)
    if 0 < max(delays_ns) < 1e-3:
        raise InputError(f"{path}: the longest delay is {max(delays_ns):g}, which looks like seconds; write them in ns")
    return DelayProfile(delays_ns, powers_db)


def _is_tap(line: str) -> bool:
    """A line that ends in a power counts even if its delay is spoilt, so that it is refused and not skipped."""
    cells = _cells(line)
    ends_in_power = re.search(r'(^nan|^inf|[,;|\t])[ "]*[-+]?\d{1,3}([.,]\d+)?"?$', _uncommented(line), re.IGNORECASE)
    return bool(cells and (_NUMBER.fullmatch(cells[0]) or ends_in_power))


def _heading(lines: list[str]) -> str:
    """The line that names the columns, with any row of units below it. It may be a comment, as NumPy writes it."""
    heading = ""
    for line in lines:
        line = re.sub("power.delay.profile", "", line.lower())
        if re.match(r"\W*(delay|power).*(delay|power)", line) or "delay" in _uncommented(line):
            heading = line.strip()
        elif _cells(line):
            heading = f"{heading} {line.strip()}" if "delay" in heading else line.strip()
    return heading


def _tap(line: str, power_first: bool, decimal_commas: bool) -> tuple[float, float]:
    cells = _cells(line)
    if [bool(_NUMBER.fullmatch(cell)) for cell in cells] != [True, True] + [False] * (len(cells) - 2):
        raise InputError(f"expected a delay in ns and a power in dB, not '{line.strip()[:60]}'")
    delay, power = cells[1::-1] if power_first else cells[:2]
    if decimal_commas and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", delay):
        raise InputError(
            f"the delay '{delay}' can be read in two ways: write {delay[:-4]}{delay[-3:]} for thousands,"
            f" or {delay}0 for a fraction"
        )
    delay_ns, power_db = float(delay.replace(",", ".")), float(power.replace(",", "."))
    if not (0 <= delay_ns <= MAX_DELAY_NS and abs(power_db) <= 200):
        raise InputError(
            f"the delay must be from 0 to {MAX_DELAY_NS:,} ns and the power within 200 dB,"
            f" not {delay_ns:g} ns and {power_db:g} dB"
        )
    return delay_ns, power_db


def _uncommented(line: str) -> str:
    """A spreadsheet's error, such as #DIV/0! or #N/A, is a cell and starts no comment."""
    return re.split(r"#(?![A-Z/0]+[!?]|N/A)", line)[0].strip()


def _cells(line: str) -> list[str]:
    """Commas separate cells, unless something else does: then they are decimal commas."""
    line = _uncommented(line)
    quoted = re.findall(r'"([^"]*)"|([^",;\t| ]+)', line) if '"' in line and ";" not in line else []
    if quoted:
        cells = [inside or bare for inside, bare in quoted]
    elif re.search(r"[;|]|[^,\s]\s+[^,\s]", line) and not re.search(r",\s|\s,", line):
        cells = re.split(r"[;|\s]+", line)
    else:
        cells = re.split(r"[,;|\s]+", line)
    return [cell for cell in (cell.strip("\"' ") for cell in cells) if cell]
