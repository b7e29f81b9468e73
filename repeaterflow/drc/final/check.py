"""Finds the faults that an edit brings to a routed design."""

from collections.abc import Iterator

import numpy as np

from repeaterflow.drc.final import limits as m
from repeaterflow.drc.final import table as t
from repeaterflow.drc.final.bounds import cells_off_sites, off_the_die
from repeaterflow.drc.final.continuity import groups_by_net, opens_and_shorts
from repeaterflow.drc.final.judge import WINDOW, new_faults
from repeaterflow.drc.final.outline import RULE
from repeaterflow.drc.final.scene import Scene
from repeaterflow.drc.final.subject import LayoutChange, Marker
from repeaterflow.drc.final.table import Longs
from repeaterflow.drc.final.windows import Tiles, differences, merged, windows_around
from repeaterflow.model.design import Design

WINDOW_PITCHES = 12  # of the lowest metal
WINDOWS_AT_ONCE = 50_000  # bounds the memory


def check_edit(design: Design, edit: LayoutChange) -> list[Marker]:
    """Faults that the design had before, and those that the library's cells have by themselves, do not count."""
    scene = Scene(design, edit)
    return sorted({*cells_off_sites(design, edit), *opens_and_shorts(scene), *_broken_rules(scene)})


def _broken_rules(scene: Scene) -> Iterator[Marker]:
    limits = m.limits_of(scene.design, scene.masters)
    lowest = next(layer for layer in scene.design.tech.layers if not layer.is_cut)
    size = WINDOW_PITCHES * max(lowest.width + lowest.spacing, *lowest.pitch, 1)
    signals, cells = t.joined([scene.old_wiring, scene.new_wiring]), scene.changed_cells()
    group = np.concatenate([groups_by_net(scene)[signals[:, t.NET]], np.full(len(scene.new_supplies), -1)]) + 1
    wire = differences(t.joined([signals, scene.new_supplies]), group, size)
    for box in off_the_die(scene.design, wire):
        added = t.joined([scene.new_wiring, scene.new_supplies])
        if (there := _at(added, box[t.LAYER], box[:4] + np.array([1, 1, -1, -1]))).size:
            yield _fault(scene, "wire off the die", box[t.LAYER], box, there)
    windows = windows_around(np.concatenate([wire, merged(cells, cells[:, t.CELL])]), size)
    for start in range(0, len(windows), WINDOWS_AT_ONCE):
        batch = windows[start : start + WINDOWS_AT_ONCE]
        tiles = Tiles(batch, limits.layers, size)
        table = scene.near(tiles.is_near)
        contents = tiles.contents(table)
        for found in new_faults(table, batch, contents, limits):
            layer = batch[found[WINDOW], t.LAYER]
            inward = np.array([1, 1, -1, -1]) * (layer == scene.body_layer)  # cells that abut have no part in it
            there = _at(table[contents.rows_in(found[WINDOW])], layer, found[:4] + inward)
            yield _fault(scene, m.RULE_NAMES[found[RULE]], layer, found, there)


def _at(table: Longs, layer: int, box: Longs) -> Longs:
    there: Longs = table[(table[:, t.LAYER] == layer) & (table[:, t.VIEWS] & t.AFTER > 0) & t.touches(table, box)]
    return there


def _fault(scene: Scene, rule: str, layer: int, box: Longs, rects: Longs) -> Marker:
    x1, y1, x2, y2 = box[:4].tolist()
    name = scene.design.tech.layers[layer].name if layer < scene.body_layer else ""
    return Marker(rule, name, (x1, y1, x2, y2), *scene.names_of(rects))
