"""Finds the files of a design: by extension, in the design's directory and in each PDK directory."""

import os
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from repeaterflow.errors import input_error
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.project.discovery.choice import NOUNS, Chooser, ambiguous, best, option_of, typical_among
from repeaterflow.project.discovery.corners import CornerChooser
from repeaterflow.project.discovery.scan import (
    Listing,
    def_facts,
    is_def,
    kind_of,
    list_files,
    plain_name,
    project_of,
    verilog_names,
)
from repeaterflow.project.discovery.technology import TechnologySearch

DESIGN_DEPTH = 3  # results/PLATFORM/DESIGN/VARIANT
VIEW_DEPTH = 2  # spef/nom, verilog/gl
PDK_DEPTH = 5  # PDK/libs.tech/klayout/tech, with room to spare
DESIGN_KINDS = ("def_file", "verilog", "spef", "sdc")
TECHNOLOGY_KINDS = ("lef", "liberty", "gds", "layer_map", "layer_styles", "set_rc", "tech")
STAGE = re.compile(r"([1-9])_(?:(\d)_)?(?:synth|yosys|floorplan|place|cts|grt|route|fill|merge|final)")


def find_files(design_dir: Path | str, settings: Settings, need_design: bool = True) -> DesignFiles:
    """Every input of a run. A setting that names files replaces the search for their kind.

    Without `need_design`, `design_dir` may be a PDK, and only technology files are looked for.
    """
    return _found(Path(design_dir), settings, Chooser(), need_design)[0]


def find_inputs(design_dir: Path | str, settings: Settings) -> tuple[DesignFiles, Settings]:
    """As `find_files`. For sign-off, settings that name no corners get those that are found."""
    if settings.goal != "signoff" or settings.corners:
        return find_files(design_dir, settings), settings
    chooser = CornerChooser()
    files, search = _found(Path(design_dir), settings, chooser, True)
    if not files.def_file:
        return files, settings
    files, corners = chooser.with_corners(files, search.configured)
    return files, replace(settings, corners=corners)


def _found(
    design_dir: Path, settings: Settings, chooser: Chooser, need_design: bool
) -> tuple[DesignFiles, TechnologySearch]:
    if is_def(design_dir):
        design_dir, settings = project_of(design_dir), replace(settings, def_file=design_dir)
    _check_named_files(settings)
    local = list_files(design_dir)
    has_def = settings.def_file or local["def_file"]
    nets = _graph_nets(design_dir) if need_design and not has_def else ()
    def_file = settings.def_file
    if need_design and not def_file and not nets:
        def_file = _latest_def(local["def_file"] or _defs_below(design_dir))

    search = TechnologySearch(def_file, chooser)
    inputs = local if need_design else list_files(design_dir, PDK_DEPTH)
    search.add(_without_results(inputs, design_dir), design_dir, rank=2)
    for folder in settings.pdk:
        search.add(list_files(folder, PDK_DEPTH), folder, rank=1)
    search.add(_by_kind(settings.extra), None, rank=0)
    tech = settings.tech or search.single("tech")
    if nets:
        if not tech:
            raise input_error(design_dir, "has nets/ but no tech.toml", fix="add one, or name it with --tech")
        return DesignFiles(tech=tech, nets=nets), search

    corner = settings.corners[0] if settings.corners else None
    lef = settings.lef or search.lef()
    liberty = corner.liberty if corner else settings.liberty or search.liberty(lef)
    if need_design:
        _require("lef", lef, design_dir, settings)
        _require("liberty", liberty, design_dir, settings)
    elif not tech and not lef:
        raise input_error(design_dir, "has no tech.toml and no LEF file", fix="give a technology's directory")
    layer_map = settings.layer_map or (search.layer_map(lef) if need_design else None)
    spef, sdc, verilog = (corner and corner.spef) or settings.spef, settings.sdc, settings.verilog
    if def_file:
        views = _views(def_file, local)
        spef = spef or _companion("spef", views["spef"], def_file, chooser)
        sdc = sdc or _companion("sdc", views["sdc"], def_file, chooser)
        verilog = verilog or _netlist(_of_stage(views["verilog"], def_file), def_file)
    return DesignFiles(
        def_file=def_file,
        lef=lef,
        liberty=liberty,
        verilog=verilog,
        spef=spef,
        sdc=sdc,
        gds=settings.gds or search.gds(lef),
        layer_map=layer_map,
        layer_styles=settings.layer_styles or search.layer_styles(layer_map),
        set_rc=settings.set_rc or search.single("set_rc"),
        tech=tech,
        notes=tuple(chooser.notes),
    ), search


