"""ZeroMQ: a message is a packet, bare or as a GNU Radio PDU."""

import time

from modem.io.packets.stream import MessageSource, QueuedSink
from modem.io.wire import pmt, sockets
from modem.io.wire.address import Address
from modem.io.wire.events import report
from modem.io.wire.outbox import Patience

PUBLISH_LIMIT_PACKETS = 4096


def _carries_pdus(address: Address) -> bool:
    address.allow(*sockets.OPTIONS, "pdu")
    return address.switch("pdu")


class ZmqSource(MessageSource):
    def __init__(self, address: Address, max_age_s: float | None) -> None:
        super().__init__(address.place, max_age_s, can_wait=True)
        self._pdus = _carries_pdus(address)
        self._receiver = sockets.ReceivingSocket(address, self.counters, items_wanted=1)  # GNU Radio accepts only 1

    def close(self) -> None:
        if not self._receiver.closed:
            try:
                super().close()
            finally:
                self._receiver.abandon()

    def _receive(self, timeout_s: float) -> bool:
        message = self._receiver.receive(timeout_s)
        if message is None:
            return False
        try:
            self._admit(pmt.unpack_pdu(message) if self._pdus else message, time.monotonic())
        except pmt.MalformedError as error:
            report(self.counters, "malformed_messages", f"skipping a malformed PDU from {self._name}: {error}")
        return True


class ZmqSink(QueuedSink):
    def __init__(self, address: Address, patient: Patience) -> None:
        super().__init__(address.place, self._attempt, patient)
        self._pdus = _carries_pdus(address)
        self._sender = sockets.SendingSocket(address, self.counters, PUBLISH_LIMIT_PACKETS)

    def close(self) -> None:
        self._sender.close(self._patient, unsent=self._finish())

    def _attempt(self, payload: bytes, timeout_s: float) -> bytes | None:
        sent = self._sender.ready(timeout_s) and self._sender.send(pmt.pack_pdu(payload) if self._pdus else payload)
        return None if sent else payload
