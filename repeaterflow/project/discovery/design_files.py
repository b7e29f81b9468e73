"""Finds every input of a run: in the design's directory, in what the flow left of its run, and in each PDK directory.

A setting wins over the run's record, and that over what the names of files suggest.
"""

import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from repeaterflow.errors import input_error
from repeaterflow.model.settings import Corner, DesignFiles, Settings
from repeaterflow.project.discovery import flow_rules, run_sdc
from repeaterflow.project.discovery.choice import NOUNS, Chooser, name_words, option_of, volts
from repeaterflow.project.discovery.corners import (
    SAME_VOLTAGE_V,
    WIRES_OF_CELLS,
    LibertyChoice,
    marked,
    paired_corners,
    wire_corners,
)
from repeaterflow.project.discovery.design_views import (
    DESIGN_KINDS,
    companion,
    find_def,
    netlist_files,
    stage_of,
    views_of,
)
from repeaterflow.project.discovery.run_corners import RunCorners, default_corner
from repeaterflow.project.discovery.run_folders import final_tree
from repeaterflow.project.discovery.run_record import LIBERTY_VARIABLES, RunRecord, read_run
from repeaterflow.project.discovery.scan import (
    PDK_DEPTH,
    Listing,
    above,
    is_def,
    is_file,
    is_our_output,
    kind_of,
    list_files,
    plain_name,
    project_of,
)
from repeaterflow.project.discovery.technology import PROJECT_RANK, TechnologySearch
from repeaterflow.project.settings_check import as_paths

TECHNOLOGY_KINDS = ("lef", "liberty", "gds", "layer_map", "layer_styles", "set_rc", "tech")
TIMER_KINDS = ("further_sdc", "corner_tcl", "macro_netlist")
PDK_RANK = 1
EXTRA_RANK = 0


def find_files(design_dir: Path | str, settings: Settings, need_design: bool = True) -> DesignFiles:
    """Without `need_design`, `design_dir` may be a PDK, and only technology files are looked for."""
    if need_design:
        return find_inputs(design_dir, settings)[0]
    return _technology_alone(Path(design_dir), settings)


def find_inputs(design_dir: Path | str, settings: Settings) -> tuple[DesignFiles, Settings]:
    """The files, and the settings with what was found: the corners, and the flow's rules for the design.

    The files are those of the first corner. All that the user must settle is raised in one error.
    """
    design_dir = Path(design_dir)
    if is_def(design_dir):
        settings = replace(settings, def_file=design_dir)
        design_dir = project_of(design_dir)
    _check_named_files(settings)
    local = list_files(design_dir)
    if not settings.def_file and not local["def_file"] and (nets := _graph_nets(design_dir)):
        return _graph_files(design_dir, local, nets, settings), settings
    return _RoutedSearch(design_dir, local, settings).inputs()


