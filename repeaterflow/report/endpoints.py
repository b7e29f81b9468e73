"""Why an endpoint still fails setup or hold, from its worst path."""

from collections import defaultdict
from functools import cache
from math import inf

from repeaterflow.goals.repair import Repair
from repeaterflow.model.design import Pin
from repeaterflow.model.report import EndpointPath, FailingEndpoint, Report
from repeaterflow.report.checks import CheckResults
from repeaterflow.report.path_bound import PathBound, PathBounds, gates_of, start_ps
from repeaterflow.report.path_rows import stage_pin
from repeaterflow.report.paths import Endpoint, Paths, failing_endpoints, traced
from repeaterflow.report.reasons import why_left
from repeaterflow.report.wording import counted, duration, is_timed_goal

TRACED_PATHS = 1000  # the worst; the other endpoints get the reason of their own net


def explain_endpoints(repair: Repair, results: CheckResults, report: Report) -> Paths:
    """Gives the paths that it traced. The nets must still have the reasons that their goal gave them."""
    assert repair.timers
    if not is_timed_goal(report):
        return {}
    scenarios = repair.timers.corners
    bounds_in = cache(lambda corner: PathBounds(repair.circuit, scenarios[corner].library, repair.settings))
    paths = traced(failing_endpoints(results, "setup")[:TRACED_PATHS], repair.timers.session)
    for end, pin, corner in results.endpoints:
        if path := paths.get(Endpoint(end.kind, corner, pin)):
            end.reason = why_impossible(path, bounds_in(corner).of(path), edits_clocks=repair.settings.clocks)
            end.reason = end.reason or _why_late(repair, results, report, end, path)
        elif end.kind == "hold" and repair.settings.signs_off:
            end.reason = _conflict_with_setup(repair, end, pin)
    return paths


def why_impossible(path: EndpointPath, bound: PathBound, *, edits_clocks: bool) -> str:
    """Empty unless the bound proves it."""
    allowed_ps = bound.most_allowed_with_clocks_ps
    conclusion = "so no edit can close it"
    if bound.least_ps <= allowed_ps and not edits_clocks:
        allowed_ps = bound.most_allowed_ps
        conclusion = "so only an edit to a clock tree could close it, which takes --clocks"
    if bound.least_ps <= allowed_ps:
        return ""
    if allowed_ps < 0:
        return f"the clocks and constraints leave this path no time: {_start_and_due(path)}, {conclusion}"
    return (
        f"the logic on this path alone takes too long: at least {duration(bound.least_ps)} in "
        f"{counted(bound.gates, 'gate')} at the quickest sizes with no load, of at most {duration(allowed_ps)}, "
        f"{conclusion}"
    )


def _start_and_due(path: EndpointPath) -> str:
    return f"it starts at {duration(start_ps(path))} and is due at {duration(path.required_ps)}"


def _why_late(repair: Repair, results: CheckResults, report: Report, end: FailingEndpoint, path: EndpointPath) -> str:
    """Where the time goes as the path stands, and why its slowest net was left so."""
    delay_by_root_ps: dict[int, float] = defaultdict(float)
    for stage in path.stages:
        if (root := results.root_of.get(stage_pin(stage))) is not None:
            delay_by_root_ps[root] += stage.delay_ps
    if not delay_by_root_ps:
        return ""
    slowest = max(delay_by_root_ps, key=delay_by_root_ps.__getitem__)
    net = repair.surveyed[slowest].entry
    allowed_ps = path.required_ps - start_ps(path)
    facts = f"the slowest net, {net.name}, takes {duration(delay_by_root_ps[slowest])}"
    if allowed_ps > 0:
        facts += f" of the {duration(allowed_ps)} allowed"
    else:
        facts = f"{_start_and_due(path)}; {facts}"
    gates = gates_of(path, repair.circuit.library)
    gates_ps = sum(output.delay_ps for _, output in gates)
    if len(gates) > 1 and gates_ps > allowed_ps > 0:
        facts = f"its {len(gates)} gates take {duration(gates_ps)} as they are sized and loaded now; {facts}"
    return f"its path is too slow: {facts}, and {why_left(report, net, 'setup', end.corners)}"


def _conflict_with_setup(repair: Repair, end: FailingEndpoint, pin: Pin) -> str:
    assert repair.timers
    spare_ps = min(after.setup_ps.get(pin, inf) for after in repair.timers.after)
    if spare_ps >= -end.slack_ps:
        return ""
    spare = f"only {duration(spare_ps)}" if spare_ps > 0 else "no"
    return (
        f"hold and setup conflict at this endpoint: it needs {duration(-end.slack_ps)} more delay, "
        f"and has {spare} setup slack"
    )
