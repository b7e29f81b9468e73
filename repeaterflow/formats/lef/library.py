"""The statements of a LEF that concern the whole library."""

from repeaterflow.formats.lef.blocks import Block
from repeaterflow.formats.lef.edges import read_edge_table
from repeaterflow.formats.lef.geometry import Names
from repeaterflow.formats.lef.off_limits import RULE_PROPERTY, close_all_layers, close_layer, note
from repeaterflow.formats.lef.syntax import length, property_statements, words_of

READ_ELSEWHERE = {"BUSBITCHARS", "DIVIDERCHAR", "UNITS", "LAYER", "SITE", "VIA", "NONDEFAULTRULE", "MACRO"}
HARMLESS = {
    "VERSION", "NAMESCASESENSITIVE", "NOWIREEXTENSIONATPIN", "VIARULE", "HISTORY",
    "USEMINSPACING",  # obstructions always keep the spacing of their width, which is the stricter setting
    "FIXEDMASK",  # no cell's masks are ever shifted
    # From before LEF 5.4: noise and supply models, and gate arrays.
    "NOISETABLE", "CORRECTIONTABLE", "IRDROP", "UNIVERSALNOISEMARGIN", "EDGERATETHRESHOLD1", "EDGERATETHRESHOLD2",
    "EDGERATESCALEFACTOR", "DIELECTRIC", "MINFEATURE", "ARRAY",
}  # fmt: skip
HARMLESS_PROPERTIES = {"LEF58_OALAYERMAP", "LEF58_FINFET", "LEF58_PGVIATRACK"}


def read_library_statement(block: Block, names: Names) -> None:
    tech, kind = names.tech, block.kind
    if kind in READ_ELSEWHERE or kind in HARMLESS:
        return
    if kind == "MANUFACTURINGGRID":
        tech.grid = max(tech.grid, length(block.name, tech.dbu_per_um))
    elif kind == "CLEARANCEMEASURE" and block.name.upper() in ("MAXXY", "EUCLIDEAN"):
        if block.name.upper() == "MAXXY":
            tech.square_clearance = True
            note(tech.unenforced, "all layers: CLEARANCEMEASURE MAXXY, in the reach of ADJACENTCUTS")
    elif kind == "MAXVIASTACK":
        _read_via_stack(words_of(block.body), names)
    elif kind == "SPACING":
        for words in block.statements():
            _read_same_net(words, names)
    elif kind == "PROPERTYDEFINITIONS":
        for words in block.statements():
            if words[0].upper() == "LIBRARY" and RULE_PROPERTY.match(words[1]) and len(words) > 3:
                _read_property(words[1].upper(), words[-1], names)
    elif kind == "BEGINEXT":
        note(tech.warnings, f"{block.source.path.name} has an extension for another tool (BEGINEXT): it is not read")
    else:
        close_all_layers(tech, kind)


def _read_property(name: str, value: str, names: Names) -> None:
    for words in property_statements(value):
        if name == "LEF58_CELLEDGESPACINGTABLE":
            read_edge_table(names.tech, words)
        elif name == "LEF58_MAXVIASTACK" and "NOSINGLE" not in words:
            _read_via_stack(words[1:], names)
        elif name not in HARMLESS_PROPERTIES:
            close_all_layers(names.tech, name)


def _read_via_stack(words: list[str], names: Names) -> None:
    """`count [RANGE bottom top]`."""
    bottom, top = [names.layer_index[name] for name in words[2:]] or (0, len(names.tech.layers))
    names.tech.via_stacks.append((int(words[0]), bottom, top))


def _read_same_net(words: list[str], names: Names) -> None:
    """`SAMENET first second spacing [STACK]`. Within one layer, the greater spacing is kept towards every net."""
    tech = names.tech
    first, second = (names.layer_index.get(name, -1) for name in words[1:3])
    if min(first, second) < 0:
        return
    spacing = length(words[3], tech.dbu_per_um)
    if first == second:
        tech.layers[first].spacing = max(tech.layers[first].spacing, spacing)
    elif spacing:
        close_layer(
            tech, tech.layers[max(first, second)], f"SAMENET spacing from {tech.layers[min(first, second)].name}"
        )
