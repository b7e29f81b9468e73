"""Traces the metal of a GDS, and finds the piece of it that each pin lies on.

KLayout joins the shapes that touch, from the lowest metal up, with the standard cells flattened. A macro takes part
with its pins only. The LEF says where a pin is; all the metal under one pin counts as joined, as it is inside the cell.
Wells and the substrate join nothing, so that they cannot hide an open supply.
"""

from collections import defaultdict

import klayout.db as db
from networkx.utils import UnionFind

from repeaterflow.model.design import PORT, Design, Pin
from repeaterflow.model.technology import Macro, Shape
from repeaterflow.verify.layouts import Drawing, inner_point
from repeaterflow.verify.lvs.cells import PlacedCell, find_cells_in, is_macro
from repeaterflow.verify.masks import Conductor, Stack

Probe = tuple[int, db.Point]  # a conductor's index, and a point on its metal


class Metal:
    def __init__(self, drawing: Drawing, design: Design, stack: Stack) -> None:
        self.drawing = drawing
        self.stack = stack
        self.cells = find_cells_in(drawing, design)
        self.places: dict[Pin, db.Point] = {}
        self.bare_pins: dict[Pin, db.Box] = {}  # those with no metal in the GDS
        self._pin_metal: dict[str, dict[str, dict[int, db.Region]]] = {}  # by cell, pin and conductor
        self.regions = {conductor.index: self._region_of(conductor) for conductor in stack.conductors}
        self._probes = {metal.index: db.Texts() for metal in stack.metals}
        self._probed_pins: list[Pin] = []  # by the number that is a probe's text
        self._probe_ports(design)
        self._probe_cells()
        self._tracer = self._traced()
        self._joined: UnionFind[int] = UnionFind()
        self.pieces = self._pieces_of_pins()

    def piece_at(self, conductor_index: int, point: db.Point) -> int | None:
        """For a few points. It looks at every piece whose box holds the point, which is too slow for all pins."""
        net = self._tracer.probe_net(self.regions[conductor_index], point)
        return None if net is None else self._joined[net.cluster_id]

    def pin_metal(self, placed: PlacedCell) -> dict[str, dict[int, db.Region]]:
        """By pin and conductor, the cell's metal that lies in its LEF pins, in the cell's coordinates."""
        if placed.cell.name not in self._pin_metal:
            self._pin_metal[placed.cell.name] = {
                pin.name: self._metal_under(pin.shapes, placed.cell, placed.macro.gds_shift)
                for pin in placed.macro.pins.values()
                if pin.shapes
            }
        return self._pin_metal[placed.cell.name]

    def _metal_under(self, shapes: list[Shape], cell: db.Cell, shift: tuple[int, int]) -> dict[int, db.Region]:
        outlines: dict[int, db.Region] = defaultdict(db.Region)
        for layer, *rect in shapes:
            outlines[layer].insert(db.Box(*rect).moved(-shift[0], -shift[1]) * self.cells.scale)
        found = {}
        for metal in self.stack.metals:
            if metal.index in outlines:
                found[metal.index] = self.drawing.region_near(metal.masks, cell, outlines[metal.index])
                found[metal.index] &= outlines[metal.index]
        return found

    def _region_of(self, conductor: Conductor) -> db.Region:
        region = self.drawing.region(conductor.masks, without=self.cells.macro_cell_indexes)
        for placed in self.cells.placed.values():
            if not is_macro(placed.macro):
                continue
            for by_conductor in self.pin_metal(placed).values():
                if conductor.index in by_conductor:
                    region.insert(by_conductor[conductor.index].transformed(placed.transformation))
        return region

    def _traced(self) -> db.LayoutToNetlist:
        tracer = db.LayoutToNetlist(self.drawing.top.name, self.drawing.layout.dbu)
        for index, region in self.regions.items():
            tracer.register(region, f"layer{index}")
            tracer.connect(region)
        for index, probes in self._probes.items():
            tracer.register(probes, f"probes{index}")
            tracer.connect(self.regions[index], probes)
        metals = [metal.index for metal in self.stack.metals]
        for cut in self.regions.keys() - set(metals):
            below = [index for index in metals if index < cut][-1:]
            above = [index for index in metals if index > cut][:1]
            for metal in below + above:
                tracer.connect(self.regions[cut], self.regions[metal])
        tracer.extract_netlist()
        return tracer

    def _pieces_of_pins(self) -> dict[Pin, int]:
        """KLayout names each net by the texts on it, with commas between them."""
        clusters: dict[Pin, int] = {}
        for circuit in self._tracer.netlist().each_circuit():
            for net in circuit.each_net():
                cluster = net.cluster_id
                for number in filter(None, net.name.split(",")):
                    first_cluster = clusters.setdefault(self._probed_pins[int(number)], cluster)
                    if first_cluster != cluster:
                        self._joined.union(first_cluster, cluster)
        return {pin: self._joined[clusters[pin]] for pin in self._probed_pins}

    def _probe_ports(self, design: Design) -> None:
        for port in design.ports.values():
            if port.shapes:
                if probes := _probes(self._metal_under(port.shapes, self.drawing.top, (0, 0))):
                    self._add_probes((PORT, port.name), probes)
                else:
                    self.bare_pins[PORT, port.name] = db.Box(*port.shapes[0][1:]) * self.cells.scale

    def _probe_cells(self) -> None:
        probes_by_cell: dict[str, dict[str, list[Probe]]] = {}
        for name, placed in self.cells.placed.items():
            cell_name = placed.cell.name
            if cell_name not in probes_by_cell:
                probes_by_cell[cell_name] = {pin: _probes(metal) for pin, metal in self.pin_metal(placed).items()}
            for pin, probes in probes_by_cell[cell_name].items():
                if probes:
                    self._add_probes((name, pin), [(index, placed.transformation * point) for index, point in probes])
                elif self._has_metal_in_lef(placed.macro, pin):
                    self.bare_pins[name, pin] = placed.box

    def _has_metal_in_lef(self, macro: Macro, pin: str) -> bool:
        return any(shape[0] in self.regions for shape in macro.pins[pin].shapes)

    def _add_probes(self, pin: Pin, probes: list[Probe]) -> None:
        number = str(len(self._probed_pins))
        self._probed_pins.append(pin)
        self.places[pin] = probes[0][1]
        for index, point in probes:
            self._probes[index].insert(db.Text(number, point.x, point.y))


def _probes(metal: dict[int, db.Region]) -> list[Probe]:
    return [(index, inner_point(polygon)) for index, region in metal.items() for polygon in region.each_merged()]
