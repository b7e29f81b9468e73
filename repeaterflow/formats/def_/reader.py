"""Reads a DEF, 5.6 to 5.8, with its LEF files."""

import gc
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from repeaterflow.errors import input_error
from repeaterflow.formats.def_.components import read_components
from repeaterflow.formats.def_.file import SECTIONS, DefFile, DefText, Span, split_sections
from repeaterflow.formats.def_.floorplan import FloorplanReader
from repeaterflow.formats.def_.holds import Holds, close_coloured_layers
from repeaterflow.formats.def_.nets import NetReader
from repeaterflow.formats.def_.ports import read_port
from repeaterflow.formats.lef.off_limits import freeze_nets_on_closed_layers, note
from repeaterflow.formats.lef.reader import database_units, read_lef_with_layers
from repeaterflow.formats.lef.syntax import MALFORMED, Source, Spelling, cleaned, revealed, words_of
from repeaterflow.formats.text import read_text
from repeaterflow.model.design import WIRING_COLUMNS, Design, Instances
from repeaterflow.model.technology import Technology

__all__ = ["DefFile", "read_def"]

OBEYED = {"DESIGN", "UNITS", "BUSBITCHARS", "DIVIDERCHAR", "DIEAREA", "ROW", "TRACKS"}
HARMLESS = {"VERSION", "NAMESCASESENSITIVE", "TECHNOLOGY", "HISTORY", "GCELLGRID", "COMPONENTMASKSHIFT"}
# From before DEF 5.4, when the DEF held constraints. Scan chains are harmless: a repeater changes no chain's order.
OLD_TIMING = {"IOTIMINGS", "TIMINGDISABLES", "PARTITIONS", "DEFAULTCAP"}
OLD_LIMITS = {"CONSTRAINTS", "ASSERTIONS", "FLOORPLANCONSTRAINTS"}


def read_def(path: Path, lefs: Iterable[Path], *, for_wiring: bool = True) -> DefFile:
    """The design, and where its statements lie in the text. `lefs` may come in any order.

    Rules for metal that cannot be kept freeze no net unless it is read `for_wiring`.
    """
    source = Source(Path(path), read_text(Path(path)))
    text = split_sections(source, cleaned(source.text))
    name, dbu_per_um, spelling = _read_header(text)
    tech, layers = read_lef_with_layers(lefs, dbu_per_um)
    design = empty_design(name, tech)
    floorplan = FloorplanReader(design, layers, spelling)
    _read_lone(text, {"DIEAREA": floorplan.read_die, "ROW": floorplan.read_row, "TRACKS": floorplan.read_tracks})
    if design.die[0] == design.die[2] or design.die[1] == design.die[3]:
        raise input_error(path, "has no DIEAREA, or an empty one", fix="give the DEF of a placed and routed design")
    with _no_garbage_collection():
        text.read_each("VIAS", floorplan.read_via)
        text.read_each("NONDEFAULTRULES", floorplan.read_rule)
        text.read_each("REGIONS", floorplan.regions.read_region)
        component_ends = read_components(text, floorplan)
        text.read_each("GROUPS", floorplan.regions.read_group)
        floorplan.regions.finish()
        port_spans = _read_ports(text, floorplan)
        text.read_each("PINPROPERTIES", floorplan.held.read_pin_properties)
        text.read_each("STYLES", floorplan.read_style)
        text.read_each("SLOTS", floorplan.read_slot)
        text.read_each("BLOCKAGES", floorplan.read_blockage)
        text.read_each("FILLS", floorplan.read_fill)
        design.fills = np.array(floorplan.fills, np.int32).reshape(-1, WIRING_COLUMNS)
        nets = NetReader(text, floorplan)
        special_heads = nets.read_special_nets()
        net_heads, net_ends = nets.read_nets()
        design.scan_chain_cells = _scan_chain_cells(text, spelling, design.instances)
        _read_the_rest(text, floorplan.held)
        floorplan.held.apply()
    close_coloured_layers(design)
    if for_wiring:
        freeze_nets_on_closed_layers(design)
    return DefFile(
        source.path,
        source.text,
        design,
        spelling,
        text.sections,
        component_ends,
        net_ends,
        port_spans,
        net_heads,
        special_heads,
        sorted(set(nets.wildcard_nets)),
    )


def _read_ports(text: DefText, floorplan: FloorplanReader) -> dict[str, list[Span]]:
    names: list[str] = []
    spans = text.read_each("PINS", lambda words: names.append(read_port(floorplan, words)))
    by_name: dict[str, list[Span]] = {}
    for name, span in zip(names, spans):
        by_name.setdefault(name, []).append(span)
    return by_name


def _scan_chain_cells(text: DefText, spelling: Spelling, instances: Instances) -> set[str]:
    words = (word for _, statement in text.statements("SCANCHAINS") for word in words_of(statement))
    return {name for name in map(spelling.plain, words) if name in instances.index}


def _read_the_rest(text: DefText, held: Holds) -> None:
    """The design's properties, and all that no other reader takes."""
    for _, statement in text.statements("PROPERTYDEFINITIONS"):
        held.read_property_definition(words_of(statement))
    keys = [words_of(statement)[0].upper() for _, statement in text.lone]
    keys += [key for key, section in text.sections.items() if section.start < section.end]
    for key in dict.fromkeys(keys):
        if key == "BEGINEXT":
            note(held.design.warnings, "the DEF has an extension for another tool (BEGINEXT): it is copied, not read")
        elif key in OLD_TIMING:
            note(held.design.warnings, f"the DEF's {key} are copied, not read: timing comes from the SDC")
        elif key in OLD_LIMITS or not (key in OBEYED or key in HARMLESS or key in SECTIONS):
            held.everything(key)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The collector would walk the millions of new pins again and again, and find nothing to free."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _read_lone(text: DefText, readers: Mapping[str, Callable[[list[str]], object]]) -> None:
    for offset, statement in text.lone:
        try:
            key, *words = words_of(statement)
            if read := readers.get(key.upper()):
                read(words)
        except MALFORMED as error:
            raise text.source.fault(offset, statement, error) from None


def _read_header(text: DefText) -> tuple[str, int, Spelling]:
    names, units, spellings = [], [], [Spelling()]
    readers: dict[str, Callable[[list[str]], None]] = {
        "DESIGN": lambda words: names.append(spellings[-1].plain(words[0])),
        "UNITS": lambda words: units.append(database_units(words[2])),
        "BUSBITCHARS": lambda words: spellings.append(Spelling(revealed(words[0]), spellings[-1].divider)),
        "DIVIDERCHAR": lambda words: spellings.append(Spelling(spellings[-1].bus, revealed(words[0]))),
    }
    _read_lone(text, readers)
    if not names or not units:
        missing = "UNITS DISTANCE MICRONS" if names else "DESIGN"
        raise input_error(text.source.path, f"has no {missing} statement", fix="add it at the top")
    return names[0], units[0], spellings[-1]


def empty_design(name: str, tech: Technology) -> Design:
    none, no_wiring = np.empty(0, np.int32), np.empty((0, WIRING_COLUMNS), np.int32)
    instances = Instances([], {}, [], none, none, none, none, np.empty(0, bool))
    return Design(name, tech, (0, 0, 0, 0), [], [], instances, {}, [], no_wiring, none, [], no_wiring, no_wiring)
