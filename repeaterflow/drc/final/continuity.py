"""Traces the whole metal of the changed nets: each must reach all its pins, and nothing else.

The rectangles of each layer are swept from left to right, and those that touch are joined in a union-find forest. The
time is that of the sort, and of the pairs of one net that share a range of x.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from repeaterflow.drc.final import table as t
from repeaterflow.drc.final.scene import Scene
from repeaterflow.drc.final.subject import Marker
from repeaterflow.drc.final.table import LAYER, PART, X1, X2, Y1, Y2, Longs
from repeaterflow.jit import helper, kernel


def groups_by_net(scene: Scene) -> Longs:
    """The number of each net's rewiring, or -1; also for NO_NET, as the last."""
    group = np.full(len(scene.design.nets) + len(scene.new_nets) + 1, -1, np.int64)
    numbers = np.arange(len(scene.rewirings))
    group[scene.old_nets] = np.repeat(numbers, [len(rewiring.old) for rewiring in scene.rewirings])
    group[len(scene.design.nets) : -1] = np.repeat(numbers, [len(rewiring.new) for rewiring in scene.rewirings])
    return group


def opens_and_shorts(scene: Scene) -> Iterator[Marker]:
    group_of = groups_by_net(scene)
    pins = scene.pins
    remaining = pins[pins[:, t.VIEWS] & t.AFTER > 0]
    taken = remaining[remaining[:, t.NET] >= 0]
    # A pin that has left its group must have left that group's wire too.
    left = remaining[
        (remaining[:, t.OLD_NET] >= 0) & (group_of[remaining[:, t.OLD_NET]] != group_of[remaining[:, t.NET]])
    ]
    table = t.joined([scene.new_wiring, taken, left])
    group = group_of[np.concatenate([scene.new_wiring[:, t.NET], taken[:, t.NET], left[:, t.OLD_NET]])]
    conductor, contacts = conductors(table, group, t.NET)
    old = _OldNets(scene, pins)
    for i, j in contacts.tolist():
        low, high = np.maximum(table[i, :2], table[j, :2]).tolist(), np.minimum(table[i, 2:4], table[j, 2:4]).tolist()
        if not old.were_shorted(int(group[i]), int(table[i, LAYER]), (*low, *high)):
            yield _fault(scene, "short", table[[i, j]], (*low, *high))

    on_new_nets = len(table) - len(left)
    table = table[:on_new_nets]
    conductor = conductor[:on_new_nets]
    first = len(scene.design.nets)
    pieces = np.bincount(table[np.unique(conductor), t.NET] - first, minlength=len(scene.new_nets))
    parts, owners = scene.new_pins
    lost = set(owners[~np.isin(parts, taken[:, PART]) & ~old.had_no_shape(parts)].tolist())
    for net in sorted(lost.union((np.flatnonzero(pieces > 1) + first).tolist())):
        rows = np.flatnonzero(table[:, t.NET] == net)
        if net in lost:
            x1, y1, x2, y2 = table[rows[0], :4].tolist() if len(rows) else scene.design.die
            yield Marker("open", "", (x1, y1, x2, y2), (scene.net_name(net),))
        elif scene.new_nets[net - first].wiring is not None:
            apart = [table[rows[conductor[rows] == one]] for one in np.unique(conductor[rows])]
            if not old.were_apart(int(group_of[net]), apart):
                smallest = min(apart, key=len)[-1:]
                yield _fault(scene, "open", smallest, tuple(smallest[0, :4].tolist()))


def _fault(scene: Scene, rule: str, rects: Longs, box: tuple[int, ...]) -> Marker:
    layer = scene.design.tech.layers[rects[0, LAYER]].name
    return Marker(rule, layer, (box[0], box[1], box[2], box[3]), *scene.names_of(rects))


