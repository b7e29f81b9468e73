"""Random congested layouts on a made-up technology, repeaters wired into them, and KLayout's view of the result."""

import random
from dataclasses import dataclass, replace
from pathlib import Path

import klayout.db as db
from netlists import write_def

from repeaterflow.drc.final.check import check_edit
from repeaterflow.drc.final.subject import edit_of
from repeaterflow.editing.insert_repeaters import InsertRepeaters
from repeaterflow.editing.journal import Journal
from repeaterflow.editing.layout import Layout
from repeaterflow.formats.def_.reader import read_def
from repeaterflow.model.parasitics import LayerRC, WireRC
from repeaterflow.model.route import PlannedRepeater
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.nets.assembly import circuit_of
from repeaterflow.project.loading import load

PITCH, HEIGHT, ROWS, SITES = 200, 1600, 8, 120
STACK = ("M1", "V1", "M2", "V2", "M3", "V3", "M4")
_PINS = 'pin (A) { direction : input; } pin (Y) { direction : output; function : "A"; }'
_CELLS = "".join(f"cell ({name}) {{ {_PINS} }} " for name in ("GATE", "BUF", "LONG", "WIDE", "STIFF"))
LIBERTY = (
    f"library (cells) {{ capacitive_load_unit (1, ff); {_CELLS} cell (DIODE) {{ pin (A) {{ direction : input; }} }} }}"
)
OUTPUT_X = {"GATE": 700, "BUF": 700, "LONG": 700, "WIDE": 1500}
RC = LayerRC({name: WireRC(2.0, 0.2) for name in STACK[::2]}, dict.fromkeys(STACK[1::2], 5.0), "test")


def macro(name, sites, kind="CORE", inside=""):
    width = sites * 0.2
    rails = "".join(
        f"PIN {pin} DIRECTION INOUT ; USE {use} ; PORT LAYER M1 ; RECT 0 {y - 0.1:.1f} {width:.1f} {y + 0.1:.1f} ; "
        f"END END {pin}\n"
        for pin, use, y in (("VSS", "GROUND", 0), ("VDD", "POWER", 1.6))
    )
    return (
        f"MACRO {name} CLASS {kind} ; SIZE {width:.1f} BY 1.6 ; SYMMETRY X Y ; SITE core ;\n{rails}{inside}END {name}\n"
    )


def buffer(name, gate_um2, sites=4):
    left, right = ((OUTPUT_X[name] + side) / 1000 for side in (-50, 50))
    inside = f"""
        PIN A DIRECTION INPUT ; ANTENNAGATEAREA {gate_um2} ; PORT LAYER M1 ; RECT 0.05 0.4 0.15 1.2 ; END END A
        PIN Y DIRECTION OUTPUT ; ANTENNADIFFAREA 0.3 ; PORT LAYER M1 ; RECT {left} 0.4 {right} 1.2 ; END END Y
        OBS LAYER M1 ; RECT 0.35 0.4 0.45 1.2 ; END\n"""
    return macro(name, sites, inside=inside)


# LONG has its pins where GATE has them, and WIDE has its output further on.
OTHER_SIZES = buffer("LONG", 1.0, 6) + buffer("WIDE", 1.0, 8)
_DIODE_PIN = "PIN A DIRECTION INPUT ; ANTENNADIFFAREA 0.3 ; PORT LAYER M1 ; RECT 0.05 0.4 0.15 1.2 ; END END A\n"
DIODE = macro("DIODE", 1, "CORE ANTENNACELL", _DIODE_PIN)


def cells_of(transaction):
    return [cell for patch in transaction.patches for net in patch.nets.values() for cell in net.change.repeaters]


def lef_text(metal="", cut="", fillers=(1, 4), more=""):
    """`metal` and `cut` are further rules for all layers above the first."""
    text = "VERSION 5.8 ;\nUNITS DATABASE MICRONS 1000 ; END UNITS\nMANUFACTURINGGRID 0.01 ;\n"
    text += "SITE core CLASS CORE ; SIZE 0.2 BY 1.6 ; END core\n"
    for i, name in enumerate(STACK):
        if i % 2:
            text += f"LAYER {name} TYPE CUT ; WIDTH 0.1 ; SPACING 0.1 ; {cut} END {name}\n"
        else:
            direction = "VERTICAL" if i % 4 else "HORIZONTAL"
            text += f"LAYER {name} TYPE ROUTING ; DIRECTION {direction} ; PITCH 0.2 ; WIDTH 0.1 ; SPACING 0.1 ; "
            text += f"THICKNESS 0.1 ; {metal if i else ''} END {name}\n"
    upright, flat = "-0.05 -0.08 0.05 0.08", "-0.08 -0.05 0.08 0.05"
    for n, lower, upper in ((1, upright, upright), (2, upright, flat), (3, flat, upright)):
        text += f"VIA via{n} DEFAULT LAYER M{n} ; RECT {lower} ; LAYER V{n} ; RECT -0.05 -0.05 0.05 0.05 ; "
        text += f"LAYER M{n + 1} ; RECT {upper} ; END via{n}\n"
    text += more + buffer("GATE", 1.0) + buffer("BUF", 0.01) + macro("TAP", 1, "CORE WELLTAP")
    text += "".join(macro(f"FILL{sites}", sites, "CORE SPACER") for sites in fillers)
    return text + "END LIBRARY\n"


