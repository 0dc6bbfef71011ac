"""An open radio, which the source and the sink of one process share."""

import threading
from typing import ClassVar

from modem.errors import InputError, OcdmError
from modem.io.samples.soapy import library
from modem.io.samples.soapy.discovery import address_of, driver_problem


class Device:
    lock: ClassVar = threading.RLock()  # for opening, setting and closing; streaming needs none
    _open: ClassVar[list["Device"]] = []

    def __init__(self, name: str, handle: int) -> None:
        self.name = name
        self.handle = handle
        self.driver_key = library.call_for_text("getDriverKey", handle)
        self.lost = False  # one direction found it dead, and the other must let go before it can be opened anew
        self.directions: set[int] = set()

    @classmethod
    def acquire(cls, args: dict[str, str], direction: int) -> "Device":
        with cls.lock:
            device = cls._find_or_open(args)
            if device.lost:
                raise OcdmError(f"{device.name} is still open in the other direction")
            if direction in device.directions:
                raise InputError(f"{device.name} is already open in that direction")
            device.directions.add(direction)
            return device

    def release(self, direction: int) -> None:
        with self.lock:
            self.directions.remove(direction)
            if not self.directions:
                self._open.remove(self)
                library.load().SoapySDRDevice_unmake(self.handle)

    @classmethod
    def _find_or_open(cls, args: dict[str, str]) -> "Device":
        """By name first, since several drivers do not find a radio that is open. Two names may give one handle."""
        name = address_of(args)
        if device := next((device for device in cls._open if device.name == name), None):
            return device
        handle = _make(args)
        if device := next((device for device in cls._open if device.handle == handle), None):
            library.load().SoapySDRDevice_unmake(handle)
            return device
        cls._open.append(cls(name, handle))
        return cls._open[-1]


def _make(args: dict[str, str]) -> int:
    if "driver" not in args:  # the library would take whichever radio it found first, even on the network
        raise InputError(
            f"'{address_of(args)}' names no driver: write it like soapy:driver=hackrf, or give the radio's --profile."
            " `ocdm radios` lists both."
        )
    if problem := driver_problem(args["driver"]):
        raise OcdmError(f"cannot open the radio {address_of(args)}: {problem}")
    try:
        return library.call("make", library.Kwargs.of(args))
    except OcdmError as error:
        raise OcdmError(
            f"cannot open the radio {address_of(args)}: {error}.\n       Is it plugged in, free of other programs,"
            " and may this user open it? `ocdm radios` lists what can be found."
        ) from None
