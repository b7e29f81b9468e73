"""The paths that the report shows before and after: those that fail, or where none does, those that were worst."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import NamedTuple

from repeaterflow.goals.repair import Repair
from repeaterflow.model.design import PORT, Design, Pin
from repeaterflow.model.report import EndpointPath, PathChange
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.technology import Shape
from repeaterflow.nets.pins import pin_name
from repeaterflow.nets.wire_graph import pin_shapes
from repeaterflow.report.checks import CheckResults
from repeaterflow.report.histograms import slacks_ps
from repeaterflow.report.path_rows import stage_pin
from repeaterflow.timer.corners import WORST_PATHS
from repeaterflow.timer.periods import MET_PS
from repeaterflow.timer.session import Session

FAILING_PATHS = 100  # of each check
INPUT_LOADS = 2  # for each check: the scenarios in which the input is timed again for a path that was not kept


class Endpoint(NamedTuple):
    kind: str  # setup or hold
    corner: int
    pin: Pin


Paths = dict[Endpoint, EndpointPath]


def failing_endpoints(results: CheckResults, kind: str) -> list[Endpoint]:
    """The worst first, each in its worst corner."""
    return [Endpoint(kind, corner, pin) for end, pin, corner in results.endpoints if end.kind == kind]


def traced(endpoints: list[Endpoint], session_in: Callable[[int], Session]) -> Paths:
    pins_by_question: dict[tuple[int, str], list[Pin]] = defaultdict(list)
    for kind, corner, pin in endpoints:
        pins_by_question[corner, kind].append(pin)
    paths = {}
    for (corner, kind), pins in pins_by_question.items():
        for pin, path in session_in(corner).paths(kind, pins).items():
            paths[Endpoint(kind, corner, pin)] = path
    return paths


def path_changes(
    repair: Repair, results: CheckResults, known: Paths, input_session: Callable[[int], Session]
) -> list[PathChange]:
    """`known` has paths of the result that were traced already."""
    assert repair.timers
    timers = repair.timers
    kept = {
        Endpoint(kind, timers.corners.index(scenario), pin): path
        for (scenario, kind), paths in timers.first_paths.items()
        for pin, path in paths.items()
    }
    shown = _shown_endpoints(repair, results, kept)
    afters = known | traced([end for end in shown if end not in known], timers.session)
    befores = afters
    if repair.journal:
        befores = kept | traced(_in_few_corners([end for end in shown if end not in kept]), input_session)
    design = repair.circuit.design
    layout = repair.journal.layout

    def old_shapes(pin: Pin) -> list[Shape]:
        return pin_shapes(design, pin) if pin[0] == PORT or pin[0] in design.instances.index else []

    def new_shapes(pin: Pin) -> list[Shape]:
        return layout.pin_shapes(pin) if pin[0] != PORT and layout.placement(pin[0]) else old_shapes(pin)

    changes = []
    for end in shown:
        root = results.root_of.get(end.pin)
        changes.append(
            PathChange(
                pin_name(end.pin),
                "" if root is None else repair.surveyed[root].entry.name,
                end.kind,
                timers.corners[end.corner].name,
                slacks_ps(timers.before[end.corner], end.kind).get(end.pin),
                slacks_ps(timers.after[end.corner], end.kind).get(end.pin),
                _on_the_die(befores.get(end), design, old_shapes),
                _on_the_die(afters.get(end), design, new_shapes),
            )
        )
    return changes


def _shown_endpoints(repair: Repair, results: CheckResults, kept: Paths) -> list[Endpoint]:
    failing = []
    met = []
    for kind in ("setup", "hold"):
        if ends := failing_endpoints(results, kind):
            failing += ends[:FAILING_PATHS]
            continue
        if kind == "setup" and repair.settings.goal == "fastest":
            met += _worst_now(repair)
        met += _worst_before(repair, [end for end in kept if end.kind == kind])
    return failing + list(dict.fromkeys(met))


def _worst_now(repair: Repair) -> list[Endpoint]:
    """The endpoint with the least setup slack."""
    slacks = [
        (slack_ps, corner, pin)
        for corner, timing in enumerate(repair.time())
        for pin, slack_ps in timing.setup_ps.items()
    ]
    _, corner, pin = min(slacks)
    return [Endpoint("setup", corner, pin)]


def _worst_before(repair: Repair, candidates: list[Endpoint]) -> list[Endpoint]:
    """Each pin in its worst corner. A hold path is of no interest unless it failed."""
    assert repair.timers
    befores = repair.timers.before
    slack_ps = {end: slacks_ps(befores[end.corner], end.kind).get(end.pin, inf) for end in candidates}
    by_pin: dict[Pin, Endpoint] = {}
    for end in sorted(candidates, key=lambda end: (slack_ps[end], end)):
        if end.kind == "setup" or slack_ps[end] < MET_PS:
            by_pin.setdefault(end.pin, end)
    return list(by_pin.values())[:WORST_PATHS]


def _in_few_corners(endpoints: list[Endpoint]) -> list[Endpoint]:
    """Those in the corners of the worst."""
    corners: dict[str, set[int]] = defaultdict(set)
    for end in endpoints:
        if len(corners[end.kind]) < INPUT_LOADS:
            corners[end.kind].add(end.corner)
    return [end for end in endpoints if end.corner in corners[end.kind]]


def _on_the_die(
    path: EndpointPath | None, design: Design, shapes_of: Callable[[Pin], list[Shape]]
) -> EndpointPath | None:
    """A pin that the layout does not have, as one inside a macro, gets no place."""
    if path is None:
        return None
    stages = []
    for stage in path.stages:
        try:
            _, x1, y1, x2, y2 = shapes_of(stage_pin(stage))[0]
        except (LookupError, UnusableNet):
            stages.append(stage)
            continue
        dbu = design.tech.dbu_per_um
        stages.append(replace(stage, x_um=(x1 + x2) / 2 / dbu, y_um=(y1 + y2) / 2 / dbu))
    return replace(path, stages=stages)
