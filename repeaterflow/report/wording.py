"""What the terminal, the HTML page and the markers say in the same way."""

from collections import Counter
from collections.abc import Iterable
from math import isfinite

from repeaterflow.model.report import NetReport, Report, TimingFigures, Violation

VIOLATION_UNITS = {"slew": " ps", "capacitance": " fF", "length": " um"}


def figure(value: float, decimals: int = 1) -> str:
    return f"{value:,.{decimals}f}" if isfinite(value) else "none"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def gain_ps(net: NetReport) -> float:
    return net.delay_before_ps - net.delay_after_ps


def severity(violation: Violation) -> float:
    return violation.value / max(violation.limit, 1e-9)


def excess(violation: Violation) -> str:
    unit = VIOLATION_UNITS.get(violation.kind, "")
    return f"{violation.kind} {figure(violation.value)} > {figure(violation.limit)}{unit}"


def reason_kind(reason: str) -> str:
    """The fixed phrase of a reason, without the figures of one net."""
    return reason.partition(": ")[0] or "no reason given"


def reason_counts(nets: Iterable[NetReport], status: str) -> list[tuple[str, int]]:
    """The kinds of reason among the nets of `status`, commonest first."""
    return Counter(reason_kind(net.reason) for net in nets if net.status == status).most_common()


def headline_rows(report: Report) -> list[tuple[str, str, str]]:
    """(what, before, after) for the whole design."""
    summary, timing = report.summary, report.timing
    rows = [("worst net delay (ps)", figure(summary.worst_delay_before_ps), figure(summary.worst_delay_after_ps))]
    return rows + (timing_rows(timing.before, timing.after) if timing else [])


def timing_rows(before: TimingFigures, after: TimingFigures) -> list[tuple[str, str, str]]:
    return [
        ("worst setup slack (ps)", figure(before.setup_worst_ps), figure(after.setup_worst_ps)),
        ("total negative slack (ps)", figure(before.setup_tns_ps), figure(after.setup_tns_ps)),
        ("worst hold slack (ps)", figure(before.hold_worst_ps), figure(after.hold_worst_ps)),
        ("slew violations", f"{before.slew_violations:,}", f"{after.slew_violations:,}"),
    ]


def kept_phrases(report: Report) -> list[str]:
    """How much survived the wiring."""
    shares = [(report.summary.gain_kept_percent, "predicted gain"), (report.summary.wire_kept_percent, "original wire")]
    return [f"{figure(percent)}% of the {what} kept" for percent, what in shares if percent is not None]
