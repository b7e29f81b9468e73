"""The LEF abstract: its ports' antenna figures, and obstructions over any new metal that it would not cover."""

import re
from collections import defaultdict
from pathlib import Path

from repeaterflow.drc.port_figures import ChangedPort, changed_ports
from repeaterflow.drc.shapes import Metal
from repeaterflow.final.rects import as_rects, grown, joined, minus, overlaps_any
from repeaterflow.final.view import LeftOut, RepairedDesign, write_view
from repeaterflow.formats.gds.records import Coordinates
from repeaterflow.formats.lef.blocks import Block, read_blocks
from repeaterflow.formats.lef.geometry import Names, ShapeReader
from repeaterflow.formats.lef.shapes import LayerIndex
from repeaterflow.formats.lef.syntax import words_of
from repeaterflow.formats.text import spliced_parts
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Design, placed_shapes
from repeaterflow.model.technology import Shape

Span = tuple[int, int]  # in the macro's body
Edit = tuple[int, int, str]
GATE, DIFFUSION = "ANTENNAGATEAREA", "ANTENNADIFFAREA"
_ANTENNA = re.compile(r"(?i)\s*(?<![^\s;])(ANTENNA\w+)\s+([^;]*);")
_SHAPE = re.compile(r"(?i)(?<![^\s;])(LAYER|WIDTH|RECT|POLYGON|PATH)\s+([^;]*);")
_PIN = re.compile(r"(?is)(?<![^\s;])PIN\s+(\S+)(\s.*?)(?<![^\s;])END\s+(?-i:\1)(?=\s)")
_OBSTRUCTIONS = re.compile(r"(?is)(?<![^\s;])OBS(\s.*?)\s*(?<![^\s;])END(?=\s)")
_PORT = re.compile(r"(?i)\s*(?<![^\s;])PORT(?=\s)|\s*\Z")


def refresh_abstract(repaired: RepairedDesign, source: Path, target: Path) -> str:
    design = repaired.design
    macro = next((it for it in read_blocks(source) if it.kind == "MACRO" and it.name == design.name), None)
    if macro is None:
        raise LeftOut(f"it has no MACRO {design.name}")
    pins = {macro.spelling.plain(pin[1]): pin.span(2) for pin in _PIN.finditer(macro.body)}
    pin_shapes = {name: _shapes(macro, span, design) for name, span in pins.items()}
    _check_ports(design, pin_shapes)

    edits = _obstruction_edits(macro, design, repaired.changes, [it for pin in pin_shapes.values() for it in pin])
    if _ANTENNA.search(macro.body):  # some tools state no figures at all, and that stays so
        for port in changed_ports(design, repaired.changes):
            if port.name in pins:
                edits += _antenna_edits(macro, pins[port.name], port)
    newline = "\r\n" if "\r\n" in macro.body else "\n"
    in_file = [(macro.start + start, macro.start + end, text.replace("\n", newline)) for start, end, text in edits]
    write_view(target, spliced_parts(macro.source.text, in_file))
    return ""


def _check_ports(design: Design, pin_shapes: dict[str, list[Shape]]) -> None:
    """Most of an abstract is not read, but its pins show whether it is of this layout, and at the same origin."""
    for name, shapes in pin_shapes.items():
        port = design.ports.get(name)
        if port and port.shapes and shapes:
            in_def = as_rects(shape[1:] for shape in port.shapes)
            if not overlaps_any(in_def, as_rects(shape[1:] for shape in shapes)).any():
                raise LeftOut(f"its pin {name} is not where the DEF has it")


def _antenna_edits(macro: Block, pin: Span, port: ChangedPort) -> list[Edit]:
    statements = {}
    for statement in _ANTENNA.finditer(macro.body, *pin):
        key = statement[1].upper()
        if key in (GATE, DIFFUSION) and len(statement[2].split()) == 1:
            statements[key] = statement
        elif key != "ANTENNAMODEL" or statement[2].strip().upper() != "OXIDE1":
            raise LeftOut(f"the figures of {port.name} have changed, and it states them layer by layer ({key})")

    edits = []
    for key, before, after in (
        (GATE, port.before.gate_um2, port.after.gate_um2),
        (DIFFUSION, port.before.diffusion_um2, port.after.diffusion_um2),
    ):
        before_um2 = max(before.values())
        after_um2 = max(after.values())
        if after_um2 == before_um2 and port.after.reaches_macro == port.before.reaches_macro:
            continue
        stated = statements.get(key)
        if stated and port.after.reaches_macro:
            # The flow extracted the macro's inside, and may have found more than the macro's abstract states.
            with macro.reading():
                after_um2 += max(0.0, float(stated[2]) - before_um2)
        start, end = stated.span() if stated else _place_for(key, macro.body, pin)
        edits.append((start, end, f"\n    {key} {after_um2:.6f} ;" if after_um2 else ""))
    return edits


