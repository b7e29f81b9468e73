"""Makes a circuit of a loaded design."""

from repeaterflow.delay.cells import matches, usable_repeaters
from repeaterflow.errors import RepeaterFlowError, some_of
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.formats.tech_toml import read_tech
from repeaterflow.model.library import Cell
from repeaterflow.model.settings import Settings
from repeaterflow.model.technology import Technology
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.connectivity import LIKE_A_CLOCK, Connectivity, connectivity
from repeaterflow.nets.pins import Pins, cell_set, is_block
from repeaterflow.nets.rc.layer_values import layer_rc
from repeaterflow.project.barred_cells import bar_cells, check_corners
from repeaterflow.project.constraints import add_obstructions, constraints_of, impose
from repeaterflow.project.loading import LoadedDesign


def _has_abstract(cell: Cell, tech: Technology) -> bool:
    macro = tech.macros.get(cell.name)
    if macro is None or macro.off_limits or cell.repeater is None:
        return False
    return {name for name, pin in macro.pins.items() if not pin.is_supply and pin.shapes} == set(cell.repeater[:2])


def _check_library_fits(loaded: LoadedDesign) -> None:
    design = loaded.def_file.design
    library = loaded.library
    logic = [macro.name for macro in design.instances.masters if not macro.is_physical_only]
    # A top level may hold nothing but macros without timing. Then the repeaters show the library to be right.
    only_blocks = all(is_block(macro) or macro.is_physical_only for macro in design.instances.masters)
    is_known = any(map(library.cell, logic)) or (
        only_blocks and any(cell.name in design.tech.macros for cell in library.repeaters())
    )
    if logic and not is_known:
        raise RepeaterFlowError(
            f"{loaded.files.liberty[0]}: the Liberty files have none of the design's cells, such as {logic[0]}; "
            "give the right library with --pdk or the `liberty` setting"
        )


def _corner_libraries(loaded: LoadedDesign, settings: Settings) -> list[Library]:
    """Each once, the loaded one first."""
    by_corner = {corner.name: loaded.library_of(corner.liberty) for corner in settings.corners}
    check_corners(loaded.def_file.design, by_corner, settings)
    return list(dict.fromkeys([loaded.library, *by_corner.values()]))


def circuit_of(loaded: LoadedDesign, settings: Settings, *, for_changes: bool = True) -> Circuit:
    """With `for_changes`, a protection that cannot be evaluated is an error, and every corner's Liberty counts."""
    files = loaded.files
    design = loaded.def_file.design
    library = loaded.library
    _check_library_fits(loaded)
    libraries = _corner_libraries(loaded, settings) if for_changes else [library]

    modes = [path for path in (files.sdc, *files.further_sdc) if path]
    constraints = constraints_of(
        modes, design, loaded.netlist, library, settings, loaded.evaluate_sdc, for_changes=for_changes
    )
    if for_changes:
        bar_cells(constraints, design, libraries, settings)
    constraints.warnings = list(dict.fromkeys(constraints.warnings + loaded.warnings))
    impose(constraints, design, libraries)
    add_obstructions(design, settings)

    usable = usable_repeaters(library, (*settings.dont_use, *constraints.dont_use), settings.use)
    others = library.repeaters() if settings.may_resize or settings.clocks else []  # delay cells and clock buffers
    more = [cell.name for cell in others if _has_abstract(cell, design.tech)]
    cells = cell_set(design, library, constraints, [cell for cell in usable if _has_abstract(cell, design.tech)], more)
    units = library.resistance_unit_ohm, library.capacitance_unit_ff
    wire_values = layer_rc(design, read_tech(files.tech) if files.tech else None, files.set_rc, units)
    pins = Pins(design, library, constraints, cells, settings)
    links = connectivity(design, pins)
    constraints.warnings += _black_box_warnings(pins, links)
    return Circuit(design, library, loaded.spef, wire_values, cells, pins, links)


def _black_box_warnings(pins: Pins, links: Connectivity) -> list[str]:
    settings = pins.settings
    found = []
    for glob in settings.black_box:
        if not any(matches(name, [glob]) for name in pins.black_boxes):
            found.append(f"--black-box {glob} names no macro that lacks a Liberty file; it takes the LEF's MACRO names")
    if pins.black_boxes:
        found.append(
            f"figures of nets at black boxes ({some_of(sorted(pins.black_boxes))}) rest on a guess: "
            f"outputs drive with {settings.black_box_drive:g} ohm (--black-box-drive), "
            f"and inputs load with {settings.black_box_load:g} fF (--black-box-load)"
        )
    if clocks := [net.name for net, why in zip(pins.design.nets, links.obstacle) if why.startswith(LIKE_A_CLOCK)]:
        found.append(
            f"nets at black boxes look like clocks by name, and are left alone ({len(clocks)}: {some_of(clocks)}); "
            "--not-clock frees those that are none"
        )
    return found
