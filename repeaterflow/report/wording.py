"""What the terminal, the HTML page and the markers say in the same way."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import isfinite

from repeaterflow.model.report import Check, FailingEndpoint, NetReport, Report, Violation
from repeaterflow.model.settings import SIGNOFF_GOALS

LIMIT_KINDS = ("slew", "capacitance", "fanout", "length")
CHECK_KINDS = ("setup", "hold", *LIMIT_KINDS)
FEW_DETAILS = 3  # reasons of one kind that are still told apart
VIOLATION_UNITS = {"slew": " ps", "capacitance": " fF", "length": " um"}


def figure(value: float, decimals: int = 1) -> str:
    return f"{value:,.{decimals}f}" if isfinite(value) else "none"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def duration(ps: float) -> str:
    return f"{round(ps / 1e3, 2):g} ns" if abs(ps) >= 1e3 else f"{round(ps, 1):g} ps"


def gain_ps(net: NetReport) -> float:
    return net.delay_before_ps - net.delay_after_ps


def delay_before(net: NetReport) -> str:
    return "~" * bool(net.guessed or net.extrapolated_before) + figure(net.delay_before_ps)


def delay_after(net: NetReport) -> str:
    return "~" * bool(net.guessed or net.extrapolated_after) + figure(net.delay_after_ps)


def worst_delays(report: Report) -> tuple[str, str]:
    """Before and after."""
    if not report.nets:
        return figure(0.0), figure(0.0)
    slowest_before = max(report.nets, key=lambda net: net.delay_before_ps)
    return delay_before(slowest_before), delay_after(max(report.nets, key=lambda net: net.delay_after_ps))


def doubts(net: NetReport) -> list[str]:
    """Why its delays are marked."""
    found = [f"its figures rest on guesses for {listed(net.guessed[:3])}"] if net.guessed else []
    for side, times in (("before", net.extrapolated_before), ("after", net.extrapolated_after)):
        if times:
            found.append(f"its delay {side} is extrapolated, to {figure(times)} times the last load in its tables")
    return found


def uncertainty_key(report: Report) -> list[str]:
    if any(net.guessed or net.extrapolated_before or net.extrapolated_after for net in report.nets):
        return ["~ marks a figure that rests on a guess for a black box, or lies beyond a macro's tables"]
    return []


def severity(violation: Violation) -> float:
    return violation.value / max(violation.limit, 1e-9)


def excess(violation: Violation) -> str:
    unit = VIOLATION_UNITS.get(violation.kind, "")
    decimals = int(violation.kind != "fanout" or bool(violation.value % 1 or violation.limit % 1))
    return f"{violation.kind} {figure(violation.value, decimals)} > {figure(violation.limit, decimals)}{unit}"


def reason_kind(reason: str) -> str:
    """The fixed phrase of a reason, without the figures of one net."""
    return reason.partition(": ")[0] or "no reason given"


def reason_groups(reasons: Iterable[str]) -> dict[str, str]:
    """The heading that each reason is counted under: itself, or its fixed phrase where the details are many."""
    by_kind = defaultdict(list)
    for reason in dict.fromkeys(reasons):
        by_kind[reason_kind(reason)].append(reason)
    return {it: kind if len(all_) > FEW_DETAILS else it or kind for kind, all_ in by_kind.items() for it in all_}


def reason_counts(nets: Iterable[NetReport], status: str) -> list[tuple[str, str, int]]:
    """(heading, text, count), commonest first. A cause may lie in the details, so the text has the commonest ones."""
    reasons = Counter(net.reason for net in nets if net.status == status and net.reason != net.change)
    groups, texts, counts = reason_groups(reasons), dict[str, str](), Counter[str]()
    for reason, count in reasons.most_common():
        heading = groups[reason]
        counts[heading] += count
        texts.setdefault(heading, heading if heading == reason else reason.replace(": ", ": for example, ", 1))
    return [(heading, texts[heading], count) for heading, count in counts.most_common()]


@dataclass
class Remainder:
    """What remains of one kind of check on one net, told by its worst pin."""

    worst: Violation | FailingEndpoint
    pins: int = 0
    is_guess: bool = False

    @property
    def text(self) -> str:
        worst = self.worst
        if isinstance(worst, Violation):
            return excess(worst).replace(" ", " ~", int(self.is_guess))
        return f"{worst.kind} slack {figure(worst.slack_ps)} ps"

    @property
    def corner(self) -> str:
        return "".join(self.worst.corners[:1])


def worst_first(report: Report) -> list[Violation | FailingEndpoint]:
    """By kind, in the verdict's order; within each kind, the worst first."""
    ends = sorted(report.failing_endpoints, key=lambda end: end.slack_ps)
    ranked: list[Violation | FailingEndpoint] = [*ends, *sorted(report.violations, key=severity, reverse=True)]
    return sorted(ranked, key=lambda violation: CHECK_KINDS.index(violation.kind))


