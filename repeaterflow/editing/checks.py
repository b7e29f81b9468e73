"""What every draft must pass, whatever its edit; the router has already seen to the rules around each stub."""

import pickle
from collections.abc import Callable
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from repeaterflow.drc import shapes as s
from repeaterflow.drc.antenna import antenna_excess, has_antenna_rules
from repeaterflow.drc.checker import islands
from repeaterflow.drc.redrawn import NOTHING, Drawn
from repeaterflow.drc.via_stacks import has_new_tall_stack
from repeaterflow.editing.edit import Draft, Refusal, Repeater, RewiredNet
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.patch import EditedNet, Patch, Subject, driver_nodes
from repeaterflow.model.change import NetChange, NewCell
from repeaterflow.model.design import PORT
from repeaterflow.model.route import Route, UnusableNet
from repeaterflow.model.technology import Macro, MacroPin
from repeaterflow.nets.split import split
from repeaterflow.nets.wire_graph import wire_lengths
from repeaterflow.routing.net_shapes import NetShapes
from repeaterflow.routing.redrawing import Redrawing, redrawing

LEAST_RESISTANCE_KEPT = 0.91  # a net that would lose more was not cut, but routed anew
PIN_OHM = 40.0  # that may go with the old vias and the last bit of wire to the pin of an old cell that changed
TOO_LITTLE_KEPT = "too little of the route would remain"


def checked(layout: Layout, draft: Draft) -> Patch | Refusal:
    try:
        return _checked(layout, draft)
    except UnusableNet as obstacle:
        return Refusal(str(obstacle))


def _checked(layout: Layout, draft: Draft) -> Patch | Refusal:
    routes = [rewired.tree.flattened() for rewired in draft.nets]
    additions, drawn = [], dict[Subject, Drawn]()
    for rewired, (route, _) in zip(draft.nets, routes):
        if rewired.shapes is None:
            continue
        rows = rewired.shapes.all_rows()
        if refusal := _fault(layout, draft, rewired, route, rows):
            return refusal
        if layout.may_change:
            drawn |= {rewired.net: Drawn(rewired.shapes.as_obstacle(rows)), **dict.fromkeys(rewired.absorbed, NOTHING)}
        else:
            rows, edition = np.concatenate([rows, rewired.shapes.cells]), len(layout.history.get(rewired.net, ()))
            additions += layout.obstacles.additions(rewired.net, edition, rows, rewired.windows)
    subjects: list[Subject] = [*(net for each in draft.nets for net in (each.net, *each.absorbed)), *draft.cells]
    kept = {net: is_weaker for net, is_weaker in _pins_nets(layout, draft).items() if net not in subjects}
    weakened = [net for net, is_weaker in kept.items() if is_weaker]
    for net in weakened if layout.wired and has_antenna_rules(layout.design.tech.layers) else ():
        route, repeaters = layout.wiring(net), layout.repeaters(net)
        if refusal := _new_antennas(layout, draft, net, (route, driver_nodes(route, repeaters)), route, repeaters):
            return refusal
    nets = {rewired.net: _edited(layout, draft, rewired, *route) for rewired, route in zip(draft.nets, routes)}
    ledger, floor, macros = layout.ledger, layout.floor, layout.design.tech.macros
    built_on = {subject: ledger.version(subject) for subject in subjects}
    metal = [one.digest for one in additions] + [blake2b(each.rows.tobytes()).digest() for each in drawn.values()]
    digest = blake2b(repr([built_on, draft.cells, metal]).encode(), digest_size=16).digest()
    left = [old for old in map(floor.placement, draft.cells) if old]
    areas = [
        sum(macros[c.master].width * macros[c.master].height for c in cells if c)
        for cells in (draft.cells.values(), left)
    ]
    return Patch(
        nets,
        draft.cells,
        additions,
        (areas[0] - areas[1]) / layout.design.tech.dbu_per_um**2,
        digest,
        built_on,
        {net: ledger.last_change(net) for net in kept},
        {net: ledger.version(net) for net in weakened},
        [old.seat for old in left],
        _redrawing(layout, draft, drawn) if layout.may_change else None,
    )


