"""The rules between a via's cuts and the metal above and below them: enclosure, and the number of cuts.

Most vias need no look at the layout. A via whose pads enclose its cuts can only fail on metal that is wide enough for
a further rule, or on a net whose rule wants more cuts. The others are measured one by one, after the edit and before.
"""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from repeaterflow.drc.final import table as t
from repeaterflow.drc.final.drawing import draw_wiring
from repeaterflow.drc.final.scene import Scene
from repeaterflow.drc.final.subject import Marker
from repeaterflow.drc.final.table import LAYER, X1, X2, Y1, Y2, Longs
from repeaterflow.drc.final.union import covers
from repeaterflow.model import design as d
from repeaterflow.model.design import Ints
from repeaterflow.model.technology import Enclosure, Layer, Rect, Technology

ENCLOSURE, END_ENCLOSURE, CUT_COUNT = "via enclosure", "via enclosure at a line end", "number of cuts"
NEVER_WIDE = 1 << 60
Fault = tuple[str, int]  # a rule, and the layer that it is broken on
_PLACE = [d.X1, d.Y1, d.VIA, d.WIDTH]  # the columns that tell one via from another


def via_faults(scene: Scene) -> Iterator[Marker]:
    check = _ViaCheck(scene)
    yield from check.on_signals()
    yield from check.on_supplies()


class _ViaCheck:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._tech = scene.design.tech
        self._faults_alone = cache(self._check_alone)

    def on_signals(self) -> Iterator[Marker]:
        scene = self._scene
        vias = scene.new_rows[scene.new_rows[:, d.KIND] == d.VIA_AT]
        vias = vias[self._is_doubtful(vias)]
        for net in np.unique(vias[:, d.NET]).tolist():
            metal = scene.metal_after(net)
            for row in vias[vias[:, d.NET] == net]:
                if faults := self._faults(row, metal, scene.net_rules[net]):
                    yield from self._markers(row, faults - self._faults_before(row), net)

    def on_supplies(self) -> Iterator[Marker]:
        scene = self._scene
        rows = scene.new_supply_rows
        vias = rows[rows[:, d.KIND] == d.VIA_AT]
        if not len(vias):
            return
        metal = t.joined([scene.straps, scene.new_supplies])
        for row in vias:
            net = t.NO_NET - 1 - int(row[d.NET])
            yield from self._markers(row, self._faults(row, metal[metal[:, t.NET] == net], -1), net)

    def _is_doubtful(self, vias: Ints) -> np.ndarray:
        scene = self._scene
        numbers = np.unique(vias[:, d.VIA]).tolist()
        unsound = [via for via in numbers if self._faults_alone(via) and via not in self._used_by_design]
        strict_rules = [number for number, rule in enumerate(self._tech.rules) if rule.min_cuts]
        doubtful = np.isin(vias[:, d.VIA], unsound) | np.isin(scene.net_rules[vias[:, d.NET]], strict_rules)
        least_wide = _least_wide(self._tech.layers)
        for metal in (scene.new_wiring, scene.pins):
            wide = metal[_widths(metal) >= least_wide[metal[:, LAYER]]]
            doubtful |= np.isin(vias[:, d.NET], wide[:, t.NET])
        return doubtful

    def _check_alone(self, via: int) -> set[Fault]:
        shapes = self._scene.vias[via]
        return _faults_in(self._tech, shapes, shapes)

    @cached_property
    def _used_by_design(self) -> set[int]:
        design = self._scene.design
        used = [rows[rows[:, d.KIND] == d.VIA_AT, d.VIA] for rows in (design.wiring, design.special_wiring)]
        return set(np.unique(np.concatenate(used)).tolist())

    def _faults(self, row: Ints, metal: Longs, net_rule: int) -> set[Fault]:
        """A via that the design itself uses is as the library drew it, so what its own pads lack does not count."""
        via = int(row[d.VIA])
        shapes = self._shapes(row)
        faults = _faults_in(self._tech, shapes, metal)
        if faults and via in self._used_by_design:
            faults -= self._faults_alone(via)
        taper = int(row[d.STYLE]) >> d.RULE_SHIFT
        rule = taper - 2 if taper else net_rule
        if rule >= 0:
            for layer, least in self._tech.rules[rule].min_cuts.items():
                cuts = shapes[shapes[:, LAYER] == layer]
                if len(cuts) and _parallel_cuts(cuts[0], metal) < least:
                    faults.add((CUT_COUNT, layer))
        return faults

    def _faults_before(self, row: Ints) -> set[Fault]:
        """Of the same via in the same place, if there was one."""
        design = self._scene.design
        for net in self._scene.old_nets_of(int(row[d.NET])):
            rows = design.wiring_of(net)
            same = rows[(rows[:, d.KIND] == d.VIA_AT) & (rows[:, _PLACE] == row[_PLACE]).all(axis=1)]
            if len(same):
                return self._faults(same[0], self._scene.metal_before(net), design.nets[net].rule)
        return set()

    def _shapes(self, row: Ints) -> Longs:
        return draw_wiring(self._scene.vias, row[None], t.AFTER)[0]

    def _markers(self, row: Ints, faults: set[Fault], net: int) -> Iterator[Marker]:
        for rule, layer in faults:
            yield Marker(rule, self._tech.layers[layer].name, _bounds(self._shapes(row)), (self._scene.net_name(net),))


