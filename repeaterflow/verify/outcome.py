"""What each check found, and the verdict on all of them."""

from dataclasses import dataclass, field
from pathlib import Path

BoxUm = tuple[float, float, float, float]

PASSED = "passed"
FAILED = "failed"
UNAVAILABLE = "unavailable"  # a tool or a file that the check needs is not there
UNFINISHED = "unfinished"  # the check was started, and came to no answer
INPUT_CHECK = "input"


class Unavailable(Exception):
    """The text says what a check lacks, and how to get it."""


class Unfinished(Exception):
    """The text says where a check stopped."""


@dataclass(frozen=True)
class Fault:
    kind: str  # such as "short", or the name of a deck's rule
    text: str
    boxes_um: tuple[BoxUm, ...] = ()  # where to look; the first is the best guess


@dataclass
class Outcome:
    check: str
    status: str
    detail: str  # what was checked, or why nothing was
    faults: list[Fault] = field(default_factory=list)  # only those that the input does not have
    old_faults: int = 0
    notes: list[str] = field(default_factory=list)  # what a reader should know of the check's reach
    figures: list[dict[str, object]] = field(default_factory=list)


def judged(check: str, detail: str, faults: list[Fault], old_faults: int = 0) -> Outcome:
    """The outcome of a check that ran to its end."""
    return Outcome(check, FAILED if faults else PASSED, detail, faults, old_faults)


@dataclass
class Verification:
    design: str
    outcomes: list[Outcome]
    all_required: bool  # whether a check that is unavailable counts against the result
    layout: Path | None = None  # the GDS that was judged
    markers: Path | None = None
    warnings: list[str] = field(default_factory=list)

    def checks_with(self, *statuses: str) -> list[str]:
        """The input's hashes say nothing about the result, so they never count as a check that passed."""
        found = [outcome for outcome in self.outcomes if outcome.status in statuses]
        return [outcome.check for outcome in found if (outcome.check, outcome.status) != (INPUT_CHECK, PASSED)]

    @property
    def verdict(self) -> str:
        if self.checks_with(FAILED):
            return "failed"
        if self.checks_with(UNFINISHED) or not self.checks_with(PASSED):
            return "not verified"
        if not self.checks_with(UNAVAILABLE):
            return "passed"
        return "not verified" if self.all_required else "passed in part"

    @property
    def exit_status(self) -> int:
        return 0 if self.verdict in ("passed", "passed in part") else 1
