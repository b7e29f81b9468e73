"""Draws a CMOS inverter or a two-stage buffer of any width, on generic rules. Lengths are in nm.

Fingers stand side by side, one per `PITCH`. Even columns of diffusion are sources and odd ones are drains, so that two
fingers share each drain. Cells may stand anywhere on the pitch and in rows of `HEIGHT` without breaking a rule.
"""

from dataclasses import dataclass, field
from math import ceil

from repeaterflow.model.technology import Rect

GDS_LAYERS = {"nwell": 1, "active": 2, "nplus": 3, "pplus": 4, "poly": 5, "contact": 6, "cell metal": 7}
WIDTH_AND_SPACING = {
    "nwell": (400, 200),
    "active": (100, 100),
    "nplus": (200, 100),
    "pplus": (200, 100),
    "poly": (50, 100),
    "contact": (60, 80),
    "cell metal": (100, 100),
}
CONTACT_ENCLOSURE = 20  # by active, poly and metal
CONTACT_TO_GATE = 45
GATE_OVERHANG = 60  # of poly past active
IMPLANT_ENCLOSURE = 50  # of active
WELL_MARGIN = 50  # between the well's edge and active, inside or outside

PITCH = 200
HEIGHT = 2200
GATE_LENGTH = 50
UNIT_NMOS = 100  # the transistors of a unit inverter
UNIT_PMOS = 200
FINGER_UNITS = 4  # the widest finger, in unit inverters
BUFFER_TAPER = 4

CONTACT, CONTACT_SPACING = WIDTH_AND_SPACING["contact"]
HALF_WIRE = 50
VSS_Y, NMOS_BOTTOM, PIN_Y, PMOS_TOP, VDD_Y = 160, 330, 900, 1870, 2040
HALF_RAIL = 60


@dataclass
class DrawnCell:
    """The cell's box runs from (0, 0) to (`width`, HEIGHT). Each pin is a point on the cell metal."""

    width: int = 0
    shapes: list[tuple[str, Rect]] = field(default_factory=list)
    pins: dict[str, tuple[int, int]] = field(default_factory=dict)

    def add(self, layer: str, x1: int, y1: int, x2: int, y2: int) -> None:
        self.shapes.append((layer, (x1, y1, x2, y2)))

    def add_contact(self, x: int, y: int) -> None:
        self.add("contact", x - CONTACT // 2, y - CONTACT // 2, x + CONTACT // 2, y + CONTACT // 2)


def draw_inverter(width: float) -> DrawnCell:
    """An inverter of `width` unit inverters, with pins A, Y, VDD and VSS. The rules allow none under one unit."""
    return _draw_chain([width])


def draw_buffer(width: float) -> DrawnCell:
    """An inverter of `width` units behind one that is a quarter as wide."""
    return _draw_chain([width / BUFFER_TAPER, width])


def finger_count(width: float) -> int:
    """Even wherever the rules allow it, so that no drain lies at the end."""
    return 1 if width < 2 else 2 * ceil(width / (2 * FINGER_UNITS))


def _draw_chain(widths: list[float]) -> DrawnCell:
    cell = DrawnCell(pins={"A": (PITCH // 2, PIN_Y)})
    for stage, width in enumerate(widths):
        first_column = cell.width + PITCH // 2
        if stage:
            cell.add("cell metal", cell.pins["Y"][0], PIN_Y - HALF_WIRE, first_column, PIN_Y + HALF_WIRE)
        _add_stage(cell, first_column, max(width, 1.0))
        cell.pins["Y"] = (first_column + PITCH, PIN_Y)
        cell.width += (finger_count(width) + 1) * PITCH
    _add_frame(cell)
    return cell


def _add_stage(cell: DrawnCell, left: int, width: float) -> None:
    fingers = finger_count(width)
    nmos_top = NMOS_BOTTOM + round(UNIT_NMOS * width / fingers)
    pmos_bottom = PMOS_TOP - round(UNIT_PMOS * width / fingers)
    columns = range(left, left + fingers * PITCH + 1, PITCH)
    for bottom, top in ((NMOS_BOTTOM, nmos_top), (pmos_bottom, PMOS_TOP)):
        cell.add("active", left - HALF_WIRE, bottom, columns[-1] + HALF_WIRE, top)
        for x in columns:
            for y in range(bottom + HALF_WIRE, top - HALF_WIRE + 1, CONTACT + CONTACT_SPACING):
                cell.add_contact(x, y)
    for x in columns[::2]:
        cell.add("cell metal", x - HALF_WIRE, VSS_Y, x + HALF_WIRE, nmos_top)
        cell.add("cell metal", x - HALF_WIRE, pmos_bottom, x + HALF_WIRE, VDD_Y)
    drains = columns[1::2]
    for x in drains:
        cell.add("cell metal", x - HALF_WIRE, NMOS_BOTTOM, x + HALF_WIRE, PMOS_TOP)
    cell.add("cell metal", drains[0] - HALF_WIRE, PIN_Y - HALF_WIRE, drains[-1] + HALF_WIRE, PIN_Y + HALF_WIRE)
    gates = [x + (PITCH - GATE_LENGTH) // 2 for x in columns[:-1]]
    for x in gates:
        cell.add("poly", x, NMOS_BOTTOM - GATE_OVERHANG, x + GATE_LENGTH, PMOS_TOP + GATE_OVERHANG)
    cell.add("poly", left - HALF_WIRE, PIN_Y - HALF_WIRE, gates[-1] + GATE_LENGTH, PIN_Y + HALF_WIRE)
    cell.add_contact(left, PIN_Y)
    cell.add("cell metal", left - HALF_WIRE, PIN_Y - HALF_WIRE, left + HALF_WIRE, PIN_Y + HALF_WIRE)


def _add_frame(cell: DrawnCell) -> None:
    """The well, the implants, and a rail with its taps along each long side."""
    cell.add("nwell", 0, PIN_Y, cell.width, HEIGHT)
    edges = (VSS_Y - 100, NMOS_BOTTOM - GATE_OVERHANG, PIN_Y, PMOS_TOP + GATE_OVERHANG, VDD_Y + 100)
    for implant, bottom, top in zip(("pplus", "nplus", "pplus", "nplus"), edges, edges[1:]):
        cell.add(implant, 0, bottom, cell.width, top)
    for supply, y in (("VSS", VSS_Y), ("VDD", VDD_Y)):
        cell.add("cell metal", 0, y - HALF_RAIL, cell.width, y + HALF_RAIL)
        cell.add("active", HALF_WIRE, y - HALF_WIRE, cell.width - HALF_WIRE, y + HALF_WIRE)
        for x in range(PITCH // 2, cell.width, PITCH):
            cell.add_contact(x, y)
        cell.pins[supply] = (PITCH // 2, y)
