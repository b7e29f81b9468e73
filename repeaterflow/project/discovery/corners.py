"""The corners of a design whose run names none: every pairing of slow, typical and fast cells with each SPEF.

Files are told apart by the words in their names. The flow's configuration, the run's or else the PDK's, settles which
of several slow or fast libraries is meant.
"""

import re
from pathlib import Path

from repeaterflow.formats.flow_config import read_tcl_config
from repeaterflow.model.settings import Corner
from repeaterflow.project.discovery.choice import (
    CORNER_WORD,
    TYPICAL,
    are_copies,
    best,
    named_in,
    named_like,
    newest,
    telling_words,
    typical_among,
    volts,
    without_corner,
    words,
)
from repeaterflow.project.discovery.run_record import LIBERTY_VARIABLES, RunRecord
from repeaterflow.project.discovery.scan import kind_of
from repeaterflow.project.discovery.technology import TechnologySearch

MARKS = {
    ("liberty", "slow"): {"ss", "ssg", "slow", "worst", "wc", "max"},
    ("liberty", "fast"): {"ff", "ffg", "fast", "best", "bc", "min"},
    ("spef", "slow"): {"max", "cmax", "rcmax", "worst", "cworst", "rcworst", "slow", "ss"},
    ("spef", "fast"): {"min", "cmin", "rcmin", "best", "cbest", "rcbest", "fast", "ff"},
}
WIRES_OF_CELLS = {"slow": "max", "typical": "nom", "fast": "min"}  # these pairings are named for their cells alone
SUPPLY_SHARE = {"slow": 0.9, "fast": 1.1}  # the usual tolerance
SAME_SUPPLY = 0.25  # further from the typical voltage, as a share of it, a file is for another supply
SAME_VOLTAGE_V = 0.005


