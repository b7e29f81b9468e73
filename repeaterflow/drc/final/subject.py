"""What the check is given, and what it answers."""

from dataclasses import dataclass, field

from repeaterflow.model.change import Changes, NewCell
from repeaterflow.model.design import Design, Ints, Pin, Row
from repeaterflow.model.technology import Rect, Technology


@dataclass
class NewNet:
    name: str
    pins: list[Pin]
    wiring: Ints | None  # None: left for the flow's router
    rule: int = -1  # into Technology.rules


@dataclass
class Rewiring:
    """Nets that go, with all their wiring, and those that take their place. Wire passes only among these."""

    old: list[int]  # into Design.nets
    new: list[NewNet]


@dataclass
class LayoutChange:
    """A cell that is moved or resized is removed, and added again under its name."""

    removed_cells: list[int] = field(default_factory=list)  # into Design.instances
    added_cells: list[NewCell] = field(default_factory=list)
    rewirings: list[Rewiring] = field(default_factory=list)
    supply_wiring: dict[str, Ints] = field(default_factory=dict)  # added, by special net
    added_rows: list[Row] = field(default_factory=list)


@dataclass(frozen=True, order=True)
class Marker:
    rule: str
    layer: str  # "" for a fault of placement
    box: Rect
    nets: tuple[str, ...] = ()  # by their names after the edit
    cells: tuple[str, ...] = ()

    def describe(self, tech: Technology) -> str:
        x, y = ((self.box[axis] + self.box[axis + 2]) / 2 / tech.dbu_per_um for axis in (0, 1))
        return f"{self.rule}{f' on {self.layer}' if self.layer else ''} at ({x:.3f}, {y:.3f})"


def edit_of(design: Design, changes: Changes) -> LayoutChange:
    rewirings = [
        Rewiring(
            [*change.old_nets], [NewNet(p.name, p.pins, p.wiring, design.nets[change.net].rule) for p in change.pieces]
        )
        for change in changes.nets
    ]
    removed = changes.removed_fillers + changes.removed_buffers
    removed += [design.instances.index[cell.name] for cell in changes.replaced]
    return LayoutChange(removed, changes.new_cells + changes.replaced, rewirings, changes.supply_wiring, changes.rows)
