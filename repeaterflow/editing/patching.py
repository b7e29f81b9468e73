"""Turns a draft into a patch: the nets' pieces with their names and parasitics, and the metal as others will see it."""

from collections.abc import Iterable
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from repeaterflow.drc import shapes as s
from repeaterflow.drc.index import Addition
from repeaterflow.drc.redrawn import NOTHING, Drawn
from repeaterflow.editing.draft import Draft, Placement, RewiredNet
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.patch import EditedNet, Patch, Subject, driver_nodes, packed
from repeaterflow.model.change import NetChange, NewCell
from repeaterflow.model.design import PORT
from repeaterflow.model.technology import MacroPin
from repeaterflow.nets.split import split
from repeaterflow.nets.wire_graph import wire_lengths
from repeaterflow.routing.redrawing import Redrawing, redrawing
from repeaterflow.routing.tree import Flattened


def patch_of(layout: Layout, draft: Draft, flattened: list[Flattened], kept: dict[int, bool]) -> Patch:
    """`flattened` has the route of each of the draft's nets, and `kept` is from `kept_nets`. Raises UnusableNet."""
    ledger = layout.ledger
    nets = {rewired.net: _edited(layout, draft, rewired, flat) for rewired, flat in zip(draft.nets, flattened)}
    additions = [] if layout.redraws else _additions(layout, draft)
    drawn = _drawn_nets(draft) if layout.redraws else {}
    built_on = {subject: ledger.version(subject) for subject in _subjects(draft)}
    details = [addition.digest for addition in additions]
    details += [blake2b(each.rows.tobytes()).digest() for each in drawn.values()]
    if draft.reconnected:
        details.append(repr(draft.reconnected).encode())
    if len(draft.reconnected) == 1:  # and so no swap
        ((pin, reconnection),) = draft.reconnected.items()
        nets |= _with_shared_resistance(
            {net: nets[net] for net in (layout.net_of(pin), layout.family(reconnection.net))}
        )
    left = [old for old in map(layout.floor.placement, draft.cells) if old]
    added_area = _area(layout, filter(None, draft.cells.values())) - _area(layout, left)
    return Patch(
        nets=nets,
        cells=draft.cells,
        additions=additions,
        area_um2=added_area / layout.design.tech.dbu_per_um**2,
        digest=blake2b(repr([built_on, draft.cells, details]).encode(), digest_size=16).digest(),
        built_on=built_on,
        kept={net: ledger.last_change(net) for net in kept},
        weakened={net: ledger.version(net) for net, is_weakened in kept.items() if is_weakened},
        left=[old.seat for old in left],
        metal=_redrawing(layout, draft, drawn) if layout.redraws else None,
        reconnected=draft.reconnected,
        complemented=draft.complemented,
    )


def kept_nets(layout: Layout, draft: Draft) -> dict[int, bool]:
    """The nets on changed cells that keep their wire, and whether each gets worse antenna ratios by its new pins."""
    subjects = _subjects(draft)
    nets: dict[int, bool] = {}
    for name, cell in draft.cells.items():
        if not cell or not layout.floor.placement(name):
            continue
        new_pins = layout.design.tech.macros[cell.master].pins
        for pin in layout.macro(name).pins.values():
            if pin.is_supply:
                continue
            net = layout.net_of((name, pin.name))
            if net >= 0 and net not in subjects:
                nets[net] = nets.get(net, False) or _is_weaker(pin, new_pins[pin.name])
    return nets


def original_ohm(layout: Layout, rewired: RewiredNet) -> float:
    """The resistance of all the wire that the net and those that it absorbs had in the input."""
    total = 0.0
    for net in (rewired.net, *rewired.absorbed):
        if earlier := layout.net(net):
            total += earlier.original_ohm
        elif not layout.redraws:
            total += sum(rewired.tree.route.resistance_ohm)
        elif parasitics := layout.circuit.parasitics(net):
            total += sum(ohm for _, _, ohm in parasitics.resistors)
        else:
            total += sum(layout.wiring(net).resistance_ohm)
    return total


def _with_shared_resistance(nets: dict[int, EditedNet]) -> dict[int, EditedNet]:
    """A pin that goes to another net takes the need for its wire along, so the nets answer for their sum together."""
    before_ohm = sum(edited.original_ohm for edited in nets.values())
    after_ohm = sum(edited.resistance_ohm for edited in nets.values())
    if not after_ohm:
        return nets
    factor = before_ohm / after_ohm
    return {net: replace(edited, original_ohm=factor * edited.resistance_ohm) for net, edited in nets.items()}


def _subjects(draft: Draft) -> list[Subject]:
    return [*(net for rewired in draft.nets for net in (rewired.net, *rewired.absorbed)), *draft.cells]


def _area(layout: Layout, cells: Iterable[Placement]) -> int:
    macros = (layout.design.tech.macros[cell.master] for cell in cells)
    return sum(macro.width * macro.height for macro in macros)


def _is_weaker(old: MacroPin, new: MacroPin) -> bool:
    if old.antenna == new.antenna:
        return False
    has_metal = bool(new.antenna.metal_um2 or new.antenna.side_um2 or new.antenna.ratios)
    shrinks = new.gate_area_um2 < old.gate_area_um2 or new.diffusion_area_um2 < old.diffusion_area_um2
    gains_a_gate = bool(new.gate_area_um2) and not old.gate_area_um2
    return shrinks or has_metal or gains_a_gate


