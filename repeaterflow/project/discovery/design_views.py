"""Finds a design's DEF, and the netlist, parasitics and constraints that go with it."""

import re
from collections import defaultdict
from pathlib import Path

from repeaterflow.errors import input_error
from repeaterflow.project.discovery.choice import Chooser, Score, best, typical_among
from repeaterflow.project.discovery.run_folders import defs_of_runs, views_of_step
from repeaterflow.project.discovery.scan import (
    Listing,
    def_facts,
    folder_of,
    is_folder,
    is_our_output,
    list_files,
    plain_name,
    verilog_names,
)

DESIGN_DEPTH = 3  # results/PLATFORM/DESIGN/VARIANT
VIEW_DEPTH = 2  # spef/nom, verilog/gl
DESIGN_KINDS = ("def_file", "verilog", "spef", "sdc")
STAGE = re.compile(r"([1-9])_(?:(\d)_)?(?:synth|yosys|floorplan|place|cts|grt|route|fill|merge|final)")


def find_def(design_dir: Path, local: Listing, chooser: Chooser) -> Path:
    """`local` are the files directly in `design_dir`."""
    defs = local["def_file"]
    if not defs and is_folder(design_dir / "def"):
        defs = list_files(design_dir / "def")["def_file"]
    if not defs:
        defs = defs_of_runs(design_dir) or _defs_below(design_dir)
    elif _may_be_a_project(design_dir) and not any(def_facts(path).masters for path in defs):
        defs = defs_of_runs(design_dir) or defs  # those at hand are only templates for the pins
    if not defs:
        cause = "has no DEF file, and no nets/ with .graphml or .json files"
        raise input_error(design_dir, cause, fix="give a design's directory, or name the DEF with --def")

    latest = []
    for folder in dict.fromkeys(path.parent for path in defs):
        latest += best([path for path in defs if path.parent == folder], _stage_number)
    return latest[0] if len(latest) == 1 else chooser.ask("def_file", latest)


def _may_be_a_project(folder: Path) -> bool:
    return not is_our_output(folder) and any(is_folder(folder / name) for name in ("runs", "openlane", "librelane"))


def _defs_below(design_dir: Path) -> list[Path]:
    """In a checkout of OpenROAD-flow-scripts, only the results count: its designs and platforms have DEF files too."""
    for results in (design_dir / "results", design_dir / "flow/results"):
        if is_folder(results) and (defs := list_files(results, DESIGN_DEPTH)["def_file"]):
            return defs
    return list_files(design_dir, DESIGN_DEPTH)["def_file"]


def views_of(def_file: Path, local: Listing) -> Listing:
    """The files that go with the DEF: those beside it or in the folders of its views, and else the design folder's."""
    if state := views_of_step(def_file):
        return state
    folder = folder_of(def_file)
    if folder.name.lower() == "def":
        views = list_files(folder.parent, VIEW_DEPTH)
    else:
        views = list_files(folder, VIEW_DEPTH if folder.name == "routing" else 0)  # OpenLane 1 has routing/mca/spef
    name = plain_name(def_file).stem
    beside = [path for path in views["def_file"] if path.parent == folder and not stage_of(path)]
    other_blocks = {plain_name(path).stem for path in beside} - {name}
    abstracts = {plain_name(path).stem for path in views["lef"] if path.parent.name == "lef"} - {name}
    macros = abstracts | other_blocks

    def owners(path: Path) -> set[str]:
        return {path.name.partition(".")[0], path.parent.name}

    def is_of_this_block(path: Path) -> bool:
        """A project keeps all its blocks in the same folders, as `spef/NAME.nom.spef` or `sdc/NAME.sdc`."""
        return f"{path.name}.".startswith(f"{name}.") or path.name.partition(".")[0] not in other_blocks

    for kind in ("spef", "sdc"):
        # Files in the design's own name come first. Those of a macro bear its name, or lie in a folder that does.
        named = [path for path in views[kind] if name in owners(path)]
        rest = [path for path in views[kind] if macros.isdisjoint(owners(path))]
        views[kind] = list(filter(is_of_this_block, named if named and macros else rest))
    views["verilog"] = best(views["verilog"], lambda path: path.parent.name in ("pnl", "gl"))

    found: Listing = defaultdict(list)
    for kind in ("verilog", "spef", "sdc"):
        paths = views[kind] or list(filter(is_of_this_block, local[kind]))
        found[kind] = _of_stage(paths, def_file, or_earlier=kind == "sdc")
    return found


def stage_of(path: Path) -> tuple[int, int] | None:
    """The place of an OpenROAD-flow-scripts result in the flow: `6_final` comes after `6_1_fill`."""
    found = STAGE.match(path.name.lower())
    return (int(found[1]), int(found[2] or 10)) if found else None


def _stage_number(path: Path) -> int:
    stage, step = stage_of(path) or (0, 0)
    return 100 * stage + step


def _of_stage(paths: list[Path], def_file: Path, *, or_earlier: bool) -> list[Path]:
    """Where the DEF is one stage's, another stage's netlist or parasitics describe another design."""
    if not (stage := stage_of(def_file)):
        return paths
    stages = {path: found for path in paths if (found := stage_of(path))}
    fitting = [found for found in stages.values() if found == stage or (or_earlier and found < stage)]
    if fitting:
        return [path for path in stages if stages[path] == max(fitting)]
    return [path for path in paths if path not in stages]


def companion(kind: str, paths: list[Path], def_file: Path, chooser: Chooser, *, with_note: bool = True) -> Path | None:
    """The one SPEF or SDC among `paths`: the typical corner's, or else the one that is named just as the DEF."""
    if not paths:
        return None
    return chooser.one(kind, paths, typical_among(paths), _is_plain(kind, def_file), with_note=with_note)


def _is_plain(kind: str, def_file: Path) -> Score:
    return lambda path: plain_name(path).stem == plain_name(def_file).stem and path.parent.name == kind


def netlist_files(paths: list[Path], def_file: Path, chooser: Chooser) -> tuple[Path, ...]:
    """The file with the top module, and those with the modules below it; cell models and test benches stay out."""
    if len(paths) < 2:
        return tuple(paths)
    design = def_facts(def_file)
    names = {path: verilog_names(path) for path in paths}
    all_modules = set().union(*(modules for modules, _ in names.values()))

    def has_supplies(path: Path) -> bool:
        return path.parent.name in ("gl", "routing") and ".nl." not in path.name

    chosen: list[Path] = []
    wanted = [design.top]
    for module in wanted:
        homes = best([path for path in paths if module in names[path][0]], has_supplies)
        if len(homes) != 1:
            return (chooser.ask("verilog", homes or paths),)
        if homes[0] not in chosen:
            chosen += homes
            defined, mentioned = names[homes[0]]
            wanted += sorted(mentioned & (all_modules - defined - design.masters))
    return tuple(chosen)
