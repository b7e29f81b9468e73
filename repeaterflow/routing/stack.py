"""The routing layers as a stub sees them: tracks, widths and vias, by default or under a non-default rule."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from repeaterflow.drc.rules import least_area
from repeaterflow.drc.shapes import common
from repeaterflow.model import design as d
from repeaterflow.model.design import Design
from repeaterflow.model.technology import Rect, Technology, Via, WireRule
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

    @property
    def across(self) -> int:
        """The axis whose values the tracks are: 0 for x and 1 for y."""
        return 1 if self.horizontal else 0


class Stack:
    """From the lowest routing layer to the highest that the design's signals use."""

    def __init__(self, design: Design, rule_number: int) -> None:
        tech = design.tech
        rows = design.wiring
        self.manufacturing_grid = max(tech.grid, 1)
        rule = tech.rules[rule_number] if rule_number >= 0 else None
        uses = np.bincount(rows[rows[:, d.KIND] == d.VIA_AT, d.VIA], minlength=len(tech.vias)).tolist()
        top = max([int(rows[:, d.LAYER].max(initial=0))] + [via.top for via, count in zip(tech.vias, uses) if count])
        # With no layer open no net is wired, but seats are still looked at.
        routing = tech.stub_layers() or [i for i, layer in enumerate(tech.layers) if not layer.is_cut]
        routing = [i for z, i in enumerate(routing) if i <= top or z < LEAST_LEVELS]
        self.levels: list[Level] = []
        self.table = np.zeros((len(routing), maze.VIA_BOXES + maze.VIA_COLUMNS * MAX_CHOICES), np.int64)
        for z, i in enumerate(routing):
            layer = tech.layers[i]
            level_rule = rule if z >= TAPERED_LEVELS else None
            width = max(level_rule.width.get(i, 0) if level_rule else 0, layer.width)
            vias = []
            if i + 2 in routing:
                vias = via_choices(_with_usable_vias(tech, i + 1, level_rule), i, uses, level_rule)
            style = 1 << d.RULE_SHIFT if rule and not level_rule else 0
            # The lowest layer belongs to the cells, where there are enough others.
            has_wires = z > 0 or len(routing) < LEAST_LEVELS
            off_track = not layer.on_track_only
            wrong_way = not (layer.rect_only or layer.right_way_only)
            tracks = _tracks(design, i)
            self.levels.append(Level(i, layer.horizontal, tracks, width, style, vias, has_wires, off_track, wrong_way))
            margin = level_rule.spacing.get(i, 0) if level_rule else 0
            room = max(3 * width, 2 * least_area(layer) // max(width, 1)) + layer.spacing
            values = [i, not layer.horizontal, (width + 1) // 2, margin, room, len(vias)]
            values += [*_core([via.boxes[0] for via in vias]), *_core([via.boxes[2] for via in vias])]
            values += [value for via in vias for box in via.boxes for value in box]
            self.table[z, : len(values)] = values
        # By top level: the widest spacing that the rule asks for.
        self.wire_margins: list[int] = np.maximum.accumulate(self.table[:, maze.WIRE_MARGIN]).tolist()
        self.level_of = {level.layer: z for z, level in enumerate(self.levels)}
        low = tech.layers[routing[min(1, len(routing) - 1)]]
        self.pitch = max(low.pitch[low.horizontal], low.width + low.spacing, 1)

    def levels_up_to(self, layer: int) -> int:
        return len([level for level in self.levels if level.layer <= layer])

    def top_level(self, layer: int, is_roomy: bool) -> int:
        """For a stub whose ends lie on `layer` or below: one level more, or three where it needs room."""
        top = max(self.levels_up_to(layer), 2)
        return top + 2 if is_roomy else top


def _core(pads: list[Rect]) -> Rect:
    """What they all cover."""
    return reduce(common, pads) if pads else (0, 0, 0, 0)


def _with_usable_vias(tech: Technology, cut_layer: int, rule: WireRule | None) -> Technology:
    """The others lose their shapes, so that all keep their numbers."""
    least = rule.min_cuts.get(cut_layer, 1) if rule else 1

    def is_usable(via: Via) -> bool:
        return not via.off_limits and sum(shape[0] == cut_layer for shape in via.shapes) >= least

    return replace(tech, vias=[via if is_usable(via) else Via(via.name, -1, -1, []) for via in tech.vias])


def _tracks(design: Design, index: int) -> list[int]:
    layer = design.tech.layers[index]
    grid = max(design.tech.grid, 1)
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
