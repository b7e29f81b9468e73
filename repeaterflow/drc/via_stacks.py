"""MAXVIASTACK: how many single-cut vias may stand on one another."""

from repeaterflow.drc.shapes import Metal
from repeaterflow.model.design import KIND, VIA_AT
from repeaterflow.model.route import Route
from repeaterflow.model.technology import Shape


def has_new_tall_stack(metal: Metal, before: Route, after: Route) -> bool:
    return bool(metal.design.tech.via_stacks and _tall_stacks(metal, after) - _tall_stacks(metal, before))


def _tall_stacks(metal: Metal, route: Route) -> set[Shape]:
    """The cuts that lie above a limit. Two vias are stacked where their cuts overlap."""
    tech = metal.design.tech
    vias = (metal.of(row) for row in route.element if row and row[KIND] == VIA_AT)
    cuts = ([shape for shape in shapes if tech.layers[shape[0]].is_cut] for shapes in vias)
    singles = sorted(of_via[0] for of_via in cuts if len(of_via) == 1)
    tall = set()
    for limit, bottom, top in tech.via_stacks:
        heights: dict[int, dict[Shape, int]] = {}  # by cut layer
        for cut in (cut for cut in singles if bottom < cut[0] < top):
            below = (height for other, height in heights.get(cut[0] - 2, {}).items() if _overlap(cut, other))
            height = heights.setdefault(cut[0], {})[cut] = 1 + max(below, default=0)
            if height > limit:
                tall.add(cut)
    return tall


def _overlap(one: Shape, other: Shape) -> bool:
    return one[1] < other[3] and other[1] < one[3] and one[2] < other[4] and other[2] < one[4]