def _fault(layout: Layout, draft: Draft, rewired: RewiredNet, route: Route, rows: s.Longs) -> Refusal | None:
    tree = rewired.tree
    if refusal := _new_antennas(layout, draft, rewired.net, (tree.route, tree.drivers), route, rewired.repeaters):
        return refusal
    if not layout.may_change and sum(route.resistance_ohm) < LEAST_RESISTANCE_KEPT * _original_ohm(layout, rewired):
        return Refusal(TOO_LITTLE_KEPT)
    if has_new_tall_stack(layout.obstacles.metal, tree.route, route):
        return Refusal("a stub would break a rule: MAXVIASTACK")
    if rewired.shapes and not _is_split_cleanly(rewired.shapes, rows, len(rewired.repeaters) + 1 - len(tree.drivers)):
        return Refusal("the pieces of the net would touch or fall apart")
    return None


def _pins_nets(layout: Layout, draft: Draft) -> dict[int, bool]:
    """The nets on the cells that were there before, and whether each loses gate or diffusion area."""
    nets: dict[int, bool] = {}
    for name, cell in draft.cells.items():
        if cell and layout.floor.placement(name):
            after = layout.design.tech.macros[cell.master].pins
            for pin in layout.macro(name).pins.values():
                if not pin.is_supply and (net := layout.net_of((name, pin.name))) >= 0:
                    nets[net] = nets.get(net, False) or _is_weaker(pin, after[pin.name])
    return nets


def _is_weaker(old: MacroPin, new: MacroPin) -> bool:
    has_more_metal = bool(new.antenna.metal_um2 or new.antenna.side_um2 or new.antenna.ratios)
    shrinks = new.gate_area_um2 < old.gate_area_um2 or new.diffusion_area_um2 < old.diffusion_area_um2
    return old.antenna != new.antenna and (
        shrinks or has_more_metal or bool(new.gate_area_um2) > bool(old.gate_area_um2)
    )


