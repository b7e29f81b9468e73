"""Reads LEF files, given in any order, into one Technology."""

import re
from collections.abc import Iterable
from pathlib import Path

from repeaterflow.errors import input_error
from repeaterflow.formats.lef.blocks import Block, read_blocks
from repeaterflow.formats.lef.geometry import Names
from repeaterflow.formats.lef.layers import LayerReader
from repeaterflow.formats.lef.library import read_library_statement
from repeaterflow.formats.lef.macros import Macros
from repeaterflow.formats.lef.off_limits import binding_properties, close_layer, note
from repeaterflow.formats.lef.shapes import IGNORED_LAYER, LayerIndex
from repeaterflow.formats.lef.syntax import BadStatement, length, revealed
from repeaterflow.formats.lef.vias import add_via, read_rule
from repeaterflow.model.technology import Layer, Technology

DEFAULT_DBU_PER_UM = 1000
MAX_DBU_PER_UM = 100_000
_RULES_FOR_ANOTHER_LAYER = re.compile(r"\b(TRIMMEDMETAL|BASEDLAYER)\s+([^\s;]+)", re.IGNORECASE)


def read_lef(paths: Iterable[Path], dbu_per_um: int | None = None) -> Technology:
    """The technology in a DEF's database units, or else in the LEF's own."""
    return read_lef_with_layers(paths, dbu_per_um)[0]


def read_lef_with_layers(paths: Iterable[Path], dbu_per_um: int | None) -> tuple[Technology, LayerIndex]:
    paths = [Path(path) for path in paths]
    # Cell LEFs may repeat a few layers; the file with the most sets their order, and a name's first definition wins.
    files = sorted((read_blocks(path) for path in paths), key=lambda file: -sum(b.kind == "LAYER" for b in file))
    blocks = [block for file in files for block in file]
    tech = Technology(dbu_per_um or _stated_units(block for block in blocks if block.kind == "UNITS"))
    names = Names(tech)
    layers = _definitions(blocks, "LAYER")
    for definitions in layers.values():
        _read_layer(definitions, names)
    if all(layer.is_cut for layer in tech.layers):
        place = ", ".join(map(str, paths)) or "LEF"
        raise input_error(place, "no routing layer is defined", fix="give the technology LEF as well")
    for first, *_ in layers.values():
        for key, name in _RULES_FOR_ANOTHER_LAYER.findall(revealed(first.body)):
            if (index := names.layer_index.get(name, IGNORED_LAYER)) >= 0:
                close_layer(tech, tech.layers[index], f"{key.upper()} in layer {first.name}")
    for kind, read in (("SITE", _read_site), ("VIA", _read_via), ("NONDEFAULTRULE", read_rule)):
        for first, *_ in _definitions(blocks, kind).values():
            with first.reading():
                read(first, names)
    for block in blocks:
        with block.reading():
            read_library_statement(block, names)
    tech.macros = macros = Macros(_definitions(blocks, "MACRO"), names)
    tech.widest_cell_spacing = macros.widest_spacing()
    return tech, names.layer_index


def _definitions(blocks: list[Block], kind: str) -> dict[str, list[Block]]:
    found: dict[str, list[Block]] = {}
    for block in blocks:
        if block.kind == kind:
            found.setdefault(block.name, []).append(block)
    return found


def database_units(word: str) -> int:
    units = length(word)
    if not 1 <= units <= MAX_DBU_PER_UM:
        raise BadStatement(f"{word} database units per micron is out of range: 1 to {MAX_DBU_PER_UM:,}")
    return units


def _stated_units(blocks: Iterable[Block]) -> int:
    for block in blocks:
        with block.reading():
            for words in block.statements():
                if words[0].upper() == "DATABASE":
                    return database_units(words[2])
    return DEFAULT_DBU_PER_UM


def _read_layer(definitions: list[Block], names: Names) -> None:
    tech, (block, *later) = names.tech, definitions
    with block.reading():
        kind = next((words[1].upper() for words in block.statements() if words[0].upper() == "TYPE"), "")
        if kind not in ("ROUTING", "CUT") or "BASEDLAYER" in block.body.upper():
            _read_undrawn_layer(block, kind, names)
            return
        reader = LayerReader(Layer(block.name, kind == "CUT"), tech)
        for words in block.statements():
            reader.read(words)
        if kind == "ROUTING" and not reader.layer.width:
            raise BadStatement(f"routing layer {block.name} has no WIDTH")
    for other in later:
        with other.reading():
            reader.read_further(other.statements())
    with block.reading():
        reader.finish()
    names.layer_index[block.name] = len(tech.layers)
    tech.layers.append(reader.layer)


def _read_undrawn_layer(block: Block, kind: str, names: Names) -> None:
    """Only cells draw on it, so its rules can be broken only where two cells meet."""
    names.layer_index[block.name] = IGNORED_LAYER
    if well := re.search(r"\b([NP])_?WELL\b", f"{block.name} {revealed(block.body)}".upper()):
        names.wells[block.name] = "POWER" if well[1] == "N" else "GROUND"
    if kind == "IMPLANT":
        names.implants.add(block.name)
    for key, *values in block.statements():
        for rule in binding_properties(values) if key.upper() == "PROPERTY" else [key.upper()]:
            if rule not in ("TYPE", "MASK", "LEF58_TYPE"):
                note(names.tech.unenforced, f"{block.name}: {rule}")


def _read_site(block: Block, names: Names) -> None:
    tech = names.tech
    for words in block.statements():
        if (key := words[0].upper()) == "SIZE":
            tech.sites[block.name] = length(words[1], tech.dbu_per_um), length(words[3], tech.dbu_per_um)
        elif key not in ("CLASS", "SYMMETRY"):
            for statement in binding_properties(words[1:]) if key == "PROPERTY" else [key]:
                tech.closed_sites[block.name] = statement
    if not all(tech.sites.get(block.name, (0, 0))):
        raise BadStatement(f"site {block.name} has no SIZE")


def _read_via(block: Block, names: Names) -> None:
    add_via(block.name, block.statements(), names)
