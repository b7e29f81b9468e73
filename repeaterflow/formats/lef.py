"""Reads LEF files, given in any order, into one Technology."""

import re
from collections.abc import Iterable
from pathlib import Path

from repeaterflow.errors import input_error
from repeaterflow.formats.lef_blocks import Block, read_blocks
from repeaterflow.formats.lef_edges import read_edge_table
from repeaterflow.formats.lef_layers import LayerReader
from repeaterflow.formats.lef_macros import Macros, Names, ShapeReader
from repeaterflow.formats.lef_shapes import GENERATED_VIA_KEYS, IGNORED_LAYER, LayerIndex, generated_via_shapes, via_of
from repeaterflow.formats.lef_syntax import BadStatement, amount, length, property_statements
from repeaterflow.model.technology import Layer, Shape, Technology, WireRule

DEFAULT_DBU_PER_UM = 1000
MAX_DBU_PER_UM = 100_000


def read_lef(paths: Iterable[Path], dbu_per_um: int | None = None) -> Technology:
    """The technology in a DEF's database units, or else in the LEF's own."""
    return read_lef_with_layers(paths, dbu_per_um)[0]


def read_lef_with_layers(paths: Iterable[Path], dbu_per_um: int | None) -> tuple[Technology, LayerIndex]:
    paths = [Path(path) for path in paths]
    # Cell LEFs may repeat a few layers; the file with the most sets their order, and a name's first definition wins.
    files = sorted((read_blocks(path) for path in paths), key=lambda file: -sum(b.kind == "LAYER" for b in file))
    blocks: dict[str, dict[str, Block]] = {}
    for file in files:
        for block in file:
            blocks.setdefault(block.kind, {}).setdefault(block.name, block)
    tech = Technology(dbu_per_um or _own_units(blocks.get("UNITS", {}).values()))
    names = Names(tech.dbu_per_um, tech.layers, tech.sites)
    readers = {
        "MANUFACTURINGGRID": _read_grid,
        "LAYER": _read_layer,
        "SITE": _read_site,
        "VIA": _read_via,
        "NONDEFAULTRULE": _read_rule,
    }
    for kind, read in readers.items():
        for block in blocks.get(kind, {}).values():
            with block.reading():
                read(block, tech, names)
        if kind == "LAYER" and all(layer.is_cut for layer in tech.layers):
            place = ", ".join(map(str, paths)) or "LEF"
            raise input_error(place, "no routing layer is defined", fix="give the technology LEF as well")
    for block in (block for file in files for block in file if block.kind == "PROPERTYDEFINITIONS"):
        with block.reading():
            _read_library_properties(block, tech)
    if "MAXVIASTACK" in blocks:
        tech.unenforced.append("all layers: MAXVIASTACK")
    tech.macros = Macros(blocks.get("MACRO", {}), names)
    return tech, names.layer_index


def database_units(word: str) -> int:
    units = length(word)
    if not 1 <= units <= MAX_DBU_PER_UM:
        raise BadStatement(f"{word} database units per micron is out of range: 1 to {MAX_DBU_PER_UM:,}")
    return units


def _own_units(blocks: Iterable[Block]) -> int:
    for block in blocks:
        with block.reading():
            for words in block.statements():
                if words[0].upper() == "DATABASE":
                    return database_units(words[2])
    return DEFAULT_DBU_PER_UM


def _read_library_properties(block: Block, tech: Technology) -> None:
    for words in block.statements():
        if words[0].upper() == "LIBRARY" and words[1].upper() == "LEF58_CELLEDGESPACINGTABLE" and len(words) > 3:
            for statement in property_statements(words[-1]):
                read_edge_table(tech, statement)


def _read_grid(block: Block, tech: Technology, names: Names) -> None:
    tech.grid = max(tech.grid, length(block.name, tech.dbu_per_um))


def _read_layer(block: Block, tech: Technology, names: Names) -> None:
    kind = next((words[1].upper() for words in block.statements() if words[0].upper() == "TYPE"), "")
    if kind not in ("ROUTING", "CUT"):
        names.layer_index[block.name] = IGNORED_LAYER
        if well := re.search(r"\b([NP])_?WELL\b", f"{block.name} {block.body}".upper()):
            names.wells[block.name] = "POWER" if well[1] == "N" else "GROUND"
        if kind == "IMPLANT":
            names.implants.add(block.name)
            if any(words[0].upper() in ("WIDTH", "SPACING") for words in block.statements()):
                tech.unenforced.append(f"{block.name}: implant WIDTH and SPACING")
        return
    reader = LayerReader(Layer(block.name, kind == "CUT"), tech.dbu_per_um, tech.unenforced)
    for words in block.statements():
        reader.read(words)
    reader.finish()
    if kind == "ROUTING" and not reader.layer.width:
        raise BadStatement(f"routing layer {block.name} has no WIDTH")
    names.layer_index[block.name] = len(tech.layers)
    tech.layers.append(reader.layer)


def _read_site(block: Block, tech: Technology, names: Names) -> None:
    for words in block.statements():
        if words[0].upper() == "SIZE":
            tech.sites[block.name] = length(words[1], tech.dbu_per_um), length(words[3], tech.dbu_per_um)
    if not all(tech.sites.get(block.name, (0, 0))):
        raise BadStatement(f"site {block.name} has no SIZE")


def _read_via(block: Block, tech: Technology, names: Names) -> None:
    _add_via(block.name, block.statements(), tech, names)


def _add_via(name: str, statements: Iterable[list[str]], tech: Technology, names: Names) -> None:
    geometry = ShapeReader(names)
    shapes: list[Shape] = []
    parameters: dict[str, list[str]] = {}
    is_default, resistance_ohm = False, 0.0
    for words in statements:
        while words and (key := words[0].upper()) in ("DEFAULT", "GENERATED", "TOPOFSTACKONLY"):
            is_default |= key == "DEFAULT"
            words = words[1:]
        if not words:
            continue
        if key == "RESISTANCE":
            resistance_ohm = amount(words[1])
        elif key in GENERATED_VIA_KEYS:
            parameters[key] = words[1:]
        else:
            shapes += geometry.read(key, words[1:])
    if parameters:
        shapes += generated_via_shapes(parameters, names.layer_index, tech.dbu_per_um)
    via = names.vias[name] = via_of(name, shapes, tech)
    via.is_default, via.resistance_ohm = is_default, resistance_ohm
    tech.vias.append(via)


def _read_rule(block: Block, tech: Technology, names: Names) -> None:
    rule, layer = WireRule(block.name), IGNORED_LAYER
    via: list[list[str]] | None = None  # the statements of a via that the rule defines
    for words in block.statements():
        while words and (key := words[0].upper()) in (("END",) if via is not None else ("END", "LAYER", "VIA")):
            if key == "LAYER":
                layer = names.layer_index[words[1]]
            elif key == "VIA":
                via = []
                rule.vias.append(words[1])
            elif via is not None:
                _add_via(rule.vias[-1], via, tech, names)
                via = None
            words = words[2:]
        if not words:
            continue
        if via is not None:
            via.append(words)
        elif key in ("WIDTH", "SPACING") and len(words) == 2 and layer >= 0:
            (rule.width if key == "WIDTH" else rule.spacing)[layer] = length(words[1], tech.dbu_per_um)
        elif key == "USEVIA":
            rule.vias.append(words[1])
        elif key == "MINCUTS":
            rule.min_cuts[names.layer_index[words[1]]] = int(words[2])
        elif key == "WIREEXTENSION":
            tech.unenforced.append(f"{rule.name}: WIREEXTENSION")
    tech.rules.append(rule)
