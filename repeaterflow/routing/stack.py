"""The routing layers as a stub sees them: tracks, widths and vias, by default or under a non-default rule."""

from dataclasses import dataclass, replace

import numpy as np

from repeaterflow.drc.rules import least_area
from repeaterflow.model import design as d
from repeaterflow.model.design import Design
from repeaterflow.model.technology import Technology, Via, WireRule
from repeaterflow.routing.maze import tables as maze
from repeaterflow.routing.vias import MAX_CHOICES, ViaChoice, via_choices

TAPERED_LEVELS = 2  # at the pins a non-default rule gives way to the default one, as in the flows' routers
LEAST_LEVELS = 3


@dataclass
class Level:
    layer: int
    horizontal: bool
    tracks: list[int]  # those that run in the preferred direction
    width: int
    style: int
    vias: list[ViaChoice]  # upward
    has_wires: bool
    off_track: bool
    wrong_way: bool


class Stack:
    """From the lowest routing layer to the highest that the design's signals use."""

    def __init__(self, design: Design, rule_number: int) -> None:
        tech, rows = design.tech, design.wiring
        rule = tech.rules[rule_number] if rule_number >= 0 else None
        uses = np.bincount(rows[rows[:, d.KIND] == d.VIA_AT, d.VIA], minlength=len(tech.vias)).tolist()
        top = max([int(rows[:, d.LAYER].max(initial=0))] + [via.top for via, count in zip(tech.vias, uses) if count])
        # With no layer open no net is wired, but seats are still looked at.
        routing = tech.stub_layers() or [i for i, layer in enumerate(tech.layers) if not layer.is_cut]
        routing = [i for z, i in enumerate(routing) if i <= top or z < LEAST_LEVELS]
        self.levels: list[Level] = []
        self.table = np.zeros((len(routing), maze.VIA_BOXES + 12 * MAX_CHOICES), np.int64)
        for z, i in enumerate(routing):
            layer = tech.layers[i]
            own_rule = rule if z >= TAPERED_LEVELS else None
            width = max(own_rule.width.get(i, 0) if own_rule else 0, layer.width)
            vias = via_choices(_with_usable_vias(tech, i + 1, own_rule), i, uses, own_rule) if i + 2 in routing else []
            style = 1 << d.RULE_SHIFT if rule and not own_rule else 0
            # The lowest layer belongs to the cells, where there are enough others.
            has_wires = z > 0 or len(routing) < LEAST_LEVELS
            free = not layer.on_track_only, not (layer.rect_only or layer.right_way_only)
            self.levels.append(Level(i, layer.horizontal, _tracks(design, i), width, style, vias, has_wires, *free))
            margin = own_rule.spacing.get(i, 0) if own_rule else 0
            room = max(3 * width, 2 * least_area(layer) // max(width, 1)) + layer.spacing
            values = [i, not layer.horizontal, (width + 1) // 2, margin, room, len(vias)]
            values += [value for via in vias for box in via.boxes for value in box]
            self.table[z, : len(values)] = values
        self.level_of = {level.layer: z for z, level in enumerate(self.levels)}
        low = tech.layers[routing[min(1, len(routing) - 1)]]
        self.pitch = max(low.pitch[low.horizontal], low.width + low.spacing, 1)


def _with_usable_vias(tech: Technology, cut_layer: int, rule: WireRule | None) -> Technology:
    """The others lose their shapes, so that all keep their numbers."""
    least = rule.min_cuts.get(cut_layer, 1) if rule else 1

    def is_usable(via: Via) -> bool:
        return not via.off_limits and sum(shape[0] == cut_layer for shape in via.shapes) >= least

    return replace(tech, vias=[via if is_usable(via) else Via(via.name, -1, -1, []) for via in tech.vias])


def _tracks(design: Design, index: int) -> list[int]:
    layer, grid = design.tech.layers[index], max(design.tech.grid, 1)
    runs = [
        tracks.start + tracks.step * np.arange(tracks.count, dtype=np.int64)
        for tracks in design.tracks
        if tracks.layer == index and tracks.along_x != layer.horizontal
    ]
    axis = int(layer.horizontal)
    if not runs:
        pitch = max(layer.pitch[axis] or layer.width + layer.spacing, 1)
        runs = [np.arange(design.die[axis] + layer.offset[axis] % pitch, design.die[axis + 2], pitch, dtype=np.int64)]
    values = np.unique(np.concatenate(runs))
    return list(values[values % grid == 0].tolist())
