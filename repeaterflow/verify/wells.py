"""The check that every n-well and the substrate are tied to the supplies that their cells are meant to have.

A tie is active area with a contact and metal on it: in an n-well without the p+ implant, or outside the n-wells with
it. Each n-well is taken whole, as its cells draw it together. The wells inside macros are the macros' own affair.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import klayout.db as db

from repeaterflow.errors import some_of
from repeaterflow.report.wording import counted
from repeaterflow.verify.geometry import Geometry
from repeaterflow.verify.layouts import inner_point
from repeaterflow.verify.lvs.cells import is_macro
from repeaterflow.verify.lvs.metal import Metal
from repeaterflow.verify.lvs.side import Side
from repeaterflow.verify.masks import FrontEnd, front_end_layers
from repeaterflow.verify.outcome import Fault, Outcome, Unavailable, judged

UNTIED = "untied well"
WRONG_SUPPLY = "well on a wrong net"
MOST_NOTES = 3


@dataclass
class Body:
    """An n-well, or the substrate."""

    name: str
    use: str  # of the supply that it belongs on
    box: db.Box
    ties: dict[int, db.Point] = field(default_factory=dict)  # a place for each piece of metal that is tied to it
    cells: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class BodyFault:
    kind: str
    text: str  # without the names of cells, which may change
    box: db.Box
    working_cells: frozenset[str] = frozenset()

    def covers(self, other: "BodyFault") -> bool:
        """Whether `other` is this fault again. A new cell that works in an old untied well makes it a new one."""
        is_alike = (self.kind, self.text) == (other.kind, other.text)
        return is_alike and other.box.inside(self.box) and other.working_cells <= self.working_cells


def check_wells(geometry: Geometry) -> Outcome:
    layers = front_end_layers(geometry.subject.record.files)
    masters = {macro.name: macro for macro in geometry.subject.after.instances.masters}
    if abstracts := [name for name in geometry.stack.abstracts if not is_macro(masters[name])]:
        raise Unavailable(f"the PDK has no GDS of {some_of(abstracts, 3)}, so the layout lacks their wells")
    before, after = geometry.sides[0]
    old_bodies, new_bodies = _bodies(before.metal, layers), _bodies(after.metal, layers)
    if not any(body.ties for body in old_bodies + new_bodies) and before.metal.cells.placed:
        raise Unavailable("neither layout has a well tie that the layer properties make known")
    old_faults = [fault for body in old_bodies for fault in _faults_of(body, before)]
    faults = []
    for body in new_bodies:
        for fault in _faults_of(body, after):
            if not any(old.covers(fault) for old in old_faults):
                cells = f"; in it: {some_of(sorted(fault.working_cells), 3)}" if fault.working_cells else ""
                faults.append(Fault(fault.kind, fault.text + cells, (after.metal.drawing.in_um(fault.box),)))
    outcome = judged("wells", f"{counted(len(new_bodies) - 1, 'n-well')} and the substrate", faults, len(old_faults))
    outcome.notes = [f"in the input, {text}" for text in sorted({fault.text for fault in old_faults})[:MOST_NOTES]]
    return outcome


def _bodies(metal: Metal, layers: FrontEnd) -> list[Body]:
    drawing, macros = metal.drawing, metal.cells.macro_cell_indexes
    nwell = drawing.region(layers.nwell, without=macros).merged()
    active = drawing.region(layers.active, without=macros)
    p_implant = drawing.region(layers.p_implant, without=macros)
    contacts = drawing.region(layers.contact, without=macros)

    # A tracer of the wells alone tells quickly which of them a point is in.
    tracer = db.LayoutToNetlist(drawing.top.name, drawing.layout.dbu)
    tracer.register(nwell, "nwell")
    tracer.connect(nwell)
    tracer.extract_netlist()
    wells: dict[int, Body] = {}

    def well_at(point: db.Point) -> Body:
        return wells.setdefault(tracer.probe_net(nwell, point).cluster_id, Body("an n-well", "POWER", db.Box()))

    for polygon in nwell.each():
        well_at(inner_point(polygon)).box += polygon.bbox()
    for piece, point in _ties(metal, (active & nwell) - p_implant, contacts):
        well_at(point).ties.setdefault(piece, point)
    substrate = Body("the substrate", "GROUND", drawing.top.bbox())
    for piece, point in _ties(metal, (active - nwell) & p_implant, contacts):
        substrate.ties.setdefault(piece, point)

    well_points: dict[str, list[db.Point]] = {}
    for name, placed in metal.cells.placed.items():
        if is_macro(placed.macro):
            continue
        if placed.cell.name not in well_points:
            cell_wells = drawing.region(layers.nwell, placed.cell)
            well_points[placed.cell.name] = [inner_point(polygon) for polygon in cell_wells.each_merged()]
        substrate.cells.append(name)
        for point in well_points[placed.cell.name]:
            well_at(placed.transformation * point).cells.append(name)
    return [*wells.values(), substrate]


def _ties(metal: Metal, taps: db.Region, contacts: db.Region) -> list[tuple[int, db.Point]]:
    """Each with its piece of metal, and its place."""
    lowest = metal.stack.metals[0].index
    covered = taps & metal.regions[lowest]
    points = [inner_point(polygon) for polygon in covered.overlapping(contacts).each()]
    pieces = [metal.piece_at(lowest, point) for point in points]
    return [(piece, point) for piece, point in zip(pieces, points) if piece is not None]


def _faults_of(body: Body, side: Side) -> list[BodyFault]:
    working_cells = frozenset(filter(side.does_work, body.cells))
    faults = []
    supplies = set()
    for piece, point in body.ties.items():
        nets = side.nets_by_piece.get(piece, set())
        supplies |= {net for net in nets if side.intent.supplies.get(net) == body.use}
        if wrong := sorted(net for net in nets if side.intent.supplies.get(net) != body.use):
            faults.append(BodyFault(WRONG_SUPPLY, f"{body.name} is tied to {some_of(wrong, 3)}", db.Box(point, point)))
    if not supplies:
        text = f"{body.name} has no tie to a {body.use.lower()} net"
        if body.use == "POWER":
            faults.append(BodyFault(UNTIED, text, body.box, working_cells))
        elif body.cells:  # every cell stands in the substrate, so a new one makes no difference
            faults.append(BodyFault(UNTIED, text, body.box))
        return faults
    if len(supplies) > 1:
        faults.append(BodyFault(WRONG_SUPPLY, f"{body.name} joins {some_of(sorted(supplies), 3)}", body.box))
    cells_by_wanted_net = defaultdict(list)
    for cell in body.cells:
        wanted = _wanted_nets(cell, body.use, side)
        if wanted and not wanted & supplies:
            cells_by_wanted_net[min(wanted)].append(cell)
    for net, cells in cells_by_wanted_net.items():
        text = f"{body.name} is on {min(supplies)}, and has cells that are meant to be on {net}"
        faults.append(BodyFault(WRONG_SUPPLY, text, body.box, working_cells.intersection(cells)))
    return faults


def _wanted_nets(instance: str, use: str, side: Side) -> set[str]:
    """The nets of the cell's well pins, which have no metal; or else those of its supply pins."""
    pins = [pin for pin in side.design.instances.macro_of(instance).pins.values() if pin.use == use]
    nets = {pin.name: side.intent.nets.get((instance, pin.name), "") for pin in pins}
    on_well_pins = {nets[pin.name] for pin in pins if not pin.shapes} - {""}
    return on_well_pins or set(nets.values()) - {""}
