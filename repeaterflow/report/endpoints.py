"""Why an endpoint still fails setup or hold, from its worst path."""

from collections import defaultdict
from math import inf

from repeaterflow.goals.repair import Repair
from repeaterflow.model.design import PORT, Pin
from repeaterflow.model.new_names import REPEATER_NAME
from repeaterflow.model.report import EndpointPath, FailingEndpoint, PathStage, Report
from repeaterflow.nets.circuit import Circuit
from repeaterflow.report.checks import Standing
from repeaterflow.report.reasons import why_left
from repeaterflow.report.wording import duration

TRACED_PATHS = 1000  # the worst; the other endpoints get the reason of their own net
ONE_STAGE_SHARE = 0.4  # of the logic's delay: a gate that takes more is overloaded, and depth is not at fault


def explain_endpoints(repair: Repair, standing: Standing, report: Report) -> None:
    """The nets must still have the reasons that their goal gave them."""
    assert repair.timers
    goal, late = repair.settings.goal, defaultdict[int, dict[Pin, FailingEndpoint]](dict)
    for end, pin, corner in [each for each in standing.endpoints if each[0].kind == "setup"][:TRACED_PATHS]:
        late[corner][pin] = end
    for corner, ends in late.items() if goal == "timing" or repair.settings.signs_off else ():
        for pin, path in repair.timers.paths(corner, "setup", list(ends)).items():
            ends[pin].reason = _why_late(repair, standing, report, ends[pin], path)
    afters = repair.time()
    for end, pin, _ in standing.endpoints if repair.settings.signs_off else ():
        spare_ps = min(after.setup_ps.get(pin, inf) for after in afters)
        if end.kind == "hold" and spare_ps < -end.slack_ps:
            spare = f"only {duration(spare_ps)}" if spare_ps > 0 else "no"
            end.reason = (
                f"hold and setup conflict at this endpoint: it needs {duration(-end.slack_ps)} more delay, "
                f"and has {spare} setup slack"
            )


def _pin(stage: PathStage) -> Pin:
    if stage.cell.endswith(" port"):
        return PORT, stage.pin
    instance, _, name = stage.pin.rpartition("/")
    return instance, name


def _is_logic(circuit: Circuit, stage: PathStage) -> bool:
    """Whether it is the delay through a gate or register, and not through a wire or a repeater."""
    (instance, name), cell = _pin(stage), circuit.library.cell(stage.cell)
    if cell is None or name not in cell.pins or cell.pins[name].direction == "input":
        return False
    return cell.repeater is None or (cell.repeater[2] and not REPEATER_NAME.fullmatch(instance))


def _why_late(repair: Repair, standing: Standing, report: Report, end: FailingEndpoint, path: EndpointPath) -> str:
    allowed_ps, stages = path.required_ps - path.launch_ps, path.stages
    if allowed_ps <= 0:
        times = f"it starts at {duration(path.launch_ps)}, and is due at {duration(path.required_ps)}"
        return f"the clocks and constraints leave this path no time: {times}"
    gates_ps = [stage.delay_ps for stage in stages if _is_logic(repair.circuit, stage)]
    logic_ps = sum(gates_ps)
    if logic_ps > allowed_ps and max(gates_ps) < ONE_STAGE_SHARE * logic_ps:
        room = f"a {duration(path.period_ps)} period"
        if not 0 < path.period_ps < logic_ps:
            room = f"the {duration(allowed_ps)} that {room} leaves it"
        return f"the logic on this path alone takes too long: {duration(logic_ps)} of {room}, in {len(gates_ps)} gates"
    by_root: dict[int, float] = defaultdict(float)
    for stage in stages:
        if (root := standing.root_of.get(_pin(stage))) is not None:
            by_root[root] += stage.delay_ps
    if not by_root:
        return ""
    slowest = max(by_root, key=by_root.__getitem__)
    net = repair.surveyed[slowest].entry
    return (
        f"its path is too slow: the slowest net, {net.name}, takes {duration(by_root[slowest])} "
        f"of the {duration(allowed_ps)} allowed, and {why_left(report, net, 'setup', end.corners)}"
    )
