"""Radios, through the system's SoapySDR library."""

from modem.io.samples.soapy.endpoints import open_sink, open_source

__all__ = ["open_sink", "open_source"]
