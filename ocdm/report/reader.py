"""Reads a packet log a block at a time, whatever wrote or saved it, and counts the lines that it cannot use."""

import gzip
import io
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from modem.errors import InputError
from modem.io.text import detect_encoding
from ocdm.report.formats import find_format
from ocdm.report.records import parse_records

BLOCK_CHARACTERS = 8 << 20
MAX_LINE_CHARACTERS = 1 << 16
_QUOTED_CHARACTERS = 200


@dataclass
class LogFile:
    """A log, and what reading it has found so far."""

    path: str
    records: int = 0
    bad_lines: int = 0
    first_bad_line: int | None = None  # counted from 1
    first_bad_text: str | None = None
    cut_off: bool = False  # the last line is unfinished, as it often is while the receiver writes

    def read(self) -> Iterator[pl.DataFrame]:
        """The log's records, as `parse_records` gives them."""
        log_format, lines_before = None, 0
        for text in _text_blocks(Path("/dev/stdin" if self.path == "-" else self.path)):
            unfinished = not text.endswith("\n")
            lines = pl.Series("line", [text.removesuffix("\n")]).str.split("\n")[0].rename("line")
            if log_format is None:
                log_format, skipped = find_format(lines, self.path, unfinished)
                lines, lines_before = lines[skipped:], lines_before + skipped
            if log_format is None or lines.is_empty():
                continue
            records = parse_records(log_format.fields(lines))
            usable = records["usable"]
            if unfinished and not log_format.is_whole(lines[-1]):
                usable = usable.clear(1).fill_null(False)
            bad = (~usable).arg_true()
            bad = bad.filter(~log_format.is_filler(lines.gather(bad)))
            if unfinished:
                self.cut_off = not bad.is_empty()
            elif not bad.is_empty():
                self._count_bad(len(bad), lines_before + bad[0] + 1, lines[bad[0]])
            lines_before += len(lines)
            self.records += int(usable.sum())
            yield records.filter(usable)
        if self.bad_lines and not self.records:
            raise InputError(
                f"{self.path} holds no packet record. Line {self.first_bad_line} is {self.first_bad_text!r};"
                " a record has `time` in Unix seconds, `stop`, and for a good frame `iterations` and `bytes`."
            )

    def _count_bad(self, count: int, number: int, text: str) -> None:
        if not self.bad_lines:
            self.first_bad_line, self.first_bad_text = number, text[:_QUOTED_CHARACTERS]
        self.bad_lines += count


def _text_blocks(path: Path) -> Iterator[str]:
    """Runs of whole lines with plain newlines; then, by itself, a last line that has none."""
    try:
        with path.open("rb") as file:
            data = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            text = io.TextIOWrapper(data, detect_encoding(data.peek(4096)), errors="replace")
            rest, more = "", True
            while more:
                block = text.read(BLOCK_CHARACTERS)
                more = len(block) == BLOCK_CHARACTERS  # or else we would chase a growing log for ever
                lines, newline, rest = (rest + block).replace("\ufeff", "").rpartition("\n")
                rest = rest[:MAX_LINE_CHARACTERS]
                if newline:
                    yield lines + newline
            if rest := rest.rstrip("\x1a"):
                yield rest
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
