"""The supplies' metal: which shapes are joined, which net they are, and whether anything feeds them."""

import numpy as np

from repeaterflow.jit import helper, kernel
from repeaterflow.model import design as d
from repeaterflow.model.design import FS, Design, Ints, S, oriented
from repeaterflow.model.technology import Shape
from repeaterflow.placement.rails import USES, Rail, abuts
from repeaterflow.placement.rows import Flags, Longs, Rows, boxes_of, expanded, is_logic, placed_where

# A shape is a row of these columns. The shapes of one ITEM, such as a via, are joined.
LAYER, X1, Y1, X2, Y2, NET, KIND, ITEM = range(8)
WIRE, VIA, PORT, CELLS, LOGIC = range(5)  # the last two are the pins of abutting cells, without and with logic
NO_NET = -1
STRIP_ROWS = 8


def supply_uses(design: Design) -> dict[str, str]:
    """Each net that may be a supply, with POWER, GROUND, or "" where the DEF does not say which."""
    uses = {name: design.special_uses.get(name, "") for name in design.special_names}
    uses |= {port.net: port.use for port in design.ports.values() if port.use in USES and not uses.get(port.net)}
    uses |= {net.name: net.use for net in design.nets if net.use in USES and not uses.get(net.name)}
    return {name: use for name, use in uses.items() if use in ("", *USES)}


class PowerGrid:
    def __init__(self, rows: Rows, rails: tuple[Rail, ...]) -> None:
        self.design = design = rows.design
        self.uses = supply_uses(design)
        self.names = list(self.uses)
        groups = [*self._drawn(), *(_abutting_pins(rows, rail) for rail in rails)]
        first_item = 0
        for group in groups:
            group[:, ITEM] += first_item
            first_item = int(group[:, ITEM].max(initial=first_item - 1)) + 1
        self.shapes = shapes = np.vstack(groups)
        del groups, group  # a large grid has millions of vias
        self.conductor = _conductors(shapes, first_item, max(STRIP_ROWS * rows.height, design.tech.dbu_per_um))
        self._name_the_pins()
        self.joined = self._joined_to_source()
        # A rail that the design's own logic draws from is fed somehow, or else the design is dead without our help.
        self.fed = self.joined | np.isin(self.conductor, self.conductor[shapes[:, KIND] == LOGIC])

    def has_wiring(self, use: str) -> bool:
        wired = np.unique(self.shapes[self.shapes[:, KIND] <= VIA, NET]).tolist()
        return any(self.uses[self.names[net]] == use for net in wired)

    def nets_with_loose_rails(self) -> set[str]:
        loose = self.shapes[~self.joined & (self.shapes[:, KIND] == LOGIC), NET]
        return {self.names[net] for net in np.unique(loose[loose != NO_NET]).tolist()}

    def nets_touching(self, pin_shapes: list[Shape]) -> set[str]:
        of_pin = np.array(pin_shapes, np.int64).reshape(-1, 5)
        box = np.concatenate([of_pin[:, X1:X2].min(axis=0), of_pin[:, X2:].max(axis=0)])
        near = self.shapes[_touching(self.shapes, box) & (self.shapes[:, NET] != NO_NET)]
        found = (near[_touching(near, shape[1:]) & (near[:, LAYER] == shape[0]), NET] for shape in of_pin)
        return {self.names[net] for nets in found for net in nets.tolist()}

    def _drawn(self) -> list[Ints]:
        design, number = self.design, {name: at for at, name in enumerate(self.names)}
        special = np.array([number.get(name, NO_NET) for name in design.special_names], np.int64)
        groups = [_wiring_shapes(design, design.special_wiring, special[design.special_wiring[:, d.NET]])]
        for at, net in enumerate(design.nets):
            if net.use in USES and net.name in number and len(wiring := design.wiring_of(at)):
                groups.append(_wiring_shapes(design, wiring, np.full(len(wiring), number[net.name])))
        # A port's shapes are joined only where metal shows it.
        drawn = ((shape, port.net) for port in design.ports.values() if port.net in number for shape in port.shapes)
        shapes = [(*shape, number[net], PORT, at) for at, (shape, net) in enumerate(drawn)]
        return [*groups, np.array(shapes, np.int32).reshape(-1, 8)]

    def _name_the_pins(self) -> None:
        """Abutting pins are of the net that they touch, and of none if the design shorts two there."""
        nets, count = self.shapes[:, NET], int(self.conductor.max(initial=0)) + 1
        named = nets != NO_NET
        least, most = np.full(count, len(self.names)), np.full(count, NO_NET)
        np.minimum.at(least, self.conductor[named], nets[named])
        np.maximum.at(most, self.conductor[named], nets[named])
        nets[~named] = np.where(least == most, most, NO_NET)[self.conductor[~named]]

    def _joined_to_source(self) -> Flags:
        """To a port of its net; failing that, to the net's main mesh. A net of bare rails shows no source at all."""
        joined = np.zeros(len(self.shapes), bool)
        for net in range(len(self.names)):
            of_net = np.flatnonzero(self.shapes[:, NET] == net)
            conductor, kind = self.conductor[of_net], self.shapes[of_net, KIND]
            reached = np.isin(conductor, conductor[kind == PORT])
            if not (reached & (kind != PORT)).any():
                vias = conductor[kind == VIA]
                reached = conductor == np.bincount(vias).argmax() if len(vias) else np.ones(len(of_net), bool)
            joined[of_net] = reached
        return joined


