"""A signal as the journal has it now.

Where a removed buffer drove a root, that root has no driver of its own any more: it is part of the signal before it.
"""

from collections.abc import Mapping

import numpy as np

from repeaterflow.editing.layout import Layout
from repeaterflow.model.change import NetChange
from repeaterflow.model.design import Pin
from repeaterflow.model.route import Route
from repeaterflow.nets.pins import EditedPins
from repeaterflow.nets.stages import Signal, Stage, signal_of, stage_of_parasitics


def root_now(layout: Layout, net: int) -> int:
    """That of the signal which the net is part of now."""
    while (root := layout.circuit.root_of(layout.family(net))) != net:
        net = root
    return net


def edited_roots(layout: Layout) -> set[int]:
    """Those with other wires or cells than they had, as `root_now` gives them."""
    return {root_now(layout, net) for net in (*layout.history, *layout.ledger.keepers) if isinstance(net, int)}


def merged_roots(layout: Layout) -> dict[int, int]:
    """The roots that have lost their driver, each with the root that drives it now."""
    nets = (net for edited in layout.edited_nets() for net in edited.change.merged)
    return {net: root_now(layout, net) for net in nets if layout.circuit.root_of(net) == net}


def families(layout: Layout, root: int) -> list[int]:
    """The nets of a signal as `Layout.net` knows them, each after the one that feeds it."""
    found = [root_now(layout, root)]
    behind = layout.circuit.links.behind
    if not behind:
        return found
    for net in found:
        found += [behind[pin] for pin in layout.pins(net) if pin in behind]
    return found


def pins_now(layout: Layout, root: int) -> list[Pin]:
    """With those of its repeaters."""
    return [pin for net in families(layout, root) for pin in layout.pins(net)]


def new_gates(layout: Layout, root: int) -> dict[str, int]:
    names = (repeater.name for net in families(layout, root) for repeater in layout.repeaters(net))
    return {name: layout.circuit.gate_of[layout.macro(name).name] for name in names}


def signal_from(layout: Layout, root: int, stages: list[Stage]) -> Signal:
    """`stages` are those of its `families`."""
    circuit = layout.circuit
    gates = new_gates(layout, root)
    if not layout.redraws:
        return circuit.signal(root, stages, gates)
    old = (pin[0] for stage in stages for pin in stage.pins if pin in circuit.links.behind)
    gates |= {name: circuit.gate_of[layout.macro(name).name] for name in old}
    pins = EditedPins(circuit.pins, layout.new_macro)
    return signal_of(stages, layout.output_now(circuit.driver(root_now(layout, root))), gates, pins)


def signal_now(layout: Layout, root: int, written: Mapping[int, NetChange] | None = None) -> Signal:
    """Raises UnusableNet for one that cannot be timed.

    With the nets of `Journal.corner_changes` as `written`, it is what `analyze` will read from the output.
    """
    circuit = layout.circuit
    stages: list[Stage] = []
    for net in families(layout, root):
        edited = layout.net(net)
        change = (written or {}).get(net) or (edited.change if edited else None)
        if change is None:
            stages.append(circuit.stage(net))
        elif edited and circuit.spef is None:
            stages.append(circuit.route_stage(edited.route))
        else:
            networks = [(piece.parasitics, piece.pins[0] if edited else circuit.driver(net)) for piece in change.pieces]
            stages += [stage_of_parasitics(network, driver) for network, driver in networks if network]
    return signal_from(layout, root, stages)


def routed_signal(
    layout: Layout, root: int, max_length_um: float | None = None, *, original: bool = False
) -> tuple[Signal, list[Route]]:
    """By its routes, which have lengths and positions."""
    circuit = layout.circuit
    nets = circuit.stages(root) if original else families(layout, root)
    edits = (None if original else layout.net(net) for net in nets)
    routes = [edited.route if edited else circuit.route(net)[0] for net, edited in zip(nets, edits)]
    stages = list(map(circuit.route_stage, routes))
    signal = circuit.signal(root, stages) if original else signal_from(layout, root, stages)
    signal.tree.max_length_um = max_length_um or np.inf
    return signal, routes
