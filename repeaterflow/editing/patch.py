"""An edit once it is built and checked: plain data that any process can put on its layout."""

import pickle
import zlib
from dataclasses import dataclass, field
from pathlib import Path

from repeaterflow.drc.index import Addition
from repeaterflow.drc.redrawn import Subject
from repeaterflow.editing.draft import Placement, Repeater
from repeaterflow.model.change import NetChange, Reconnection, RenamedOutput
from repeaterflow.model.design import Pin
from repeaterflow.model.parasitics import Parasitics
from repeaterflow.model.route import Route
from repeaterflow.placement.sites import Seat
from repeaterflow.routing.redrawing import Redrawing

__all__ = ["EditedNet", "Patch", "Subject", "Transaction", "driver_nodes", "packed"]


def driver_nodes(route: Route, repeaters: list[Repeater]) -> list[int]:
    """The node at which each piece starts."""
    return [0, *(route.pins[repeater.name, repeater.output_pin] for repeater in repeaters)]


def packed(route: Route) -> bytes:
    return zlib.compress(pickle.dumps(route), 1)


@dataclass
class EditedNet:
    """A *family*: one of the design's nets, those that removed buffers have joined to it, and all their new cells."""

    change: NetChange
    repeaters: list[Repeater]  # as `change.repeaters`
    packed_route: bytes  # it is seldom read again, and as bytes it takes much less memory
    original_ohm: float  # of all its wire as it was read, and as it is
    resistance_ohm: float
    original_length: int  # database units of wire as it was read, and how much of that is still there
    kept_length: int
    length: int  # with its stubs
    # Its pieces in other corners, by the SPEF's path, once they were asked for.
    in_corner: dict[Path, list[Parasitics | None]] = field(default_factory=dict, repr=False)

    @property
    def route(self) -> Route:
        route: Route = pickle.loads(zlib.decompress(self.packed_route))
        return route


@dataclass(eq=False)
class Patch:
    nets: dict[int, EditedNet]
    cells: dict[str, Placement | None]  # None for one that goes
    additions: list[Addition]  # its metal, where old cells and wires may not change
    area_um2: float  # what it adds, less what it takes away
    digest: bytes
    built_on: dict[Subject, bytes]  # the version of each net and cell that it changes
    kept: dict[int, bytes]  # the other nets on its cells, each with the last change of its wire
    weakened: dict[int, bytes]  # those of them whose antenna ratios it makes worse, each with its version
    left: list[Seat]  # where its cells stood before
    metal: Redrawing | None  # where old cells and wires may change
    reconnected: dict[Pin, Reconnection]
    complemented: dict[str, RenamedOutput]


@dataclass(eq=False)
class Transaction:
    """Edits that stay or go together."""

    patches: list[Patch]
    purpose: str = ""  # the violation that it serves, in words

    @property
    def area_um2(self) -> float:
        return sum(patch.area_um2 for patch in self.patches)

    @property
    def cells(self) -> dict[str, Placement]:
        """Those that it leaves standing."""
        cells = {name: cell for patch in self.patches for name, cell in patch.cells.items()}
        return {name: cell for name, cell in cells.items() if cell}
