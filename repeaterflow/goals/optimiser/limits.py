"""Which buffer trees break a limit. Slew is the timer's to judge, and capacitance too where it can."""

from dataclasses import dataclass, field

import numpy as np

from repeaterflow.delay import evaluate as e
from repeaterflow.delay import gates as g
from repeaterflow.goals.optimiser.analysis import Scenario
from repeaterflow.goals.optimiser.trees import BufferTree, TreeKey
from repeaterflow.goals.optimiser.workspace import Workspace
from repeaterflow.model.design import Pin
from repeaterflow.model.rc_tree import RcTree
from repeaterflow.nets.pins import pin_name

AFTER_OTHER_EDITS = ", after other edits"  # ends the purpose of an edit whose violation the input did not have


@dataclass
class LimitWatch:
    """The delay model looks only at the *suspects*: signals that broke a limit at some time, or were edited."""

    workspace: Workspace
    suspects: set[int] = field(default_factory=set)  # roots

    def suspect(self, pins: set[Pin]) -> None:
        self.suspects |= self._roots(pins)

    def violations(self, scenarios: list[Scenario]) -> tuple[set[TreeKey], int]:
        """The trees that break a limit and may be edited; and the number of violations, in all scenarios together."""
        workspace = self.workspace
        timings = [scenario.timing for scenario in scenarios if scenario.timing]
        by_timer = [pin for it in timings for pin in (*it.slew_violations, *(it.capacitance_violations or ()))]
        failing = self._roots(set(by_timer))
        count = len(by_timer)
        over_limits = {key for root in failing if workspace.is_open[root] for key in workspace.trees.keys(root)}

        has_length_limit = bool(workspace.repair.settings.max_length)
        timer_sees_loads = bool(timings) and timings[0].capacitance_violations is not None
        roots = workspace.trees.edited_roots()  # an edit may have added a fanout violation, which no timer counts
        if has_length_limit or workspace.objective.fixes_fanout or not timer_sees_loads:
            roots = roots | self.suspects
        roots = {root for root in roots if workspace.is_open[root]}
        workspace.with_new_fanout_violation.clear()
        needs_places = {key: has_length_limit for root in sorted(roots) for key in workspace.trees.keys(root)}
        for key, tree in workspace.trees.get(needs_places, [scenario.model for scenario in scenarios]).items():
            by_scenario = [_broken_by_model(*pair) for pair in zip(scenarios, tree.by_model)]
            kinds = [kind for broken in by_scenario for kind in broken]
            at_start = self._fanout_violations_at_start(key.root)
            was_split_on_purpose = at_start > 0 and key in workspace.limit_repairs
            if by_scenario[0].count("fanout") > at_start and not was_split_on_purpose:
                workspace.with_new_fanout_violation.add(key)
            elif not workspace.objective.fixes_fanout:
                kinds = [kind for kind in kinds if kind != "fanout"]
            if kinds:
                over_limits.add(key)
                count += len(kinds)
        return over_limits, count

    def _fanout_violations_at_start(self, root: int) -> float:
        """Infinite for a signal whose limits the survey has not looked at, such as a clock."""
        surveyed = self.workspace.repair.surveyed
        nets = [net for net in self.workspace.graph.signals.stages(root) if net in surveyed]
        if any(surveyed[net].entry.status == "skipped" for net in nets):
            return np.inf
        return len([violation for net in nets for violation in surveyed[net].violations if violation.kind == "fanout"])

    def _roots(self, pins: set[Pin]) -> set[int]:
        nets = (self.workspace.layout.net_of(pin) for pin in pins)
        return {self.workspace.graph.signals.root_of(net) for net in nets if net >= 0}


def broken_limit(tree: BufferTree, scenarios: list[Scenario]) -> str:
    """The first that the tree breaks, in words."""
    pins = {tree.key.driver, *tree.sinks}
    buffers = set(tree.buffers.values())
    for scenario in scenarios:
        if scenario.timing is None:
            continue
        by_kind = {"slew": scenario.timing.slew_violations, "capacitance": scenario.timing.capacitance_violations}
        for kind, violations in by_kind.items():
            values = {pin: value for pin, (value, _) in (violations or {}).items() if pin in pins or pin[0] in buffers}
            if values:
                return f"{kind}{in_scenario(scenario)}, at {pin_name(max(values, key=values.__getitem__))}"
    for scenario, rc in zip(scenarios, tree.by_model):
        for kind in _broken_by_model(scenario, rc):
            return f"{kind}{in_scenario(scenario)}, behind {pin_name(tree.key.driver)}"
    return ""


def in_scenario(scenario: Scenario) -> str:
    return f" in {scenario.name}" if scenario.name else ""


def _broken_by_model(scenario: Scenario, rc: RcTree) -> list[str]:
    """The kind of each violation that the timer does not count, those of fanout last."""
    bank = scenario.model.cells.bank
    evaluation = e.evaluate(rc, bank, slew_scale=0.0 if scenario.timing else 1.0)
    if not evaluation.violations[0]:
        return []
    nodes = [0, *np.flatnonzero(rc.gates >= 0).tolist()]
    gates = np.array([rc.driver, *bank[rc.gates[nodes[1:]]]])
    driven = evaluation.nodes[0, nodes]
    counts = {
        "capacitance": int((driven[:, e.DRIVEN_FF] > gates[:, g.MAX_LOAD_FF]).sum()),
        "length": int((driven[:, e.DRIVEN_UM] > rc.max_length_um).sum()),
        "fanout": int((driven[:, e.DRIVEN_FANOUT] > gates[:, g.MAX_FANOUT]).sum()),
    }
    counts = {"slew": int(evaluation.violations[0]) - sum(counts.values()), **counts}
    if scenario.timing and scenario.timing.capacitance_violations is not None:
        del counts["capacitance"]
    return [kind for kind, count in counts.items() for _ in range(count)]
