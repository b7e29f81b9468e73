"""Any technology as a `Tech`: a tech.toml as it is, or a PDK or a design reduced to layers and linear cells."""

from dataclasses import replace
from pathlib import Path

from repeaterflow.formats.tech_toml import read_tech
from repeaterflow.model.graph_tech import Tech
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.project.discovery.design_files import find_files
from repeaterflow.project.discovery.scan import list_files

CALIBRATION_NETS = 2000


def read_any_tech(directory: Path, settings: Settings) -> tuple[Tech, str, list[str]]:
    """The technology, where its wire values came from, and warnings."""
    if directory.is_file():
        return read_tech(directory), "tech.toml", []
    files = find_files(directory, settings, need_design=bool(settings.def_file or list_files(directory)["def_file"]))
    if files.tech and not files.lef:
        return read_tech(files.tech), "tech.toml", []
    return _from_pdk(files, settings)


def _from_pdk(files: DesignFiles, settings: Settings) -> tuple[Tech, str, list[str]]:
    # Imported here, since a tech.toml needs none of these, and they take ten times as long to load as it to read.
    from repeaterflow.delay.cells import linear_fit, usable_repeaters
    from repeaterflow.formats.def_.reader import empty_design, read_def
    from repeaterflow.formats.lef.reader import read_lef
    from repeaterflow.formats.liberty.reader import read_liberty
    from repeaterflow.formats.spef.reader import read_spef
    from repeaterflow.nets.rc.layer_values import calibrated, layer_rc

    given = read_tech(files.tech) if files.tech else Tech({})
    if not files.liberty:
        return given, "tech.toml", []
    library = read_liberty(files.liberty)
    design = read_def(files.def_file, files.lef).design if files.def_file else empty_design("", read_lef(files.lef))
    wires = layer_rc(design, given, files.set_rc, (library.resistance_unit_ohm, library.capacitance_unit_ff))
    if files.spef:
        spef = read_spef(files.spef)
        sampled = range(0, len(design.nets), len(design.nets) // CALIBRATION_NETS + 1)
        found = {index: net for index in sampled if (net := spef.net(design.nets[index].name, couplings=False))}
        if found:
            total_ohm = [sum(ohm for _, _, ohm in net.resistors) for net in found.values()]
            wires = calibrated(design, wires, list(found), total_ohm, [sum(net.ground_ff) for net in found.values()])
    cells = []
    for cell in usable_repeaters(library, settings.dont_use, settings.use):
        if macro := design.tech.macros.get(cell.name):
            cells.append(linear_fit(cell, macro.width * macro.height / design.tech.dbu_per_um**2))
    tech = replace(given, layers=wires.wires, via_ohm=wires.via_ohm, repeaters=tuple(cells), inverter=None)
    return tech, wires.source, [*files.notes, *wires.warnings]
