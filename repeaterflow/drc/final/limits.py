"""The technology's rules, as arrays for the check's kernels."""

from typing import NamedTuple

import numpy as np

from repeaterflow.drc.final.table import Longs
from repeaterflow.model.design import Design
from repeaterflow.model.technology import Macro

RULE_NAMES = (
    "short",
    "spacing",
    "spacing to wide metal",
    "spacing that a net or shape asks for",
    "cut spacing",
    "end-of-line spacing",
    "end-of-line keepout",
    "corner spacing",
    "adjacent cuts",
    "width",
    "minimum area",
    "minimum enclosed area",
    "minimum step",
    "rectangle only",
    "manufacturing grid",
    "blockage",
    "cell overlap",
)
(
    SHORT,
    TOO_NEAR,
    NEAR_WIDE_METAL,
    IN_CLEARANCE,
    CUTS_TOO_NEAR,
    NEAR_LINE_END,
    IN_KEEPOUT,
    NEAR_CORNER,
    CUTS_CROWDED,
    TOO_NARROW,
    TOO_SMALL,
    SMALL_HOLE,
    SHORT_EDGES,
    NO_RECTANGLE,
    OFF_GRID,
    BLOCKED,
    OVERLAP,
) = range(len(RULE_NAMES))

# By layer. A change can bring a fault within REACH of it, and judging that takes all within SIGHT of the change.
TYPE, GRID, IS_EUCLIDEAN, SPACING, WIDTH, AREA, HOLE_AREA, STEP, STEP_EDGES, RECT_ONLY, REACH, SIGHT = range(12)
PLAIN_REACH, PLAIN_SIGHT = 12, 13  # those two where no metal is wide
CORNER_SPACING, CROWDED_SPACING, CROWD_COUNT, CROWD_WITHIN, COLUMNS = range(14, 19)
METAL, CUT, BODIES = range(3)  # types


class Limits(NamedTuple):
    layers: Longs  # with a last row for the cells' bodies
    wide_metal: Longs  # layer, width, run length, spacing
    line_ends: Longs  # layer, width, spacing, spacing to another end, within, parallel space, parallel within
    keepouts: Longs  # layer, width, backward, side, forward, whether only corners count


def limits_of(design: Design, masters: list[Macro]) -> Limits:
    tech, rows, wide, ends = design.tech, list[tuple[int, ...]](), [], []
    keepouts: list[tuple[int, ...]] = []
    stated = [pair for owner in masters for pair in owner.spacings.items()] + design.routing_blockages
    stated += [pair for port in design.ports.values() for pair in port.spacings.items()]
    for i, layer in enumerate(tech.layers):
        wide += [(i, step.width, step.run_length, step.spacing) for step in layer.spacing_steps]
        own_ends = [
            (i, r.width, r.spacing, max(r.end_to_end, r.spacing), r.within, r.parallel_space, r.parallel_within)
            for r in layer.end_of_line
        ]
        ends += own_ends
        keepouts += [(i, r.width, r.backward, r.side, r.forward, r.corner_only) for r in layer.end_keepouts]
        width, crowding = layer.min_width or layer.width, layer.adjacent_cuts or (0, 0, 0)
        distances = [
            layer.spacing,
            width,
            layer.min_step,
            layer.corner_spacing,
            2 * crowding[2] + width * any(crowding),
        ]
        distances += [max(r.width, r.backward, r.side, r.forward) for r in layer.end_keepouts]
        distances += [value for rule in own_ends for value in rule[1:]]
        distances += [rule.spacing.get(i, 0) for rule in tech.rules]
        distances += [spacing for shape, spacing in stated if shape[0] == i]
        distances += [layer.fill_spacing, *(spacings.get(i, 0) for spacings in design.special_spacing.values())]
        reaches = max([*distances, *(step.spacing for step in layer.spacing_steps)]), max(distances)
        longest = max(layer.min_area // max(width, 1), layer.min_enclosed_area // max(layer.spacing, 1))
        values = layer.spacing, width, layer.min_area, layer.min_enclosed_area, layer.min_step, layer.min_step_max_edges
        ranges = [value for reach in reaches for value in (reach, max(2 * reach, longest) + 1)]
        kind = CUT if layer.is_cut else METAL
        measure = kind, max(tech.grid, 1), not tech.square_clearance
        rows.append((*measure, *values, layer.rect_only, *ranges, layer.corner_spacing, *crowding))
    rows.append((BODIES, *[0] * (COLUMNS - 1)))
    tables = (rows, COLUMNS), (wide, 4), (ends, 7), (keepouts, 6)
    return Limits(*(np.array(table, np.int64).reshape(-1, columns) for table, columns in tables))
