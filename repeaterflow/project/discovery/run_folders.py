"""Where LibreLane and OpenLane keep the results of a run, and its record.

PROJECT/runs/TAG/resolved.json      LibreLane and OpenLane 2; `final/` has a folder for each view,
                 final/             and each numbered step has the state that it ended in
                 NN-STEP/state_out.json
PROJECT/runs/TAG/config.tcl         OpenLane 1
                 results/final/
PROJECT/signoff/BLOCK/openlane-signoff/resolved.json     a Caravel project, whose root has the views of all blocks
"""

import re
from pathlib import Path
from typing import Any

from repeaterflow.formats.flow_config import read_json_table
from repeaterflow.project.discovery import scan
from repeaterflow.project.discovery.scan import above, is_file, is_folder, is_our_output, subfolders

RECORD = "resolved.json"
RUN_DEPTH = 4  # openlane/BLOCK/runs/TAG
VIEW_FOLDERS = frozenset(
    """def gds json_h klayout_gds lef lib mag mag_gds maglef nl odb pnl render sdc sdf spef spi spice verilog vh
    cdl""".split()  # noqa: SIM905
)


def defs_of_runs(folder: Path, depth: int = RUN_DEPTH) -> list[Path]:
    """The last DEF of each run in or below `folder`."""
    for results in (folder / "final/def", folder / "results/final/def"):
        if is_folder(results) and (defs := scan.list_files(results)["def_file"]):
            return defs
    # A run that was stopped has no `final`.
    for routing in (folder / "routing", folder / "results/routing"):
        if is_folder(routing) and (defs := scan.list_files(routing)["def_file"]):
            return defs
    if is_file(folder / RECORD):
        for views in _states(folder):
            if views["def_file"]:
                return views["def_file"]
    if depth == 0:
        return []
    by_target: dict[Path, Path] = {}  # a link to the latest run is no second run
    for child in subfolders(folder):
        if not is_our_output(child):
            for path in defs_of_runs(child, depth - 1):
                by_target.setdefault(path.resolve(), path)
    return list(by_target.values())


def views_of_step(def_file: Path) -> scan.Listing | None:
    """Where a step of a run wrote the DEF: the views of the last state that still has it."""
    run = above(scan.folder_of(def_file))
    if not is_file(run / RECORD) or not is_file(def_file.parent / "state_out.json"):
        return None
    return next((views for views in _states(run) if any(map(def_file.samefile, views["def_file"]))), None)


def _states(run: Path) -> list[scan.Listing]:
    """The files of each step's state, the last step's first."""
    states = [step / "state_out.json" for step in reversed(steps_of(run))]
    return [_files_of_state(read_json_table(state), run) for state in states if is_file(state)]


def steps_of(run: Path) -> list[Path]:
    """Their folders, in the order in which they ran."""
    numbers = {step: int(found[1]) for step in subfolders(run) if (found := re.match(r"(\d{1,6})-", step.name))}
    return sorted(numbers, key=numbers.__getitem__)


def _files_of_state(state: dict[str, Any], run: Path) -> scan.Listing:
    views = {
        "def_file": state.get("def"),
        "verilog": state.get("pnl") or state.get("nl"),
        "spef": state.get("spef"),
        "sdc": state.get("sdc"),
    }
    listing = scan.Listing(list)
    for kind, view in views.items():
        by_corner = view if isinstance(view, dict) else {"*": view}
        for recorded in by_corner.values():
            if isinstance(recorded, str) and (path := found_by_tail(recorded, [run])):
                listing[kind].append(path)
    return listing


def found_by_tail(recorded: str, folders: list[Path]) -> Path | None:
    """The file that a path of another machine stands for: the longest end of it that exists under one of `folders`."""
    parts = [part for part in recorded.split("/") if part]
    for start in range(len(parts)):
        for folder in folders:
            path = folder.joinpath(*parts[start:])
            for spelling in (path, Path(f"{path}.gz")):
                if is_file(spelling):
                    return spelling
    return None


def final_tree(def_file: Path) -> Path | None:
    """The tree of views that the DEF is in. A project's root has such folders too, among much else, and is none."""
    folder = scan.folder_of(def_file)
    if is_our_output(folder):
        return folder / "final" if is_folder(folder / "final/def") else None
    if folder.name.lower() != "def":
        return None
    tree = folder.parent
    if tree.resolve().name == "final":
        return tree
    has_only_views = {child.name for child in subfolders(tree) if not is_our_output(child)} <= VIEW_FOLDERS
    return tree if has_only_views and len(scan.list_files(folder)["def_file"]) == 1 else None


def record_of(def_file: Path, top: str) -> Path | None:
    """The file with the settings of the run that made the DEF."""
    folder = scan.folder_of(def_file)
    tree = folder.parent if folder.name.lower() == "def" else folder
    run = above(tree)
    places = [folder / RECORD, tree / RECORD, tree / "signoff" / top / "openlane-signoff" / RECORD]
    if tree != folder or is_file(folder / "state_out.json"):
        places.append(run / RECORD)
    if run.resolve().name == "results":
        places.append(above(run) / "config.tcl")
    return next(filter(is_file, places), None)
