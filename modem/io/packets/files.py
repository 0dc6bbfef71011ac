"""Files and pipes, as byte streams."""

import time

from modem.io.packets.stream import PacketSource, QueuedSink
from modem.io.wire.files import Input, Output
from modem.io.wire.outbox import Patience

SHORT_PIECE_WAIT_S = 0.005  # how long a pipe gets to fill a piece that it has begun
_READ_BYTES = 1 << 16


class FileSource(PacketSource):
    byte_stream = True

    def __init__(self, path: str, packet_size: int) -> None:
        super().__init__()
        self._input = Input(path)
        self._size = packet_size
        self._buffer = bytearray()
        self._due = 0.0
        self._ended = False

    def read(self, timeout_s: float) -> bytes | None:
        deadline = time.monotonic() + timeout_s
        while len(self._buffer) < self._size and not self._ended:
            until = min(deadline, self._due) if self._buffer else deadline
            data = self._input.read(_READ_BYTES, until - time.monotonic())
            if data is None:
                if self._buffer and time.monotonic() >= self._due:
                    break
                return None
            if not self._buffer or len(self._buffer) + len(data) >= self._size:
                self._due = time.monotonic() + SHORT_PIECE_WAIT_S
            self._buffer += data
            self._ended = not data
        if not self._buffer:
            raise EOFError
        piece = bytes(self._buffer[: self._size])
        del self._buffer[: self._size]
        return piece

    def close(self) -> None:
        self._input.close()


class FileSink(QueuedSink):
    byte_stream = True

    def __init__(self, path: str, patient: Patience) -> None:
        self._output = Output(path)
        super().__init__(self._output.name, self._output.attempt, patient)

    def start(self) -> None:
        self._output.start()

    def close(self) -> None:
        try:
            self._finish()
        finally:
            self._output.close()
