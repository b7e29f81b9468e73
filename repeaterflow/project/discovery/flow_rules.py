"""What the flow would not do to the design, and how it times it: from the run's settings and the PDK's own lists."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from repeaterflow.errors import input_error, some_of
from repeaterflow.formats.flow_config import UNKNOWN, read_cell_list, read_make_list, read_tcl_config
from repeaterflow.model.settings import Corner, Settings
from repeaterflow.project.discovery.run_record import RunRecord, path_in_pdk
from repeaterflow.project.discovery.scan import is_file
from repeaterflow.project.discovery.technology import TechnologySearch
from repeaterflow.project.settings_check import FLOW_LISTS, BadSetting, checked_values

MATCHES_NOTHING = ("", "$^", "^$")
EXCLUDED_CELL_FILE = ("PNR_EXCLUDED_CELL_FILE", "DRC_EXCLUDE_CELL_LIST")


def with_flow_lists(settings: Settings, lists: dict[str, list[Any]], source: Path | None) -> Settings:
    """Adds `lists`, and those that an earlier run kept, to the settings of the same names."""
    if not settings.flow_rules:
        return replace(settings, from_flow=())
    try:
        found = checked_values({"from_flow": lists}, Path())["from_flow"]
    except BadSetting as fault:
        raise input_error(source or "", str(fault), fix="correct it, or pass it over with --no-flow-rules") from None
    items = tuple(dict.fromkeys(settings.from_flow + found))
    merged: dict[str, Any] = {}
    for name in FLOW_LISTS:
        given = getattr(settings, name)
        # The user's come last, since the last value of an environment variable counts.
        merged[name] = (*(item for key, item in items if key == name and item not in given), *given)
    return replace(settings, from_flow=items, **merged)


def protections_of(run: RunRecord) -> dict[str, list[Any]]:
    """The flow sets these within each of its steps and takes them away again, so no view has them."""
    names = run.listed("RSZ_DONT_TOUCH_LIST", "RSZ_DONT_TOUCH")
    pattern = run.text("RSZ_DONT_TOUCH_RX", "UNBUFFER_NETS")
    boxes = run.listed("ROUTING_OBSTRUCTIONS")
    boxes += [box.strip() for box in ",".join(_whole_items(run, "GRT_OBS", "GLB_RT_OBS")).split(",") if box.strip()]
    return {
        "dont_touch": names,
        "dont_touch_instance": names,
        "dont_touch_regex": [] if pattern in MATCHES_NOTHING else [pattern],
        "routing_obstruction": boxes,
    }


def _whole_items(run: RunRecord, *names: str) -> list[str]:
    values = [run.variables.get(name) for name in names]
    return [item for value in values for item in ([value] if isinstance(value, str) else run.items_of(value))]


def excluded_cells(run: RunRecord, search: TechnologySearch) -> list[str]:
    """Names and globs. The run's own list replaces the PDK's, as it does in the flow."""
    notes = search.chooser.notes
    recorded = run.listed(*EXCLUDED_CELL_FILE)
    lists = [path for path in map(run.local_file, recorded) if path]
    if len(lists) < len(recorded) or not recorded:
        lists += _lists_of_pdk(search)
        if recorded and not (lists and all(map(path_in_pdk, recorded))):
            notes.append(f"the run's list of excluded cells, {recorded[0]}, is not here; give them with --dont-use")

    cells = [cell for path in dict.fromkeys(lists) for cell in read_cell_list(path)]
    cells += run.listed("EXTRA_EXCLUDED_CELLS", "DONT_USE_CELLS")
    for makefile in _platform_makefiles(search):
        words = read_make_list(makefile, "DONT_USE_CELLS")
        if any(UNKNOWN in word for word in words):
            notes.append(f"{makefile.name}: DONT_USE_CELLS needs make to be read in full; give it with --dont-use")
        # A pattern may have a library's name in front, as OpenROAD takes it.
        cells += [word.rpartition("/")[2] for word in words if not re.search(r"[$(),]", word)]
    return list(dict.fromkeys(cells))


def _lists_of_pdk(search: TechnologySearch) -> list[Path]:
    """Those with the usual names, and any that the configuration of the design's cell library names."""
    lists = search.of_cell_library(search.found["excluded_cells"])
    configs = [path for path in search.of_cell_library(search.found["flow_config"]) if path.suffix == ".tcl"]
    for flow in dict.fromkeys(path.parent for path in configs if path.absolute().parts[-3:-2] == ("libs.tech",)):
        of_flow = [path for path in configs if flow in path.parents]
        fixed = {"STD_CELL_LIBRARY": search.cell_library} if search.cell_library else {}
        config = RunRecord(of_flow[0], read_tcl_config(of_flow, fixed))
        tails = filter(None, map(path_in_pdk, config.listed(*EXCLUDED_CELL_FILE)))
        lists += filter(is_file, (flow.parent.parent / tail for tail in tails))
    return lists


def _platform_makefiles(search: TechnologySearch) -> list[Path]:
    """Of a folder with many platforms, only the one that has the design's cells counts."""
    makefiles = [path for path in search.found["flow_config"] if path.suffix == ".mk"]
    if not makefiles:
        return []
    above_cells = search.cell_lef.absolute().parents if search.cell_lef else ()
    return [path for path in makefiles if path in search.direct or path.absolute().parent in above_cells]


def with_macro_netlists(settings: Settings, run: RunRecord, notes: list[str]) -> Settings:
    """LibreLane times a macro by its netlist where it has that and its parasitics, and not by its Liberty file."""
    if settings.macro_netlist or run.variables.get("STA_MACRO_PRIORITIZE_NL") is False:
        return settings
    if any(corner.macro_spefs for corner in settings.corners) or not settings.corners:
        return settings
    netlists: list[Path] = []
    corners = list(settings.corners)
    for macro in run.macros:
        recorded_netlists = run.items_of(macro.get("nl"))
        recorded_spefs = {corner.name: run.items_of(macro.get("spef"), corner.name) for corner in corners}
        if not recorded_netlists or not run.items_of(macro.get("spef")):
            continue
        if not all(recorded_spefs.values()):
            notes.append(f"{Path(recorded_netlists[0]).name} has no SPEF for some corners; its Liberty file serves")
            continue
        recorded = [*recorded_netlists, *(path for paths in recorded_spefs.values() for path in paths)]
        local = {path: found for path in recorded if (found := run.local_file(path))}
        if absent := [Path(path).name for path in dict.fromkeys(recorded) if path not in local]:
            notes.append(f"the run timed a macro by {some_of(absent)}, which is not here; its Liberty file serves")
            continue
        netlists += [local[path] for path in recorded_netlists]
        for index, corner in enumerate(corners):
            spefs = [local[path] for path in recorded_spefs[corner.name]]
            corners[index] = _with_spefs(corner, list(macro.get("instances") or ()), spefs)
    return replace(settings, macro_netlist=tuple(netlists), corners=tuple(corners))


def _with_spefs(corner: Corner, instances: list[str], spefs: list[Path]) -> Corner:
    added = tuple((instance, spef) for spef in spefs for instance in instances)
    return replace(corner, macro_spefs=corner.macro_spefs + added)
