"""The paths that the timer cannot see: false, disabled, unconstrained, or in a loop.

Their delays may matter all the same, in a mode that the SDC leaves out or to a circuit that keeps its own time. So they
are changed only to clear a limit, and keep their delay cells.
"""

import numpy as np

from repeaterflow.goals.optimiser.timing_graph import TimingGraph
from repeaterflow.model.design import Ints, Pin
from repeaterflow.placement.rows import Flags
from repeaterflow.timer.opensta import Timing


class Untimed:
    """Each array has an entry for each sink of the graph."""

    def __init__(self, graph: TimingGraph, timings: list[Timing], loop_nets: set[int], unclocked: list[Pin]) -> None:
        """`timings` must include a scenario of each mode. `unclocked` are the clock pins that no clock reaches."""
        sinks = graph.logic.sinks
        has_setup = np.zeros(len(sinks), bool)
        has_hold = np.zeros(len(sinks), bool)
        for timing in timings:
            has_setup |= _is_constrained(graph, timing, is_hold=False)
            has_hold |= _is_constrained(graph, timing, is_hold=True)
        self.sinks = ~(has_setup | has_hold)
        # A delay cell may be there for a check that the SDC does not make, further down its path too.
        self.keeps_delay = ~(has_setup & has_hold)
        for root in graph.clock_roots:
            self.sinks[graph.logic.sinks_of(root)] = self.keeps_delay[graph.logic.sinks_of(root)] = not timings
        unseen = [graph.sink_of[pin] for pin in unclocked if pin in graph.sink_of]
        loop_roots = {graph.signals.root_of(net) for net in loop_nets} & graph.logic.position.keys()
        # The timer cuts a loop where it happens to meet it, so any edit may change the slacks behind one at random.
        self.behind_loop = _fanout_cone(graph, loop_roots)
        for root in loop_roots:
            unseen += graph.logic.sinks_of(root)
        self.sinks[unseen] = self.keeps_delay[unseen] = True
        idle = [sink for sink in np.flatnonzero(self.keeps_delay).tolist() if _awaits_nothing(graph, sinks[sink])]
        self.sinks[idle] = self.keeps_delay[idle] = False
        for root, feeding in zip(reversed(graph.logic.roots), reversed(graph.logic.feeding)):
            behind = graph.logic.sinks_of(root)
            if feeding and self.keeps_delay[behind.start : behind.stop].any():
                self.keeps_delay[feeding] = True

    def renumber(self, old_numbers: Ints) -> None:
        """After `TimingGraph.follow`."""
        self.sinks = self.sinks[old_numbers]
        self.keeps_delay = self.keeps_delay[old_numbers]
        self.behind_loop = self.behind_loop[old_numbers]


def _fanout_cone(graph: TimingGraph, roots: set[int]) -> Flags:
    in_cone = np.zeros(len(graph.logic.sinks), bool)
    for root, feeding in zip(graph.logic.roots, graph.logic.feeding) if roots else ():
        if root in roots or in_cone[feeding].any():
            in_cone[graph.logic.sinks_of(root)] = True
    return in_cone


def _is_constrained(graph: TimingGraph, timing: Timing, *, is_hold: bool) -> Flags:
    table = timing.pins.hold_slack_ps if is_hold else timing.pins.setup_slack_ps
    is_finite = np.isfinite(graph.by_slot(timing.pins.row_of, table, np.inf))
    return is_finite[0::2] | is_finite[1::2]


def _awaits_nothing(graph: TimingGraph, pin: Pin) -> bool:
    """A diode, a further driver of a bus, or a cell that is only there as a load."""
    facts = graph.signals.pins.facts(pin)
    if facts.is_diode or facts.role == "driver":
        return True
    cell = graph.signals.pins.cell(pin[0])
    if cell is None or cell.is_sequential or graph.signals.pins.is_of_block(pin):
        return False
    driven = graph.signals.links.driven_by.get(pin[0], ())
    return all(len(graph.signals.design.nets[net].pins) < 2 for net in driven)
