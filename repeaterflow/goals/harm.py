"""What counts as worse than the input."""

from repeaterflow.model.design import Pin
from repeaterflow.timer.opensta import Timing

NOISE_PS = 0.05  # of a figure that the timer has rounded
ROUNDING_PS = 1e-3


def harm(before: Timing, after: Timing) -> dict[Pin, str]:
    """The pins that are worse off, each with the check that it fails. Slack that stays positive may be spent."""
    old = before.figures
    new = after.figures
    harmed: dict[Pin, str] = {}
    by_limit = {
        "slew": (before.slew_violations, after.slew_violations),
        "capacitance": (before.capacitance_violations or {}, after.capacitance_violations or {}),
    }
    for kind, (were_over, are_over) in by_limit.items():
        if len(are_over) > len(were_over):
            harmed |= {pin: kind for pin in are_over if pin not in were_over}
    if new.setup_tns_ps < old.setup_tns_ps - NOISE_PS:
        harmed |= dict.fromkeys(_worse(before.setup_ps, after.setup_ps, ROUNDING_PS), "setup")
    old_wns_ps = min(old.setup_worst_ps, 0.0)
    if new.setup_worst_ps < old_wns_ps - NOISE_PS:
        harmed |= {pin: "setup" for pin, slack_ps in after.setup_ps.items() if slack_ps < old_wns_ps}
    harmed |= dict.fromkeys(_worse(before.pulse_violations, after.pulse_violations, NOISE_PS), "pulse width")
    return harmed | dict.fromkeys(_worse(before.hold_ps, after.hold_ps, NOISE_PS), "hold")


def _worse(before_ps: dict[Pin, float], after_ps: dict[Pin, float], noise_ps: float) -> list[Pin]:
    """The pins that fail, and by more than they did."""
    return [pin for pin, slack_ps in after_ps.items() if slack_ps < min(before_ps.get(pin, 0.0), 0.0) - noise_ps]
