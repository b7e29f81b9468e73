"""How a timed design stands with each check at each corner, and what still fails."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from repeaterflow.editing.signals import merged_roots, pins_now
from repeaterflow.goals.repair import Repair
from repeaterflow.model.design import Pin
from repeaterflow.model.report import Check, FailingEndpoint, Violation
from repeaterflow.nets.pins import pin_name
from repeaterflow.timer.periods import MET_PS

Excesses = dict[Pin, tuple[float, float]]  # value, limit


@dataclass
class CheckResults:
    root_of: dict[Pin, int]  # each pin's signal, as it is now
    checks: list[Check] = field(default_factory=list)
    violations: list[Violation] = field(default_factory=list)  # slew and capacitance; their reasons are not set
    endpoints: list[tuple[FailingEndpoint, Pin, int]] = field(default_factory=list)  # with the worst corner's number


def results_of(repair: Repair) -> CheckResults:
    """Also gives the nets that are late or early their slack."""
    assert repair.timers
    timers, layout, afters = repair.timers, repair.journal.layout, repair.time()
    merged = merged_roots(layout)
    results = CheckResults(
        {pin: root for root in repair.surveyed if root not in merged for pin in pins_now(layout, root)}
    )
    names = [corner.name for corner in timers.corners]
    excesses: dict[str, list[Excesses]] = {"slew": [after.slew_violations for after in afters], "capacitance": []}
    for corner, before, after in zip(timers.corners, timers.before, afters):
        judge, old, new = "timer", before.capacitance_violations, after.capacitance_violations
        if old is None or new is None:
            assert corner.spef
            judge = "model"
            old = repair.overloads.before(corner.library, corner.spef)
            new = repair.overloads.after(corner.library, corner.spef)
        excesses["capacitance"].append(new)
        results.checks += [
            _slack_check(corner.name, "setup", before.setup_ps, after.setup_ps),
            _slack_check(corner.name, "hold", before.hold_ps, after.hold_ps),
            Check(corner.name, "slew", "timer", before.figures.slew_violations, after.figures.slew_violations),
            Check(corner.name, "capacitance", judge, len(old), len(new)),
        ]
        if before.pulse_violations or after.pulse_violations:
            results.checks.append(_slack_check(corner.name, "pulse", before.pulse_violations, after.pulse_violations))

    def net_of(pin: Pin) -> str:
        return repair.surveyed[results.root_of[pin]].entry.name if pin in results.root_of else ""

    def named(corners: list[int]) -> list[str]:
        return [names[corner] for corner in corners] if len(names) > 1 else []

    for kind, by_corner in excesses.items():
        ratios = ({pin: -value / max(limit, 1e-9) for pin, (value, limit) in it.items()} for it in by_corner)
        for pin, corners in _worst_first(ratios).items():
            value, limit = by_corner[corners[0]][pin]
            results.violations.append(Violation(net_of(pin), kind, pin_name(pin), value, limit, "", "", named(corners)))
    for kind, slacks in (("setup", [it.setup_ps for it in afters]), ("hold", [it.hold_ps for it in afters])):
        for pin, corners in _worst_first(map(_failing, slacks)).items():
            end = FailingEndpoint(net_of(pin), kind, pin_name(pin), slacks[corners[0]][pin], "", "", named(corners))
            results.endpoints.append((end, pin, corners[0]))
    # The pins of a scenario cost the timer a load, so only those are asked for in which some endpoint is worst.
    for worst_in in sorted({corner for _, _, corner in results.endpoints}):
        after = afters[worst_in]
        for pin, slack_ps in _failing(after.slack_ps).items():
            if pin in results.root_of:
                entry = repair.surveyed[results.root_of[pin]].entry
                entry.slack_ps = min(entry.slack_ps or 0.0, slack_ps)
        for pin, slack_ps in _failing(after.hold_slack_ps).items():
            if pin in results.root_of:
                entry = repair.surveyed[results.root_of[pin]].entry
                entry.hold_slack_ps = min(entry.hold_slack_ps or 0.0, slack_ps)
    return results


def _failing(slacks_ps: dict[Pin, float]) -> dict[Pin, float]:
    return {pin: slack_ps for pin, slack_ps in slacks_ps.items() if slack_ps < MET_PS}


def _worst_first(by_corner: Iterable[dict[Pin, float]]) -> dict[Pin, list[int]]:
    """The corners that each pin is in. Both the pins and their corners start with the lowest figure."""
    found: dict[Pin, list[int]] = {}
    for _, pin, corner in sorted((it[pin], pin, corner) for corner, it in enumerate(by_corner) for pin in it):
        found.setdefault(pin, []).append(corner)
    return found


def _slack_check(corner: str, kind: str, before_ps: dict[Pin, float], after_ps: dict[Pin, float]) -> Check:
    failing_before, failing_after = _failing(before_ps), _failing(after_ps)
    return Check(
        corner,
        kind,
        "timer",
        len(failing_before),
        len(failing_after),
        worst_before_ps=min(before_ps.values(), default=None),
        worst_after_ps=min(after_ps.values(), default=None),
        total_before_ps=sum(failing_before.values(), 0.0),
        total_after_ps=sum(failing_after.values(), 0.0),
    )
