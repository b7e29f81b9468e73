"""Tells the report why the optimiser did no more for a signal, and what it did that needs a warning."""

from repeaterflow.errors import some_of
from repeaterflow.goals.candidates import PARTS_PORT_DIODE
from repeaterflow.goals.net_entry import CLEARED
from repeaterflow.goals.optimiser.objective import NOT_EARNED
from repeaterflow.goals.optimiser.workspace import Workspace
from repeaterflow.model.design import PORT, Pin
from repeaterflow.nets.pins import TRISTATE, pin_name

OVER_BUDGET = "the area budget of --max-area is used up"
IMPROVED = "repeaters improve the design's slack"
CLOCK_LEFT = "no edit to the clock tree clears its limits, or it would hurt setup or hold"
GAVE_UP = (
    "setup is too far from closing for edits after routing, so its repair was ended early; hold and the limits were "
    "repaired as far as they could be"
)
PORT_DIODE = f"{PARTS_PORT_DIODE}: with --resize, the port may get another diode"
IN_A_LOOP = "it lies on a combinational loop, so it is changed only to clear a limit"


def give_reasons(
    workspace: Workspace, untimed_roots: list[int], short_of_guard_band: list[Pin], *, is_short_of_area: bool
) -> None:
    repair = workspace.repair
    circuit = repair.circuit
    signals = workspace.graph.signals
    has_budget = is_short_of_area and repair.settings.max_area is not None
    for root in workspace.considered:
        reason = _reason(workspace, root, OVER_BUDGET if has_budget else NOT_EARNED)
        for net in signals.stages(root):
            if circuit.links.obstacle[net] != TRISTATE:
                repair.surveyed[circuit.root_of(net)].entry.reason = reason
    warnings = circuit.pins.constraints.warnings
    if untimed_roots:
        names = [circuit.name(root) for root in untimed_roots]
        warnings.append(
            f"to clear a limit, {len(names)} nets were changed that lie on paths which the timer cannot see (false, "
            f"disabled, unconstrained or in a loop): {', '.join(names)}; check those paths in their own mode"
        )
    if short_of_guard_band:
        pins = some_of(list(map(pin_name, short_of_guard_band)))
        warnings.append(
            f"{len(short_of_guard_band)} endpoints pass by less than their guard band ({pins}), "
            "so they may fail once the layout is extracted again"
        )


def _reason(workspace: Workspace, root: int, usual: str) -> str:
    repair = workspace.repair
    if repair.settings.goal == "timing" and (transactions := repair.on_signal(root)):
        return IMPROVED if any(each.purpose.startswith("setup") for each in transactions) else CLEARED
    if reason := workspace.reasons.get(root) or workspace.trees.obstacles.get(root):
        return reason
    if workspace.graph.is_clock(root):
        return CLOCK_LEFT
    if not workspace.layout.may_change and repair.planner.why_no_cells:
        return repair.planner.why_no_cells
    if not workspace.layout.may_change and _has_port_diode(workspace, root):
        return PORT_DIODE
    if root in workspace.without_sites:
        return repair.planner.why_no_site(root)
    return IN_A_LOOP if root in repair.loops.nets and root not in workspace.over_limits else usual


def _has_port_diode(workspace: Workspace, root: int) -> bool:
    """Whether that leaves the net with no place at all."""
    layout = workspace.layout
    pins = layout.pins(root)
    if not (any(pin[0] == PORT for pin in pins) and any(map(layout.is_diode, pins))):
        return False
    return not workspace.trees.routed_places(root)[1]