def _redrawing(layout: Layout, draft: Draft, nets: dict[Subject, Drawn]) -> Redrawing:
    obstacles, after, fillers = layout.obstacles, dict(nets), list[int]()
    before = [each.shapes.as_obstacle(each.shapes.original) for each in draft.nets if each.shapes]
    boxes = [box for each in draft.nets for box in each.windows]
    for name, cell in draft.cells.items():
        old = layout.floor.placement(name)
        before += [obstacles.cell(old.master, *old.seat.box[:2], old.orient).rows] if old else []
        after[name] = obstacles.cell(cell.master, *cell.seat.box[:2], cell.orient) if cell else NOTHING
        boxes += [s.grown(each.seat.box, layout.sites.row_height // 2) for each in (old, cell) if each]
        fillers += layout.sites.fillers_under(cell.seat) if cell else []
    cells, lowest = layout.design.instances, layout.splicer.stack(-1).levels[0].layer
    for filler in (fillers := sorted(set(fillers))):
        rows = obstacles.cell(cells.masters[cells.master[filler]].name, *layout.position(cells.names[filler])).rows
        if len(
            raised := rows[(rows[:, s.LAYER] > lowest) & (rows[:, s.KIND] == s.CELL)]
        ):  # where stubs may come to run over a decap that went
            before.append(raised)
            boxes.append(s.extent(raised))
    return redrawing(obstacles, before, after, fillers, boxes)


def _original_ohm(layout: Layout, rewired: RewiredNet) -> float:
    total, circuit = 0.0, layout.circuit
    for net in (rewired.net, *rewired.absorbed):
        if earlier := layout.net(net):
            total += earlier.original_ohm
        elif not layout.may_change:
            total += sum(rewired.tree.route.resistance_ohm)
        elif parasitics := circuit.parasitics(net):
            total += sum(ohm for _, _, ohm in parasitics.resistors)
        else:
            total += sum(layout.wiring(net).resistance_ohm)
    return total


def _edited(layout: Layout, draft: Draft, rewired: RewiredNet, route: Route, number: dict[int, int]) -> EditedNet:
    circuit, tree, earlier = layout.circuit, rewired.tree, [layout.net(net) for net in (rewired.net, *rewired.absorbed)]
    nets = [old for net in (rewired.net, *rewired.absorbed) for old in layout.members(net)]
    repeaters = sorted(rewired.repeaters, key=lambda repeater: route.pins[repeater.name, repeater.input_pin])
    drivers, has_spef = driver_nodes(route, repeaters), circuit.spef is not None
    if layout.wired or has_spef:
        route = circuit.edited(route, nets, drivers, circuit.spef)
    original_ohm = _original_ohm(layout, rewired)
    if layout.may_change and layout.wired:
        owners = (pin[0] for net in nets for pin in layout.design.nets[net].pins)
        changed = sum(
            draft.cells.get(name, layout.placement(name)) != layout.floor.original(name)
            for name in owners
            if name in draft.cells or name in layout.history
        )
        if sum(route.resistance_ohm) < LEAST_RESISTANCE_KEPT * original_ohm - PIN_OHM * changed:
            raise UnusableNet(TOO_LITTLE_KEPT)

    def new_cells(names: list[str]) -> list[NewCell]:
        placements = (draft.cells.get(name) or layout.placement(name) for name in names)
        return [layout.new_cell(name, placement) for name, placement in zip(names, placements) if placement]

    on_the_way, known = [repeater.name for repeater in repeaters], layout.design.instances.index
    diodes = [name for name, _ in route.pins if name != PORT and name not in known and name not in on_the_way]
    pieces = split(route, drivers, wired=layout.wired, with_parasitics=has_spef)
    names = layout.names.of_pieces(nets, [piece.pins for piece in pieces], has_new_cells=bool(on_the_way or diodes))
    pieces = [replace(piece, name=name) for piece, name in zip(pieces, names)]
    change = NetChange(rewired.net, pieces, new_cells(on_the_way), tuple(nets[1:]), new_cells(diodes))
    before = sum(wire_lengths(tree.route.element))
    lost = before - sum(tree.edge[node].length for node in number if node >= 0 and not tree.edge[node].is_new)
    untouched = before - sum(each.length for each in earlier if each)
    original = untouched + sum(each.original_length for each in earlier if each)
    kept = max(untouched + sum(each.kept_length for each in earlier if each) - lost, 0)
    return EditedNet(
        change, repeaters, pickle.dumps(route), original_ohm, original, kept, sum(wire_lengths(route.element))
    )


def _new_antennas(
    layout: Layout, draft: Draft, net: int, old: tuple[Route, list[int]], route: Route, repeaters: list[Repeater]
) -> Refusal | None:
    """For gates that go over their limit, or further over it. `old` is the route before, and its pieces' drivers."""
    tech, metal = layout.design.tech, layout.obstacles.metal
    if not has_antenna_rules(tech.layers):
        return None
    after = antenna_excess(metal, route, driver_nodes(route, repeaters)[1:], _macros_after(layout, draft))
    before = antenna_excess(metal, old[0], old[1][1:], layout.macro) if after else {}
    if not (excess := {key: over for key, over in after.items() if over > before.get(key, 1.0) + 1e-9}):
        return None
    layer = tech.layers[min(layer for _, layer in excess)]
    return Refusal(f"a gate would break the antenna rule: on {layer.name}", antennas=excess, net=net)


def _macros_after(layout: Layout, draft: Draft) -> Callable[[str], Macro]:
    return lambda name: layout.design.tech.macros[c.master] if (c := draft.cells.get(name)) else layout.macro(name)


def _is_split_cleanly(own: NetShapes, rows: s.Longs, more_repeaters: int) -> bool:
    """By the metal alone: no two pieces touch, and each new repeater has added exactly one conductor."""
    leader = islands(rows, True)
    if (rows[leader, s.OWNER] != rows[:, s.OWNER]).any():
        return False
    conductors = len(np.unique(leader))
    is_whole = conductors == len(np.unique(rows[:, s.OWNER]))
    return is_whole or conductors - more_repeaters == len(np.unique(islands(own.original, True)))
