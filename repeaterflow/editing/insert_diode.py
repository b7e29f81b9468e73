"""The edit that guards a gate against an antenna with diodes, which drain the metal while it is etched.

A diode serves wherever it is joined to the gate by the time that the offending layer is made. So it goes beside the
gate, or where that has no room, further along the same conductor.
"""

from dataclasses import dataclass

from repeaterflow import effort
from repeaterflow.editing.diodes import with_diode_at
from repeaterflow.editing.draft import Draft, Refusal
from repeaterflow.editing.exposed_gate import NOT_EXPOSED, DraftAntennas, ExposedGate, opened
from repeaterflow.editing.layout import Layout
from repeaterflow.model.route import UnusableNet
from repeaterflow.routing.tree import Tree

NO_DIODE_CELL = "the library has no diode that may be used"
NO_ROOM = "no free site near its wire can be wired on a low enough layer"
NO_HELP = "by the LEF's rule, diodes do not help it"
TOO_MANY = f"it would need more than {effort.GATE_DIODES}"
SPOT_ROWS = 6  # row heights between the spots at which a diode is tried


@dataclass(frozen=True)
class InsertDiode:
    gate: ExposedGate

    def draft(self, layout: Layout) -> Draft | Refusal:
        if layout.diode is None:
            return Refusal(NO_DIODE_CELL)
        try:
            draft = opened(layout, self.gate.net)
            layout.zones_for(self.gate.net)
        except UnusableNet as obstacle:
            return Refusal(str(obstacle))
        antennas = DraftAntennas(layout, draft, self.gate)
        unsettled = antennas.unsettled(antennas.excess())
        if not unsettled:
            return Refusal(NOT_EXPOSED)
        for _ in range(effort.GATE_DIODES):
            guarded = self._with_diode(layout, draft, antennas, min(layer for _, layer in unsettled))
            if guarded is None:
                return Refusal(NO_ROOM)
            draft = guarded
            antennas = DraftAntennas(layout, draft, self.gate, antennas.before)
            worst_share = max(unsettled.values())
            unsettled = antennas.unsettled(antennas.excess())
            if not unsettled:
                return draft
            if max(unsettled.values()) >= worst_share:
                return Refusal(NO_HELP)
        return Refusal(TOO_MANY)

    def cured(self, layout: Layout, draft: Draft, refusal: Refusal) -> Refusal:
        return refusal

    def _with_diode(self, layout: Layout, draft: Draft, antennas: DraftAntennas, layer: int) -> Draft | None:
        """One more, joined to the gate on `layer` or below."""
        tree = draft.nets[0].tree
        conductor = antennas.joined_to(self.gate.pin, layer)
        spots = _spots(tree, tree.pin.index(self.gate.pin), conductor, SPOT_ROWS * layout.sites.row_height)
        grid = max(layout.design.tech.grid, 1)
        for node, offset in spots:
            mark = tree.mark()
            spot = tree.split(node, offset // grid * grid) if offset < tree.edge[node].length else node
            guarded = with_diode_at(layout, draft, draft.nets[0].net, spot, layer)
            tree.roll_back(mark)
            if guarded:
                return guarded
        return None


def _spots(tree: Tree, gate: int, conductor: set[int], spacing: int) -> list[tuple[int, int]]:
    """The gate, and then points that are spread over its conductor: each an edge, and the way along it from above."""
    points = []
    for node in sorted(conductor):
        upper = tree.parent[node]
        length = tree.edge[node].length
        if upper not in conductor or node in tree.base or not length:
            continue
        for offset in range(length, 0, -spacing):
            x = tree.x[upper] + (tree.x[node] - tree.x[upper]) * offset // length
            y = tree.y[upper] + (tree.y[node] - tree.y[upper]) * offset // length
            points.append((abs(x - tree.x[gate]) + abs(y - tree.y[gate]), x, y, node, offset))
    points.sort()
    if points:
        spacing = max(spacing, points[-1][0] // effort.DIODE_SPOTS)

    spots = [(gate, tree.edge[gate].length)]
    taken = [(tree.x[gate], tree.y[gate])]
    for _, x, y, node, offset in points:
        if all(abs(x - other_x) + abs(y - other_y) >= spacing for other_x, other_y in taken):
            spots.append((node, offset))
            taken.append((x, y))
    return spots[: effort.DIODE_SPOTS]