class _RoutedSearch:
    def __init__(self, design_dir: Path, local: Listing, settings: Settings) -> None:
        self.design_dir = design_dir
        self.settings = settings
        self.chooser = Chooser()
        self.def_file = settings.def_file or find_def(design_dir, local, self.chooser)
        self.views = views_of(self.def_file, local)
        self.search = TechnologySearch(self.def_file, self.chooser)
        self.run = self._read_run()
        if not settings.pdk:
            self.settings = replace(settings, pdk=self.run.pdk)
        _add_folders(self.search, design_dir, local, replace(settings, pdk=self.run.pdk))
        self._add_files_of_run()

    def _is_in_design_dir(self) -> bool:
        """A flow's adapter gives an empty directory and names every file. Then what lies around them is not read."""
        is_below = self.def_file.absolute().is_relative_to(self.design_dir.absolute())  # perhaps by way of a link
        return is_below or self.def_file.parent.resolve().is_relative_to(self.design_dir.resolve())

    def _read_run(self) -> RunRecord:
        settings = self.settings
        tree = project_of(self.def_file)
        names_all = bool(settings.lef and (settings.liberty or settings.corners)) and not self._is_in_design_dir()
        # An output's own settings hold all that was read for it.
        if names_all or is_our_output(tree) or is_our_output(above(tree)):
            return RunRecord(pdk=settings.pdk)
        return read_run(self.def_file, settings.pdk, self.chooser.notes, with_config=settings.flow_rules)

    def _add_files_of_run(self) -> None:
        """Those of the macros, and the cells' Liberty files, where no folder of the search has them."""
        run = self.run
        search = self.search
        if not run.variables:
            return
        run.given_files = [path for kind in ("lef", "liberty", "gds") for path in search.found[kind]]
        known = {path.resolve() for path in run.given_files}
        recorded = run.liberty_of("") + run.listed("LIB_TYPICAL", "LIB_SLOWEST", "LIB_FASTEST")
        recorded += run.listed("EXTRA_LEFS", "EXTRA_GDS", "EXTRA_GDS_FILES")
        recorded += [path for macro in run.macros for view in ("lef", "gds") for path in run.items_of(macro.get(view))]
        listing: Listing = defaultdict(list)
        for path in filter(None, map(run.local_file, recorded)):
            if path.resolve() not in known and (kind := kind_of(path)):
                listing[kind].append(path)
        search.add(listing, None, PROJECT_RANK)

    def inputs(self) -> tuple[DesignFiles, Settings]:
        settings = self.settings
        search = self.search
        lef = settings.lef or search.lef()
        self._require("lef", lef)
        corners = settings.corners or self._corners(lef)
        first = corners[0]
        self._require("liberty", first.liberty)
        spef = first.spef or settings.spef or companion("spef", self.views["spef"], self.def_file, self.chooser)
        if first.name:
            settings = replace(settings, corners=corners)

        sdc = settings.sdc or self._sdc()
        layer_map = settings.layer_map or search.layer_map(lef)
        files = DesignFiles(
            def_file=self.def_file,
            lef=lef,
            liberty=first.liberty,
            verilog=settings.verilog or netlist_files(self.views["verilog"], self.def_file, self.chooser),
            spef=spef,
            sdc=sdc,
            further_sdc=settings.further_sdc,
            gds=settings.gds or search.gds(lef),
            layer_map=layer_map,
            layer_styles=settings.layer_styles or search.layer_styles(layer_map),
            set_rc=settings.set_rc or search.single("set_rc"),
            tech=settings.tech or search.single("tech"),
            final_tree=str(final_tree(self.def_file) or "") if self._is_in_design_dir() else "",
            run_config=self.run.config_file,
        )
        settings = self._with_flow_rules(settings, files)
        self.chooser.stop_at_questions()
        return replace(files, notes=tuple(dict.fromkeys(self.chooser.notes))), settings

    def _require(self, kind: str, paths: tuple[Path, ...]) -> None:
        if paths:
            return
        where = "".join(f" or in {folder}" for folder in self.settings.pdk)
        technology = f"the folder of {name}" if (name := self.run.text("PDK")) else "the technology's directory"
        fix = f"give {technology} with --pdk, or the files with {option_of(kind)}"
        self.chooser.questions.append(f"{self.design_dir}: no {NOUNS[kind]} file for this design is here{where}; {fix}")

    def _corners(self, lef: tuple[Path, ...]) -> tuple[Corner, ...]:
        """At least one. A corner with no name stands for a design that is taken in just one."""
        settings = self.settings
        run = self.run
        libraries = [[path] for path in settings.liberty] or self.search.libraries(lef)
        supply_v = 0.0 if settings.liberty else settings.supply or self._supply_of_run_v()
        choice = LibertyChoice(self.search, run, supply_v)
        if not libraries:
            return (Corner("", ()),)

        is_runs_supply = not settings.supply or abs(settings.supply - self._supply_of_run_v()) < SAME_VOLTAGE_V
        if run.corners and not settings.liberty and is_runs_supply:
            of_run = RunCorners(run, self.search, choice, libraries, self.views["spef"])
            if corners := of_run.corners(needs_all=settings.signs_off, shared_spef=settings.spef):
                return corners
        elif settings.signs_off or (run.listed(*LIBERTY_VARIABLES) and not settings.liberty):
            return self._paired_corners(libraries, choice)
        return (Corner("", tuple(choice.typical(library, with_note=True) for library in libraries)),)

    def _supply_of_run_v(self) -> float:
        run = self.run
        return volts(name_words(default_corner(run))) if run.corners else run.supply_v

    def _paired_corners(self, libraries: list[list[Path]], choice: LibertyChoice) -> tuple[Corner, ...]:
        settings = self.settings
        if settings.signs_off and not settings.liberty:
            for library in libraries:
                choice.ask_for_missing(library)
        chosen = [choice.for_sides(library) for library in libraries]
        cells = {side: tuple(files[side] for files in chosen) for side in WIRES_OF_CELLS}

        spefs = [settings.spef] if settings.spef else self.views["spef"]
        extremes = marked("spef", "slow", spefs) + marked("spef", "fast", spefs)
        others = [path for path in spefs if path not in extremes]
        nominal = companion("spef", spefs, self.def_file, self.chooser, with_note=not extremes) if others else None

        corners = paired_corners(cells, wire_corners(spefs, nominal), self.chooser.notes)
        if len(corners) == 1:
            return (replace(corners[0], name=""),)
        if settings.signs_off:
            return corners
        return tuple(sorted(corners, key=lambda corner: corner.name != "typical"))

    def _sdc(self) -> Path | None:
        if path := run_sdc.signoff_sdc(self.run, self.chooser, is_needed=self.settings.needs_timer):
            return path
        # The `final` tree of an output has the flow's SDC, and the output itself the one that was signed off with.
        output = above(project_of(self.def_file))
        if is_our_output(output) and len(kept := list_files(output)["sdc"]) == 1:
            return kept[0]
        modes = {path.resolve() for path in (*self.settings.further_sdc, *self.settings.dont_touch_sdc)}
        paths = [path for path in self.views["sdc"] if path.resolve() not in modes] or self.views["sdc"]
        return companion("sdc", paths, self.def_file, self.chooser)

    def _with_flow_rules(self, settings: Settings, files: DesignFiles) -> Settings:
        run = self.run
        notes = self.chooser.notes
        if not settings.flow_rules:
            return replace(settings, from_flow=())
        if run.config_file and settings.needs_timer:
            settings = replace(settings, corner_tcl=settings.corner_tcl or run_sdc.corner_script(run, self.chooser))
            settings = flow_rules.with_macro_netlists(settings, run, notes)
        if run.config_file and files.sdc and not settings.sdc and run_sdc.leaves_clocks_to_the_flow(files.sdc):
            settings = replace(settings, propagate_clocks=True)

        sdcs = [path for path in (files.sdc, *files.further_sdc, *settings.dont_touch_sdc) if path]
        protecting = run_sdc.protecting_sdcs(run, sdcs, notes)
        scripts = [*sdcs, *protecting, *filter(None, [settings.corner_tcl])]
        lists = flow_rules.protections_of(run)
        lists["dont_use"] = flow_rules.excluded_cells(run, self.search)
        lists["dont_touch_sdc"] = protecting
        lists["sdc_env"] = run_sdc.sdc_environment(run, scripts)
        return flow_rules.with_flow_lists(settings, lists, run.config_file)


