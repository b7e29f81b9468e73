"""Resistance and capacitance of new wires and vias."""

from repeaterflow.model.design import KIND, LAYER, VIA_AT, WIDTH
from repeaterflow.model.parasitics import LayerRC, WireRC
from repeaterflow.model.route import WiringRow
from repeaterflow.model.technology import Technology
from repeaterflow.routing.tree import Edge, Tree

DETOUR_PITCHES = 3  # what a stub adds to the straight way, to reach its pin and its tracks


class StubValues:
    def __init__(self, tech: Technology, layer_rc: LayerRC) -> None:
        self.tech = tech
        self.routing = [i for i, layer in enumerate(tech.layers) if layer.for_signals and not layer.is_cut]
        known = [i for i in self.routing if tech.layers[i].name in layer_rc.wires]
        self.wires = {
            i: layer_rc.wires[tech.layers[min(known, key=lambda k: abs(k - i))].name] if known else WireRC(0.0, 0.0)
            for i in self.routing
        }
        self.cut_ohm = [
            layer_rc.via_ohm.get(layer.name, layer.resistance_ohm) if layer.is_cut else 0.0 for layer in tech.layers
        ]

    def edge(self, row: WiringRow) -> Edge:
        layer = row[LAYER]
        if row[KIND] == VIA_AT:
            return Edge(row, self.cut_ohm[layer + 1])
        wire = self.wires[layer]
        length_um = Edge(row).length / self.tech.dbu_per_um
        narrowness = self.tech.layers[layer].width / row[WIDTH]
        return Edge(row, wire.resistance_ohm_per_um * length_um * narrowness, wire.capacitance_ff_per_um * length_um)

    def between(self, tree: Tree, pin: int, node: int) -> Edge:
        distance = abs(tree.x[pin] - tree.x[node]) + abs(tree.y[pin] - tree.y[node])
        return self.estimate(tree.layer[pin], tree.layer[node], distance)

    def estimate(self, pin_layer: int, wire_layer: int, distance: int) -> Edge:
        """A stub that is not drawn: a via stack, and wire on the two layers above the pin."""
        used = [i for i in self.routing if i > pin_layer][:2] or [pin_layer]
        top = max(wire_layer, used[0])
        vias_ohm = sum(self.cut_ohm[pin_layer:top]) + sum(self.cut_ohm[wire_layer:top])
        length_um = (distance + DETOUR_PITCHES * max(self.tech.layers[used[0]].pitch)) / self.tech.dbu_per_um
        ohm_per_um = sum(self.wires[i].resistance_ohm_per_um for i in used) / len(used)
        ff_per_um = sum(self.wires[i].capacitance_ff_per_um for i in used) / len(used)
        return Edge(None, vias_ohm + ohm_per_um * length_um, ff_per_um * length_um)
