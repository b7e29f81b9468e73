"""Reads a routed design's files."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from repeaterflow.delay.cells import usable_repeaters
from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.def_.reader import DefFile, read_def
from repeaterflow.formats.liberty.reader import Library, read_liberty
from repeaterflow.formats.spef.reader import Spef, indexed_spef
from repeaterflow.formats.tech_toml import read_tech
from repeaterflow.formats.text import read_text
from repeaterflow.formats.verilog.reader import Netlist, read_verilog
from repeaterflow.model.library import Cell
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.model.technology import Technology
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.connectivity import connectivity
from repeaterflow.nets.pins import Pins, attach_ports, cell_set, settle_port_directions
from repeaterflow.nets.rc.layer_values import layer_rc
from repeaterflow.project.constraints import Evaluate, add_obstructions, constraints_of, impose


@dataclass
class LoadedDesign:
    files: DesignFiles
    def_file: DefFile
    netlist: Netlist | None
    library: Library
    spef: Spef | None
    evaluate_sdc: Evaluate | None = None  # where a timer runs
    warnings: list[str] = field(default_factory=list)  # the timer's, and those about what it is given


def load(files: DesignFiles, *, with_netlist: bool, for_wiring: bool = True) -> LoadedDesign:
    assert files.def_file
    # Unpacking runs beside the interpreter. The threads have ended before anything forks.
    with ThreadPoolExecutor(2) as pool:
        library = pool.submit(read_liberty, files.liberty)
        spef_text = pool.submit(read_text, files.spef) if files.spef else None
        def_file = read_def(files.def_file, files.lef, for_wiring=for_wiring)
        attach_ports(def_file.design)
        settle_port_directions(def_file.design)
        netlist = read_verilog(files.verilog, def_file.design) if files.verilog and with_netlist else None
        spef = indexed_spef(files.spef, spef_text.result()) if files.spef and spef_text else None
        return LoadedDesign(files, def_file, netlist, library.result(), spef)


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