def remainders(report: Report) -> dict[str, list[Remainder]]:
    """By kind, in the order of `worst_first`."""
    ranked = worst_first(report)
    guessed = {net.name for net in report.nets if net.guessed} if ranked else set()
    found: dict[str, dict[str, Remainder]] = defaultdict(dict)
    for violation in ranked:
        by_net = found[violation.kind]
        if violation.net not in by_net:
            by_net[violation.net] = Remainder(violation, is_guess=violation.net in guessed)
        by_net[violation.net].pins += 1
    return {kind: list(by_net.values()) for kind, by_net in found.items()}


@dataclass
class Cell:
    """One figure of the table of checks."""

    before: str
    after: str
    fails: bool


def check_table(report: Report) -> tuple[list[str], dict[str, dict[str, Cell]]]:
    """The columns' titles, and each corner's cells by title."""
    rows: dict[str, dict[str, Cell]] = defaultdict(dict)
    for check in report.checks:
        rows[check.corner] |= _cells(check)
    return list(dict.fromkeys(title for row in rows.values() for title in row)), dict(rows)


def _cells(check: Check) -> dict[str, Cell]:
    def slack(ps: float | None) -> str:
        return "none" if ps is None else figure(ps, int(0 < abs(ps) < 1e3))

    fails = check.failing_after > 0
    if check.kind in LIMIT_KINDS:
        return {check.kind: Cell(f"{check.failing_before:,}", f"{check.failing_after:,}", fails)}
    return {
        f"worst {check.kind} (ps)": Cell(slack(check.worst_before_ps), slack(check.worst_after_ps), fails),
        f"total {check.kind} (ps)": Cell(slack(check.total_before_ps), slack(check.total_after_ps), fails),
    }


def net_counts(report: Report) -> str:
    """A net that was edited without a repeater has the status unchanged, which people would misread."""
    summary, edited = report.summary, sum(net.status == "unchanged" and bool(net.change) for net in report.nets)
    counts = f"{summary.buffered:,} buffered, " + f"{edited:,} otherwise edited, " * bool(edited)
    return f"{counts}{summary.unchanged - edited:,} unchanged, {summary.skipped:,} skipped"


def edit_phrase(report: Report) -> str:
    """Such as "3 repeaters added, 1 cell resized"."""
    kinds = ((kind.split(), count) for kind, count in report.summary.edits.items())
    return ", ".join(f"{counted(count, noun)} {verb}" for (noun, verb), count in kinds)


def cause_rows(report: Report) -> list[tuple[str, str, str]]:
    """(cause, edits, area), the most area first."""
    counts = Counter(edit.cause for edit in report.edits)
    return [(cause, f"{counts[cause]:,}", figure(um2, 2)) for cause, um2 in report.summary.area_by_cause_um2.items()]


def signs_off(report: Report) -> bool:
    return report.settings.get("goal") in SIGNOFF_GOALS


def is_timed_goal(report: Report) -> bool:
    return signs_off(report) or report.settings.get("goal") == "timing"


def seeks_delay(report: Report) -> bool:
    """Under the other goals a net may well get slower, and its own delay says little."""
    return bool(report.settings.get("goal", "delay") == "delay")


def kept_phrases(report: Report) -> list[str]:
    """How much survived the wiring."""
    shares = [(report.summary.gain_kept_percent, "predicted gain"), (report.summary.wire_kept_percent, "original wire")]
    return [f"{figure(percent)}% of the {what} kept" for percent, what in shares if percent is not None]