def _check_named_files(settings: Settings) -> None:
    named = [(kind, getattr(settings, kind)) for kind in (*DESIGN_KINDS, *TECHNOLOGY_KINDS, "extra")]
    named += [(f"corners.{corner.name}", (*corner.liberty, corner.spef)) for corner in settings.corners]
    for setting, value in named:
        for path in filter(None, value if isinstance(value, tuple) else (value,)):
            if not os.path.isfile(path):  # noqa: PTH113  (Path.is_file raises on an overlong name)
                cause = "is not a file" if os.path.lexists(path) else "does not exist"
                also = ", or give --pdk" if setting in TECHNOLOGY_KINDS else ""
                raise input_error(path, cause, fix=f"correct the setting '{setting}'{also}")


def _require(kind: str, paths: tuple[Path, ...], design_dir: Path, settings: Settings) -> None:
    if not paths:
        where = "".join(f" or in {folder}" for folder in settings.pdk)
        fix = f"give the technology's directory with --pdk, or the files with {option_of(kind)}"
        raise input_error(design_dir, f"no {NOUNS[kind]} file for this design is here{where}", fix=fix)


def _by_kind(paths: tuple[Path, ...]) -> Listing:
    listing: Listing = defaultdict(list)
    for path in paths:
        if (kind := kind_of(path)) not in TECHNOLOGY_KINDS:
            raise input_error(path, "has no extension of a technology file", fix="take it out of the setting 'extra'")
        listing[kind].append(path)
    return listing


def _graph_nets(design_dir: Path) -> tuple[Path, ...]:
    folder = design_dir / "nets"
    by_name: dict[str, Path] = {}
    for path in list_files(folder)["nets"] if folder.is_dir() else ():
        if (other := by_name.setdefault(plain_name(path).stem, path)) != path:
            raise input_error(path, f"names the same net as {other}", fix="remove or rename one")
    return tuple(by_name.values())


def _defs_below(design_dir: Path) -> list[Path]:
    """Of the one design further down: a flow's results folder, or a folder per view as LibreLane's `final` has."""
    defs = list_files(design_dir, DESIGN_DEPTH)["def_file"]
    if not defs:
        cause = "has no DEF file, and no nets/ with .graphml or .json files"
        raise input_error(design_dir, cause, fix="give a design's directory, or name the DEF with --def")
    if len({path.parent for path in defs}) > 1:
        raise ambiguous("def_file", defs)
    return defs


