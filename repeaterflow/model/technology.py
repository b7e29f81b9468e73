"""What the LEF files say: layers with their rules, vias, sites and cell abstracts.

Lengths are integers in the DEF's database units (rounded to the nearest), areas in those units squared.
"""

from collections.abc import MutableMapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Rect = tuple[int, int, int, int]  # x1 <= x2, y1 <= y2
Shape = tuple[int, int, int, int, int]  # index into Technology.layers, then a Rect
Curve = tuple[tuple[float, float], ...]  # (diffusion area in um2, value), piecewise linear; one point is a constant
ALL_LAYERS = -1


@dataclass(frozen=True)
class SpacingStep:
    """Two shapes keep `spacing` if the wider is over `width` and they run side by side for over `run_length`.

    A `run_length` of -1 means at any run length, corner to corner included. The widest spacing that applies wins.
    """

    width: int
    run_length: int
    spacing: int


@dataclass(frozen=True)
class EndOfLine:
    """SPACING ... ENDOFLINE, plain or LEF58. A `parallel_space` of 0 means that the rule always applies."""

    spacing: int
    width: int
    within: int
    end_to_end: int = 0
    parallel_space: int = 0
    parallel_within: int = 0


@dataclass(frozen=True)
class EndKeepout:
    """LEF58_EOLKEEPOUT."""

    width: int
    backward: int
    side: int
    forward: int
    corner_only: bool


@dataclass(frozen=True)
class Enclosure:
    """The metal around a cut overhangs it by `first` on two opposite sides and by `second` on the other two."""

    below: bool
    above: bool
    first: int
    second: int
    min_width: int = 0  # the rule holds for metal at least this wide


@dataclass
class AntennaRules:
    """A layer's ANTENNA statements for one oxide. 0 or an empty curve means no such rule."""

    area_ratio: float = 0.0
    diff_area_ratio: Curve = ()
    cum_area_ratio: float = 0.0
    cum_diff_area_ratio: Curve = ()
    side_ratio: float = 0.0
    diff_side_ratio: Curve = ()
    cum_side_ratio: float = 0.0
    cum_diff_side_ratio: Curve = ()
    area_factor: float = 1.0
    area_factor_diff_only: bool = False
    side_factor: float = 1.0
    side_factor_diff_only: bool = False
    gate_plus_diff: float = 0.0
    area_minus_diff: float = 0.0
    area_diff_reduce: Curve = ()
    cum_routing_plus_cut: bool = False


@dataclass
class PinAntenna:
    """What lies behind a pin, inside its cell or beyond the design. Each is by layer index, or ALL_LAYERS."""

    gate_um2: dict[int, dict[int, float]] = field(default_factory=dict)  # by oxide; joined from that layer up
    diffusion_um2: dict[int, float] = field(default_factory=dict)  # joined from that layer up
    metal_um2: dict[int, float] = field(default_factory=dict)  # of metal or cuts on that layer
    side_um2: dict[int, float] = field(default_factory=dict)
    ratios: dict[tuple[int, str], dict[int, float]] = field(default_factory=dict)  # cumulative, by oxide and kind


@dataclass
class Layer:
    name: str
    is_cut: bool
    horizontal: bool = False
    width: int = 0  # of a default wire, or of a cut
    min_width: int = 0
    pitch: tuple[int, int] = (0, 0)  # x, y
    offset: tuple[int, int] = (0, 0)
    spacing: int = 0  # the least, between any two shapes; for cuts, edge to edge
    spacing_steps: list[SpacingStep] = field(default_factory=list)  # from tables and RANGE: those above `spacing`
    end_of_line: list[EndOfLine] = field(default_factory=list)
    end_keepouts: list[EndKeepout] = field(default_factory=list)
    corner_spacing: int = 0  # LEF58_CORNERSPACING CONVEXCORNER, for the narrowest wires
    corner_only_within: int = 0  # its CORNERONLY distance, or 0
    min_area: int = 0
    min_enclosed_area: int = 0
    min_size: tuple[int, int] = (0, 0)  # MINSIZE: short side, long side
    min_step: int = 0
    min_step_max_edges: int = 0
    min_cuts: list[tuple[int, int]] = field(default_factory=list)  # MINIMUMCUT: (cuts, on metal wider than this)
    rect_only: bool = False
    on_track_only: bool = False  # LEF58_RIGHTWAYONGRIDONLY
    adjacent_cuts: tuple[int, int, int] | None = None  # (spacing, with this many cuts or more, within)
    enclosures: list[Enclosure] = field(default_factory=list)  # on each side, a via meets at least one
    end_enclosure: tuple[int, int] | None = None  # LEF58_EOLENCLOSURE: (line ends narrower than this, overhang)
    antenna: AntennaRules = field(default_factory=AntennaRules)  # for the first oxide
    other_oxides: dict[int, AntennaRules] = field(default_factory=dict)
    right_way_only: bool = False  # wires across the preferred direction have rules of their own
    fill_spacing: int = 0  # FILLACTIVESPACING: between metal fill and wires
    for_signals: bool = True  # not so for backside, poly and capacitor layers
    off_limits: str = ""  # a statement that new metal on it could break
    thickness_um: float = 0.0
    resistance_ohm: float = 0.0  # per square; for a cut layer, per cut
    area_capacitance_ff_per_um2: float = 0.0
    edge_capacitance_ff_per_um: float = 0.0


