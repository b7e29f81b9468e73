"""Reads a DEF, 5.6 to 5.8, with its LEF files."""

import gc
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from repeaterflow.errors import input_error
from repeaterflow.formats.def_components import read_components
from repeaterflow.formats.def_file import DefFile, DefText, split_sections
from repeaterflow.formats.def_floorplan import FloorplanReader
from repeaterflow.formats.def_nets import NetReader
from repeaterflow.formats.lef import database_units, read_lef_with_layers
from repeaterflow.formats.lef_syntax import MALFORMED, Source, Spelling, cleaned, revealed, words_of
from repeaterflow.formats.text import read_text
from repeaterflow.model.design import WIRING_COLUMNS, Design, Instances
from repeaterflow.model.technology import Technology

__all__ = ["DefFile", "read_def"]


def read_def(path: Path, lefs: Iterable[Path]) -> DefFile:
    """The design, and where its statements lie in the text. `lefs` may come in any order."""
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
        spans = text.read_each("PINS", floorplan.read_port)
        text.read_each("BLOCKAGES", floorplan.read_blockage)
        text.read_each("FILLS", floorplan.read_fill)
        design.fills = np.array(floorplan.fills, np.int32).reshape(-1, WIRING_COLUMNS)
        nets = NetReader(text, floorplan)
        special_heads = nets.read_special_nets()
        net_heads, net_ends = nets.read_nets()
    return DefFile(
        source.path,
        source.text,
        design,
        spelling,
        text.sections,
        component_ends,
        net_ends,
        dict(zip(design.ports, spans)),
        net_heads,
        special_heads,
        sorted(set(nets.wildcard_nets)),
    )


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