def def_text(seed, clutter=500, rule="", sections="", more_cells="", low=0):
    """In each row a net on M3 from a driver to two sinks; around them short wires of other nets, with vias.

    With `low`, each net runs over the fillers on the pins' own layer too, and so do about that many other wires.
    """
    rng = random.Random(seed)
    taken, cells, nets = set(), [], []

    def claim(layer, xs, ys):
        spots = {(layer, x, y) for x in xs for y in ys}
        free = not spots & taken
        taken.update(spots if free else ())
        return free

    def at(x, y):
        return f"( {x * PITCH + 100} {y * PITCH + 100} )"

    for row in range(ROWS):
        orient, y, track = "FS" if row % 2 else "N", row * HEIGHT, row * 8 + 2
        middle = 4 * rng.randrange(8, 22)
        gates = {4: f"d{row}", middle: f"m{row}", SITES - 8: f"s{row}"}
        for site in range(0, SITES, 4):
            name, master = (gates[site], "GATE") if site in gates else (f"f{row}_{site}", "FILL4")
            cells.append(f"- {name} {master} + PLACED ( {site * PITCH} {y} ) {orient} ;")
        pins = 7, middle, SITES - 8
        vias = [x + way * rng.randrange(3, 11) for x, way in zip(pins, (1, -1, -1))] if low else pins
        paths = [f"M3 {at(vias[0], track + 3)} {at(vias[2], track + 3)}"]
        claim(3, range(6, SITES - 6), [track + 3])
        for site in gates:
            claim(1, range(site, site + 4), range(row * 8, row * 8 + 8))
        for pin, x in zip(pins, vias):
            if x != pin:
                paths.append(f"M1 {at(pin, track)} {at(x, track)}")
                taken.update((1, k, track + side) for k in range(min(pin, x), max(pin, x) + 1) for side in (-1, 0, 1))
            paths += [f"M1 {at(x, track)} via1", f"M2 {at(x, track)} {at(x, track + 3)} via2"]
            claim(2, [x], range(track - 1, track + 5))
        nets.append(f"- n{row} ( d{row} Y ) ( m{row} A ) ( s{row} A ) {rule} + ROUTED {' NEW '.join(paths)} ;")
    for i in range(low):
        x, y, length = rng.randrange(2, SITES - 8), 8 * rng.randrange(ROWS) + rng.randrange(1, 7), rng.randrange(2, 6)
        if claim(1, range(x, x + length + 1), [y]):
            nets.append(f"- low{i} + ROUTED M1 {at(x, y)} {at(x + length, y)} ;")
    supply = []
    for i in range(clutter):
        layer, x, y = rng.choice((2, 2, 3, 3, 4)), rng.randrange(2, SITES - 14), rng.randrange(2, ROWS * 8 - 14)
        length, side = rng.randrange(2, 12), int(i % 12 == 0)
        to_x, to_y = (x + length, y) if layer == 3 else (x, y + length)
        dx, dy = (1, side) if layer == 3 else (side, 1)
        if not claim(layer, range(x - dx, to_x + dx + 1), range(y - dy, to_y + dy + 1)):
            continue
        if side:
            supply.append(f"M{layer} 300 {at(x, y)} {at(to_x, to_y)}")
            continue
        has_via = layer < 4 and claim(layer + 1, range(to_x - 1, to_x + 2), range(to_y - 1, to_y + 2))
        nets.append(f"- c{i} + ROUTED M{layer} {at(x, y)} {at(to_x, to_y)} {f'via{layer}' * has_via} ;")
    text = "VERSION 5.8 ;\nDESIGN top ;\nUNITS DISTANCE MICRONS 1000 ;\n"
    text += f"DIEAREA ( 0 0 ) ( {SITES * PITCH} {ROWS * HEIGHT} ) ;\n"
    for row in range(ROWS):
        text += f"ROW r{row} core 0 {row * HEIGHT} {'FS' if row % 2 else 'N'} DO {SITES} BY 1 STEP {PITCH} 0 ;\n"
    for name in STACK[::2]:
        text += f"TRACKS X 100 DO {SITES} STEP 200 LAYER {name} ;\nTRACKS Y 100 DO {ROWS * 8} STEP 200 LAYER {name} ;\n"
    cells += more_cells.splitlines()
    text += f"COMPONENTS {len(cells)} ;\n" + "\n".join(cells) + f"\nEND COMPONENTS\n{sections}\n"
    if supply:
        text += f"SPECIALNETS 1 ;\n- VSS + USE GROUND + ROUTED {' NEW '.join(supply)} ;\nEND SPECIALNETS\n"
    return text + f"NETS {len(nets)} ;\n" + "\n".join(nets) + "\nEND NETS\nEND DESIGN\n"


