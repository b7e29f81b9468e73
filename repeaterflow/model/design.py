"""A placed and routed design, as its DEF gives it. Geometry is in database units.

Every name in the model is *plain*: no escapes, `[]` around a bus bit and `/` between levels of hierarchy.
"""

import re
from array import array
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from repeaterflow.model.technology import Macro, PinAntenna, Rect, Shape, Technology

Ints = NDArray[np.int32]
Floats = NDArray[np.float64]
Pin = tuple[str, str]  # (instance, pin); a top-level port is (PORT, its name)
PORT = ""

ORIENTS = ("N", "W", "S", "E", "FN", "FW", "FS", "FE")
N, W, S, E, FN, FW, FS, FE = range(8)

# Wiring is an int32 array with a row per element and these columns.
NET, KIND, LAYER, X1, Y1, X2, Y2, WIDTH, EXT1, EXT2, VIA, STYLE = range(12)
WIRING_COLUMNS = 12
# The kinds of element:
#   WIRE     a centre line from (X1, Y1) to (X2, Y2), WIDTH wide, which runs on by EXT1 and EXT2 (never implied)
#   VIA_AT   Technology.vias[VIA] at (X1, Y1) = (X2, Y2); LAYER is its bottom layer and WIDTH its orientation
#   PATCH    the rectangle X1, Y1, X2, Y2, which hangs on the route's point (EXT1, EXT2)
#   VIRTUAL  a connection from (X1, Y1) to (X2, Y2) with no metal of its own
WIRE, VIA_AT, PATCH, VIRTUAL = range(4)
# STYLE holds the MASK number in its low 12 bits, and above them 0 for the net's own rule, 1 for TAPER, or 2 plus the
# index of a TAPERRULE.
RULE_SHIFT = 12


@dataclass(frozen=True)
class Row:
    site: str
    x: int
    y: int
    orient: int
    count: int
    step: int


@dataclass(frozen=True)
class Tracks:
    layer: int
    along_x: bool  # TRACKS X: the values are x coordinates
    start: int
    count: int
    step: int


@dataclass
class Instances:
    """The COMPONENTS, as parallel arrays. (x, y) is the lower left corner of the placed box."""

    names: list[str]
    index: dict[str, int]
    masters: list[Macro]  # each master in use, once
    master: Ints  # into `masters`
    x: Ints
    y: Ints
    orient: Ints  # -1 where unplaced
    fixed: NDArray[np.bool_]  # FIXED or COVER, or protected in another way

    def macro_of(self, name: str) -> Macro:
        return self.masters[self.master[self.index[name]]]


@dataclass
class Port:
    name: str
    net: str
    direction: str  # INPUT, OUTPUT, INOUT, FEEDTHRU, or "" where the DEF gives none
    use: str
    shapes: list[Shape]  # as placed
    gate_area_um2: float = 0.0
    diffusion_area_um2: float = 0.0
    antenna: PinAntenna = field(default_factory=PinAntenna)
    supply_pin: str = ""  # SUPPLYSENSITIVITY: the port that powers it
    ground_pin: str = ""
    spacings: dict[Shape, int] = field(default_factory=dict)  # the shapes that state a SPACING or DESIGNRULEWIDTH


@dataclass(slots=True)
class Net:
    name: str
    pins: list[Pin]  # `( * pin )` is expanded
    use: str = "SIGNAL"
    rule: int = -1  # into Technology.rules
    frozen: str = ""  # why its text cannot be rewritten (fixed wiring, subnets, slanted wires, ...), as a reason


@dataclass
class Region:
    """Its members stay inside it, unless it is a GUIDE. A FENCE also keeps all other cells out."""

    name: str
    kind: str  # FENCE, GUIDE or ""
    rects: list[Rect]
    members: Ints = field(default_factory=lambda: np.empty(0, np.int32))  # into Instances, sorted
    groups: list[str] = field(default_factory=list)  # the GROUPS that are assigned to it, as spelt


@dataclass
class Design:
    name: str
    tech: Technology
    die: Rect
    rows: list[Row]
    tracks: list[Tracks]
    instances: Instances
    ports: dict[str, Port]
    nets: list[Net]
    wiring: Ints  # of `nets`, sorted by NET
    wiring_start: Ints  # net i has the rows wiring_start[i]:wiring_start[i + 1]
    special_names: list[str]
    special_wiring: Ints  # NET indexes `special_names`; polygons come as PATCH rows
    fills: Ints  # as wiring, with NET = -1
    routing_blockages: list[tuple[Shape, int]] = field(default_factory=list)  # each with its own SPACING, or -1
    placement_blockages: list[Rect] = field(default_factory=list)  # hard ones, halos, and outside the die
    die_outline: list[tuple[int, int]] = field(default_factory=list)  # where the die is no rectangle
    regions: list[Region] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # what the DEF holds that was not understood, and what followed
    special_uses: dict[str, str] = field(default_factory=dict)  # by special net: POWER, GROUND, ... or ""
    special_members: dict[tuple[str, str], "array[int]"] = field(default_factory=dict)  # by special net and pin
    special_patterns: list[tuple[str, str, str]] = field(default_factory=list)  # special net, pin, instance pattern
    special_spacing: dict[int, dict[int, int]] = field(default_factory=dict)  # `+ SPACING`, by special net and layer
    sdc_patterns: list[re.Pattern[str]] = field(default_factory=list)  # no new name should match one
    scan_chain_cells: set[str] = field(default_factory=set)  # the instances that the DEF's SCANCHAINS list
    # Only in `IslandPlan.ground`: the sites that islands offer and tap themselves, and those islands' rails.
    island_bays: list[Rect] = field(default_factory=list)
    island_rails: list[Rect] = field(default_factory=list)

    def wiring_of(self, net: int) -> Ints:
        return self.wiring[self.wiring_start[net] : self.wiring_start[net + 1]]


def oriented(rect: Rect, orient: int, width: int = 0, height: int = 0) -> Rect:
    """`rect` in a box of `width` by `height` that is turned to `orient` and keeps its lower left corner at (0, 0).

    With no box, it is turned about the origin, as vias and ports are.
    """
    x1, y1, x2, y2 = rect
    if orient == N:
        return rect
    if orient == FS:
        return x1, height - y2, x2, height - y1
    if orient == FN:
        return width - x2, y1, width - x1, y2
    if orient == S:
        return width - x2, height - y2, width - x1, height - y1
    if orient == W:
        return height - y2, x1, height - y1, x2
    if orient == E:
        return y1, width - x2, y2, width - x1
    if orient == FW:
        return y1, x1, y2, x2
    return height - y2, width - x2, height - y1, width - x1


def placed_shapes(shapes: list[Shape], macro: Macro, x: int, y: int, orient: int) -> list[Shape]:
    """Shapes of `macro` as they lie on the die."""
    turned = ((shape[0], oriented(shape[1:], orient, macro.width, macro.height)) for shape in shapes)
    return [(layer, x1 + x, y1 + y, x2 + x, y2 + y) for layer, (x1, y1, x2, y2) in turned]