class LibertyChoice:
    """Picks a library's file for the slow, the typical or the fast corner. `supply_v` is 0 where it is not known."""

    def __init__(self, search: TechnologySearch, run: RunRecord, supply_v: float) -> None:
        self._search = search
        self._run = run
        self._supply_v = supply_v
        self._configured: list[Path] | None = None

    @property
    def configured(self) -> list[Path]:
        """The names of the cells' Liberty files in the flow's configuration."""
        if self._configured is None:
            self._configured = _liberty_names(self._run) or _liberty_names(self._pdk_config())
            supplies_v = [volts(words(name)) for name in self._configured if words(name) & TYPICAL]
            if self._supply_v and not any(map(self._is_the_supply, supplies_v)):
                self._configured = []
        return self._configured

    def _pdk_config(self) -> RunRecord:
        search = self._search
        paths = [path for path in search.of_cell_library(search.found["flow_config"]) if path.suffix == ".tcl"]
        paths = [path for path in paths if "libs.tech" in path.absolute().parts]
        if not paths or not search.cell_library:
            return RunRecord()
        return RunRecord(paths[0], read_tcl_config(paths, {"STD_CELL_LIBRARY": search.cell_library}))

    def _is_the_supply(self, supply_v: float) -> bool:
        return abs(supply_v - self._supply_v) < SAME_VOLTAGE_V

    def _volts(self, path: Path) -> float:
        return volts(self._search.liberty_words(path)) or self._search.liberty_facts(path).supply_v

    def typical(self, library: list[Path], *, with_note: bool) -> Path:
        search = self._search
        if self._supply_v:
            library = self._at_the_supply(library)
        if len(library) == 1:
            return library[0]

        def is_configured(path: Path) -> bool:
            return bool(words(path) & TYPICAL) and any(words(name) == words(path) for name in self.configured)

        scores = search.rank.__getitem__, is_configured, typical_among(library), search.as_configured, newest(library)
        chosen = search.chooser.one("liberty", library, *scores, with_note=with_note)
        supplies_v = sorted({volts(words(path)) for path in library if words(path) & TYPICAL} - {0.0})
        if len(supplies_v) > 1 and not _liberty_names(self._run) and search.is_standard_cells(library):
            search.chooser.notes.append(
                f"the PDK has these cells at {', '.join(f'{each:g}' for each in supplies_v)} V, and the design does "
                f"not say which it is for; took {self._volts(chosen):g} V, and --supply decides"
            )
        return chosen

    def _at_the_supply(self, library: list[Path]) -> list[Path]:
        if fitting := [path for path in library if self._is_the_supply(self._volts(path))]:
            # A slow or a fast corner's voltage stands for the typical one that is near it.
            near = [path for path in library if words(path) & TYPICAL and _suits_supply(path, self._supply_v)]
            return fitting if any(path in near for path in fitting) else near or fitting
        if all(map(self._volts, library)) and self._search.is_standard_cells(library):
            self._search.chooser.questions.append(
                f"the design is for a supply of {self._supply_v:g} V, and there is no such Liberty file beside "
                f"{library[0]}; add its folder with --pdk, or choose with --supply or --liberty"
            )
            return library[:1]
        return library

    def for_sides(self, library: list[Path]) -> dict[str, Path]:
        """By "slow", "typical" and "fast". The typical file serves where there is no other, as for many a macro."""
        slow = marked("liberty", "slow", library)
        fast = marked("liberty", "fast", library)
        has_only_extremes = bool(slow) and len(slow + fast) == len(library)
        if has_only_extremes:
            typical = self._search.chooser.one("liberty", slow, self._search.as_configured, with_note=False)
        else:
            typical = self.typical(library, with_note=not (slow or fast))
        return {
            "slow": self._extreme("slow", slow, typical),
            "typical": typical,
            "fast": self._extreme("fast", fast, typical),
        }

    def _extreme(self, side: str, candidates: list[Path], typical: Path) -> Path:
        supply_v = volts(words(typical))
        paths = [path for path in candidates if _suits_supply(path, supply_v)]
        if not paths or typical in candidates:
            return typical
        sign = 1 if side == "fast" else -1
        mentioned = self._search.configured
        mentioned_conditions = {conditions(Path(name)) for name in mentioned}
        return best(
            paths,
            lambda path: any(words(path) == words(name) for name in self.configured),
            lambda path: path.name in mentioned,
            lambda path: conditions(path) in mentioned_conditions,
            lambda path: sign * (volts(words(path)) - supply_v) >= 0,
            lambda path: -abs(volts(words(path)) - SUPPLY_SHARE[side] * supply_v),
            lambda path: -sign * _celsius(path),
            named_like(typical),
            lambda path: -len(words(path)),  # not the one with noise or leakage data
            lambda path: path.parent == typical.parent,
            named_in(mentioned),
            newest(paths),
        )[0]

    def ask_for_missing(self, library: list[Path]) -> None:
        """No other file may stand in for one that the flow signs off with."""
        stems = {without_corner(path) for path in library}
        for name in self.configured:
            is_there = any(words(name) <= self._search.liberty_words(path) for path in library)
            if without_corner(name) in stems and not is_there:
                self._search.chooser.questions.append(
                    f"{library[0].parent / name}: the flow's configuration names this corner's Liberty file, and it is "
                    "missing; add its folder with --pdk, or name the corners with --corner or [corners]"
                )


def _liberty_names(config: RunRecord) -> list[Path]:
    names = dict.fromkeys(Path(path).name for path in config.listed(*LIBERTY_VARIABLES))
    return [Path(name) for name in names if kind_of(Path(name)) == "liberty" and "$" not in name]


def _suits_supply(path: Path, supply_v: float) -> bool:
    file_v = volts(words(path))
    return not supply_v or not file_v or abs(file_v - supply_v) <= SAME_SUPPLY * supply_v