@dataclass
class Block:
    folder: Path
    lef: str
    text: str
    wire: bool = True
    may_change: bool = False

    def __post_init__(self):
        self.folder.mkdir(exist_ok=True)
        (self.folder / "tech.lef").write_text(self.lef)
        (self.folder / "before.def").write_text(self.text)
        (self.folder / "cells.lib").write_text(LIBERTY)
        files = {"lef": (self.folder / "tech.lef",), "liberty": (self.folder / "cells.lib",)}
        loaded = load(DesignFiles(def_file=self.folder / "before.def", **files), with_netlist=False)
        self.file, self.design = loaded.def_file, loaded.def_file.design
        self.layout = Layout(
            replace(circuit_of(loaded, Settings()), layer_rc=RC), None, wired=self.wire, may_change=self.may_change
        )
        self.journal = Journal(self.layout)

    @property
    def builts(self):
        return self.journal.transactions

    def route(self, row):
        return self.layout.route(row, 2000)

    def edit(self, row, route, nodes, master="BUF"):
        used = sum(f"r{row}_{i}" in self.layout.history for i in range(100))
        numbered = enumerate(sorted(nodes), used + 1)
        return InsertRepeaters(
            row, route, tuple(PlannedRepeater(node, master, "A", "Y", f"r{row}_{i}") for i, node in numbered)
        )

    def build(self, row, route, nodes, master="BUF"):
        return self.journal.apply([self.edit(row, route, nodes, master)])

    def build_at(self, row, x):
        route, places = self.route(row)
        return self.build(row, route, [min(places, key=lambda node: abs(route.x[node] - x))])

    def build_randomly(self, seed):
        """Four repeaters a net, anywhere: also at pins, at forks, and in series on one node."""
        rng = random.Random(seed)
        for row in range(ROWS):
            route, places = self.route(row)
            self.build(row, route, rng.choices(places, k=4))
        return self

    def changes(self):
        return self.journal.changes()

    def faults(self, changes=None, lef=None):
        """By the final check; with `lef`, under other rules than the router knew."""
        design = self.design
        if lef:
            (self.folder / "other.lef").write_text(lef)
            design = read_def(self.folder / "before.def", [self.folder / "other.lef"]).design
        return check_edit(design, edit_of(design, changes or self.changes()))

    def drawings(self, changes=None):
        """Before and after, as KLayout reads them."""
        (self.folder / "after.def").write_text(write_def(self.file, changes or self.changes()))
        return [Drawing(self.folder / name, self.folder / "tech.lef") for name in ("before.def", "after.def")]


class Drawing:
    def __init__(self, path, lef):
        options = db.LoadLayoutOptions()
        config = options.lefdef_config
        config.lef_files, config.read_lef_with_def, config.macro_resolution_mode = [str(lef)], False, 1
        config.pin_property_name, config.instance_property_name = "pin", "instance"
        options.lefdef_config, options.warn_level = config, 0
        self.layout = db.Layout()
        self.layout.read(str(path), options)
        self.top = self.layout.cell("top")
        self.metal = {name: self.region(name, name + ".PIN", name + ".OBS") for name in STACK}

    def region(self, *names):
        region = db.Region()
        for index in self.layout.layer_indexes():
            if self.layout.get_info(index).name in names:
                region.insert(self.top.begin_shapes_rec(index))
        region.remove_properties()
        return region.merged()

    def conductors(self):
        """The signal pins, grouped by the metal that joins them, and the number of conductors that have none."""
        extractor = db.LayoutToNetlist("top", self.layout.dbu)
        for name, region in self.metal.items():
            extractor.register(region, name)
            extractor.connect(region)
        for lower, upper in zip(STACK, STACK[1:]):
            extractor.connect(self.metal[lower], self.metal[upper])
        extractor.extract_netlist()
        groups = {}
        for cell in self.top.each_inst():
            pins = [("A", 100), ("Y", OUTPUT_X[cell.cell.name])] if cell.cell.name in OUTPUT_X else []
            for pin, x in pins + [("A", 100)] * (cell.cell.name == "DIODE"):
                net = extractor.probe_net(self.metal["M1"], cell.trans * db.Point(x, 800))
                groups.setdefault(net.cluster_id, set()).add((cell.property("instance"), pin))
        total = sum(1 for _ in extractor.netlist().circuit_by_name("top").each_net())
        return {frozenset(pins) for pins in groups.values() if len(pins) > 1}, total - len(groups)