def _additions(layout: Layout, draft: Draft) -> list[Addition]:
    additions = []
    for rewired in draft.nets:
        if rewired.shapes:
            rows = np.concatenate([rewired.shapes.all_rows(), rewired.shapes.cells])
            edition = len(layout.history.get(rewired.net, ()))
            additions += layout.obstacles.additions(rewired.net, edition, rows, rewired.windows)
    return additions


def _drawn_nets(draft: Draft) -> dict[Subject, Drawn]:
    drawn: dict[Subject, Drawn] = {}
    for rewired in draft.nets:
        if rewired.shapes:
            drawn[rewired.net] = Drawn(rewired.shapes.as_obstacle(rewired.shapes.all_rows()))
            drawn |= dict.fromkeys(rewired.absorbed, NOTHING)
    return drawn


def _redrawing(layout: Layout, draft: Draft, nets: dict[Subject, Drawn]) -> Redrawing:
    obstacles = layout.obstacles
    before = [each.shapes.as_obstacle(each.shapes.original) for each in draft.nets if each.shapes]
    after = dict(nets)
    boxes = [box for each in draft.nets for box in each.windows]
    fillers: set[int] = set()
    margin = layout.sites.row_height // 2
    for name, cell in draft.cells.items():
        after[name] = NOTHING
        if old := layout.floor.placement(name):
            before.append(obstacles.cell(old.master, *old.seat.box[:2], old.orient).rows)
            boxes.append(s.grown(old.seat.box, margin))
        if cell:
            after[name] = obstacles.cell(cell.master, *cell.seat.box[:2], cell.orient)
            boxes.append(s.grown(cell.seat.box, margin))
            fillers.update(layout.sites.fillers_under(cell.seat))
    # Stubs may come to run where a decap that gave way had metal above its rails.
    lowest = layout.router.stack(-1).levels[0].layer
    for filler in sorted(fillers):
        name = layout.design.instances.names[filler]
        rows = obstacles.cell(layout.macro(name).name, *layout.position(name)).rows
        raised = rows[(rows[:, s.LAYER] > lowest) & (rows[:, s.KIND] == s.CELL)]
        if len(raised):
            before.append(raised)
            boxes.append(s.extent(raised))
    return redrawing(obstacles, before, after, sorted(fillers), boxes)


def _edited(layout: Layout, draft: Draft, rewired: RewiredNet, flattened: Flattened) -> EditedNet:
    circuit = layout.circuit
    route = flattened.route
    families = (rewired.net, *rewired.absorbed)
    old_nets = [old for net in families for old in layout.members(net)]
    repeaters = sorted(rewired.repeaters, key=lambda repeater: route.pins[repeater.name, repeater.input_pin])
    drivers = driver_nodes(route, repeaters)
    has_spef = circuit.spef is not None
    if layout.wired or has_spef:
        route = circuit.edited(route, old_nets, drivers, circuit.spef)

    repeater_names = [repeater.name for repeater in repeaters]
    new_names = (name for name, _ in route.pins if name != PORT and name not in layout.design.instances.index)
    diode_names = [name for name in new_names if name not in repeater_names]
    pieces = split(route, drivers, wired=layout.wired, with_parasitics=has_spef)
    has_new_cells = bool(repeater_names or diode_names)
    new_repeaters = _new_cells(layout, draft, repeater_names)
    first = 0
    if pieces[0].pins[0][0] in layout.complemented.keys() | draft.complemented.keys():
        first = 1 + [cell.inverts for cell in new_repeaters].index(True)  # the old name stays with the old polarity
    names = layout.names.of_pieces(old_nets, [piece.pins for piece in pieces], has_new_cells=has_new_cells, first=first)
    change = NetChange(
        net=rewired.net,
        pieces=[replace(piece, name=name) for piece, name in zip(pieces, names)],
        repeaters=new_repeaters,
        merged=tuple(old_nets[1:]),
        diodes=_new_cells(layout, draft, diode_names),
    )

    earlier = [edited for edited in map(layout.net, families) if edited]
    length_before = sum(wire_lengths(rewired.tree.route.element))
    edges = (rewired.tree.edge[node] for node in flattened.number if node >= 0)
    lost_length = length_before - sum(edge.length for edge in edges if not edge.is_new)
    unedited_length = length_before - sum(each.length for each in earlier)
    return EditedNet(
        change=change,
        repeaters=repeaters,
        packed_route=packed(route),
        original_ohm=original_ohm(layout, rewired),
        resistance_ohm=sum(route.resistance_ohm),
        original_length=unedited_length + sum(each.original_length for each in earlier),
        kept_length=max(unedited_length + sum(each.kept_length for each in earlier) - lost_length, 0),
        length=sum(wire_lengths(route.element)),
    )


def _new_cells(layout: Layout, draft: Draft, names: list[str]) -> list[NewCell]:
    placements = (draft.cells.get(name) or layout.placement(name) for name in names)
    return [layout.new_cell(name, placement) for name, placement in zip(names, placements) if placement]
