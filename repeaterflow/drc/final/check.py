"""Finds the faults that an edit brings to a routed design.

The design is drawn as rectangles, before and after the edit at once. The changed nets are traced whole, for opens,
shorts, antennas and their vias. The other rules are local, so they are checked only in small windows around the metal
that differs. The time grows with the size of the edit, but for one pass over the design's wiring for each batch of
windows. None of the router's code is used, so that one mistake cannot both make a fault and overlook it.
"""

from collections.abc import Iterator

import numpy as np

from repeaterflow.drc.final import limits as m
from repeaterflow.drc.final import table as t
from repeaterflow.drc.final.antennas import antenna_faults
from repeaterflow.drc.final.bounds import cells_off_sites, off_the_die
from repeaterflow.drc.final.continuity import groups_by_net, opens_and_shorts
from repeaterflow.drc.final.outline import RULE
from repeaterflow.drc.final.scene import Scene
from repeaterflow.drc.final.subject import LayoutChange, Marker
from repeaterflow.drc.final.table import Longs
from repeaterflow.drc.final.vias import via_faults
from repeaterflow.drc.final.window_drc import WINDOW, new_faults
from repeaterflow.drc.final.windows import Tiles, differences, merged, windows_around
from repeaterflow.model.design import Design

WINDOW_PITCHES = 12  # of the lowest metal
WINDOWS_AT_ONCE = 50_000  # bounds the memory
INWARD = np.array([1, 1, -1, -1])  # added to a box, so that what only abuts it no longer touches it


def check_edit(design: Design, edit: LayoutChange) -> list[Marker]:
    """Faults that the design had before, and those that the library's cells have by themselves, do not count."""
    scene = Scene(design, edit)
    markers = set(cells_off_sites(design, edit))
    for check in (opens_and_shorts, antenna_faults, via_faults, _local_faults):
        markers.update(check(scene))
    return sorted(markers)


def _local_faults(scene: Scene) -> Iterator[Marker]:
    lowest = next(layer for layer in scene.design.tech.layers if not layer.is_cut)
    size = WINDOW_PITCHES * max(lowest.width + lowest.spacing, *lowest.pitch, 1)
    changed_wire = _changed_wire(scene, size)
    yield from _wire_off_the_die(scene, changed_wire)

    limits = m.limits_of(scene.design, scene.masters)
    cells = scene.changed_cells()
    windows = windows_around(np.concatenate([changed_wire, merged(cells, cells[:, t.CELL])]), size)
    for start in range(0, len(windows), WINDOWS_AT_ONCE):
        batch = windows[start : start + WINDOWS_AT_ONCE]
        tiles = Tiles(batch, limits.layers, size)
        table = scene.near(tiles.is_near)
        contents = tiles.contents(table)
        for found in new_faults(table, batch, contents, limits):
            layer = batch[found[WINDOW], t.LAYER]
            box = found[:4] + INWARD if layer == scene.body_layer else found[:4]
            there = _at(table[contents.rows_in(found[WINDOW])], layer, box)
            if not _is_bare_pin(scene, there):
                yield _marker(scene, m.RULE_NAMES[found[RULE]], layer, found, there)


def _changed_wire(scene: Scene, longest: int) -> Longs:
    signals = t.joined([scene.old_wiring, scene.new_wiring])
    signal_groups = groups_by_net(scene)[signals[:, t.NET]] + 1
    supply_groups = np.zeros(len(scene.new_supplies), np.int64)
    return differences(t.joined([signals, scene.new_supplies]), np.concatenate([signal_groups, supply_groups]), longest)


def _wire_off_the_die(scene: Scene, changed_wire: Longs) -> Iterator[Marker]:
    for box in off_the_die(scene.design, changed_wire):
        there = _at(t.joined([scene.new_wiring, scene.new_supplies]), box[t.LAYER], box[:4] + INWARD)
        if len(there):
            yield _marker(scene, "wire off the die", box[t.LAYER], box, there)


def _is_bare_pin(scene: Scene, there: Longs) -> bool:
    """Whether the fault is only that a pin has lost its wire, which the flow's router is to draw again."""
    is_all_old = (there[:, t.VIEWS] & t.BEFORE > 0).all()
    return bool(is_all_old) and any(map(scene.is_left_unrouted, there[:, t.NET].tolist()))


def _at(table: Longs, layer: int, box: Longs) -> Longs:
    there: Longs = table[(table[:, t.LAYER] == layer) & (table[:, t.VIEWS] & t.AFTER > 0) & t.touches(table, box)]
    return there


def _marker(scene: Scene, rule: str, layer: int, box: Longs, rects: Longs) -> Marker:
    x1, y1, x2, y2 = box[:4].tolist()
    name = scene.design.tech.layers[layer].name if layer < scene.body_layer else ""
    return Marker(rule, name, (x1, y1, x2, y2), *scene.names_of(rects))
