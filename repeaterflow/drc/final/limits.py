"""The technology's rules, as arrays for the check's kernels."""

from typing import NamedTuple

import numpy as np

from repeaterflow.drc.final.table import Longs
from repeaterflow.model.design import Design
from repeaterflow.model.technology import Layer, Macro, Technology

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
    "minimum size",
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
    UNDERSIZED,
    SMALL_HOLE,
    SHORT_EDGES,
    NO_RECTANGLE,
    OFF_GRID,
    BLOCKED,
    OVERLAP,
) = range(len(RULE_NAMES))

# By layer. A change can bring a fault within REACH of it, and checking that takes all within SIGHT of the change.
TYPE, GRID, IS_EUCLIDEAN, SPACING, WIDTH, AREA, HOLE_AREA, STEP, STEP_EDGES, RECT_ONLY, REACH, SIGHT = range(12)
PLAIN_REACH, PLAIN_SIGHT = 12, 13  # those two where no metal is wide
CORNER_SPACING, CROWDED_SPACING, CROWD_COUNT, CROWD_WITHIN, SHORT_SIDE, LONG_SIDE, COLUMNS = range(14, 21)
METAL, CUT, BODIES = range(3)  # types

# The tables of further rules all start with a layer, and the width that decides whether the rule holds.
ON_LAYER, FOR_WIDTH = range(2)
WIDE_RUN_LENGTH, WIDE_SPACING = range(2, 4)
END_SPACING, END_TO_END, END_WITHIN, PARALLEL_SPACE, PARALLEL_WITHIN = range(2, 7)
BACKWARD, SIDEWAYS, FORWARD, CORNERS_ONLY = range(2, 6)


class Limits(NamedTuple):
    layers: Longs  # with a last row for the cells' bodies
    wide_metal: Longs
    line_ends: Longs
    keepouts: Longs


def limits_of(design: Design, masters: list[Macro]) -> Limits:
    stated = _stated_spacings(design, masters)
    rows: list[tuple[int, ...]] = []
    wide_metal: list[tuple[int, ...]] = []
    line_ends: list[tuple[int, ...]] = []
    keepouts: list[tuple[int, ...]] = []
    for index, layer in enumerate(design.tech.layers):
        rows.append(_layer_row(design.tech, layer, stated.get(index, 0)))
        wide_metal += [(index, step.width, step.run_length, step.spacing) for step in layer.spacing_steps]
        for end in layer.end_of_line:
            end_to_end = max(end.end_to_end, end.spacing)
            line_ends.append(
                (index, end.width, end.spacing, end_to_end, end.within, end.parallel_space, end.parallel_within)
            )
        keepouts += [(index, r.width, r.backward, r.side, r.forward, r.corner_only) for r in layer.end_keepouts]
    rows.append((BODIES, *[0] * (COLUMNS - 1)))
    return Limits(
        np.array(rows, np.int64),
        np.array(wide_metal, np.int64).reshape(-1, WIDE_SPACING + 1),
        np.array(line_ends, np.int64).reshape(-1, PARALLEL_WITHIN + 1),
        np.array(keepouts, np.int64).reshape(-1, CORNERS_ONLY + 1),
    )


def _stated_spacings(design: Design, masters: list[Macro]) -> dict[int, int]:
    """By layer: the largest that a shape, a blockage or a net asks for."""
    stated = [(shape[0], spacing) for shape, spacing in design.routing_blockages]
    for shapes in [master.spacings for master in masters] + [port.spacings for port in design.ports.values()]:
        stated += [(shape[0], spacing) for shape, spacing in shapes.items()]
    for by_layer in [rule.spacing for rule in design.tech.rules] + list(design.special_spacing.values()):
        stated += by_layer.items()
    largest: dict[int, int] = {}
    for layer, spacing in stated:
        largest[layer] = max(spacing, largest.get(layer, 0))
    return largest


def _layer_row(tech: Technology, layer: Layer, stated_spacing: int) -> tuple[int, ...]:
    width = layer.min_width or layer.width
    distances = [layer.spacing, width, layer.min_step, layer.corner_spacing, layer.fill_spacing, stated_spacing]
    distances += [max(r.width, r.backward, r.side, r.forward) for r in layer.end_keepouts]
    for end in layer.end_of_line:
        distances += [end.width, end.spacing, end.end_to_end, end.within, end.parallel_space, end.parallel_within]
    if layer.adjacent_cuts:
        distances.append(2 * layer.adjacent_cuts[2] + width)
    plain_reach = max(distances)
    reach = max([plain_reach, *(step.spacing for step in layer.spacing_steps)])
    # By the LEF reference, a polygon need meet only one of AREA and MINSIZE. AREA is always held to.
    min_size = (0, 0) if layer.min_area else layer.min_size
    # A polygon that is too small must be seen whole.
    longest = max(layer.min_area // max(width, 1), layer.min_enclosed_area // max(layer.spacing, 1), 2 * min_size[1])

    row = [0] * COLUMNS
    row[TYPE] = CUT if layer.is_cut else METAL
    row[GRID] = max(tech.grid, 1)
    row[IS_EUCLIDEAN] = not tech.square_clearance
    row[SPACING] = layer.spacing
    row[WIDTH] = width
    row[AREA] = layer.min_area
    row[HOLE_AREA] = layer.min_enclosed_area
    row[STEP] = layer.min_step
    row[STEP_EDGES] = layer.min_step_max_edges
    row[RECT_ONLY] = layer.rect_only
    row[REACH] = reach
    row[SIGHT] = max(2 * reach, longest) + 1
    row[PLAIN_REACH] = plain_reach
    row[PLAIN_SIGHT] = max(2 * plain_reach, longest) + 1
    row[CORNER_SPACING] = layer.corner_spacing
    row[CROWDED_SPACING], row[CROWD_COUNT], row[CROWD_WITHIN] = layer.adjacent_cuts or (0, 0, 0)
    row[SHORT_SIDE], row[LONG_SIDE] = min_size
    return tuple(row)