def _add_folders(search: TechnologySearch, design_dir: Path, listing: Listing, settings: Settings) -> None:
    search.add(_without_results(listing, design_dir), design_dir, PROJECT_RANK)
    for folder in settings.pdk:
        search.add(list_files(folder, PDK_DEPTH), folder, PDK_RANK)
    search.add(_by_kind(settings.extra), None, EXTRA_RANK)
    search.drop_other_pdks()
    if settings.lef:
        search.found["lef"] = list(settings.lef)


def _graph_files(design_dir: Path, local: Listing, nets: tuple[Path, ...], settings: Settings) -> DesignFiles:
    search = TechnologySearch(None, Chooser())
    _add_folders(search, design_dir, local, settings)
    tech = settings.tech or search.single("tech")
    search.chooser.stop_at_questions()
    if not tech:
        raise input_error(design_dir, "has nets/ but no tech.toml", fix="add one, or name it with --tech")
    return DesignFiles(tech=tech, nets=nets)


def _technology_alone(folder: Path, settings: Settings) -> DesignFiles:
    _check_named_files(settings)
    search = TechnologySearch(None, Chooser())
    _add_folders(search, folder, list_files(folder, PDK_DEPTH), settings)
    tech = settings.tech or search.single("tech")
    lef = settings.lef or search.lef()
    if not tech and not lef:
        raise input_error(folder, "has no tech.toml and no LEF file", fix="give a technology's directory")
    liberty = settings.corners[0].liberty if settings.corners else settings.liberty
    if not liberty:
        choice = LibertyChoice(search, RunRecord(), settings.supply or 0.0)
        liberty = tuple(choice.typical(library, with_note=True) for library in search.libraries(lef))
    set_rc = settings.set_rc or search.single("set_rc")
    search.chooser.stop_at_questions()
    return DesignFiles(lef=lef, liberty=liberty, set_rc=set_rc, tech=tech, notes=tuple(search.chooser.notes))


def _check_named_files(settings: Settings) -> None:
    named = [(kind, getattr(settings, kind)) for kind in (*DESIGN_KINDS, *TECHNOLOGY_KINDS, *TIMER_KINDS, "extra")]
    for corner in settings.corners:
        macro_spefs = (path for _, path in corner.macro_spefs)
        named.append((f"corners.{corner.name}", (*corner.liberty, corner.spef, *macro_spefs)))
    for setting, value in named:
        for path in as_paths(value):
            if not is_file(path):
                cause = "is not a file" if os.path.lexists(path) else "does not exist"
                also = ", or give --pdk" if setting in TECHNOLOGY_KINDS else ""
                raise input_error(path, cause, fix=f"correct the setting '{setting}'{also}")


def _by_kind(paths: tuple[Path, ...]) -> Listing:
    listing: Listing = defaultdict(list)
    for path in paths:
        if (kind := kind_of(path)) not in TECHNOLOGY_KINDS:
            raise input_error(path, "has no extension of a technology file", fix="take it out of the setting 'extra'")
        listing[kind].append(path)
    return listing


def _graph_nets(design_dir: Path) -> tuple[Path, ...]:
    folder = design_dir / "nets"
    if not folder.is_dir():
        return ()
    by_name: dict[str, Path] = {}
    for path in list_files(folder)["nets"]:
        if (other := by_name.setdefault(plain_name(path).stem, path)) != path:
            raise input_error(path, f"names the same net as {other}", fix="remove or rename one")
    return tuple(by_name.values())


def _without_results(listing: Listing, design_dir: Path) -> Listing:
    """The listing without what was made from the design: our own layout and styles, a flow's layout and abstracts."""
    ours = {plain_name(path).stem for path in listing["markers"]}
    if ours and (design_dir / "report.json").exists():
        ours |= {plain_name(path).stem for path in listing["def_file"]}

    def is_result(kind: str, path: Path) -> bool:
        return bool(stage_of(path)) or (kind in ("gds", "layer_styles") and plain_name(path).stem in ours)

    return defaultdict(list, {kind: [p for p in paths if not is_result(kind, p)] for kind, paths in listing.items()})
