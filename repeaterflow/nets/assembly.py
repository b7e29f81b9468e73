"""Makes a circuit of a loaded design."""

from repeaterflow.delay.cells import usable_repeaters
from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.tech_toml import read_tech
from repeaterflow.model.library import Cell
from repeaterflow.model.settings import Settings
from repeaterflow.model.technology import Technology
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.connectivity import connectivity
from repeaterflow.nets.pins import Pins, cell_set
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
    if logic and not any(map(library.cell, logic)):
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
    cells = cell_set(design, library, constraints, [cell for cell in usable if _has_abstract(cell, design.tech)])
    units = library.resistance_unit_ohm, library.capacitance_unit_ff
    wire_values = layer_rc(design, read_tech(files.tech) if files.tech else None, files.set_rc, units)
    pins = Pins(design, library, constraints, cells)
    return Circuit(design, library, loaded.spef, wire_values, cells, pins, connectivity(design, pins))
