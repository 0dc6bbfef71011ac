"""The receiver's stages, as functions from values to values. The simulator replaces some by genie-aided ones."""

from collections.abc import Callable
from dataclasses import dataclass

from modem.air.frame import FrameLayout
from modem.air.numerology import Numerology
from modem.dsp.arrays import ComplexArray
from rx.equalization.lce import lce
from rx.equalization.values import Belief, Equalizer
from rx.estimation.channel import estimate_channel
from rx.estimation.em import refine_channel
from rx.estimation.values import Csi, Grid, Reception
from rx.frontend.buffer import SampleWindow
from rx.repairs import REPAIRS, Repair
from rx.signalling import Signalling
from rx.sync.acquisition import Synchroniser
from rx.sync.cfo import Sync, refine_cfo_from_cp
from rx.sync.detector import Detector, Hit


@dataclass(frozen=True)
class Stages:
    """In the order in which a frame passes them."""

    detect: Callable[[SampleWindow, int, int], Hit | None]
    acquire: Callable[[SampleWindow, Hit, int], Sync | None]
    read_header: Callable[[SampleWindow, Sync], tuple[bytes | None, list[float]]]
    refine_cfo: Callable[[SampleWindow, Sync, FrameLayout], Sync] = refine_cfo_from_cp
    estimate: Callable[[Reception], tuple[Grid, Csi]] = estimate_channel
    equalize: Equalizer = lce
    refine: Callable[[Grid, Csi, Belief], tuple[ComplexArray, Csi]] = refine_channel
    repairs: tuple[Repair, ...] = REPAIRS

    @classmethod
    def real(cls, grid: Numerology, antennas: int) -> "Stages":
        """Those that know only what the samples tell them. `grid` is the baseband numerology."""
        return cls(Detector(grid).detect, Synchroniser(grid).acquire, Signalling(grid, antennas).read_header)

    @property
    def has_own_payload_stages(self) -> bool:
        own = refine_cfo_from_cp, estimate_channel, lce
        return (self.refine_cfo, self.estimate, self.equalize) == own
