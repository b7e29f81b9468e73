"""The design as the forecast sees it: signals that run from a gate through all its buffers, and the arcs between them.

Buffers come and go inside a signal, so that changes nothing here. A signal that goes to an equivalent pin keeps its
sink, under that pin's name. Only a sink that is taken to another net of a clock tree changes its signal and its number.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from repeaterflow.buffering.forecast import graph_of
from repeaterflow.editing.layout import Layout
from repeaterflow.goals.optimiser.masters import Masters
from repeaterflow.model.change import Reconnection
from repeaterflow.model.design import PORT, Floats, Ints, Pin
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.logic import EDGES, Logic, causing_edges, drivers_of, logic_of

CLOCK_NET = "it is a clock net"


class TimingGraph:
    """Sinks and slots are numbered as in `buffering/forecast.py`."""

    def __init__(self, layout: Layout, masters: Masters, is_open: list[bool]) -> None:
        """`is_open` says by net whether it may be edited."""
        self.signals = _through_buffers(layout, masters, is_open) if layout.may_change else layout.circuit
        self.logic = self._first_logic = logic_of(self.signals)
        self.sink_of = self._first_sink_of = {pin: sink for sink, pin in enumerate(self.logic.sinks)}
        self.arrays = self._first_arrays = graph_of(np.array(self.logic.sink_start), *_arcs(self.signals, self.logic))
        self._followed: dict[Pin, Reconnection] = {}
        self._number = np.arange(len(self.logic.sinks), dtype=np.int32)  # by the first number of each sink
        self.buffer_counts = np.array([len(self.signals.stages(root)) - 1 for root in self.logic.roots])  # by signal
        self.clock_roots = [root for root in self.logic.roots if self.is_clock(root)]
        self.clock_shift = cache(self._clock_shift)

    def follow(self, reconnected: dict[Pin, Reconnection]) -> Ints:
        """Brings the graph up to date with the pins that are on other nets. Returns the number that each sink had."""
        if reconnected == self._followed:
            return np.arange(len(self.logic.sinks), dtype=np.int32)
        first = self._first_logic
        pins = list(first.sinks)
        signal = np.array(first.sink_signal)
        for pin, reconnection in reconnected.items():
            if (sink := self._first_sink_of.get((pin[0], reconnection.was))) is not None:
                pins[sink] = pin
                signal[sink] = first.position[self.signals.root_of(reconnection.net)]
        order = np.argsort(signal, kind="stable")
        old_numbers = self._number[order]
        has_moved = (signal != np.array(self.logic.sink_signal)[self._number]).any()
        self._number = np.argsort(order).astype(np.int32)
        self._followed = dict(reconnected)

        sink_start = np.searchsorted(signal[order], np.arange(len(first.roots) + 1)).astype(np.int32)
        number = self._number.tolist()
        self.logic = replace(
            first,
            sinks=[pins[sink] for sink in order.tolist()],
            sink_start=sink_start.tolist(),
            sink_signal=signal[order].tolist(),
            feeding=[[number[sink] for sink in sinks] for sinks in first.feeding],
        )
        self.sink_of = {pin: sink for sink, pin in enumerate(self.logic.sinks)}
        arc_sink, arc_edge = np.divmod(self._first_arrays.arc_slot, 2)
        self.arrays = graph_of(sink_start, 2 * self._number[arc_sink] + arc_edge, self._first_arrays.arc_node)
        if has_moved:
            self.clock_shift.cache_clear()
        return old_numbers

    def is_clock(self, net: int) -> bool:
        return self.signals.links.obstacle[net] == CLOCK_NET

    def slots_of(self, root: int) -> slice:
        sinks = self.logic.sinks_of(root)
        return slice(2 * sinks.start, 2 * sinks.stop)

    def by_slot(self, row_of: dict[Pin, int], table: Floats, missing: float) -> Floats:
        """Of a table with a row for each pin and a column for each edge."""
        rows = np.array([row_of.get(pin, -1) for pin in self.logic.sinks], int)
        return np.vstack([table, [missing, missing]])[rows].ravel()

    def _clock_shift(self, pin: Pin) -> tuple[Ints, Floats]:
        """The slots whose paths get longer (+1) or shorter (-1) by as much as the clock comes later at the pin."""
        signs: dict[int, float] = {}
        clocked = [pin]
        seen = {pin}
        for instance, clock_pin in clocked:
            cell = None if instance == PORT else self.signals.pins.cell(instance)
            if cell is None or clock_pin not in cell.pins:
                continue
            is_register = cell.is_sequential and cell.pins[clock_pin].is_clock
            for net in self.signals.links.driven_by.get(instance, ()):
                sinks = self.logic.sinks_of(net) if net in self.logic.position else range(0)
                if is_register:
                    signs.update({sink: signs.get(sink, 0.0) + 1.0 for sink in sinks})
                if self.is_clock(net) and (is_register or not cell.is_sequential):
                    fresh = [self.logic.sinks[sink] for sink in sinks if self.logic.sinks[sink] not in seen]
                    clocked += fresh
                    seen.update(fresh)
            for name in cell.pins if is_register else ():
                if name != clock_pin and (sink := self.sink_of.get((instance, name))) is not None:
                    signs[sink] = signs.get(sink, 0.0) - 1.0
        slots = [2 * sink + edge for sink in signs for edge in EDGES]
        return np.array(slots, np.int32), np.repeat(list(signs.values()), 2)


def _through_buffers(layout: Layout, masters: Masters, is_open: list[bool]) -> Circuit:
    """The circuit with each buffer between two open data nets as part of a signal. One with SDC limits ends it."""
    circuit = layout.circuit
    sdc = circuit.pins.constraints
    limited = {pin[0] for pin in (*sdc.pin_max_slew_ps, *sdc.pin_max_capacitance_ff, *sdc.pin_max_fanout)}
    is_data = [is_free and not obstacle for is_free, obstacle in zip(is_open, circuit.links.obstacle)]
    behind = {}
    for net, entry in enumerate(circuit.design.nets):
        for pin in entry.pins if is_data[net] else ():
            cell = circuit.pins.cell(pin[0])
            if not cell or not cell.repeater or cell.repeater[0] != pin[1] or cell.name not in masters.gate_of:
                continue
            driven = circuit.links.driven_by.get(pin[0], ())
            is_plain_buffer = not cell.repeater[2] and pin[0] not in limited
            if len(driven) == 1 and is_data[driven[0]] and (is_plain_buffer or pin in circuit.links.behind):
                behind[pin] = driven[0]
    return replace(circuit, links=replace(circuit.links, behind=behind))


def _arcs(signals: Circuit, logic: Logic) -> tuple[Ints, Ints]:
    """Each arc's slot, and the node that it feeds."""

    @cache
    def causes(master: str, output: str, from_pin: str) -> tuple[set[int], set[int]]:
        cell = signals.library.cell(master)
        assert cell
        return causing_edges(cell.pins[output], from_pin)

    arc_slot: list[int] = []
    arc_node: list[int] = []
    for position, root in enumerate(logic.roots):
        if not logic.feeding[position]:
            continue
        outputs = dict(drivers_of(signals, root))
        by_input = []
        for sink in logic.feeding[position]:
            instance, name = logic.sinks[sink]
            by_input.append((sink, causes(signals.design.instances.macro_of(instance).name, outputs[instance], name)))
        for edge in EDGES:
            slots = [2 * sink + cause for sink, by_edge in by_input for cause in by_edge[edge]]
            arc_slot += slots
            arc_node += [2 * position + edge] * len(slots)
    return np.array(arc_slot, np.int32), np.array(arc_node, np.int32)