def _touching(shapes: Ints, box: Longs) -> Flags:
    apart = (shapes[:, X1] > box[2]) | (shapes[:, X2] < box[0]) | (shapes[:, Y1] > box[3]) | (shapes[:, Y2] < box[1])
    return np.asarray(~apart)


def _wiring_shapes(design: Design, wiring: Ints, nets: Longs) -> Ints:
    kind = wiring[:, d.KIND]
    level, upright = wiring[:, d.Y1] == wiring[:, d.Y2], wiring[:, d.X1] == wiring[:, d.X2]
    chosen = np.flatnonzero(((kind == d.PATCH) | (kind == d.WIRE) & (level | upright)) & (nets != NO_NET))
    rows, flat = wiring[chosen], np.zeros((len(chosen), 8), np.int32)
    flat[:, LAYER], flat[:, NET], flat[:, KIND], flat[:, ITEM] = rows[:, d.LAYER], nets[chosen], WIRE, chosen
    for axis, along in enumerate((level[chosen], ~level[chosen])):
        a, b = rows[:, d.X1 + axis], rows[:, d.X2 + axis]
        first, second = (
            np.where(along, rows[:, end], rows[:, d.WIDTH] // 2) * (rows[:, d.KIND] == d.WIRE)
            for end in (d.EXT1, d.EXT2)
        )
        flat[:, X1 + axis] = np.where(a <= b, a - first, b - second)
        flat[:, X2 + axis] = np.where(a <= b, b + second, a + first)
    groups, vias = [flat], np.flatnonzero((kind == d.VIA_AT) & (nets != NO_NET))
    keys = wiring[vias, d.VIA] * 8 + wiring[vias, d.WIDTH]
    for key in np.unique(keys).tolist():
        alike = vias[keys == key]
        places = wiring[alike[:, None], [d.X1, d.Y1, d.X1, d.Y1]]
        for layer, x1, y1, x2, y2 in design.tech.vias[key // 8].shapes:
            if not design.tech.layers[layer].is_cut:
                pads = np.tile(
                    np.array([layer, *oriented((x1, y1, x2, y2), key % 8), 0, VIA, 0], np.int32), (len(alike), 1)
                )
                pads[:, X1:NET] += places
                pads[:, NET], pads[:, ITEM] = nets[alike], alike
                groups.append(pads)
    return np.vstack(groups)


def _abutting_pins(rows: Rows, rail: Rail) -> Ints:
    """One shape for each unbroken run of cells."""
    instances = rows.design.instances
    cells = placed_where(instances, [m.height == rows.height and abuts(m, rail) for m in instances.masters])
    cells = cells[instances.orient[cells] % 2 == 0]
    if not len(cells):
        return np.empty((0, 8), np.int32)
    cells = cells[np.argsort((instances.y[cells].astype(np.int64) << 32) + instances.x[cells])]
    x1, y, x2, _ = boxes_of(instances, cells).T
    y = y + np.where(np.isin(instances.orient[cells], (FS, S)), rows.height - rail.band[1], rail.band[0])
    starts = np.flatnonzero(np.append(True, (y[1:] != y[:-1]) | (x1[1:] > x2[:-1])))
    logic = np.array([is_logic(m) for m in instances.masters])[instances.master[cells]]
    runs = np.empty((len(starts), 8), np.int32)
    runs[:, LAYER], runs[:, NET], runs[:, ITEM] = rail.layer, NO_NET, np.arange(len(starts))
    runs[:, X1], runs[:, X2] = x1[starts], np.maximum.reduceat(x2, starts)
    runs[:, Y1], runs[:, Y2] = y[starts], y[starts] + rail.band[1] - rail.band[0]
    runs[:, KIND] = np.where(np.logical_or.reduceat(logic, starts), LOGIC, CELLS)
    return runs


def _conductors(shapes: Ints, items: int, strip_height: int) -> Longs:
    """By shape, a number that all the shapes joined to it share. Each layer is swept along x, a strip at a time."""
    shape, strip = expanded(shapes[:, Y1] // strip_height, shapes[:, Y2] // strip_height + 1)
    strip = strip * (int(shapes[:, LAYER].max(initial=0)) + 1) + shapes[shape, LAYER]
    order = np.argsort((strip << 33) + shapes[shape, X1])
    leader = np.arange(items, dtype=np.int64)
    _join(shapes, shape[order], strip[order], leader)
    return leader[shapes[:, ITEM]]


@helper
def _root(leader: Longs, item: int) -> int:
    while leader[item] != item:
        leader[item] = leader[leader[item]]
        item = leader[item]
    return item


@kernel
def _join(shapes: Ints, order: Longs, strip: Longs, leader: Longs) -> None:
    for i in range(len(order)):
        a = order[i]
        for j in range(i + 1, len(order)):
            b = order[j]
            if strip[j] != strip[i] or shapes[b, X1] > shapes[a, X2]:
                break
            if shapes[b, Y1] <= shapes[a, Y2] and shapes[a, Y1] <= shapes[b, Y2]:
                leader[_root(leader, shapes[b, ITEM])] = _root(leader, shapes[a, ITEM])
    for item in range(len(leader)):
        leader[item] = _root(leader, item)
