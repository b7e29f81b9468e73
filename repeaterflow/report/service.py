"""What each edited net did for the checks. Under the timed goals its own delay says little, as it may well grow.

A net is credited only with the checks that its edits were made for, and not for a wire or a cell that merely gave way.
The slacks are the timer's, through the net's pins, so all the edited nets of one path show that path's gain.
"""

from collections import defaultdict
from math import inf

from repeaterflow.editing.signals import pins_now
from repeaterflow.goals.repair import Repair
from repeaterflow.model.design import Pin
from repeaterflow.model.report import DIODE, ISLAND, PUSHED, WIRE_MOVED, EditReport, NetService
from repeaterflow.timer.answers import Timing
from repeaterflow.timer.pins import PinTable

GIVING_WAY = (PUSHED, WIRE_MOVED, DIODE, ISLAND)


def credit_nets(repair: Repair, edits: list[EditReport]) -> None:
    """Sets `service` of the nets that were edited for a check."""
    assert repair.timers
    served: dict[str, set[str]] = defaultdict(set)
    for edit in edits:
        if edit.kind not in GIVING_WAY:
            served[edit.net].update(edit.cause.replace(",", "").split())
    if not served:
        return
    befores = repair.timers.before
    afters = repair.timers.after
    hold_corners = [corner for corner, before in enumerate(befores) if _shows_hold(before)]
    # Under --goal fastest, all slack counts as failing that is less than the worst one is now.
    enough_ps = min(after.figures.setup_worst_ps for after in afters) if repair.settings.goal == "fastest" else 0.0
    broken_before = _over_limits(befores)
    broken_after = _over_limits(afters)
    circuit = repair.circuit
    for root, net in repair.surveyed.items():
        checks = served.get(net.entry.name)
        if not checks:
            continue
        old_pins = [pin for stage in circuit.stages(root) for pin in circuit.design.nets[stage].pins]
        new_pins = pins_now(repair.journal.layout, root)
        service = net.entry.service = NetService()
        if "setup" in checks:
            service.setup_ps = _slacks_ps("setup", [(befores[0], afters[0])], old_pins, new_pins)
            service.slack_won_ps += _won_ps(service.setup_ps, max(enough_ps, 0.0))
        if "hold" in checks:
            pairs = [(befores[corner], afters[corner]) for corner in hold_corners]
            service.hold_ps = _slacks_ps("hold", pairs, old_pins, new_pins)
            service.slack_won_ps += _won_ps(service.hold_ps, 0.0)
        for kind in ("slew", "capacitance"):
            service.limits_cleared += len(broken_before[kind].intersection(old_pins) - broken_after[kind])


def _shows_hold(before: Timing) -> bool:
    """The optimiser has asked for the input's pins where hold was worst. Any others would cost a load."""
    return before.pin_table is not None and before.figures.hold_worst_ps < 0


def _over_limits(timings: list[Timing]) -> dict[str, set[Pin]]:
    return {
        "slew": {pin for timing in timings for pin in timing.slew_violations},
        "capacitance": {pin for timing in timings for pin in timing.capacitance_violations or ()},
    }


def _slacks_ps(
    kind: str, timings: list[tuple[Timing, Timing]], old_pins: list[Pin], new_pins: list[Pin]
) -> tuple[float, float] | None:
    """The worst before and after. None where no constrained path passes, as on a clock net."""
    before_ps = min((_worst_ps(before.pins, kind, old_pins) for before, _ in timings), default=inf)
    after_ps = min((_worst_ps(after.pins, kind, new_pins) for _, after in timings), default=inf)
    return (before_ps, after_ps) if max(before_ps, after_ps) < inf else None


def _worst_ps(table: PinTable, kind: str, pins: list[Pin]) -> float:
    slacks_ps = table.setup_slack_ps if kind == "setup" else table.hold_slack_ps
    rows = [table.row_of[pin] for pin in pins if pin in table.row_of]
    return float(slacks_ps[rows].min(initial=inf))


def _won_ps(slacks_ps: tuple[float, float] | None, enough_ps: float) -> float:
    if slacks_ps is None:
        return 0.0
    before_ps, after_ps = slacks_ps
    return round(min(after_ps, enough_ps) - min(before_ps, enough_ps), 1)
