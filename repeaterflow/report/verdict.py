"""Whether a result is closed, for people and for flows that must stop while it is not."""

from collections import Counter

from repeaterflow.model.report import Report, Verdict
from repeaterflow.report.wording import LIMIT_KINDS, counted, listed

NO_SIGNAL = ("it has no sink", "it has no driver", "it is a supply")  # nothing is missed where these are not timed


def counts_against_closing(report: Report, kind: str) -> bool:
    """Flows do not fail on fanout, so neither does the sign-off goal, unless it was asked to repair it."""
    settings = report.settings
    return kind != "fanout" or settings.get("goal") != "signoff" or bool(settings.get("repair_fanout"))


def remaining_violations(report: Report) -> list[str]:
    """A phrase for each check that fails at any corner."""
    faults = []
    for check, worst_ps in _worst_slacks_ps(report).items():
        slacks_ps = [end.slack_ps for end in report.failing_endpoints if end.kind == check]
        if slacks_ps:
            worst_ps = min(slacks_ps)
            faults.append(f"{check} slack {_slack(worst_ps)} ps ({counted(len(slacks_ps), 'endpoint')})")
        elif worst_ps < 0:
            faults.append(f"{check} slack {_slack(worst_ps)} ps")
    counts = Counter(violation.kind for violation in report.violations)
    kinds = (kind for kind in LIMIT_KINDS if counts[kind] and counts_against_closing(report, kind))
    return faults + [counted(counts[kind], f"{kind} violation") for kind in kinds]


def verdict_of(report: Report) -> Verdict:
    faults = remaining_violations(report)
    if report.timing is None:
        line = f"Limits are broken: {listed(faults)}" if faults else "No limit is broken"
        unchecked = ", by the delay model; setup and hold were not checked" * (report.form == "routed")
        untimed = sum(not net.sinks and not net.reason.startswith(NO_SIGNAL) for net in report.nets)
        return Verdict(False, f"{line}{unchecked}." + f" Not timed: {counted(untimed, 'net')}." * bool(untimed), faults)
    corners = len(report.timing.corners)
    where = f"at all {corners} corners" if corners > 1 else "at the one corner that was timed"
    line = f"Not closed: {listed(faults)}." if faults else f"Closed: setup, hold, slew and capacitance are met {where}."
    return Verdict(not faults, " ".join([line, *_reservations(report, closed=not faults)]), faults)


def _slack(ps: float) -> str:
    return f"{round(ps, 1) or round(ps, 3):,.10g}"


def _worst_slacks_ps(report: Report) -> dict[str, float]:
    if report.timing is None:
        return {}
    corners = [report.timing.after, *(corner.after for corner in report.timing.corners)]
    return {"setup": min(it.setup_worst_ps for it in corners), "hold": min(it.hold_worst_ps for it in corners)}


def _reservations(report: Report, *, closed: bool) -> list[str]:
    """What a reader of the one line must know besides."""
    notes = []
    if ignored := sum(not counts_against_closing(report, violation.kind) for violation in report.violations):
        notes.append(f"Not counted: {counted(ignored, 'fanout violation')}.")
    if not closed:
        return notes
    for check, worst_ps in _worst_slacks_ps(report).items():
        if worst_ps < (margin_ps := report.settings.get(f"{check}_margin", 0.0)):
            notes.append(f"The {check} slack of {_slack(worst_ps)} ps is short of its {margin_ps:g} ps margin.")
    if stale := sum(net.reason.startswith("its SPEF does not match") for net in report.nets):
        notes.append(f"The SPEF is out of date on {counted(stale, 'net')}.")
    if guessed := sum(bool(net.guessed) for net in report.nets):
        notes.append(f"Black boxes, which have no timing, are on {counted(guessed, 'net')}.")
    if report.parasitics_source != "SPEF":
        notes.append("The wires are estimates, as there is no SPEF.")
    elif report.edits and not report.settings.get("route", True):
        notes.append("The changed nets are estimates until they are routed.")
    return notes
