"""The last step of every report, in both forms: its totals, its final reasons and its verdict."""

from collections import Counter
from collections.abc import Iterable

from repeaterflow.model.report import EDIT_KINDS, REPEATER, Check, EditReport, Report, Violation
from repeaterflow.report.reasons import settle_reasons
from repeaterflow.report.verdict import verdict_of


def model_checks(
    kinds: Iterable[str], before: Iterable[Violation], after: Iterable[Violation], corner: str = ""
) -> list[Check]:
    """Slew and capacitance always have a row; fanout and length only where they are or were broken."""
    old, new = (Counter(violation.kind for violation in violations) for violations in (before, after))
    shown = (kind for kind in kinds if kind in ("slew", "capacitance") or old[kind] or new[kind])
    return [Check(corner, kind, "model", old[kind], new[kind]) for kind in shown]


def conclude(report: Report) -> None:
    summary, kinds = report.summary, Counter(edit.kind for edit in report.edits)
    summary.violations, summary.failing_endpoints = len(report.violations), len(report.failing_endpoints)
    summary.edits = {kind: kinds[kind] for kind in EDIT_KINDS if kinds[kind]}
    summary.area_added_um2 = float(sum(edit.area_um2 for edit in report.edits))
    by_cause: dict[str, float] = {}
    for edit in report.edits:
        by_cause[edit.cause] = by_cause.get(edit.cause, 0.0) + edit.area_um2
    summary.area_by_cause_um2 = dict(sorted(by_cause.items(), key=lambda item: -item[1]))
    summary.nets_touched = sum(bool(net.repeaters or net.change) for net in report.nets)
    settle_reasons(report)
    report.verdict = verdict_of(report)


def conclude_graphs(report: Report, violations_before: Iterable[Violation], *, searched: bool) -> None:
    """Net graphs have no journal, as their only edit is a repeater."""
    report.command = "run" if searched else "analyze"
    report.checks = model_checks(["length"], violations_before, report.violations)
    for violation in report.violations:
        violation.reason = ""  # settled with the nets' own
    cause = "length" if report.settings.get("goal") == "limits" else "delay"
    for net in report.nets:
        purpose = f"length over {report.settings.get('max_length')} um"
        if cause == "delay":
            purpose = f"delay of {net.delay_before_ps:,.1f} ps"
        report.edits += (
            EditReport(REPEATER, it.name, net.name, it.cell, it.area_um2, it.box_um, cause, purpose)
            for it in net.repeaters
        )
    conclude(report)
