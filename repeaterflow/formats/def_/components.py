"""The COMPONENTS of a DEF."""

from array import array

import numpy as np

from repeaterflow.formats.def_.file import ORIENT_CODES, DefText, clauses_of, orient_of, points_of
from repeaterflow.formats.def_.floorplan import PLACEMENTS, FloorplanReader
from repeaterflow.formats.lef.shapes import on_layer
from repeaterflow.formats.lef.syntax import MALFORMED, MAX_COORDINATE, BadStatement, excerpt, length, words_of
from repeaterflow.model.design import Instances, Ints, oriented
from repeaterflow.model.technology import Macro

UNPLACED = -1
HARMLESS = {"SOURCE", "WEIGHT", "EEQMASTER", "UNPLACED", "GENERATE", "FOREIGN"}
OBEYED = {*PLACEMENTS, "REGION", "HALO", "ROUTEHALO"}


def read_components(text: DefText, floorplan: FloorplanReader) -> Ints:
    """Fills in the design's instances, and returns where their statements end."""
    macros, plain = floorplan.design.tech.macros, floorplan.spelling.plain
    index: dict[str, int] = {}
    master_index: dict[str, int] = {}
    masters: list[Macro] = []
    table = array("i")  # master, x, y, orient, fixed and the statement's end, for each
    for offset, statement in text.statements("COMPONENTS"):
        try:
            words = words_of(statement)
            if words[0] != "-":
                raise BadStatement(f"{excerpt(statement)} does not start with '- '")
            name, cell = plain(words[1]), words[2]
            if cell not in master_index:
                if cell not in macros:
                    raise BadStatement(f"instance {name} is of the unknown cell {cell}", "give the LEF that defines it")
                master_index[cell] = len(masters)
                masters.append(macros[cell])
            if name in index:
                raise BadStatement(f"instance {name} is defined twice")
            master, index[name] = master_index[cell], len(index)
            place = _usual_place(words) or _any_place(words, index[name], masters[master], floorplan)
            table.extend((master, *place, offset + len(statement) + 1))
        except MALFORMED as error:
            raise text.source.fault(offset, statement, error) from None
    master_of, x, y, orient, fixed, ends = np.array(table, np.int32).reshape(-1, 6).T.copy()
    floorplan.design.instances = Instances(list(index), index, masters, master_of, x, y, orient, fixed.astype(bool))
    section = text.sections.get("COMPONENTS")
    return np.concatenate([[section.start if section else 0], ends]).astype(np.int32)


def _usual_place(words: list[str]) -> tuple[int, int, int, bool] | None:
    """A short cut for the two forms that nearly all components take."""
    if (len(words) == 10 or (len(words) == 13 and words[4] == "SOURCE")) and words[-1] in ORIENT_CODES:
        status, _, x, y, _, orient = words[-6:]
        if status in PLACEMENTS and x.isdigit() and y.isdigit() and max(int(x), int(y)) <= MAX_COORDINATE:
            return int(x), int(y), ORIENT_CODES[orient], status != "PLACED"
    return None


def _any_place(words: list[str], instance: int, macro: Macro, floorplan: FloorplanReader) -> tuple[int, int, int, bool]:
    head, *rest = clauses_of(words)
    if "-" in words[1:] or "(" in head:
        raise BadStatement(f"instance {words[1]} lacks a '+' or its ';'")
    clauses = {clause[0]: clause[1:] for clause in rest}
    for key, *values in rest:
        if key == "MASKSHIFT":
            if values[0].strip("0"):  # a new cell's masks would have to suit its neighbours'
                floorplan.held.everything("cells with a MASKSHIFT")
        elif key not in OBEYED and key not in HARMLESS:
            name = floorplan.spelling.plain(words[1])
            floorplan.held.cells("component", name, [name], key, values)
    if "REGION" in clauses:
        floorplan.regions.assign(clauses["REGION"], [instance])
    status = next((key for key in PLACEMENTS if key in clauses), None)
    if status is None:
        return 0, 0, UNPLACED, False
    [(x, y)], orient = points_of(clauses[status]), orient_of(clauses[status][4])
    design = floorplan.design
    _, _, width, height = oriented((0, 0, macro.width, macro.height), orient, macro.width, macro.height)
    if "HALO" in clauses and clauses["HALO"][0].upper() != "SOFT":
        left, bottom, right, top = map(length, clauses["HALO"])
        halo = -left, -bottom, macro.width + right, macro.height + top
        x1, y1, x2, y2 = oriented(halo, orient, macro.width, macro.height)
        design.placement_blockages.append((x + x1, y + y1, x + x2, y + y2))
    if "ROUTEHALO" in clauses:
        distance, lowest, highest = clauses["ROUTEHALO"]
        reach = length(distance)
        ring = [
            (-reach, -reach, 0, height + reach),
            (width, -reach, width + reach, height + reach),
            (0, -reach, width, 0),
            (0, height, width, height + reach),
        ]
        for layer in range(floorplan.layers[lowest], floorplan.layers[highest] + 1):
            design.routing_blockages += [(shape, 0) for shape in on_layer(layer, ring, x, y)]
    return x, y, orient, status != "PLACED"
