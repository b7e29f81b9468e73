"""Chooses one file among variants, by rules tried in turn; where they leave several, the user must decide.

The search goes on past an open question, so that one message can ask them all.
"""

import filecmp
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import reduce
from operator import and_
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.project.discovery.scan import plain_name

Score = Callable[[Path], float]  # the higher, the better
TYPICAL = {"tt", "typ", "typical", "nom", "nominal"}
EXTREME = {"ss", "ff", "sf", "fs", "slow", "fast", "min", "max", "best", "worst"}
CORNER_WORD = re.compile(r"[tsf]{2}|typ(ical)?|nom(inal)?|slow|fast|min|max|best|worst|[nm]?\d+c|\d+[vp]\d+v?")
DATE_WORD = re.compile(r"(\d{6}|\d{8})[a-z]?")
MAX_NAMED = 12
NOUNS = {
    "def_file": "DEF",
    "lef": "LEF",
    "liberty": "Liberty",
    "verilog": "Verilog",
    "spef": "SPEF",
    "sdc": "SDC",
    "layer_map": "layer map",
    "set_rc": "setRC.tcl",
    "tech": "tech.toml",
}


def option_of(kind: str) -> str:
    return "--" + kind.removesuffix("_file").replace("_", "-")


def _word_list(name: Path | str) -> list[str]:
    return re.findall(r"[a-z0-9]+", plain_name(Path(name)).stem.lower())


def words(name: Path | str) -> set[str]:
    return set(_word_list(name))


def name_words(name: str) -> set[str]:
    """Of a name that has no extension, such as a corner's or a library's."""
    return set(re.findall(r"[a-z0-9]+", name.lower()))


def volts(name: Iterable[str]) -> float:
    """From a name's words, such as 1v80; 0 where it has none. Of several, as for a level shifter, the lowest."""
    found = (re.fullmatch(r"(\d{1,4})[vp](\d{1,4})v?", word) for word in name)
    return min((float(f"{match[1]}.{match[2]}") for match in found if match), default=0.0)


def best(candidates: list[Path], *scores: Score) -> list[Path]:
    for score in scores:
        if len(candidates) > 1:
            scored = [(score(path), path) for path in candidates]
            top = max(value for value, _ in scored)
            candidates = [path for value, path in scored if value == top]
    return candidates


@dataclass
class Chooser:
    notes: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)  # what the user must settle before a run can start

    def one(self, kind: str, candidates: list[Path], *scores: Score, with_note: bool = True) -> Path:
        """The best candidate. Passing over a file that is no mere copy of it leaves a note."""
        chosen, *tied = best(candidates, *scores)
        if not all(are_copies(chosen, other) for other in tied):
            return self.ask(kind, [chosen, *tied])
        others = [path.name for path in candidates if path != chosen and not are_copies(chosen, path)]
        if others and with_note:
            rest = f" and {len(others) - 1} more" if len(others) > 1 else ""
            self.notes.append(f"took {chosen.name} rather than {others[0]}{rest}; {option_of(kind)} decides")
        return chosen

    def ask(self, kind: str, candidates: list[Path]) -> Path:
        """Leaves the choice to the user. The first stands in for the rest of the search."""
        named = ", ".join(map(str, candidates[:MAX_NAMED]))
        if len(candidates) > MAX_NAMED:
            named += f" and {len(candidates) - MAX_NAMED} more"
        fix = f"choose with {option_of(kind)}, or with '{kind}' in repeaterflow.toml"
        if kind == "sdc":
            fix += "; if they are modes, give each"
        self.questions.append(f"several {NOUNS[kind]} files could be meant: {named}; {fix}")
        return candidates[0]

    def stop_at_questions(self) -> None:
        questions = list(dict.fromkeys(self.questions))
        if len(questions) == 1:
            raise RepeaterFlowError(questions[0])
        if questions:
            listed = "".join(f"\n  {number}. {text}" for number, text in enumerate(questions, 1))
            raise RepeaterFlowError(f"{len(questions)} things must be settled first:{listed}")


def are_copies(one: Path, other: Path) -> bool:
    try:
        return filecmp.cmp(one, other, shallow=False)
    except OSError:
        return False


def telling_words(candidates: list[Path]) -> dict[Path, set[str]]:
    """The words that tell each from the others, in its name or its folder's.

    What all have in common is the design's or the library's name, even where it reads like a corner (`tt_um_adder`).
    """
    counts = {path: Counter(_word_list(path) + _word_list(f"{path.parent.name}.x")) for path in candidates}
    common = reduce(and_, counts.values()) if counts else Counter()
    return {path: set(count - common) for path, count in counts.items()}


def typical_among(candidates: list[Path]) -> Score:
    """The typical corner, at room temperature, with plain delay tables."""
    telling = telling_words(candidates)

    def score(path: Path) -> int:
        points = 0
        if telling[path] & TYPICAL:
            points += 8 if telling[path] & EXTREME else 12
        if not any(word.startswith(("ccs", "ecsm")) for word in telling[path]):
            points += 2
        if words(path) & TYPICAL and telling[path] & {"25c", "025c"}:
            points += 1
        return points

    return score


def newest(candidates: list[Path]) -> Score:
    """Decides only among names that differ in nothing but a date."""

    def dates(path: Path) -> set[str]:
        return set(filter(DATE_WORD.fullmatch, words(path)))

    def score(path: Path) -> int:
        twins = [other for other in candidates if words(other) - dates(other) == words(path) - dates(path)]
        return -sum(sorted(dates(other)) > sorted(dates(path)) for other in twins)

    return score


def named_like(other: Path) -> Score:
    return lambda path: len(words(path) & words(other))


def named_in(configured: Iterable[str]) -> Score:
    """The flow's own choice, or failing that its choice with one word changed: another track height, say."""

    def score(path: Path) -> int:
        suffix = plain_name(path).suffix
        alike = [name for name in configured if plain_name(Path(name)).suffix == suffix and words(name) & words(path)]
        return -min([3, *(len(words(name) ^ words(path)) for name in alike)])

    return score


def without_corner(path: Path) -> frozenset[str]:
    return frozenset(word for word in words(path) if not CORNER_WORD.fullmatch(word))


def variants(paths: list[Path], alike: Callable[[Path, Path], bool]) -> list[list[Path]]:
    groups: list[list[Path]] = []
    for path in paths:
        if group := next((group for group in groups if any(alike(path, other) for other in group)), None):
            group.append(path)
        else:
            groups.append([path])
    return groups