def _least_wide(layers: list[Layer]) -> Longs:
    """By layer: the least width of metal that a further rule about vias holds for."""
    least = np.full(len(layers), NEVER_WIDE)
    for index, layer in enumerate(layers):
        widths = [width + 1 for _, width in layer.min_cuts]
        for cut_layer in layers[max(index - 1, 0) : index + 2]:
            widths += [rule.min_width for rule in cut_layer.enclosures if rule.min_width]
        least[index] = min(widths, default=NEVER_WIDE)
    return least


def _faults_in(tech: Technology, via: Longs, metal: Longs) -> set[Fault]:
    """`metal` is all that its net has, with the via itself."""
    faults = set()
    for cut in via:
        cut_layer = tech.layers[cut[LAYER]]
        if not cut_layer.is_cut:
            continue
        for layer in (int(cut[LAYER]) - 1, int(cut[LAYER]) + 1):
            if not (via[:, LAYER] == layer).any():  # a contact reaches below the routing layers
                continue
            around = metal[metal[:, LAYER] == layer]
            landing = around[_overlaps(around, cut)]
            width = int(_widths(landing).max(initial=0))
            rules = [rule for rule in cut_layer.enclosures if (rule.below if layer < cut[LAYER] else rule.above)]
            if not _is_enclosed(cut, around, rules, width):
                faults.add((ENCLOSURE, layer))
            if cut_layer.end_enclosure and _is_near_line_end(cut, around, landing, *cut_layer.end_enclosure):
                faults.add((END_ENCLOSURE, layer))
            least_cuts = max([cuts for cuts, over in tech.layers[layer].min_cuts if width > over], default=1)
            if least_cuts > 1 and _parallel_cuts(cut, metal) < least_cuts:
                faults.add((CUT_COUNT, int(cut[LAYER])))
    return faults


def _is_enclosed(cut: Longs, metal: Longs, rules: list[Enclosure], width: int) -> bool:
    """The rules for the greatest width that the metal has are alternatives, and each may be met either way round."""
    step = max([rule.min_width for rule in rules if rule.min_width <= width], default=0)
    overhangs = [(rule.first, rule.second) for rule in rules if rule.min_width == step]
    overhangs += [(second, first) for first, second in overhangs]
    return not overhangs or any(covers(metal, cut[:4] + np.array([-x, -y, x, y])) for x, y in overhangs)


def _is_near_line_end(cut: Longs, metal: Longs, landing: Longs, narrow: int, overhang: int) -> bool:
    """Whether metal narrower than `narrow` ends within `overhang` of the cut."""
    if not len(landing):
        return False
    x1, y1, x2, y2 = _bounds(landing)
    if y2 - y1 < narrow and not covers(metal, cut[:4] + np.array([-overhang, 0, overhang, 0])):
        return True
    return x2 - x1 < narrow and not covers(metal, cut[:4] + np.array([0, -overhang, 0, overhang]))


def _parallel_cuts(cut: Longs, metal: Longs) -> int:
    """How many cuts, with this one, lie on a rectangle that it lies on, both below and above."""
    cuts = metal[metal[:, LAYER] == cut[LAYER]]
    for layer in (cut[LAYER] - 1, cut[LAYER] + 1):
        shares_metal = np.zeros(len(cuts), bool)
        for rect in metal[(metal[:, LAYER] == layer) & _overlaps(metal, cut)]:
            shares_metal |= _overlaps(cuts, rect)
        cuts = cuts[shares_metal]
    return len(np.unique(cuts[:, :4], axis=0))


def _overlaps(rects: Longs, box: Longs) -> np.ndarray:
    return t.touches(rects, box[:4] + np.array([1, 1, -1, -1]))


def _widths(rects: Longs) -> Longs:
    return np.minimum(rects[:, X2] - rects[:, X1], rects[:, Y2] - rects[:, Y1])


def _bounds(rects: Longs) -> Rect:
    return int(rects[:, X1].min()), int(rects[:, Y1].min()), int(rects[:, X2].max()), int(rects[:, Y2].max())
