"""The edit that frees a gate from an antenna: its wire is cut near it, and joined again by a hop over a higher layer.

The long metal is then etched before anything joins it to the gate. A jumper takes no site, and adds no pin. Other gates
that shared the metal are left with more of it each, so they may need jumpers too, which are part of the same edit.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

from repeaterflow import effort
from repeaterflow.drc import shapes as s
from repeaterflow.drc.antenna import Hop
from repeaterflow.drc.checker import islands
from repeaterflow.editing.draft import Draft, Refusal
from repeaterflow.editing.exposed_gate import NOT_EXPOSED, DraftAntennas, ExposedGate, opened
from repeaterflow.editing.jumper_places import jumper_places
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.rewiring import Rewiring
from repeaterflow.model.design import Pin
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.technology import Rect
from repeaterflow.routing.chain import Chain, chain_end

NO_LAYER = "the design routes on no layer above"
NO_PLACE = "no cut in its wire would clear it"
TOO_MANY = "the gates on its wire would need too many jumpers"
BRIDGED = "a hop would touch the wire that it is to pass over"
GAP_LENGTHS = 2  # times a repeater's cut, as both ends get a via's pad
PLACE_PITCHES = 4  # of the hop's layer, between the nearest two places on one wire


class Jumper(NamedTuple):
    hop: Hop
    box: Rect  # around its new metal


@dataclass(frozen=True)
class InsertJumper:
    gate: ExposedGate
    avoid: tuple[Hop, ...] = ()  # first jumpers of drafts that failed a check
    # Those of the latest draft, also of a cured edit's, for the caller to read.
    drafted: list[Jumper] = field(default_factory=list, compare=False)

    def draft(self, layout: Layout) -> Draft | Refusal:
        self.drafted.clear()
        try:
            draft = opened(layout, self.gate.net)
            antennas = DraftAntennas(layout, draft, self.gate)
            while unsettled := antennas.unsettled(antennas.excess()):
                if len(self.drafted) == effort.JUMPERS:
                    return Refusal(TOO_MANY)
                pin, _ = max(unsettled, key=lambda key: (key[1], key[0]))
                layers = sorted(layer for other, layer in unsettled if other == pin)
                draft, antennas = self._with_lowest_jumper(layout, draft, antennas, pin, layers)
        except UnusableNet as obstacle:
            return Refusal(str(obstacle))
        return draft if self.drafted else Refusal(NOT_EXPOSED)

    def cured(self, layout: Layout, draft: Draft, refusal: Refusal) -> "InsertJumper":
        return replace(self, avoid=(*self.avoid, self.drafted[0].hop))

    def _with_lowest_jumper(
        self, layout: Layout, draft: Draft, antennas: DraftAntennas, pin: Pin, layers: list[int]
    ) -> tuple[Draft, DraftAntennas]:
        """Under a cumulative rule, a hop over a lower one of the pin's `layers` may clear those above it too."""
        for layer in layers[:-1]:
            with suppress(UnusableNet):
                return self._with_jumper(layout, draft, antennas, pin, layer)
        return self._with_jumper(layout, draft, antennas, pin, layers[-1])

    def _with_jumper(
        self, layout: Layout, draft: Draft, antennas: DraftAntennas, pin: Pin, layer: int
    ) -> tuple[Draft, DraftAntennas]:
        """One more, which hops over `layer` and clears the pin. Raises UnusableNet."""
        layers = layout.design.tech.layers
        levels = layout.router.stack(layout.design.nets[draft.nets[0].net].rule).levels
        above = next((level for level in levels if level.layer > layer and level.has_wires), None)
        if above is None:
            raise UnusableNet(f"{NO_LAYER} {layers[layer].name}")
        pitch = PLACE_PITCHES * (above.width + layers[above.layer].spacing)
        places = (hop for hop in jumper_places(antennas, pin, layer, above.layer, pitch) if hop not in self.avoid)
        failures = []
        for hop in islice(places, effort.JUMPER_PLACES):
            try:
                wired = _wired(layout, draft, hop)
            except UnusableNet as obstacle:
                failures.append(str(obstacle))
                continue
            after = DraftAntennas(layout, wired, self.gate, antennas.before)
            if _is_bridged(wired, after, pin, layer):
                failures.append(BRIDGED)
            elif all(other != pin for other, _ in after.unsettled(after.excess())):
                self.drafted.append(Jumper(hop, _new_metal_box(wired, len(antennas.tree.parent))))
                return wired, after
        raise UnusableNet(failures[0] if failures else NO_PLACE)


def _wired(layout: Layout, base: Draft, hop: Hop) -> Draft:
    """Raises UnusableNet."""
    rewiring = Rewiring(layout, base)
    wires = rewiring.wires(base.nets[0].net)
    assert wires
    tree = wires.tree
    grid = max(layout.design.tech.grid, 1)
    chain = Chain(tree, chain_end(tree, hop.node), hop.node, grid)
    place = chain.planned - tree.edge[hop.node].length + hop.offset // grid * grid
    length, keep = layout.router.gap_at(tree.layer[hop.node])
    wires.add_gap(*chain.open(place, GAP_LENGTHS * length, keep, tree.piece[hop.node]))
    wires.hop_layer = hop.layer
    return rewiring.finish()


def _is_bridged(draft: Draft, antennas: DraftAntennas, pin: Pin, layer: int) -> bool:
    """Whether the metal up to `layer` joins more to the pin than its tree does. No rule keeps a net off itself."""
    rewired = draft.nets[0]
    assert rewired.shapes
    tree = rewired.tree
    rows = rewired.shapes.all_rows()
    rows = rows[rows[:, s.LAYER] <= layer]
    island = islands(rows, True)
    pin_rows = (rows[:, s.NODE] == tree.pin.index(pin)) & (rows[:, s.KIND] == s.CELL)
    touched = rows[island == island[pin_rows][0]]
    joined = antennas.joined_to(pin, layer)
    # A via is filed under one of its two nodes, so only its pad on that node's layer tells.
    return any(node not in joined and tree.layer[node] == at for at, node in touched[:, [s.LAYER, s.NODE]].tolist())


def _new_metal_box(draft: Draft, first_new_node: int) -> Rect:
    rewired = draft.nets[0]
    assert rewired.shapes
    nodes = [node for node in range(first_new_node, len(rewired.tree.parent)) if rewired.tree.edge[node].is_new]
    return s.extent(rewired.shapes.rows(nodes))
