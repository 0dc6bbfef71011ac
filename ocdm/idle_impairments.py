"""Impairments that are allowed, but have no effect with the antennas of a run."""

from collections.abc import Iterator, Sequence

from modem.channel import Impairments
from modem.config import Config

_NEEDS_TWO_ANTENNAS = {
    "correlation": (("num_tx", "num_rx"), "diversity (--diversity) or num_rx (--num-rx)"),
    "tx_imbalance_db": (("num_tx",), "diversity (--diversity)"),
    "rx_imbalance_db": (("num_rx",), "num_rx (--num-rx)"),
}


def idle_impairments(channels: Sequence[tuple[Config, Impairments]]) -> Iterator[str]:
    """A warning for each one that is set, and acts in none of the channels."""
    for name, (antennas, advice) in _NEEDS_TWO_ANTENNAS.items():
        given = [config for config, impairments in channels if getattr(impairments, name)]
        if given and all(getattr(config, count) == 1 for config in given for count in antennas):
            yield f"{name} does nothing with one antenna: set {advice}."