@dataclass
class Via:
    name: str
    bottom: int  # layer indices; -1 where the via reaches below the routing layers
    top: int
    shapes: list[Shape]  # around its origin
    is_default: bool = False
    from_def: bool = False
    resistance_ohm: float = 0.0
    off_limits: str = ""  # a statement that keeps it out of new wiring


@dataclass
class WireRule:
    """A non-default rule, by layer index."""

    name: str
    width: dict[int, int] = field(default_factory=dict)
    spacing: dict[int, int] = field(default_factory=dict)
    vias: list[str] = field(default_factory=list)
    min_cuts: dict[int, int] = field(default_factory=dict)
    off_limits: str = ""  # a statement that keeps its nets as they are


@dataclass
class MacroPin:
    name: str
    direction: str  # INPUT, OUTPUT, INOUT or FEEDTHRU
    use: str  # SIGNAL, CLOCK, ANALOG, POWER or GROUND
    shapes: list[Shape]  # polygons come as their maximal rectangles, which overlap
    gate_area_um2: float = 0.0
    diffusion_area_um2: float = 0.0
    antenna: PinAntenna = field(default_factory=PinAntenna)
    supply_pin: str = ""  # SUPPLYSENSITIVITY: the cell's pin that powers it
    ground_pin: str = ""
    off_limits: str = ""  # why its net must stay as it is, as a reason
    packed: dict[int, bytes] = field(default_factory=dict, repr=False, compare=False)  # its shapes, by orientation

    @property
    def is_supply(self) -> bool:
        return self.use in ("POWER", "GROUND")


@dataclass
class Macro:
    """A cell's abstract. Shapes have ORIGIN applied: (0, 0) is the lower left corner of the cell's box."""

    name: str
    kind: str  # the CLASS in capitals with single spaces, such as "CORE SPACER"
    width: int
    height: int
    site: str = ""
    symmetry: frozenset[str] = frozenset()
    pins: dict[str, MacroPin] = field(default_factory=dict)
    obstructions: list[Shape] = field(default_factory=list)
    origin: tuple[int, int] = (0, 0)  # add this to the LEF's coordinates to get those of `shapes`
    gds_shift: tuple[int, int] = (0, 0)  # and this to those of the cell's GDS
    implants: frozenset[str] = frozenset()  # the IMPLANT layers that it draws on
    edge_types: tuple[frozenset[str], frozenset[str]] = (frozenset(), frozenset())  # left and right, as drawn
    off_limits: str = ""  # a statement for which no such cell may be added or removed
    spacings: dict[Shape, int] = field(default_factory=dict)  # the shapes that state a SPACING or DESIGNRULEWIDTH
    gds_name: str = ""  # FOREIGN
    gds_orient: str = "N"  # "" where the cell is made of several GDS cells

    @property
    def is_physical_only(self) -> bool:
        return all(pin.is_supply for pin in self.pins.values())

    @property
    def is_filler(self) -> bool:
        """A filler or decap, which may give way. Many libraries mark taps and end caps by name alone."""
        name = self.name.lower()
        stays = self.off_limits or "tap" in name or "endcap" in name
        return self.kind in ("CORE", "CORE SPACER") and self.is_physical_only and not stays


@dataclass
class Technology:
    dbu_per_um: int
    grid: int = 1  # the manufacturing grid
    layers: list[Layer] = field(default_factory=list)  # routing and cut layers only, bottom first
    vias: list[Via] = field(default_factory=list)  # of the LEF, then of the DEF
    rules: list[WireRule] = field(default_factory=list)  # of the LEF, then of the DEF
    sites: dict[str, tuple[int, int]] = field(default_factory=dict)  # width, height
    closed_sites: dict[str, str] = field(default_factory=dict)  # each with the statement that closes its rows
    macros: MutableMapping[str, Macro] = field(default_factory=dict)  # each is read on first use
    unenforced: list[str] = field(default_factory=list)  # rules that the fields above cannot hold, as "M5: DENSITY"
    edge_spacing: dict[tuple[str, str], int] = field(default_factory=dict)  # by two edge types, in both orders
    square_clearance: bool = False  # CLEARANCEMEASURE MAXXY: a distance is the greater of dx and dy
    via_stacks: list[tuple[int, int, int]] = field(default_factory=list)  # MAXVIASTACK: (vias, from layer, to layer)
    widest_cell_spacing: int = 0  # that any cell states for its shapes
    warnings: list[str] = field(default_factory=list)  # grows as cells are read
    _via_tops: NDArray[np.int32] | None = field(default=None, init=False, repr=False, compare=False)

    def via_tops(self) -> NDArray[np.int32]:
        """Each via's upper layer."""
        if self._via_tops is None or len(self._via_tops) != len(self.vias):
            self._via_tops = np.array([via.top for via in self.vias], np.int32)
        return self._via_tops

    def stub_layers(self) -> list[int]:
        """The routing layers that take new metal: those for signals, up to the first layer that is off limits."""
        found: list[int] = []
        for index, layer in enumerate(self.layers):
            if layer.for_signals and layer.off_limits and (found or not layer.is_cut):
                break
            if layer.for_signals and not layer.is_cut:
                found.append(index)
        return found

    def edge_gap(self, first: frozenset[str], second: frozenset[str]) -> int:
        """The least distance between two cell edges that face each other. An edge with no type is DEFAULT."""
        pairs = ((one, other) for one in first or ("DEFAULT",) for other in second or ("DEFAULT",))
        return max(self.edge_spacing.get(pair, 0) for pair in pairs)
