"""The corners that a run names, each with its Liberty and SPEF files as they are found on this machine."""

from pathlib import Path

from repeaterflow.errors import some_of
from repeaterflow.model.settings import Corner
from repeaterflow.project.discovery.choice import TYPICAL, best, name_words, newest, without_corner, words
from repeaterflow.project.discovery.corners import MARKS, LibertyChoice, conditions
from repeaterflow.project.discovery.run_record import WIRE_CORNERS, RunRecord, path_in_pdk
from repeaterflow.project.discovery.technology import TechnologySearch

NAME_THEM = "or name the corners with --corner or [corners]"


class MissingFile(Exception):
    """Its text says which file a corner lacks."""


class RunCorners:
    """`libraries` has the Liberty files of each library, and `spefs` those of the design."""

    def __init__(
        self,
        run: RunRecord,
        search: TechnologySearch,
        choice: LibertyChoice,
        libraries: list[list[Path]],
        spefs: list[Path],
    ) -> None:
        self._run = run
        self._search = search
        self._choice = choice
        self._libraries = libraries
        self._spefs = spefs

    def corners(self, *, needs_all: bool, shared_spef: Path | None) -> tuple[Corner, ...]:
        """The run's default corner comes first. Without `needs_all`, one that lacks a file is left out with a note."""
        by_files: dict[tuple[tuple[Path, ...], Path | None], Corner] = {}
        lacking: dict[str, list[str]] = {}  # corners, by what they lack
        for name in sorted(self._run.corners, key=lambda name: name != default_corner(self._run)):
            try:
                liberty = self._liberty(name, needs_macros=needs_all)
                spef = shared_spef or self._spef(name)
            except MissingFile as missing:
                lacking.setdefault(str(missing), []).append(name)
                continue
            # With one SPEF for all, corners that differ only in their wires are one, and are named for their cells.
            has_wires = spef is not None and not shared_spef
            is_taken = any(corner.name == _cell_part(name) for corner in by_files.values())
            shown = name if has_wires or is_taken else _cell_part(name)
            by_files.setdefault((liberty, spef), Corner(shown, liberty, spef))

        chooser = self._search.chooser
        for missing_file, names in lacking.items():
            corners = f"the run's corner{'s' if len(names) > 1 else ''} {some_of(names)}"
            if needs_all:
                chooser.questions.append(f"for {corners}, {missing_file}, {NAME_THEM}")
            else:
                chooser.notes.append(f"left out {corners}: {missing_file}")
        return tuple(by_files.values())

    def _liberty(self, corner: str, *, needs_macros: bool) -> tuple[Path, ...]:
        local = {recorded: self._run.local_file(recorded) for recorded in self._run.liberty_of(corner)}
        here = {path.resolve() for path in local.values() if path}
        absent = [recorded for recorded, path in local.items() if path is None]

        liberty: list[Path] = []
        for library in self._libraries:
            if named := [path for path in library if path.resolve() in here]:
                liberty += named
                continue
            stems = {without_corner(path) for path in library}
            recorded = next((path for path in absent if without_corner(Path(path)) in stems), "")
            liberty.append(self._by_conditions(library, corner, recorded))
            if recorded:
                absent.remove(recorded)
        # The PDK's list also has the pads, which few designs use.
        if needs_macros and (of_project := [path for path in absent if not path_in_pdk(path)]):
            raise MissingFile(f"the Liberty file {of_project[0]} is missing; add it with --extra")
        return tuple(liberty)

    def _by_conditions(self, library: list[Path], corner: str, recorded: str) -> Path:
        """The file whose name, or whose library's name, has the corner's process, temperature and voltage."""
        search = self._search
        wanted = conditions(Path(recorded)) or name_words(_cell_part(corner))
        if fitting := [path for path in library if wanted <= search.liberty_words(path)]:
            return best(fitting, search.rank.__getitem__, lambda path: -len(words(path)), newest(fitting))[0]
        if recorded or search.is_standard_cells(library):
            file = Path(recorded).name or f"of {_cell_part(corner)}"
            raise MissingFile(f"the Liberty file {file} is missing; add its folder with --pdk")
        side = next((side for side in ("slow", "fast") if wanted & MARKS["liberty", side]), "typical")
        return self._choice.for_sides(library)[side]

    def _spef(self, corner: str) -> Path | None:
        """A SPEF's folder, or the last part of its name, is its corner or the start of it: `max/top.max.spef`."""
        if not self._spefs:
            return None
        known = WIRE_CORNERS.union(*map(name_words, self._run.corners))
        labels = {path: _label(path, self._search.design.top) & known for path in self._spefs}
        fitting = [path for path in self._spefs if labels[path] <= name_words(corner)]
        if any(labels.values()) and not name_words(corner) & {"nom"} and name_words(corner) & WIRE_CORNERS:
            fitting = [path for path in fitting if labels[path]]  # a SPEF that says nothing has the nominal wires
        if not name_words(corner) & WIRE_CORNERS:
            fitting = fitting or [path for path in self._spefs if labels[path] == {"nom"}]
        if not fitting:
            raise MissingFile("the SPEF is missing; extract it, give one for all with --spef")
        return self._search.chooser.one("spef", fitting, lambda path: len(labels[path]), with_note=False)


def default_corner(run: RunRecord) -> str:
    if (named := run.text("DEFAULT_CORNER")) in run.corners:
        return named
    return max(run.corners, key=lambda name: len(name_words(name) & TYPICAL))


def _cell_part(corner: str) -> str:
    """ss_100C_1v60, of max_ss_100C_1v60."""
    wires, _, cells = corner.partition("_")
    return cells if wires in WIRE_CORNERS and cells else corner


def _label(spef: Path, top: str) -> set[str]:
    """The words of its name and of its folder's, but for the design's name."""
    is_corners_folder = spef.parent.name in WIRE_CORNERS or spef.parent.parent.name in ("spef", "mca")
    folder = spef.parent.name if is_corners_folder else ""
    return name_words(spef.name.removeprefix(top)) | name_words(folder)
