"""Makes a circuit of a loaded design."""

from repeaterflow.delay.cells import matches, usable_repeaters
from repeaterflow.errors import RepeaterFlowError, some_of
from repeaterflow.formats.tech_toml import read_tech
from repeaterflow.model.library import Cell
from repeaterflow.model.settings import Settings
from repeaterflow.model.technology import Technology
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.connectivity import LIKE_A_CLOCK, Connectivity, connectivity
from repeaterflow.nets.pins import Pins, cell_set, is_block
from repeaterflow.nets.rc.layer_values import layer_rc
from repeaterflow.project.constraints import add_obstructions, constraints_of, impose
from repeaterflow.project.loading import LoadedDesign


def _has_abstract(cell: Cell, tech: Technology) -> bool:
    macro = tech.macros.get(cell.name)
    if macro is None or macro.off_limits or cell.repeater is None:
        return False
    return {name for name, pin in macro.pins.items() if not pin.is_supply and pin.shapes} == set(cell.repeater[:2])


def circuit_of(loaded: LoadedDesign, settings: Settings, *, for_changes: bool = True) -> Circuit:
    """With `for_changes`, a protection that cannot be evaluated is an error, and not only a warning."""
    files, design, library = loaded.files, loaded.def_file.design, loaded.library
    logic = [macro.name for macro in design.instances.masters if not macro.is_physical_only]
    # A top level may hold nothing but macros without timing. Then the repeaters show the library to be right.
    only_blocks = all(is_block(macro) or macro.is_physical_only for macro in design.instances.masters)
    is_known = any(map(library.cell, logic)) or (
        only_blocks and any(cell.name in design.tech.macros for cell in library.repeaters())
    )
    if logic and not is_known:
        raise RepeaterFlowError(
            f"{files.liberty[0]}: the Liberty files have none of the design's cells, such as {logic[0]}; "
            "give the right library with --pdk or the `liberty` setting"
        )
    is_flat = loaded.netlist is None or len(loaded.netlist.hierarchy.copies) < 2
    constraints = constraints_of(
        files.sdc, design, library, settings, loaded.evaluate_sdc, is_flat=is_flat, for_changes=for_changes
    )
    constraints.warnings = list(dict.fromkeys(constraints.warnings + loaded.warnings))
    impose(constraints, design, library)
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
    settings, found = pins.settings, []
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
