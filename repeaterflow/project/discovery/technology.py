"""Finds the technology files of a design, in flat folders and in trees that hold many libraries and corners.

A file that lies directly in a given folder is meant, unless it is a variant of another. A file further down is taken
only where the design needs it.
"""

import math
from collections import defaultdict
from functools import cache, cached_property
from pathlib import Path

from repeaterflow.formats.flow_config import read_tcl_config
from repeaterflow.project.discovery import scan as scan
from repeaterflow.project.discovery.choice import (
    Chooser,
    best,
    name_words,
    named_in,
    named_like,
    newest,
    typical_among,
    variants,
    without_corner,
    words,
)

PROJECT_RANK = 2  # as the files that lie with the design


class TechnologySearch:
    def __init__(self, def_file: Path | None, chooser: Chooser) -> None:
        self.def_file = def_file
        self.chooser = chooser
        self.found: scan.Listing = defaultdict(list)
        self.direct: set[Path] = set()
        self.rank: dict[Path, int] = {}
        self.lef_facts = cache(scan.lef_facts)
        self.liberty_facts = cache(scan.liberty_facts)
        if def_file and (project := scan.project_of(def_file)) != def_file.parent:
            self.add(self._macro_views(project, scan.plain_name(def_file).stem), project, PROJECT_RANK)

    def _macro_views(self, project: Path, top: str) -> scan.Listing:
        """A project keeps every block's files in `lef/`, `lib/` and `gds/`: these are of the blocks in this design."""

        def listed(kind: str, folder: str) -> list[Path]:
            paths = scan.list_files(project / folder, 2)[kind] if (project / folder).is_dir() else []
            return [path for path in paths if path.name.partition(".")[0].partition("__")[0] != top]

        lefs = [path for path in listed("lef", "lef") if self.lef_facts(path).macros & self.design.masters]
        libs = [path for path in listed("liberty", "lib") if self.liberty_facts(path).first_cells & self.design.masters]
        # A layout holds all the cells below it, so only its name tells whose it is.
        names = {scan.plain_name(path).stem for path in lefs} | (self.design.masters if lefs else set())
        layouts = [path for path in listed("gds", "gds") if scan.plain_name(path).stem in names]
        return defaultdict(list, lef=lefs, liberty=libs, gds=layouts)

    def add(self, listing: scan.Listing, folder: Path | None, rank: int) -> None:
        """Among variants a higher `rank` wins. With no `folder`, every file counts as lying directly in one."""
        for kind, paths in listing.items():
            for path in paths:
                if path in self.rank:
                    continue
                self.found[kind].append(path)
                self.rank[path] = rank
                if folder in (None, path.parent):
                    self.direct.add(path)

    def drop_other_pdks(self) -> None:
        """A folder such as $PDK_ROOT holds several PDKs. Those that have none of the design's cells are left out."""
        pdks = {_pdk_of(path) for path in self.found["lef"]} - {None}
        if len(pdks) < 2:
            return
        used = {_pdk_of(path) for path in self.found["lef"] if self._used_cell_count(path)} - {None}
        unused = pdks - used if used else set()
        for kind, paths in self.found.items():
            self.found[kind] = [path for path in paths if _pdk_of(path) not in unused]

    @cached_property
    def design(self) -> scan.DefFacts:
        return scan.def_facts(self.def_file) if self.def_file else scan.DefFacts("", frozenset(), frozenset(), {})

    @cached_property
    def configured(self) -> set[str]:
        """The file names that the PDK's flow settings give for this design's cell library."""
        if not self.found["flow_config"]:
            return set()
        fixed = {"STD_CELL_LIBRARY": self.cell_library} if self.cell_library else {}
        return scan.configured_names(self.of_cell_library(self.found["flow_config"]), fixed)

    @cached_property
    def cell_lef(self) -> Path | None:
        """The LEF file with most of the design's cells."""
        paths = best(self.found["lef"], self._used_cell_count, lambda path: len(self.lef_facts(path).macros))
        return paths[0] if paths and self._used_cell_count(paths[0]) else None

    @cached_property
    def cell_library(self) -> str:
        """Its name in an open_pdks tree, as in `libs.ref/NAME/lef`; "" in any other.

        A design with nothing but macros gets the PDK's default.
        """
        lefs = [path for path in self.found["lef"] if _library_of(path) and self._used_cell_count(path)]
        used = [_library_of(path) for path in sorted(lefs, key=self._used_cell_count, reverse=True)]
        flow_files = self.found["flow_config"] + self.found["excluded_cells"]
        set_up_for_the_flow = [name for name in used if name in map(_library_of_flow_file, flow_files)]
        if set_up_for_the_flow:
            return set_up_for_the_flow[0]
        if self.cell_lef and self.lef_facts(self.cell_lef).has_core_cells:
            return _library_of(self.cell_lef)
        general = [path for path in self.found["flow_config"] if path.absolute().parts[-3:-2] == ("libs.tech",)]
        default = read_tcl_config(general[:1], {}).get("STD_CELL_LIBRARY", "")
        return default if isinstance(default, str) else ""

    def of_cell_library(self, paths: list[Path]) -> list[Path]:
        """Without the flow's files for other libraries, in `libs.tech/FLOW/LIBRARY`. The general ones come first."""
        general = [path for path in paths if not _library_of_flow_file(path)]
        specific = [path for path in paths if path not in general]
        return general + [path for path in specific if self.cell_library in ("", _library_of_flow_file(path))]

    def _used_cell_count(self, lef: Path) -> int:
        return len(self.lef_facts(lef).macros & self.design.masters)

    def lef(self) -> tuple[Path, ...]:
        """The technology LEF, then the cells'."""
        paths = self.found["lef"]
        if len(paths) < 2:
            return tuple(paths)
        with_cells = [path for path in paths if self.lef_facts(path).macros]
        layers_only = [path for path in paths if path not in with_cells and self.lef_facts(path).routing_layers]
        others = [path for path in paths if path in self.direct and path not in with_cells + layers_only]
        if self.def_file:
            cells = self._cell_lefs(with_cells)
            layers = self._layer_lefs(layers_only, cells)
        else:
            layers = self._layer_lefs(layers_only, [])
            near = best(self._near(with_cells, layers), lambda path: path in self.direct or self._is_named(path))
            cells = self._cell_lefs(near)
        return (*layers, *sorted(cells, key=lambda path: not self.lef_facts(path).routing_layers), *others)

    def _layer_lefs(self, paths: list[Path], cells: list[Path]) -> list[Path]:
        def alike(one: Path, other: Path) -> bool:
            return bool(self.lef_facts(one).routing_layers & self.lef_facts(other).routing_layers)

        def fits_tracks(path: Path) -> int:
            layers = self.lef_facts(path).routing_layers
            if layers == self.design.track_layers:
                return 2
            return 1 if layers > self.design.track_layers else 0

        groups = variants(self._near(paths, cells), alike)
        needed = [group for group in groups if len(groups) == 1 or self.direct & set(group) or fits_tracks(group[0])]
        like_cells = [named_like(path) for path in cells[:1]]
        first = [fits_tracks, self._fits_rows, self.rank.__getitem__]
        last = [*like_cells, self.as_configured]
        return [self.chooser.one("lef", group, *first, typical_among(group), *last, newest(group)) for group in needed]

    def _cell_lefs(self, paths: list[Path]) -> list[Path]:
        def alike(one: Path, other: Path) -> bool:
            first = self.lef_facts(one).macros
            second = self.lef_facts(other).macros
            return 2 * len(first & second) > max(len(first), len(second))

        used = self._used_cell_count
        groups = variants(paths, alike)
        if len(groups) == len(paths) and self.direct.issuperset(paths):
            return paths  # the common case, which needs no look into the DEF
        chosen = []
        missing = set(self.design.masters)
        for group in sorted(groups, key=lambda group: -max(map(used, group))):
            needed = any(self.lef_facts(path).macros & missing for path in group)
            if needed or self.direct & set(group) or not self.def_file or self._lends_repeaters(group[0]):
                scores = [used, self._fits_rows, self.rank.__getitem__, self.as_configured, newest(group)]
                chosen.append(self.chooser.one("lef", group, *scores))
                missing -= self.lef_facts(chosen[-1]).macros
        return chosen

    def _lends_repeaters(self, lef: Path) -> bool:
        """Whether it is of the PDK's default cell library, and the design has nothing but macros."""
        is_of_library = bool(_library_of(lef)) and _library_of(lef) == self.cell_library
        used = (path for path in self.found["lef"] if _library_of(path) and self._used_cell_count(path))
        return is_of_library and self.cell_library not in map(_library_of, used)

    def _fits_rows(self, path: Path) -> bool:
        """False for a LEF drawn at another scale than the DEF."""
        widths = self.lef_facts(path).site_width_um
        pitches = self.design.site_pitch_um
        return all(math.isclose(widths[site], pitches[site]) for site in widths.keys() & pitches.keys())

    def libraries(self, lefs: tuple[Path, ...]) -> list[list[Path]]:
        """For each library that the design needs, its Liberty files: one for each corner."""
        paths = self._near(self.found["liberty"], list(lefs))
        if len(paths) < 2:
            return [[path] for path in paths]
        cells = {path: self.liberty_facts(path).first_cells for path in paths}
        stems = {path: without_corner(path) for path in paths}

        def alike(one: Path, other: Path) -> bool:
            return bool(cells[one] & cells[other]) or (stems[one] == stems[other] and words(one) != words(other))

        # A file with no cells is a SPICE model, unless it is named as a corner. Then it must not go unnoticed.
        stems_with_cells = {stems[path] for path in paths if cells[path]}
        groups = variants([path for path in paths if stems[path] in stems_with_cells or path in self.direct], alike)
        if self.direct.issuperset(paths):
            return groups
        macros = self._macros(lefs)
        return [group for group in groups if any(path in self.direct or cells[path] & macros for path in group)]

    def liberty_words(self, path: Path) -> set[str]:
        """Of the file's name and of the library's, which still tells the corner of a file that was renamed."""
        return words(path) | name_words(self.liberty_facts(path).name)

    def is_standard_cells(self, library: list[Path]) -> bool:
        """As opposed to a macro's or the pads' library, which often comes in fewer corners."""
        macros = self.lef_facts(self.cell_lef).macros if self.cell_lef else frozenset()
        return any(self.liberty_facts(path).first_cells & macros for path in library)

    def gds(self, lefs: tuple[Path, ...]) -> tuple[Path, ...]:
        paths = self._near(self.found["gds"], list(lefs))
        chosen = [path for path in paths if path in self.direct]
        if len(chosen) == len(paths) or not self.def_file:
            return tuple(chosen)
        missing = set(self._macros(lefs))
        cells = {path: scan.gds_cells(path) & missing for path in paths}
        order = sorted(paths, key=lambda path: (path not in self.direct, not self._is_named(path), -len(cells[path])))
        for path in order:
            if cells[path] & missing and path not in self.direct:
                chosen.append(path)
            missing -= cells[path]
        return tuple(chosen)

    def layer_map(self, lefs: tuple[Path, ...]) -> Path | None:
        # A KLayout technology often only points to the map beside it.
        paths = best(self.found["layer_map"], self.rank.__getitem__, self.direct.__contains__, _is_plain_map)
        scores = [*map(named_like, lefs[:1]), self.as_configured, _in_klayout_folder]
        return self.chooser.one("layer_map", paths, *scores) if paths else None

    def layer_styles(self, layer_map: Path | None) -> Path | None:
        """Colours are no reason to stop a run, so the first of equals is taken."""
        like_map = [named_like(layer_map)] if layer_map else []
        scores = [self.rank.__getitem__, self.direct.__contains__, *like_map, _in_klayout_folder]
        return next(iter(best(self.found["layer_styles"], *scores)), None)

    def single(self, kind: str) -> Path | None:
        paths = best(self.found[kind], self.rank.__getitem__, self.direct.__contains__)
        return self.chooser.one(kind, paths) if paths else None

    def _macros(self, lefs: tuple[Path, ...]) -> frozenset[str]:
        return frozenset().union(*(self.lef_facts(path).macros for path in lefs))

    def as_configured(self, path: Path) -> float:
        return named_in(self.configured)(path)

    def _is_named(self, path: Path) -> bool:
        return path.name in self.configured

    def _near(self, paths: list[Path], lefs: list[Path]) -> list[Path]:
        """Of files deep in a tree, those in the libraries of `lefs`: `lib/` and `gds/` lie beside `lef/`."""
        libraries = {lef.absolute().parent.parent for lef in lefs}
        near = {path for path in paths if path not in self.direct and libraries & set(path.absolute().parents)}
        return [path for path in paths if path in near or path in self.direct] if near else paths


def _pdk_of(path: Path) -> Path | None:
    return next((folder.parent for folder in path.parents if folder.name in scan.PDK_FOLDERS), None)


def _library_of(lef: Path) -> str:
    folders = lef.absolute().parts[-4:-2]
    return folders[1] if folders[:1] == ("libs.ref",) else ""


def _library_of_flow_file(path: Path) -> str:
    return path.parent.name if path.absolute().parts[-4:-3] == ("libs.tech",) else ""


def _is_plain_map(path: Path) -> bool:
    return scan.plain_name(path).suffix.lower() != ".lyt"


def _in_klayout_folder(path: Path) -> int:
    folders = {part.lower() for part in path.parts[-3:-1]}
    return len(folders & {"klayout", "tech"})
