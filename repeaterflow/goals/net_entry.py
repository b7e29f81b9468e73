"""A net's entry in the report, from its timed trees."""

from dataclasses import dataclass

import numpy as np

from repeaterflow.buffering.fastest import Plan
from repeaterflow.delay import evaluate as e
from repeaterflow.model.design import Floats
from repeaterflow.model.rc_tree import EDGE_UM, NO_GATE, RcTree
from repeaterflow.model.report import NetReport, Summary, TreePicture

PICTURED_NETS = 300
CLEARED = "repeaters clear its limits"


def _largest(values: Floats) -> float:
    return float(max(values.tolist(), default=0.0))  # five times quicker than numpy on a few sinks


@dataclass(slots=True)
class SinkDelays:
    """A net's delays by sink, and how it stands with its limits."""

    elmore_ps: Floats
    delay50_ps: Floats
    slew_ps: Floats
    violations: int
    excess: float

    @property
    def worst_ps(self) -> float:
        return _largest(self.elmore_ps)


def timed(tree: RcTree, bank: Floats, margin: float = 0.0, slew_scale: float = 1.0) -> SinkDelays:
    result = e.evaluate(tree, bank, margin=margin, slew_scale=slew_scale)
    sinks = result.nodes[0, tree.sinks]
    violations = int(result.violations[0])
    excess = float(result.excess[0])
    return SinkDelays(sinks[:, e.ELMORE_PS], sinks[:, e.DELAY50_PS], sinks[:, e.SLEW_PS], violations, excess)


def set_before(entry: NetReport, before: SinkDelays) -> None:
    set_after(entry, before)
    entry.delay_before_ps = entry.delay_after_ps
    entry.delay50_before_ps = entry.delay50_after_ps
    entry.slew_before_ps = entry.slew_after_ps
    entry.sinks = len(before.elmore_ps)


def set_after(entry: NetReport, after: SinkDelays) -> None:
    entry.delay_after_ps = after.worst_ps
    entry.delay50_after_ps = _largest(after.delay50_ps)
    entry.slew_after_ps = _largest(after.slew_ps)


def little_gain(plan: Plan) -> str:
    if plan.best_gain_ps <= 0:
        return "no repeater makes it faster"
    return f"it would gain too little: {plan.best_gain_ps:.1f} ps, where the least gain is {plan.least_gain_ps:.1f} ps"


def frontier_of(plan: Plan, before_ps: float) -> list[tuple[float, float]]:
    return [(0.0, before_ps), *zip(plan.area_um2.tolist(), (before_ps - plan.gain_ps).tolist())]


def picture(tree: RcTree, bank: Floats, x_um: list[float], y_um: list[float]) -> TreePicture:
    distance_um = tree.values[:, EDGE_UM].tolist()
    parent = tree.parent.tolist()
    for node in range(1, len(parent)):
        distance_um[node] += distance_um[parent[node]]
    delay_ps = e.evaluate(tree, bank).nodes[0, :, e.INPUT_ELMORE_PS].tolist()
    return TreePicture(
        parent, x_um, y_um, distance_um, delay_ps, tree.sinks.tolist(), np.flatnonzero(tree.gates != NO_GATE).tolist()
    )


def gain_ps(entry: NetReport) -> float:
    return entry.delay_before_ps - entry.delay_after_ps


def summarise(entries: list[NetReport]) -> Summary:
    statuses = [entry.status for entry in entries]
    return Summary(
        repeaters=sum(len(entry.repeaters) for entry in entries),
        repeater_area_um2=float(sum(repeater.area_um2 for entry in entries for repeater in entry.repeaters)),
        worst_delay_before_ps=max((entry.delay_before_ps for entry in entries), default=0.0),
        worst_delay_after_ps=max((entry.delay_after_ps for entry in entries), default=0.0),
        nets=len(entries),
        buffered=statuses.count("buffered"),
        unchanged=statuses.count("unchanged"),
        skipped=statuses.count("skipped"),
        gain_ps=float(sum(map(gain_ps, entries))),
    )


def gain_against_area(entries: list[NetReport]) -> list[tuple[float, float]]:
    """The buffered nets summed up, those that gain most per area first; at most about 200 points."""
    steps = [(sum(r.area_um2 for r in entry.repeaters), gain_ps(entry)) for entry in entries if entry.repeaters]
    steps.sort(key=lambda step: -step[1] / max(step[0], 1e-12))
    curve = [(area, gain) for area, gain in np.cumsum([(0.0, 0.0), *steps], axis=0).tolist()]
    return curve[:-1][:: 1 + len(curve) // 200] + curve[-1:] if steps else []
