"""The PINS of a DEF."""

from repeaterflow.formats.def_.file import clauses_of, orient_of, points_of
from repeaterflow.formats.def_.floorplan import PLACEMENTS, FloorplanReader, rects_of, stated_spacing, without_masks
from repeaterflow.formats.lef.antenna import PinAntennaReader
from repeaterflow.formats.lef.shapes import moved, on_layer
from repeaterflow.formats.lef.syntax import BadStatement
from repeaterflow.model.design import PORT, Port, oriented
from repeaterflow.model.technology import Shape

HARMLESS = {"SPECIAL", "NETEXPR", "UNPLACED"}
GEOMETRY = {"LAYER", "POLYGON", "VIA", *PLACEMENTS}


def read_port(floorplan: FloorplanReader, words: list[str]) -> str:
    """Returns its name. A pin that is listed again on the same net gets more shapes."""
    design, plain = floorplan.design, floorplan.spelling.plain
    name = plain(words[0])
    port = design.ports.setdefault(name, Port(name, "", "", "SIGNAL", []))
    antenna = PinAntennaReader(port, floorplan.layers, design.tech.dbu_per_um)
    parts: list[list[list[str]]] = [[]]
    for key, *values in without_masks(clauses_of(words))[1:]:
        if key == "NET":
            if port.net not in ("", plain(values[0])):
                raise BadStatement(f"pin {name} is defined twice, on different nets")
            port.net = plain(values[0])
        elif key == "DIRECTION":
            direction = values[0].upper()
            port.direction = direction if port.direction in ("", direction) else "INOUT"
        elif key == "USE":
            port.use = values[0].upper()
        elif key == "SUPPLYSENSITIVITY":
            port.supply_pin = plain(values[0])
        elif key == "GROUNDSENSITIVITY":
            port.ground_pin = plain(values[0])
        elif key == "PORT":
            parts.append([])
        elif key in GEOMETRY:
            parts[-1].append([key, *values])
        elif not (key in HARMLESS or (key.startswith("ANTENNA") and antenna.read(key, values))):
            floorplan.held.pin((PORT, name), key, values)
    for part in parts:
        for shape, spacing in _placed_shapes(floorplan, part):
            port.shapes.append(shape)
            if spacing > 0:
                port.spacings[shape] = spacing
    return name


def _placed_shapes(floorplan: FloorplanReader, clauses: list[list[str]]) -> list[tuple[Shape, int]]:
    """Each with its own spacing, or -1."""
    tech = floorplan.design.tech
    drawn: list[tuple[Shape, int]] = []
    for key, *values in clauses:
        if key in ("LAYER", "POLYGON") and (layer := floorplan.drawn_layer(values[0])) >= 0:
            rects = rects_of(["RECT" if key == "LAYER" else key, *values[1:]])
            spacing = stated_spacing(tech.layers[layer], values[1:])
            drawn += [(shape, spacing) for shape in on_layer(layer, rects)]
        elif key == "VIA":
            shapes = tech.vias[floorplan.via_named(values[0])].shapes
            drawn += [(shape, -1) for shape in moved(shapes, *points_of(values)[0])]
    for key, *values in clauses:
        if key in PLACEMENTS:
            orient = orient_of(values[4])
            shapes = moved([(shape[0], *oriented(shape[1:], orient)) for shape, _ in drawn], *points_of(values)[0])
            return [(shape, spacing) for shape, (_, spacing) in zip(shapes, drawn)]
    return []