def _place_for(key: str, body: str, pin: Span) -> Span:
    """The figures stand before the shapes, the gate's first."""
    diffusion = [it for it in _ANTENNA.finditer(body, *pin) if it[1].upper() == DIFFUSION]
    found = diffusion[0] if diffusion and key == GATE else _PORT.search(body, *pin)
    assert found
    return found.start(), found.start()


def _obstruction_edits(macro: Block, design: Design, changes: Changes, pin_shapes: list[Shape]) -> list[Edit]:
    """The level above would route through metal that the abstract does not show. What has gone may stay covered."""
    section = _OBSTRUCTIONS.search(macro.body)
    obstructions = _by_layer(_shapes(macro, section.span(1), design) if section else [])
    pins = _by_layer(pin_shapes)
    before, after = map(_by_layer, _changed_metal(design, changes))
    lines = []
    for index, layer in enumerate(design.tech.layers):
        # Abstracts keep the room round a pin free, so that it can be reached.
        covered = joined([obstructions[index], before[index], grown(pins[index], layer.spacing)])
        exposed = minus(after[index], covered)
        if len(exposed) and not layer.is_cut:
            lines.append(f"\n      LAYER {layer.name} ;")
            for rect in sorted(set(map(tuple, exposed.tolist()))):
                lines.append(f"\n        RECT {' '.join(_microns(it, design) for it in rect)} ;")
    if not lines:
        return []
    if section:
        return [(section.end(1), section.end(1), "".join(lines))]
    return [(len(macro.body), len(macro.body), f"  OBS{''.join(lines)}\n  END\n")]


def _changed_metal(design: Design, changes: Changes) -> tuple[list[Shape], list[Shape]]:
    """Of the changed nets before; and of those, the islands and the new cells after."""
    metal = Metal(design)
    old_wiring = [design.wiring_of(net) for change in changes.nets for net in change.old_nets]
    new_wiring = [piece.wiring for change in changes.nets for piece in change.pieces if piece.wiring is not None]
    new_wiring += changes.supply_wiring.values()
    before = [shape for rows in old_wiring for row in rows.tolist() for shape in metal.of(row)]
    after = [shape for rows in new_wiring for row in rows.tolist() for shape in metal.of(row)]
    for cell in changes.new_cells + changes.replaced:
        master = design.tech.macros[cell.master]
        drawn = master.obstructions + [shape for pin in master.pins.values() for shape in pin.shapes]
        after += placed_shapes(drawn, master, cell.x, cell.y, cell.orient)
    return before, after


def _shapes(macro: Block, span: Span, design: Design) -> list[Shape]:
    layers = LayerIndex({layer.name: index for index, layer in enumerate(design.tech.layers)})
    reader = ShapeReader(Names(design.tech, layers))
    body = _ANTENNA.sub("", macro.body[slice(*span)])  # these may name a LAYER too
    with macro.reading():
        return [shape for it in _SHAPE.finditer(body) for shape in reader.read(it[1].upper(), words_of(it[2]))]


def _by_layer(shapes: list[Shape]) -> defaultdict[int, Coordinates]:
    rects = defaultdict(list)
    for shape in shapes:
        rects[shape[0]].append(shape[1:])
    return defaultdict(lambda: as_rects([]), {layer: as_rects(group) for layer, group in rects.items()})


def _microns(dbu: int, design: Design) -> str:
    """With three decimals, as flows write them, unless it needs more."""
    text = f"{dbu / design.tech.dbu_per_um:.6f}"
    return text[:-3] + text[-3:].rstrip("0")
