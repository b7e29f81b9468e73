"""What is worse in the result's timing than in the input's, in one scenario.

A repair may trade one failing endpoint for another, so each kind of check is judged as a whole: by its worst and total
slack, or by its count of violations.
"""

from dataclasses import dataclass

from repeaterflow.model.design import Pin
from repeaterflow.timer.answers import Timing

# The least change that counts. Any new wire couples a little to the old ones beside it.
WORST_TOLERANCE_PS = 1.0
TOTAL_TOLERANCE = 0.001


@dataclass(frozen=True)
class Regression:
    kind: str
    text: str
    pins: list[Pin]  # the worst first


def failing_pins(timing: Timing) -> dict[str, list[Pin]]:
    """By kind of check, and the worst first."""
    margins = _slacks_ps(timing)
    for kind, violations in (("slew", timing.slew_violations), ("capacitance", timing.capacitance_violations or {})):
        # The timer rounds both figures, so one that it lists may seem to be at its limit.
        margins[kind] = {pin: min(limit - value, -1e-9) for pin, (value, limit) in violations.items()}
    return {
        kind: sorted((pin for pin, margin in by_pin.items() if margin < 0), key=by_pin.__getitem__)
        for kind, by_pin in margins.items()
    }


def regressions(before: Timing, after: Timing, *, said_to_be_closed: bool) -> list[Regression]:
    """A result that the run called closed may fail nothing at all, whatever the input failed."""
    old_slacks, new_slacks = _slacks_ps(before), _slacks_ps(after)
    old_failing = failing_pins(before)
    found = []
    for kind, pins in failing_pins(after).items():
        if not pins:
            continue
        if kind in new_slacks:
            is_worse, text = _compare_slacks(old_slacks[kind], new_slacks[kind])
        else:
            is_worse = len(pins) > len(old_failing[kind])
            text = f"pins over their limit {len(old_failing[kind]):,} -> {len(pins):,}"
        if is_worse:
            were_failing = set(old_failing[kind])
            found.append(Regression(kind, text, [pin for pin in pins if pin not in were_failing] or pins))
        elif said_to_be_closed:
            found.append(Regression(kind, f"{text}, where the report says closed", pins))
    for kind in ("setup", "hold"):
        if lost := sorted(old_slacks[kind].keys() - new_slacks[kind].keys()):
            found.append(Regression(kind, f"{len(lost):,} of the input's endpoints are no longer timed", lost))
    return found


def _slacks_ps(timing: Timing) -> dict[str, dict[Pin, float]]:
    return {"setup": timing.setup_ps, "hold": timing.hold_ps, "pulse width": timing.pulse_violations}


def _compare_slacks(before: dict[Pin, float], after: dict[Pin, float]) -> tuple[bool, str]:
    """`after` has a negative one."""
    old_worst_ps = min(before.values(), default=0.0)
    new_worst_ps = min(after.values())
    old_total_ps = sum(slack for slack in before.values() if slack < 0)
    new_total_ps = sum(slack for slack in after.values() if slack < 0)
    is_worse = (
        old_worst_ps >= 0
        or new_worst_ps < old_worst_ps - WORST_TOLERANCE_PS
        or new_total_ps < old_total_ps * (1 + TOTAL_TOLERANCE) - WORST_TOLERANCE_PS
    )
    worst = f"worst slack {old_worst_ps:,.1f} -> {new_worst_ps:,.1f} ps"
    return is_worse, f"{worst}, total {old_total_ps:,.1f} -> {new_total_ps:,.1f} ps"
