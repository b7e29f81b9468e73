"""One signal on its way through the pass: ready to be planned, and built."""

from dataclasses import dataclass, field

import numpy as np

from repeaterflow.goals.net_entry import SinkDelays
from repeaterflow.model.change import NetChange
from repeaterflow.model.design import Floats, Ints
from repeaterflow.model.route import EditedNet, Route
from repeaterflow.nets.stages import Signal
from repeaterflow.placement.rows import Flags


@dataclass
class CandidateNet:
    """A signal made ready for planning."""

    root: int
    nets: list[int]
    routes: list[Route]
    signal: Signal
    places: Ints  # nodes of the signal's tree
    x: Ints  # by place
    y: Ints
    zones: Flags | None = None  # by zone: whether its repeaters may stand there
    banned: set[int] = field(default_factory=set)  # places that could not be wired
    failed_sites: set[int] = field(default_factory=set)  # sites from which its wire could not be reached

    def spot(self, choice: Ints, area_um2: Floats) -> tuple[int, int]:
        """Where the largest repeater of a choice is; `area_um2` is by cell."""
        place = int(np.argmax(area_um2[choice[self.places]]))
        return int(self.x[place]), int(self.y[place])


@dataclass
class BufferedSignal:
    """A signal with repeaters in."""

    root: int
    choice: Ints
    builts: list[EditedNet]
    changes: list[NetChange]
    signal: Signal
    after: SinkDelays
    area_um2: float
    distance_um: dict[int, float]  # by chosen place: how far from it the repeater stands
