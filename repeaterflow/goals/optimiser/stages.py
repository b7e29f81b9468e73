"""The nets around a gate or a sink, as the moves see them that change its pins."""

from functools import cache
from typing import NamedTuple

import numpy as np

from repeaterflow.delay import evaluate as e
from repeaterflow.delay import gates as g
from repeaterflow.goals.optimiser.analysis import Scenario
from repeaterflow.goals.optimiser.delay_model import Arcs
from repeaterflow.goals.optimiser.edit_target import EditMove
from repeaterflow.goals.optimiser.trees import BufferTree, TreeKey
from repeaterflow.goals.optimiser.workspace import Round
from repeaterflow.model.design import Floats, Pin
from repeaterflow.model.rc_tree import NO_GATE


class StageAtPin(NamedTuple):
    """The arrays are by scenario."""

    load_ff: Floats  # that its driver sees
    wire_ps: Floats  # from its driver to the pin
    fanout: float
    spare_ff: float  # under its driver's capacitance limit; negative where that is broken
    spare_fanout: float  # likewise


class Stages:
    """Holds for one round."""

    def __init__(self, this_round: Round) -> None:
        self._round = this_round
        self._workspace = this_round.workspace
        self._models = [scenario.model for scenario in this_round.analysis.scenarios]
        self._evaluated = cache(self._evaluate)
        self.at = cache(self._at)

    def add_load(self, move: EditMove, pin: Pin, more_ff: float) -> bool:
        """Tells the move what that does to the pin's net. False if the net has no room for it under its limits."""
        effect = self._round.loading.at(pin)
        stage = self.at(pin)
        if stage is None or more_ff > max(min(effect.spare_ff, stage.spare_ff), 0.0):
            return False
        move.delay_sinks(effect.sinks, more_ff * effect.delay_ps_per_ff)
        return True

    def breaks_slew_limit(self, driver: Pin, more_ps: Floats) -> bool:
        """`more_ps` is [scenario, edge]."""
        _, pins = self._workspace.layout.piece_with(driver)
        for scenario, by_edge in zip(self._round.analysis.scenarios, more_ps):
            for pin in pins if by_edge.max() > 0 else ():
                if (scenario.slews_ps(pin) + by_edge).max() > scenario.model.pins.facts(pin).max_slew_ps:
                    return True
        return False

    def _at(self, pin: Pin) -> StageAtPin | None:
        """Of a sink, a buffer's input, or the driver of a signal. None where the net cannot be timed."""
        signals = self._workspace.graph.signals
        layout = self._workspace.layout
        net = layout.net_of(pin)
        root = signals.root_of(net)
        driver = signals.links.driver[root] if net >= 0 else None
        if driver is None or (evaluated := self._evaluated(TreeKey(root, layout.output_now(driver)))) is None:
            return None
        tree, results = evaluated
        rc = tree.by_model[0]
        node_of = {tree.key.driver: 0} | dict(zip(tree.sinks, rc.sinks.tolist()))
        node = node_of.get(pin, next((at for at, name in tree.buffers.items() if name == pin[0]), None))
        if node is None:
            return None
        start = max(int(rc.parent[node]), 0)
        while start and rc.gates[start] == NO_GATE:
            start = int(rc.parent[start])
        gates = np.array(
            [
                model.cells.bank[rc.gates[start]] if start else in_corner.driver
                for model, in_corner in zip(self._models, tree.by_model)
            ]
        )
        load_ff = results[:, start, e.DRIVEN_FF]
        return StageAtPin(
            load_ff=load_ff,
            wire_ps=results[:, node, e.INPUT_ELMORE_PS] - results[:, start, e.ELMORE_PS],
            fanout=float(results[0, start, e.DRIVEN_FANOUT]),
            spare_ff=float((gates[:, g.MAX_LOAD_FF] - load_ff).min()),
            spare_fanout=float((gates[:, g.MAX_FANOUT] - results[:, start, e.DRIVEN_FANOUT]).min()),
        )

    def _evaluate(self, key: TreeKey) -> tuple[BufferTree, Floats] | None:
        """With the results [scenario, node, column]."""
        tree = self._workspace.trees.get({key: False}, self._models).get(key)
        if tree is None:
            return None
        results = [e.evaluate(rc, model.cells.bank).nodes[0] for rc, model in zip(tree.by_model, self._models)]
        return tree, np.array(results)


def causing_slews_ps(scenario: Scenario, instance: str, arcs: Arcs) -> Floats:
    """[input, output edge]: the slew that the timer saw on the input's edge that causes the output's."""
    at_inputs = np.array([scenario.slews_ps((instance, name)) for name in arcs.inputs])
    return np.asarray((arcs.causes * at_inputs[:, None]).max(axis=2))
