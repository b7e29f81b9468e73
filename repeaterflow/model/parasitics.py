"""Wire resistance and capacitance: per net as extracted, and per layer."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from repeaterflow.model.design import Floats, Pin


@dataclass(slots=True)
class Parasitics:
    """One net's RC network, on nodes numbered from 0. Pin capacitance is not included."""

    pins: dict[Pin, int]
    ground_ff: list[float]  # by node
    resistors: list[tuple[int, int, float]]  # node, node, ohms
    # (node, fF, number): `number` counts the coupling capacitors of the net as it was read, so that a piece of a
    # split net can say which ones it took over. A capacitor that was divided is there once for each part.
    couplings: list[tuple[int, float, int]] = field(default_factory=list)
    # By entry of `couplings`, in a piece of a split net: where the part lies on the scale from 0 to 1 that orders all
    # parts of its capacitor by x + y. The far net's parts have the same order, so the scale says which two face.
    parts: list[tuple[float, float]] = field(default_factory=list)
    estimated_ff: float = 0.0  # in such a piece: the part of its capacitance that is no extraction's

    def node_capacitance_ff(self) -> list[float]:
        """With coupling capacitors taken to ground, as for quiet neighbours."""
        total = list(self.ground_ff)
        for node, value_ff, _ in self.couplings:
            total[node] += value_ff
        return total


@dataclass(frozen=True)
class Couplings:
    """Where a net's coupling capacitors lie. All but `value_ff` have an entry for each part of one."""

    value_ff: Floats  # by number
    number: NDArray[np.int64]
    place: NDArray[np.int64]  # a tile or an edge
    share: Floats  # of its capacitor


@dataclass(frozen=True)
class RouteCouplings:
    """A route's coupling capacitors: the edges that they lie along, and the points that the SPEF has them on."""

    parts: Couplings
    node_edge: NDArray[np.int64]  # by number
    node_way: Floats  # along that edge, as a share of it from its parent
    drivers: list[int]  # the route's nodes that start a net, rising


@dataclass(frozen=True)
class WireRC:
    resistance_ohm_per_um: float
    capacitance_ff_per_um: float


@dataclass
class LayerRC:
    """Values by layer name, with where they came from."""

    wires: dict[str, WireRC]
    via_ohm: dict[str, float]  # by cut layer
    source: str
    warnings: list[str] = field(default_factory=list)
