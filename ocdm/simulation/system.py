"""What one curve is a curve of."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any

from modem.air.frame import codeword_capacity
from modem.air.header import MAX_PACKET_BYTES
from modem.channel import Impairments
from modem.channel.profiles import delay_profile
from modem.config import Config
from modem.errors import InputError, unknown
from modem.mcs import mcs_named

MODES = ("ideal", "full")
RECEIVERS = ("lce", "exact", "pfe")
DIVERSITIES = ("none", "alamouti", "cdd")
STAND_INS = ("detection", "timing", "frequency", "header", "channel", "noise")


def most_passes(mode: str, receiver: str, waveform: str, max_iterations: int) -> int:
    """With a known channel, neither OFDM nor perfect feedback has anything to gain from a second pass."""
    return 1 if mode == "ideal" and (receiver == "pfe" or waveform == "ofdm") else max_iterations


@dataclass(frozen=True, kw_only=True)
class System:
    """Ideal mode is the paper's model: a known channel, drawn anew for each frame, and no list search.

    Full mode runs the real transmitter, emulator and receiver, with a random gap before each frame.
    """

    config: Config = field(default_factory=Config)
    impairments: Impairments = field(default_factory=Impairments)  # the sweep sets the noise
    mode: str = "ideal"
    receiver: str = "lce"
    diversity: str = "none"  # of two transmit antennas, at the same total power
    packet_size: int | None = None  # None fills one codeword of the paper's 7 blocks
    random_cfo: bool = False  # in full mode, each frame gets an offset within plus and minus 20 subcarriers
    stand_ins: tuple[str, ...] = ()  # in full mode, the parts of the receiver that are told the truth

    def __post_init__(self) -> None:
        named = [("mode", self.mode, MODES), ("receiver", self.receiver, RECEIVERS)]
        named += [("diversity", self.diversity, DIVERSITIES), *(("stand-in", n, STAND_INS) for n in self.stand_ins)]
        for kind, name, choices in named:
            if name not in choices:
                raise unknown(kind, name, choices)
        object.__setattr__(self, "stand_ins", tuple(name for name in STAND_INS if name in self.stand_ins))
        if not 1 <= self.payload_bytes <= MAX_PACKET_BYTES:
            raise InputError(f"the packet size must be from 1 to {MAX_PACKET_BYTES}, not {self.packet_size}")
        if self.mode == "full" and self.diversity != "none":
            raise InputError("the air format has one antenna, so diversity can only be simulated in ideal mode")
        if self.mode == "ideal":
            extras = [name for name in ("random_cfo", "stand_ins") if getattr(self, name)] + [
                each.name
                for each in fields(Impairments)
                if each.name not in ("profile", "block_fading") and getattr(self.impairments, each.name) != each.default
            ]
            if extras:
                raise InputError(f"ideal mode has no {', '.join(extras)}: use full mode (--mode full)")

    @property
    def payload_bytes(self) -> int:
        if self.packet_size is None:
            return min(codeword_capacity(self.config.numerology, mcs_named(self.config.mcs)), MAX_PACKET_BYTES)
        return self.packet_size

    @property
    def max_iterations(self) -> int:
        return most_passes(self.mode, self.receiver, self.config.waveform, self.config.max_iterations)

    def describe(self) -> dict[str, Any]:
        """All that a result depends on but the seed, as plain values."""
        profile = delay_profile(self.impairments.profile)
        described = asdict(self)
        described.update(packet_size=self.payload_bytes, stand_ins=list(self.stand_ins))
        described["config"]["prefix"] = str(self.config.numerology.prefix)
        described["taps"] = {"delays_ns": list(profile.delays_ns), "powers_db": list(profile.powers_db)}
        return described