def _views(def_file: Path, local: Listing) -> Listing:
    """The files that go with the DEF: those beside it or in the folders of its views, and else the design folder's."""
    folder = def_file.absolute().parent if def_file.parent.name in ("", "..") else def_file.parent
    views = list_files(folder.parent, VIEW_DEPTH) if folder.name.lower() == "def" else list_files(folder)
    name = plain_name(def_file).stem
    others = {plain_name(path).stem for path in views["def_file"] if path.parent == folder and not _stage(path)} - {
        name
    }

    macros = {plain_name(path).stem for path in views["lef"] if path.parent.name == "lef"} - {name} | others

    def is_own(path: Path) -> bool:
        """A project keeps all its blocks in the same folders, as `spef/NAME.nom.spef` or `sdc/NAME.sdc`."""
        return not others or f"{path.name}.".startswith(f"{name}.") or path.name.partition(".")[0] not in others

    for kind in ("spef", "sdc"):
        # Files in the design's own name come first. Those of a macro bear its name, or lie in a folder that does.
        named = [path for path in views[kind] if name in (path.name.partition(".")[0], path.parent.name)]
        rest = [path for path in views[kind] if macros.isdisjoint((path.name.partition(".")[0], path.parent.name))]
        views[kind] = list(filter(is_own, named if named and macros else rest))
    views["verilog"] = best(views["verilog"], lambda path: path.parent.name in ("pnl", "gl"))
    return defaultdict(list, {kind: views[kind] or list(filter(is_own, local[kind])) for kind in DESIGN_KINDS})


def _stage(path: Path) -> tuple[int, int] | None:
    """The place of an OpenROAD-flow-scripts result in the flow: `6_final` comes after `6_1_fill`."""
    found = STAGE.match(path.name.lower())
    return (int(found[1]), int(found[2] or 10)) if found else None


def _latest_def(paths: list[Path]) -> Path:
    stages = sorted({_stage(path) or (0, 0) for path in paths})
    latest = [path for path in paths if (_stage(path) or (0, 0)) == stages[-1]]
    if len(latest) > 1:
        raise ambiguous("def_file", latest)
    return latest[0]


def _of_stage(paths: list[Path], def_file: Path, or_earlier: bool = False) -> list[Path]:
    """Where the DEF is one stage's, another stage's netlist or parasitics describe another design."""
    if not (stage := _stage(def_file)):
        return paths
    stages = {path: found for path in paths if (found := _stage(path))}
    fitting = [found for found in stages.values() if found == stage or (or_earlier and found < stage)]
    if fitting:
        return [path for path in stages if stages[path] == max(fitting)]
    return [path for path in paths if path not in stages]


def _companion(kind: str, paths: list[Path], def_file: Path, chooser: Chooser) -> Path | None:
    paths = _of_stage(paths, def_file, or_earlier=kind == "sdc")

    def is_plain(path: Path) -> bool:
        return plain_name(path).stem == plain_name(def_file).stem and path.parent.name == kind

    return chooser.one(kind, paths, typical_among(paths), is_plain) if paths else None


def _netlist(paths: list[Path], def_file: Path) -> tuple[Path, ...]:
    """The file with the top module, and those with the modules below it; cell models and test benches stay out."""
    if len(paths) < 2:
        return tuple(paths)
    design = def_facts(def_file)
    names = {path: verilog_names(path) for path in paths}
    chosen: list[Path] = []
    wanted = [design.top]
    for module in wanted:
        homes = [path for path in paths if module in names[path][0]]
        homes = best(homes, lambda path: path.parent.name == "gl" and ".nl." not in path.name)  # that has no supplies
        if len(homes) != 1:
            raise ambiguous("verilog", homes or paths)
        if homes[0] not in chosen:
            chosen += homes
            defined, mentioned = names[homes[0]]
            elsewhere = set().union(*(modules for modules, _ in names.values())) - defined - design.masters
            wanted += sorted(mentioned & elsewhere)
    return tuple(chosen)


def _without_results(listing: Listing, design_dir: Path) -> Listing:
    """The listing without what was made from the design: our own layout and styles, a flow's layout and abstracts."""
    ours = {plain_name(path).stem for path in listing["markers"]}
    if ours and (design_dir / "report.json").exists():
        ours |= {plain_name(path).stem for path in listing["def_file"]}

    def is_result(kind: str, path: Path) -> bool:
        return bool(_stage(path)) or (kind in ("gds", "layer_styles") and plain_name(path).stem in ours)

    return defaultdict(list, {kind: [p for p in paths if not is_result(kind, p)] for kind, paths in listing.items()})