def marked(kind: str, side: str, candidates: list[Path]) -> list[Path]:
    """The Liberty or SPEF files whose names say "slow" or "fast"."""
    telling = telling_words(candidates)
    contrary = MARKS[kind, "fast" if side == "slow" else "slow"] | TYPICAL
    # A name such as max_ff_n40C has the wires' corner first, which says nothing of the cells.
    contrary -= {"min", "max", "nom"} if kind == "liberty" else {"ss", "ff", "tt"}
    decisive = {"ss", "ff", "tt"} if kind == "liberty" else {"min", "max", "nom"}
    said = {path: telling[path] & decisive or telling[path] for path in candidates}
    return [path for path in candidates if said[path] & MARKS[kind, side] and not said[path] & contrary]


def conditions(path: Path) -> frozenset[str]:
    """The words of a name that tell process, voltage and temperature."""
    return frozenset(filter(CORNER_WORD.fullmatch, words(path)))


def _celsius(path: Path) -> int:
    found = (re.fullmatch(r"([nm]?)(\d+)c", word) for word in words(path))
    return min((-int(match[2]) if match[1] else int(match[2]) for match in found if match), default=25)


def wire_corners(spefs: list[Path], nominal: Path | None) -> dict[str, Path | None]:
    """By "max", "nom" and "min". Further extremes, such as rcworst beside cworst, go by their own words."""
    wires: dict[str, Path | None] = {}
    telling = telling_words(spefs)
    for side in ("slow", "fast"):
        taken: list[Path] = []
        for path in marked("spef", side, spefs):
            if not any(are_copies(path, other) for other in taken):
                wires["_".join(sorted(telling[path])) if taken else WIRES_OF_CELLS[side]] = path
                taken.append(path)
    if nominal or not wires:
        wires["nom"] = nominal
    return wires


def paired_corners(
    cells_by_side: dict[str, tuple[Path, ...]], wires: dict[str, Path | None], notes: list[str]
) -> tuple[Corner, ...]:
    """Slow, typical and fast come first, where there are such."""
    cells = _distinct_cells(cells_by_side, notes)
    diagonal: dict[str, Corner] = {}
    crossed = []
    for side, liberty in cells.items():
        usual_wires = next(name for name in (WIRES_OF_CELLS[side], "nom", *wires) if name in wires)
        for name, spef in wires.items():
            if name == usual_wires:
                diagonal[side] = Corner(side, liberty, spef)
            elif len(cells) == 1 and (wire_side := _side_of_wires(name)) and wire_side != side:
                diagonal[wire_side] = Corner(wire_side, liberty, spef)
            else:
                crossed.append(Corner(f"{side}_{name}", liberty, spef))
    corners = (*(diagonal[side] for side in WIRES_OF_CELLS if side in diagonal), *crossed)

    cell_names = "; ".join(f"{side}: {', '.join(path.name for path in paths)}" for side, paths in cells.items())
    if len(corners) == 1:
        names = ", ".join(path.name for path in (*corners[0].liberty, corners[0].spef) if path)
        notes.append(f"only one corner was found ({names}); name the others with --corner or [corners]")
    else:
        spef_names = ", ".join(spef.name for spef in wires.values() if spef)
        with_wires = f"; each with {spef_names}" if spef_names else ""
        notes.append(f"took the corners {cell_names}{with_wires}; [corners] decides")
    return corners


def _side_of_wires(name: str) -> str:
    return next((side for side, wires in WIRES_OF_CELLS.items() if wires == name), "")


def _distinct_cells(cells: dict[str, tuple[Path, ...]], notes: list[str]) -> dict[str, tuple[Path, ...]]:
    """Typical cells do not pass for slow or fast ones."""
    lacking = [side for side in ("slow", "fast") if cells[side] == cells["typical"]]
    is_slow = any(words(path) & MARKS["liberty", "slow"] and not words(path) & TYPICAL for path in cells["typical"])
    if lacking == ["slow"] and is_slow:
        return {"slow": cells["slow"], "fast": cells["fast"]}
    if lacking:
        notes.append(
            f"no {' or '.join(lacking)} Liberty file was found, so no corner has such cells; add its folder with --pdk"
        )
    return {side: liberty for side, liberty in cells.items() if side not in lacking}
