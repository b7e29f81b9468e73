"""A strip 1.2 mm long, placed and routed by construction. Lengths are in nanometres.

Each net runs along a trunk on its own stretch of an M3 track, and drops to each pin on M2. No two cells share a column,
so no two drops meet.
"""

from dataclasses import dataclass, field

from routed_sample.technology import CELLS, PIN_TRACKS, PITCH, ROW_HEIGHT, Cell

ROWS, SITES, TAP_EVERY = 6, 3000, 250
MARGIN = 4 * PITCH
DIE_WIDTH, DIE_HEIGHT = SITES * PITCH + 2 * MARGIN, ROWS * ROW_HEIGHT + 2 * MARGIN
LEFT, RIGHT = PITCH // 2, DIE_WIDTH - PITCH // 2
Point = tuple[int, int, int]  # metal (from 1), x, y
Pin = tuple[str, str]  # the instance is "" for a port


@dataclass
class Placed:
    cell: Cell
    row: int
    site: int

    @property
    def x(self) -> int:
        return MARGIN + self.site * PITCH

    @property
    def y(self) -> int:
        return MARGIN + self.row * ROW_HEIGHT


@dataclass
class Net:
    pins: dict[Pin, Point] = field(default_factory=dict)  # the driver first
    edges: list[tuple[Point, Point]] = field(default_factory=list)  # wires, and vias from below
    use: str = "SIGNAL"


def track_y(track: int) -> int:
    return MARGIN + PITCH // 2 + track * PITCH


@dataclass
class Block:
    name: str = "routed_block"
    library: dict[str, Cell] = field(default_factory=CELLS.copy)
    cells: dict[str, Placed] = field(default_factory=dict)
    nets: dict[str, Net] = field(default_factory=dict)
    ports: dict[str, tuple[str, str]] = field(default_factory=dict)  # direction, net

    def place(self, name: str, master: str, row: int, site: int) -> str:
        self.cells[name] = Placed(self.library[master], row, site)
        return name

    def trunk(self, name: str, track: int, *pins: Pin | tuple[str, int], through: int | None = None) -> None:
        """A port is given as (name, x). The trunk is drawn out to `through`, where a bridge will land."""
        net, y = self.nets.setdefault(name, Net()), track_y(track)
        stops = [] if through is None else [through]
        for owner, pin in pins:
            if isinstance(pin, int):
                self.ports[owner] = ("OUTPUT" if net.pins else "INPUT", name)
                net.pins["", owner] = (3, pin, y)
                stops.append(pin)
                continue
            placed = self.cells[owner]
            x = placed.x + placed.cell.pin_x(pin)
            landings = [track_y(8 * placed.row + each) for each in PIN_TRACKS]
            at = min((each for each in landings if each != y), key=lambda each: abs(each - y))
            net.pins[owner, pin] = (1, x, at)
            net.edges += [((1, x, at), (2, x, at)), ((2, x, at), (2, x, y)), ((2, x, y), (3, x, y))]
            stops.append(x)
        net.edges.append(((3, min(stops), y), (3, max(stops), y)))

    def bridge(self, name: str, x: int, *tracks: int) -> None:
        """Joins two trunks of a net on M4."""
        first, second = map(track_y, tracks)
        self.nets[name].edges += [((3, x, first), (4, x, first)), ((3, x, second), (4, x, second))]
        self.nets[name].edges.append(((4, x, first), (4, x, second)))

    def fill(self) -> None:
        for row in range(ROWS):
            for site in range(TAP_EVERY - 1, SITES, TAP_EVERY):
                self.place(f"tap_{row}_{site}", "TAP", row, site)
            site = 0
            for placed in sorted((each for each in self.cells.values() if each.row == row), key=lambda each: each.site):
                assert site <= placed.site, "cells overlap"
                while site < placed.site:
                    width = min(64, 1 << (placed.site - site).bit_length() - 1)
                    self.place(f"fill_{row}_{site}", f"FILL{width}", row, site)
                    site += width
                site += placed.cell.sites


def build() -> Block:
    block, flops = Block(), []

    def flop(name: str, row: int, site: int) -> str:
        flops.append(block.place(name, "DFF_X1", row, site))
        return name

    # Four lanes from end to end, on neighbouring tracks: long nets with two pins, and short ones at the ports.
    for lane in range(4):
        launch = flop(f"lane[{lane}].launch", lane, 4 + 20 * lane)
        capture = flop(f"lane[{lane}].capture", lane, 2870 + 30 * lane)
        output = block.place(f"lane[{lane}].drive", "BUF_X2", lane, 2890 + 30 * lane)
        block.trunk(f"din[{lane}]", 8 * lane + 1, (f"din[{lane}]", LEFT), (launch, "D"))
        block.trunk(f"lane[{lane}].data", 12 + lane, (launch, "Q"), (capture, "D"))
        block.trunk(f"held{lane}", 8 * lane + 2, (capture, "Q"), (output, "A"))
        block.trunk(f"dout[{lane}]", 8 * lane + 1, (output, "Y"), (f"dout[{lane}]", RIGHT))

    # A net that branches to four stations along the strip, two of them on a second trunk.
    select, gates = flop("select", 4, 90), []
    block.trunk("sel", 33, ("sel", LEFT), (select, "D"))
    for station, (row, site) in enumerate(((4, 600), (0, 1300), (1, 1900), (5, 2780))):
        gate = block.place(f"gate{station}", "NAND2_X1", row, site)
        toggle = flop(f"toggle{station}", row, site + 10)
        block.trunk(f"next{station}", 8 * row + 2, (gate, "Y"), (toggle, "D"))
        block.trunk(f"state{station}", 8 * row + 3, (toggle, "Q"), (gate, "B"))
        gates.append((gate, "A"))
    fork = MARGIN + 1600 * PITCH + PITCH // 2
    block.trunk("enable", 30, (select, "Q"), gates[0], gates[3])
    block.trunk("enable", 6, gates[1], gates[2], through=fork)
    block.bridge("enable", fork, 30, 6)

    # Long nets at ports: from an input, with an antenna diode; to an output; and straight through.
    far, diode = flop("far", 4, 2830), block.place("far_diode", "DIODE", 4, 2824)
    block.trunk("request", 38, ("request", LEFT), (far, "D"), (diode, "A"))
    block.trunk("grant", 39, (far, "Q"), ("grant", LEFT))
    block.trunk("pass_in", 46, ("pass_in", LEFT), ("pass_out", RIGHT))

    root = block.place("clock_root", "CLKBUF_X16", 5, 1510)
    block.trunk("clk", 44, ("clk", LEFT), (root, "A"))
    block.trunk("clock_tree", 22, (root, "Y"), *((name, "CK") for name in flops))
    block.nets["clk"].use = block.nets["clock_tree"].use = "CLOCK"
    block.fill()
    return block
