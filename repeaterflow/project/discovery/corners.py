"""The slow, typical and fast corner of a design that names none, by the names of its Liberty and SPEF files."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from repeaterflow.model.settings import Corner, DesignFiles
from repeaterflow.project.discovery.choice import (
    CORNER_WORD,
    TYPICAL,
    Chooser,
    Score,
    best,
    named_in,
    named_like,
    newest,
    own_words,
    words,
)

MARKS = {
    ("liberty", "slow"): {"ss", "ssg", "slow", "worst", "wc", "max"},
    ("liberty", "fast"): {"ff", "ffg", "fast", "best", "bc", "min"},
    ("spef", "slow"): {"max", "cmax", "rcmax", "worst", "cworst", "rcworst", "slow", "ss"},
    ("spef", "fast"): {"min", "cmin", "rcmin", "best", "cbest", "rcbest", "fast", "ff"},
}
SUPPLY_SHARE = {"slow": 0.9, "fast": 1.1}  # the usual tolerance
SAME_SUPPLY = 0.25  # further from the typical voltage, a file is for another supply


@dataclass
class CornerChooser(Chooser):
    """Chooses as ever, and keeps the Liberty and SPEF files that it passes over."""

    variants: dict[Path, list[Path]] = field(default_factory=dict)  # by the one that was chosen

    def one(self, kind: str, candidates: list[Path], *scores: Score) -> Path:
        if kind not in ("liberty", "spef"):
            return super().one(kind, candidates, *scores)
        slow, fast = _marked(kind, "slow", candidates), _marked(kind, "fast", candidates)
        # With only the extremes at hand, one of them stands in for the typical corner.
        others = slow if slow and len(slow + fast) == len(candidates) else candidates
        chosen = Chooser([] if slow or fast else self.notes).one(kind, others, *scores)
        self.variants[chosen] = candidates
        return chosen

    def with_corners(self, files: DesignFiles, configured: set[str]) -> tuple[DesignFiles, tuple[Corner, ...]]:
        """The files become those of the first corner. `configured` are the file names in the PDK's flow settings."""
        typical = Corner("typical", files.liberty, files.spef)
        slow, fast = (
            Corner(
                side,
                tuple(self._extreme("liberty", side, path, configured) for path in files.liberty),
                files.spef and self._extreme("spef", side, files.spef, set()),
            )
            for side in ("slow", "fast")
        )
        same = [corner for corner in (slow, fast) if replace(corner, name="typical") == typical]
        is_slow = any(path in _marked("liberty", "slow", self.variants.get(path, [])) for path in files.liberty)
        corners = tuple(corner for corner in (slow, typical, fast) if corner not in same)
        if slow in same and is_slow:
            corners = (slow, *corners[1:])
        if len(corners) == 1:
            note = f"only one corner was found ({_listed(typical)}); name the others with --corner or [corners]"
            return replace(files, notes=(*files.notes, note)), ()
        note = f"took the corners {'; '.join(f'{c.name}: {_listed(c)}' for c in corners)}; [corners] decides"
        if all(corner.liberty == files.liberty for corner in corners):
            note += ". No slow or fast Liberty file was found"
        return replace(files, liberty=corners[0].liberty, spef=corners[0].spef, notes=(*files.notes, note)), corners

    def _extreme(self, kind: str, side: str, typical: Path, configured: set[str]) -> Path:
        """`typical` serves where there is none, as for a macro with one corner."""
        supply_v, sign = _volts(typical), 1 if side == "fast" else -1
        marked = _marked(kind, side, self.variants.get(typical, []))
        paths = [
            path
            for path in marked
            if abs((_volts(path) or supply_v) - supply_v) <= SAME_SUPPLY * supply_v or not supply_v
        ]
        if not paths or typical in marked:
            return typical
        conditions = {_conditions(Path(name)) for name in configured}
        return best(
            paths,
            lambda path: path.name in configured,
            lambda path: _conditions(path) in conditions,
            lambda path: sign * (_volts(path) - supply_v) >= 0,
            lambda path: -abs(_volts(path) - SUPPLY_SHARE[side] * supply_v),
            lambda path: -sign * _celsius(path),
            named_like(typical),
            lambda path: -len(words(path)),  # not the one with noise or leakage data
            lambda path: path.parent == typical.parent,
            named_in(configured),
            newest(paths),
        )[0]


def _marked(kind: str, side: str, candidates: list[Path]) -> list[Path]:
    own = own_words(candidates)
    other = MARKS[kind, "fast" if side == "slow" else "slow"] | TYPICAL
    # A name such as max_ff_n40C has the wires' corner first, which says nothing of the cells.
    other -= {"min", "max", "nom"} if kind == "liberty" else {"ss", "ff", "tt"}
    first = {"ss", "ff", "tt"} if kind == "liberty" else {"min", "max", "nom"}
    said = {path: own[path] & first or own[path] for path in candidates}
    return [path for path in candidates if said[path] & MARKS[kind, side] and not said[path] & other]


def _conditions(path: Path) -> frozenset[str]:
    return frozenset(filter(CORNER_WORD.fullmatch, words(path)))


def _volts(path: Path) -> float:
    """0 where the name has none. Of several, as for a level shifter, the lowest."""
    found = (re.fullmatch(r"(\d+)[vp](\d+)v?", word) for word in words(path))
    return min((float(f"{match[1]}.{match[2]}") for match in found if match), default=0.0)


def _celsius(path: Path) -> int:
    found = (re.fullmatch(r"([nm]?)(\d+)c", word) for word in words(path))
    return min((-int(match[2]) if match[1] else int(match[2]) for match in found if match), default=25)


def _listed(corner: Corner) -> str:
    spef = [f"{corner.spef.parent.name}/{corner.spef.name}".lstrip("/")] if corner.spef else []
    return ", ".join([*(path.name for path in corner.liberty), *spef])
