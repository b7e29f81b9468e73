"""Which library cells may not be brought into the design, by what all its corners' Liberty files say."""

import re

from repeaterflow.delay.cells import matches
from repeaterflow.errors import input_error, some_of
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.model.design import Design
from repeaterflow.model.library import Constraints
from repeaterflow.model.settings import Settings
from repeaterflow.model.technology import Macro

# As in asap7sc7p5t_INVBUF_SLVT_TT, tcbn65lphvt, BUFX2LVT or the layer RVTN.
_THRESHOLD_WORD = re.compile(r"(?<![a-z])(?:[seux]?[lh]|[rs])vt|[lhrs]vt(?![a-z])")
_UNNAMED = "unnamed"


def check_corners(design: Design, libraries: dict[str, Library], settings: Settings) -> None:
    """Each corner must have every cell of the design that another has. `libraries` are by corner."""
    masters = [macro for macro in design.instances.masters if _is_logic(macro)]
    if settings.macro_netlist:
        masters = [macro for macro in masters if _is_standard_cell(macro)]
    timed = [macro.name for macro in masters if any(macro.name in library for library in libraries.values())]
    for corner in settings.corners:
        if missing := [name for name in timed if name not in libraries[corner.name]]:
            files = ", ".join(map(str, corner.liberty))
            cause = f"corner {corner.name} lacks cells of the design that other corners have ({some_of(missing)})"
            raise input_error(files, cause, fix="give that corner's whole library")


def bar_cells(constraints: Constraints, design: Design, libraries: list[Library], settings: Settings) -> None:
    """Leaves in `constraints.dont_use` the plain name of every cell that must not be added, for whatever reason.

    Each library also gets the marks of the others. Libraries mark their fillers and diodes only to keep synthesis
    from them, so a mark bars a diode only where another is left, and a filler never.
    """
    macros = design.tech.macros  # each is parsed when it is first looked at, so names are sifted first
    known = [name for name in macros if any(name in library for library in libraries)]
    barred = [name for name in macros if matches(name, settings.dont_use)]
    in_only_some = [name for name in known if not all(name in library for library in libraries)]
    barred += [name for name in in_only_some if not macros[name].is_physical_only]

    marked = _share_marks(known, libraries)
    if marked_diodes := [name for name in marked if _is_diode(macros[name])]:
        free = set(known).difference(marked, barred, constraints.dont_use)
        if not any(_is_diode(macros[name]) for name in known if name in free):
            marked = [name for name in marked if name not in marked_diodes]
    avoided = [name for name in marked if not macros[name].is_physical_only]
    avoided += _of_other_thresholds(design, libraries[0], settings, constraints.warnings)

    barred += [name for name in avoided if not matches(name, settings.use)]
    constraints.dont_use = list(dict.fromkeys(constraints.dont_use + barred))


def _is_standard_cell(macro: Macro) -> bool:
    return macro.kind.split(" ")[0] in ("CORE", "")


def _is_logic(macro: Macro) -> bool:
    return not macro.is_physical_only and not _is_diode(macro)


def _is_standard_logic(macro: Macro) -> bool:
    return _is_standard_cell(macro) and _is_logic(macro)


def _is_diode(macro: Macro) -> bool:
    signal_pins = [pin for pin in macro.pins.values() if not pin.is_supply]
    return len(signal_pins) == 1 and signal_pins[0].direction != "OUTPUT"


def _share_marks(names: list[str], libraries: list[Library]) -> list[str]:
    """Returns the cells that any library marks dont_use or dont_touch."""
    marked = []
    for name in names:
        marks = frozenset().union(*(library.marks(name) for library in libraries))
        if marks:
            for library in libraries:
                library.add_marks(name, marks)
        if marks & {"dont_use", "dont_touch"}:
            marked.append(name)
    return marked


def _of_other_thresholds(design: Design, library: Library, settings: Settings, notes: list[str]) -> list[str]:
    """The standard cells of a threshold voltage that none in the design has. Another one costs masks and leakage."""
    macros = design.tech.macros
    placed = [macro for macro in design.instances.masters if macro.name in library and _is_standard_logic(macro)]
    repeaters = [macros[cell.name] for cell in library.repeaters() if cell.name in macros]
    has_implants = any(macro.implants for macro in placed + repeaters)

    def threshold(name: str) -> str:
        return _threshold_of(name, library, macros[name].implants if has_implants else frozenset())

    # Unless gates may be changed, only repeaters are brought in.
    names = library.names() if settings.may_resize else [macro.name for macro in repeaters]
    threshold_of = {name: threshold(name) for name in names if name in macros}
    in_use = {threshold(macro.name) for macro in placed}
    others = [name for name in threshold_of if in_use and threshold_of[name] not in in_use]
    others = [name for name in others if _is_standard_logic(macros[name])]
    if unasked := [name for name in others if not matches(name, settings.use)]:
        thresholds = sorted({threshold_of[name] for name in unasked})
        notes.append(
            f"{len(unasked)} cells are not used, as they are of another threshold voltage ({', '.join(thresholds)}) "
            f"than the design ({', '.join(sorted(in_use))}); --use allows them"
        )
    return others


def _threshold_of(cell_name: str, library: Library, implants: frozenset[str]) -> str:
    if group := library.threshold_group(cell_name):
        return group.upper()
    for name in (cell_name, library.library_name(cell_name), *sorted(implants)):
        if word := _THRESHOLD_WORD.search(name.lower()):
            return word[0].upper()
    return _UNNAMED