class _OldNets:
    """Asked only about the faults that were found, which are few."""

    def __init__(self, scene: Scene, pins: Longs) -> None:
        self._scene = scene
        self._pins = pins[(pins[:, t.VIEWS] & t.BEFORE > 0) & (pins[:, t.OLD_NET] >= 0)]

    def _traced(self, group: int) -> tuple[Longs, Longs, Longs]:
        nets = self._scene.rewirings[group].old
        table = t.joined([part[np.isin(part[:, t.OLD_NET], nets)] for part in (self._scene.old_wiring, self._pins)])
        return table, *conductors(table, np.zeros(len(table), np.int64), t.OLD_NET)

    def had_no_shape(self, parts: Longs) -> NDArray[np.bool_]:
        return np.isin(parts, self._scene.old_pins[0]) & ~np.isin(parts, self._pins[:, PART])

    def were_shorted(self, group: int, layer: int, box: tuple[int, ...]) -> bool:
        table, _, contacts = self._traced(group)
        one, other = table[contacts[:, 0]], table[contacts[:, 1]]
        low, high = np.maximum(one[:, :2], other[:, :2]), np.minimum(one[:, 2:4], other[:, 2:4])
        return bool(((one[:, LAYER] == layer) & (low <= box[:2]).all(axis=1) & (high >= box[2:]).all(axis=1)).any())

    def were_apart(self, group: int, pieces: list[Longs]) -> bool:
        """Whether each conductor is what remains of another one of the same old net."""
        table, old_conductor, _ = self._traced(group)
        known = dict(zip(map(tuple, table[:, : LAYER + 1].tolist()), old_conductor.tolist()))
        origins = [
            {known[rect] for rect in map(tuple, rects[:, : LAYER + 1].tolist()) if rect in known} for rects in pieces
        ]
        every = [origin for of_piece in origins for origin in of_piece]
        return all(origins) and len(set(every)) == len(every) and len(set(table[every, t.OLD_NET].tolist())) == 1


def conductors(table: Longs, group: Longs, net: int) -> tuple[Longs, Longs]:
    """For each rectangle the first of its net that it is joined to; and the pairs of two nets that touch."""
    order = np.lexsort((table[:, X1], group * (table[:, LAYER].max(initial=0) + 1) + table[:, LAYER]))
    leader = np.arange(len(table), dtype=np.int64)
    contacts = np.empty((16, 2), np.int64)
    while (count := join_metal(table, group, order, net, leader, contacts)) > len(contacts):
        contacts = np.empty((count, 2), np.int64)
    return leader, contacts[:count]


@kernel
def join_metal(table: Longs, group: Longs, order: Longs, net: int, leader: Longs, contacts: Longs) -> int:
    """The rectangles of a PART follow one another in the table."""
    count = 0
    for a in range(len(order)):
        i = order[a]
        if i and table[i, PART] != -1 and table[i, PART] == table[i - 1, PART] and group[i] == group[i - 1]:
            _join(leader, i, i - 1)
        for b in range(a + 1, len(order)):
            j = order[b]
            if (table[j, X1] > table[i, X2]) | (table[j, LAYER] != table[i, LAYER]) | (group[j] != group[i]):
                break
            shared = min(table[i, Y2], table[j, Y2]) - max(table[i, Y1], table[j, Y1])
            if shared < 0:
                continue
            if table[i, net] == table[j, net]:
                if (shared > 0) | (table[j, X1] < table[i, X2]):  # a corner alone carries no current
                    _join(leader, i, j)
            elif (table[i, t.CELL] < 0) | (table[i, t.CELL] != table[j, t.CELL]):
                row = min(count, len(contacts) - 1)
                contacts[row, 0], contacts[row, 1] = i, j
                count += 1
    for i in range(len(leader)):
        leader[i] = leader[leader[i]]
    return count


@helper
def _join(leader: Longs, i: int, j: int) -> None:
    while leader[i] != i:
        leader[i] = leader[leader[i]]
        i = leader[i]
    while leader[j] != j:
        leader[j] = leader[leader[j]]
        j = leader[j]
    leader[max(i, j)] = min(i, j)
