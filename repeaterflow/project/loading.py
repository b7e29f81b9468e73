"""Reads a routed design's files."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from repeaterflow.errors import some_of
from repeaterflow.formats.def_.reader import DefFile, read_def
from repeaterflow.formats.liberty.reader import Library, read_liberty
from repeaterflow.formats.spef.reader import Spef, indexed_spef
from repeaterflow.formats.text import read_text
from repeaterflow.formats.verilog.agreement import differing_cells
from repeaterflow.formats.verilog.reader import Netlist, read_verilog
from repeaterflow.model.settings import DesignFiles
from repeaterflow.project.constraints import Evaluate
from repeaterflow.project.ports import attach_ports, settle_port_directions


@dataclass
class LoadedDesign:
    files: DesignFiles
    def_file: DefFile
    netlist: Netlist | None
    library: Library
    spef: Spef | None
    evaluate_sdc: Evaluate | None = None  # where a timer runs
    warnings: list[str] = field(default_factory=list)  # the timer's, and those about what it is given
    disagreement: str = ""  # between the cells of the netlist and of the DEF
    libraries: dict[tuple[Path, ...], Library] = field(default_factory=dict)  # those that were read, by their files

    def library_of(self, liberty: tuple[Path, ...]) -> Library:
        """Of any corner; each is read once."""
        if liberty not in self.libraries:
            self.libraries[liberty] = read_liberty(liberty)
        return self.libraries[liberty]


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
        loaded = LoadedDesign(files, def_file, netlist, library.result(), spef)
    loaded.libraries[files.liberty] = loaded.library
    if netlist and (differing := differing_cells(netlist.hierarchy)):
        loaded.disagreement = f"the Verilog and the DEF disagree on {len(differing)} cells ({some_of(differing)})"
        loaded.warnings.append(f"{loaded.disagreement}; the output keeps that difference")
    return loaded
