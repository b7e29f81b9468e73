"""A signal as the journal has it now."""

import numpy as np

from repeaterflow.editing.layout import Layout
from repeaterflow.model.design import Pin
from repeaterflow.model.route import Route
from repeaterflow.nets.stages import Signal, Stage, stage_of_parasitics


def edited_roots(layout: Layout) -> set[int]:
    return {layout.circuit.root_of(net) for net in layout.history if isinstance(net, int)}


def pins_now(layout: Layout, root: int) -> list[Pin]:
    """With those of its repeaters."""
    pins = []
    for net in layout.circuit.stages(root):
        edited = layout.net(net)
        pins += (
            [pin for piece in edited.change.pieces for pin in piece.pins] if edited else layout.design.nets[net].pins
        )
    return pins


def new_gates(layout: Layout, root: int) -> dict[str, int]:
    names = (repeater.name for net in layout.circuit.stages(root) for repeater in layout.repeaters(net))
    return {name: layout.circuit.gate_of[layout.macro(name).name] for name in names}


def signal_now(layout: Layout, root: int) -> Signal:
    """As `analyze` will read it from the output."""
    circuit, stages = layout.circuit, list[Stage]()
    for net in circuit.stages(root):
        if (edited := layout.net(net)) is None:
            stages.append(circuit.stage(net))
        elif circuit.spef is None:
            stages.append(circuit.route_stage(edited.route))
        else:
            stages += [stage_of_parasitics(p.parasitics, p.pins[0]) for p in edited.change.pieces if p.parasitics]
    return circuit.signal(root, stages, new_gates(layout, root))


def routed_signal(
    layout: Layout, root: int, max_length_um: float | None = None, *, original: bool = False
) -> tuple[Signal, list[Route]]:
    """By its routes, which have lengths and positions."""
    circuit = layout.circuit
    nets = [(net, None if original else layout.net(net)) for net in circuit.stages(root)]
    routes = [edited.route if edited else circuit.route(net)[0] for net, edited in nets]
    signal = circuit.signal(root, list(map(circuit.route_stage, routes)), {} if original else new_gates(layout, root))
    signal.tree.max_length_um = max_length_um or np.inf
    return signal, routes
