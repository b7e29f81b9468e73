"""The macros that OpenROAD.STAPostPNR times by their gates and wires, and not by a Liberty model."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.liberty.reader import read_liberty
from repeaterflow.formats.text import read_text
from repeaterflow.timer.cells import modules_in

SKIPPED_MODEL = "/// sta-blackbox"
EXTRA_SPEF_CORNERS = ("min_*", "nom_*", "max_*")  # EXTRA_SPEFS has a module, then a file for each of these


@dataclass
class GateLevelMacros:
    netlists: list[str] = field(default_factory=list)
    spefs: dict[str, dict[str, list[str]]] = field(default_factory=dict)  # by corner, then by instance or module
    without_liberty: list[str] = field(default_factory=list)  # modules


def gate_level_macros(config: Any, toolbox: Any, liberty_by_corner: dict[str, list[str]]) -> GateLevelMacros:
    macros = GateLevelMacros(spefs={corner: {} for corner in liberty_by_corner})
    netlists_by_corner = {}
    for corner, spefs in macros.spefs.items():
        _, _, netlists, instance_spefs = toolbox.get_timing_files_categorized(
            config, corner, prioritize_nl=config["STA_MACRO_PRIORITIZE_NL"]
        )
        netlists_by_corner[corner] = list(dict.fromkeys(map(str, netlists)))
        for instance, spef in instance_spefs:
            spefs.setdefault(instance, []).append(str(spef))
    first_corner, macros.netlists = next(iter(netlists_by_corner.items()))
    for corner, netlists in netlists_by_corner.items():
        if netlists != macros.netlists:
            raise RepeaterFlowError(
                f"a macro has a netlist and a SPEF at only one of the corners {first_corner} and {corner}; "
                "give it a SPEF for each, or set STA_MACRO_PRIORITIZE_NL to false"
            )

    models = [str(path) for path in config.get("EXTRA_VERILOG_MODELS") or ()]
    if not (models or macros.netlists):
        return macros
    library = read_liberty(map(Path, liberty_by_corner[first_corner]))
    for model in models:
        # The flow's timer takes a Liberty cell before a module of the same name.
        is_modelled = any(module in library for module in _modules(model))
        if not is_modelled and SKIPPED_MODEL not in read_text(Path(model)):
            macros.netlists.append(model)
    modules = {module for netlist in macros.netlists for module in _modules(netlist)}
    macros.without_liberty = sorted(module for module in modules if module not in library)
    _add_extra_spefs(macros, config, toolbox, modules)
    return macros


def _modules(netlist: str) -> list[str]:
    return modules_in(read_text(Path(netlist)))


def _add_extra_spefs(macros: GateLevelMacros, config: Any, toolbox: Any, modules: set[str]) -> None:
    entries = [str(entry) for entry in config["EXTRA_SPEFS"] or ()]
    entry_length = 1 + len(EXTRA_SPEF_CORNERS)
    for start in range(0, len(entries), entry_length):
        module, *files = entries[start : start + entry_length]
        by_wildcard = {wildcard: [file] for wildcard, file in zip(EXTRA_SPEF_CORNERS, files)}
        for corner, spefs in macros.spefs.items() if module in modules else ():
            spefs[module] = [str(spef) for spef in toolbox.filter_views(config, by_wildcard, corner)[:1]]
