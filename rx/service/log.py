"""The packet log: one record per frame, as JSON Lines or CSV."""

import logging
import os
import re
import stat
import time
from contextlib import suppress
from pathlib import Path

from modem.errors import InputError, OcdmError
from rx.packet import Packet

FIELDS = (
    "time", "sample_index", "seq", "ok", "iterations", "stop",
    "mcs", "waveform", "bytes", "snr_db", "cfo_hz", "latency_ms",
)  # fmt: skip
FLUSH_S = 0.25
MAX_PENDING = 4096  # records held between two writes

_CSV_HEADER = ",".join(FIELDS).encode() + b"\n"
# Every value is a number or a word of ours, so a template is safe, and much faster than `json` or `csv`.
_CSV_LINE = ",".join(["%s"] * len(FIELDS)) + "\n"
_JSON_LINE = "{" + ",".join(f'"{name}":%s' for name in FIELDS) + "}\n"
_CUT_JSON = re.compile(rb'\{("(t|ti|tim|time|time"[^}]*)?)?\0*|\0+')
_MAX_LINE_BYTES = 4096

logger = logging.getLogger(__name__)


class PacketLog:
    """Appends whole lines only. It follows its path when the file is rotated, and outlasts a full disk."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._csv = path.suffix.lower() == ".csv"
        self._line, self._null, self._quote = (_CSV_LINE, "", "") if self._csv else (_JSON_LINE, "null", '"')
        self._pending: list[str] = []
        self._next_flush = time.monotonic() + FLUSH_S
        self._failure: str | None = None
        self.records_lost = 0
        try:
            self._file = path.open("ab", buffering=0)
            if path.is_file():
                self._check_existing()
        except OSError as error:
            raise InputError(f"cannot write the log {path}: {error.strerror}") from None
        self._header_due = self._csv and not self._size()

    def write(self, packet: Packet, latency_ms: float | None) -> None:
        null, quote = self._null, self._quote
        values = (
            f"{time.time():.6f}",
            null if packet.stop == "missed" else packet.sample_index,
            null if packet.seq is None else packet.seq,
            "false" if packet.payload is None else "true",
            packet.iterations,
            f"{quote}{packet.stop}{quote}",
            null if packet.mcs is None else f"{quote}{packet.mcs}{quote}",
            null if packet.waveform is None else f"{quote}{packet.waveform}{quote}",
            null if packet.length is None else packet.length,
            _decimal(packet.snr_db, ".2f") or null,
            _decimal(packet.cfo_hz, ".1f") or null,
            _decimal(latency_ms, ".3f") or null,
        )
        self._pending.append(self._line % values)
        if len(self._pending) >= MAX_PENDING:
            self._flush()

    def tick(self) -> None:
        """Call often, also while no frames come."""
        if time.monotonic() >= self._next_flush:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._file.close()

    def failure(self) -> OcdmError | None:
        """Why the last write failed, if it did."""
        if not self._failure:
            return None
        return OcdmError(f"cannot write the log {self._path}: {self._failure}; {self.records_lost:,} records lost")

    def _size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def _check_existing(self) -> None:
        """Refuse a CSV with other columns, and remove a record that a crash cut off. Any other text is kept."""
        size = self._size()
        with self._path.open("rb") as file:
            head = file.readline(_MAX_LINE_BYTES).removeprefix(b"\xef\xbb\xbf").replace(b"\r", b"")
            file.seek(max(size - _MAX_LINE_BYTES, 0))
            tail = file.read().rpartition(b"\n")[2]
        if self._csv and not _CSV_HEADER.startswith(head.lower()):
            self._file.close()
            raise InputError(f"{self._path} does not start with the log's own header, so rows cannot be added to it")
        if tail.count(b",") < len(FIELDS) - 1 if self._csv else _CUT_JSON.fullmatch(tail):
            self._file.truncate(size - len(tail))
        elif tail:
            self._file.write(b"\n")

    def _follow_rotation(self) -> None:
        opened = os.fstat(self._file.fileno())
        if not stat.S_ISREG(opened.st_mode):
            return
        if not self._path.exists() or not os.path.samestat(opened, self._path.stat()):
            rotated, self._file = self._file, self._path.open("ab", buffering=0)
            rotated.close()
        self._header_due = self._csv and not self._size()

    def _flush(self) -> None:
        self._next_flush = time.monotonic() + FLUSH_S
        records, self._pending = self._pending, []
        if not records and not self._header_due:
            return
        data, written = "".join(records).encode(), 0
        try:
            self._follow_rotation()
            if self._header_due:
                data = _CSV_HEADER + data
            while written < len(data):
                written += self._file.write(memoryview(data)[written:])
        except OSError as error:
            self._give_up(data, written, len(records), error)
        else:
            if self._failure:
                logger.warning("the log %s can be written again; %d records were lost", self._path, self.records_lost)
            self._failure, self._header_due = None, False

    def _give_up(self, data: bytes, written: int, records: int, error: OSError) -> None:
        """Count what did not fit, and take back the line that only partly did."""
        self.records_lost += min(data.count(b"\n", written), records)
        if torn := written - data.rfind(b"\n", 0, written) - 1:
            with suppress(OSError):
                self._file.truncate(self._size() - torn)
        if not self._failure:
            logger.warning("cannot write the log %s: %s; carrying on without it", self._path, error.strerror)
        self._failure = error.strerror


def _decimal(value: float | None, spec: str) -> str:
    """Empty for a value that is unknown or not finite, which JSON cannot hold."""
    return format(value, spec) if value is not None and abs(value) < 1e300 else ""
