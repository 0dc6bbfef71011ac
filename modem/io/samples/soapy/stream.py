"""One direction of a radio, from opening to closing, and back again after it was unplugged."""

import logging
import time
from collections import Counter
from contextlib import ExitStack
from ctypes import c_int, c_longlong, c_size_t, c_void_p

from modem.dsp.arrays import ComplexArray
from modem.errors import InputError, OcdmError
from modem.io.samples.soapy import library
from modem.io.samples.soapy.device import Device
from modem.io.samples.soapy.settings import RadioSettings, parse_pairs
from modem.io.samples.soapy.tuner import Tuner

CALL_TIMEOUT_US = 100_000
RETRY_CALL_US = 1000  # some drivers fail at once, however long they may wait
STALL_SECONDS = 3.0  # without a sample moving; an unplugged radio may do nothing but time out
RETRY_SECONDS = 1.0
GIVE_UP_SECONDS = 30.0
_MAX_MTU = 1 << 20

log = logging.getLogger(__name__)


def event_name(code: int) -> str:
    """The counter for a driver's answer that moved no samples."""
    names = {0: "timeouts", library.TIMEOUT: "timeouts", library.OVERFLOW: "overflows", library.UNDERFLOW: "underflows"}
    return f"radio_{names.get(code, 'errors')}"


class Stream:
    """Only one thread at a time may use it. While it is not `connected`, only `reconnect` and `close` work."""

    def __init__(self, args: str, direction: int, rate_hz: float, radio: RadioSettings) -> None:
        self._args = radio.args_for(args)
        self._direction = direction
        self._radio = radio
        self.chain = radio.rx if direction == library.RX else radio.tx
        self.rate_hz = rate_hz
        self.events: Counter[str] = Counter()
        self.connected = False
        self._lost_at = self._retry_at = 0.0
        if self.chain.frequency_hz is None:
            raise InputError("a radio needs --frequency: there is no default, as what you may use depends on where")
        self.centre_hz = self.chain.frequency_hz + self.chain.tuning_offset_hz
        self._library = library.load()
        self._open()

    def _open(self) -> None:
        chain, direction = self.chain, self._direction
        with Device.lock, ExitStack() as undo:
            self.device = Device.acquire(self._args, direction)
            undo.callback(self.device.release, direction)
            self.tuner = Tuner(self.device, direction, chain.channel)
            if len(self.device.directions) > 1 and not (self._radio.duplex == "full" and self.tuner.full_duplex):
                raise InputError(
                    f"{self.device.name} is half duplex: it cannot transmit and receive at once."
                    " Use a full-duplex radio, or a second one for the other direction."
                )
            self.tuner.apply(chain, self.rate_hz, self.centre_hz / (1 + self._radio.ppm * 1e-6))

            stream_args = library.Kwargs.of(parse_pairs(chain.stream_args))
            channels = c_size_t(chain.channel)
            stream = library.call("setupStream", self.device.handle, direction, b"CF32", channels, 1, stream_args)
            if not stream:
                raise OcdmError(f"the driver of {self.device.name} cannot stream")
            self.handles = (self.device.handle, stream)
            undo.callback(self._library.SoapySDRDevice_closeStream, *self.handles)  # a Pluto's oscillator stops here
            self.mtu = min(max(library.call("getStreamMTU", *self.handles), 1), _MAX_MTU)
            self.started = time.monotonic()
            if code := library.call("activateStream", *self.handles, 0, 0, 0):
                raise OcdmError(f"{self.device.name} did not start streaming (SoapySDR error {code})")
            undo.callback(self._library.SoapySDRDevice_deactivateStream, *self.handles, 0, 0)
            self._undo = undo.pop_all()
        self._stalled_since: float | None = None
        self._has_status = True
        self.connected = True

    @property
    def stamped(self) -> bool:
        """SoapyRTLSDR makes its timestamps up, and up to release 0.3.3 they run at double speed."""
        return self.device.driver_key != "RTLSDR"

    def write(self, samples: ComplexArray, flags: int) -> int:
        """How many of `samples` the radio took."""
        result = self._library.SoapySDRDevice_writeStream(
            *self.handles, c_void_p(samples.ctypes.data), len(samples), c_int(flags), 0, CALL_TIMEOUT_US
        )
        if result > 0:
            self._stalled_since = None
            if result < min(len(samples), self.mtu):
                self.events["radio_partial_writes"] += 1
        else:
            self._count_failure(result)
        self.check_other_direction()
        return max(result, 0)

    def count_status(self, *, ignore_underflow: bool = False) -> None:
        """Count what a transmitter has reported since the last call, without waiting for more."""
        for _ in range(64):
            if not (self.connected and self._has_status):
                return
            code = self._library.SoapySDRDevice_readStreamStatus(*self.handles, c_size_t(), c_int(), c_longlong(), 0)
            if code in (library.TIMEOUT, library.NOT_SUPPORTED):
                self._has_status = code == library.TIMEOUT
                return
            if code and not (ignore_underflow and code == library.UNDERFLOW):
                self.events[event_name(code)] += 1

    def check_other_direction(self) -> None:
        if self.connected and self.device.lost:
            self.disconnect("its other direction failed")

    def _count_failure(self, code: int) -> None:
        self.events[event_name(code)] += 1
        self._stalled_since = self._stalled_since or time.monotonic()
        if time.monotonic() - self._stalled_since > STALL_SECONDS:
            self.disconnect()
        else:
            time.sleep(RETRY_CALL_US * 1e-6)

    def disconnect(self, reason: str = "") -> None:
        """Without a `reason`, the radio has stalled."""
        reason = reason or library.decode(self._library.SoapySDRDevice_lastError()) or "no samples move"
        log.warning("lost the radio (%s); trying to open it again for %g s", reason, GIVE_UP_SECONDS)
        self.events["radio_disconnects"] += 1
        self.device.lost = True
        self.close()
        self._lost_at = time.monotonic()
        self._retry_at = self._lost_at + RETRY_SECONDS

    def reconnect(self, timeout_s: float) -> bool:
        """Wait for the next attempt, if it is due within `timeout_s`, and make it. Raises once it is time to stop."""
        time.sleep(min(max(self._retry_at - time.monotonic(), 0), timeout_s))
        if time.monotonic() >= self._retry_at:
            try:
                self._open()
                log.warning("the radio is back")
            except OcdmError as error:
                if time.monotonic() - self._lost_at > GIVE_UP_SECONDS:
                    raise OcdmError(
                        f"the radio was unplugged or has failed, and is not back after {GIVE_UP_SECONDS:g} s: {error}"
                    ) from None
                self._retry_at = time.monotonic() + RETRY_SECONDS
        return self.connected

    def close(self) -> None:
        self.connected = False
        with Device.lock:
            self._undo.close()
