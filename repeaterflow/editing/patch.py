"""An edit once it is built and checked: plain data that any process can put on its layout."""

import pickle
from dataclasses import dataclass, field
from pathlib import Path

from repeaterflow.drc.index import Addition
from repeaterflow.editing.edit import Placement, Repeater
from repeaterflow.model.change import NetChange
from repeaterflow.model.parasitics import Parasitics
from repeaterflow.model.route import Route

Subject = int | str  # a net by its index, or a cell by its name


def driver_nodes(route: Route, repeaters: list[Repeater]) -> list[int]:
    """The node at which each piece starts."""
    return [0, *(route.pins[repeater.name, repeater.output_pin] for repeater in repeaters)]


@dataclass
class EditedNet:
    """One of the design's nets as it is now, with the pieces that its repeaters part it into."""

    change: NetChange
    repeaters: list[Repeater]  # as `change.repeaters`
    packed_route: bytes  # it is seldom read again, and as bytes it takes much less memory
    original_ohm: float
    original_length: int  # database units of wire as it was read, and how much of that is still there
    kept_length: int
    # Its pieces in other corners, by the SPEF's path, once they were asked for.
    in_corner: dict[Path, list[Parasitics | None]] = field(default_factory=dict, repr=False)

    @property
    def route(self) -> Route:
        route: Route = pickle.loads(self.packed_route)
        return route


@dataclass(eq=False)
class Patch:
    nets: dict[int, EditedNet]
    cells: dict[str, Placement]
    additions: list[Addition]
    area_um2: float
    digest: bytes
    built_on: dict[Subject, bytes]  # the digest of the patch that last changed each of its nets and cells, or b""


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
        return {name: cell for patch in self.patches for name, cell in patch.cells.items()}
