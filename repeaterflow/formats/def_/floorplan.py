"""The small parts of a DEF: die, rows, tracks, vias, rules, blockages, slots, styles and fills."""

from dataclasses import dataclass, field
from itertools import pairwise

from repeaterflow.formats.def_.file import clauses_of, orient_of, points_of
from repeaterflow.formats.def_.holds import Holds
from repeaterflow.formats.def_.regions import RegionReader
from repeaterflow.formats.lef.off_limits import binding_properties, note, warn_of
from repeaterflow.formats.lef.shapes import (
    GENERATED_VIA_KEYS,
    LayerIndex,
    bounds,
    box,
    generated_via_shapes,
    maximal_rects,
    on_layer,
    rects_outside,
    via_of,
)
from repeaterflow.formats.lef.spacing import spacing_for_width
from repeaterflow.formats.lef.syntax import BadStatement, Spelling, coordinate, length, repeats
from repeaterflow.formats.lef.vias import HARMLESS_IN_RULE, extend_wires, refuse_via
from repeaterflow.model.design import PATCH, VIA_AT, Design, N, Row, Tracks
from repeaterflow.model.technology import Layer, Rect, Shape, WireRule

PLACEMENTS = ("PLACED", "FIXED", "COVER")
NOT_BLOCKING = {"SOFT", "PARTIAL", "SLOTS", "FILLS"}  # these bind the first placement, slots or fill
BLOCKAGE_OPTIONS = {*NOT_BLOCKING, "PUSHDOWN", "EXCEPTPGNET", "COMPONENT", "SPACING", "DESIGNRULEWIDTH", "MASK"}
WiringRow = tuple[int, ...]


def rects_of(words: list[str]) -> list[Rect]:
    """The rectangles of each RECT and POLYGON among `words`."""
    starts = [at for at, word in enumerate(words) if word.upper() in ("RECT", "POLYGON")]
    rects = []
    for start, end in zip(starts, [*starts[1:], len(words)]):
        points = points_of(words[start:end])
        if words[start].upper() == "RECT":
            first, second = points
            rects.append(box(first, second))
        else:
            rects += maximal_rects(points)
    return rects


def stated_spacing(layer: Layer, words: list[str]) -> int:
    """What a SPACING or DESIGNRULEWIDTH among `words` asks for, or -1."""
    for word, value in pairwise(words):
        if word.upper() == "SPACING":
            return length(value)
        if word.upper() == "DESIGNRULEWIDTH":
            return spacing_for_width(layer, length(value))
    return -1


@dataclass
class FloorplanReader:
    """Each `read_` method adds one statement to the design."""

    design: Design
    layers: LayerIndex
    spelling: Spelling
    via_index: dict[str, int] = field(init=False)
    regions: RegionReader = field(init=False)
    held: Holds = field(init=False)
    style_reach: int = 0  # how far from its centre line a wire with a STYLE may have metal
    fills: list[WiringRow] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.via_index = {via.name: index for index, via in enumerate(self.design.tech.vias)}
        self.held = Holds(self.design, self.spelling)
        self.regions = RegionReader(self.design, self.spelling, self.held)

    def via_named(self, name: str) -> int:
        if name not in self.via_index:
            raise BadStatement(f"unknown via {name}", "give the technology LEF that defines it")
        return self.via_index[name]

    def drawn_layer(self, name: str) -> int:
        if self.layers[name] < 0:
            note(self.design.warnings, f"the DEF draws on {name}, which is no routing layer: the GDS lacks that")
        return self.layers[name]

    def patch_rows(self, net: int, layer: str, words: list[str]) -> list[WiringRow]:
        shapes = on_layer(self.drawn_layer(layer), rects_of(words))
        return [(net, PATCH, *shape, 0, shape[1], shape[2], -1, 0) for shape in shapes]

    def via_rows(self, net: int, words: list[str]) -> list[WiringRow]:
        """`words` are a via's name, perhaps its orientation, and its places."""
        via = self.via_named(words[0])
        orient = orient_of(words[1]) if words[1].isalpha() else N
        bottom = self.design.tech.vias[via].bottom
        return [(net, VIA_AT, bottom, x, y, x, y, orient, 0, 0, via, 0) for x, y in points_of(words)]

    def read_die(self, words: list[str]) -> None:
        points = points_of(words)
        self.design.die = bounds(points)
        if len(points) != 2 and (outside := rects_outside(points)):
            self.design.die_outline = points
            self.design.placement_blockages += outside

    def read_row(self, words: list[str]) -> None:
        (_name, site, x, y, orient, *array), *clauses = clauses_of(words)
        if site not in self.design.tech.sites:
            raise BadStatement(f"unknown site {site}", "give the LEF that defines it")
        if statement := self.design.tech.closed_sites.get(site) or _binding_clause(clauses):
            note(self.design.warnings, f"rows of the site {site} have {statement}: no cell is added to them")
            return
        width, height = self.design.tech.sites[site]
        count, rows = repeats(array[1], array[3]) if array else (1, 1)
        step_x, step_y = (length(array[5]), length(array[6])) if len(array) > 4 else (0, 0)
        for row in range(rows):
            low = coordinate(y) + row * (step_y or height)
            self.design.rows.append(Row(site, coordinate(x), low, orient_of(orient), count, step_x or width))

    def read_tracks(self, words: list[str]) -> None:
        axis, start, _do, count, _step, step, *rest = words
        keys = [word.upper() for word in rest]
        for name in rest[keys.index("LAYER") + 1 :] if "LAYER" in keys else []:
            if self.layers.get(name, -1) >= 0 and length(count):
                tracks = Tracks(
                    self.layers[name], axis.upper() == "X", coordinate(start), length(count), length(step) or 1
                )
                self.design.tracks.append(tracks)

    def read_via(self, words: list[str]) -> None:
        shapes: list[Shape] = []
        parameters, unknown = {}, []
        for key, *values in without_masks(clauses_of(words))[1:]:
            if key in ("RECT", "POLYGON"):
                shapes += on_layer(self.layers[values[0]], rects_of([key, *values[1:]]))
            elif key in GENERATED_VIA_KEYS:
                parameters[key] = values
            elif key != "PATTERNNAME":
                unknown.append(key)
        if parameters:
            shapes += generated_via_shapes(parameters, self.layers, 1)
        tech = self.design.tech
        via = via_of(words[0], shapes, tech)
        via.from_def = True
        if via.name in self.via_index:  # one name, one via: the DEF's shapes take the place of the LEF's
            via = tech.vias[self.via_index[via.name]]
            via.shapes = shapes
        else:
            self.via_index[via.name] = len(tech.vias)
            tech.vias.append(via)
        refuse_via(tech, via, unknown)

    def read_rule(self, words: list[str]) -> None:
        rule, tech = WireRule(words[0]), self.design.tech
        extensions = {}
        for key, *values in clauses_of(words)[1:]:
            if key == "LAYER":
                if (layer := self.layers.get(values[0], -1)) < 0:
                    continue
                sizes = {name.upper(): length(value) for name, value in zip(values[1::2], values[2::2], strict=True)}
                rule.width[layer] = sizes.get("WIDTH", tech.layers[layer].width)
                if "SPACING" in sizes:
                    rule.spacing[layer] = sizes["SPACING"]
                extensions[layer] = sizes.get("WIREEXT", 0)
                rule.off_limits = min(
                    sizes.keys() - {"WIDTH", "SPACING", "WIREEXT", "DIAGWIDTH"}, default=rule.off_limits
                )
            elif key == "VIA":
                rule.vias.append(tech.vias[self.via_named(values[0])].name)
            elif key == "MINCUTS":
                rule.min_cuts[self.layers[values[0]]] = int(values[1])
            elif key not in HARMLESS_IN_RULE:
                rule.off_limits = _binding_clause([[key, *values]]) or rule.off_limits
        extend_wires(tech, rule, extensions)
        tech.rules.append(rule)

    def read_blockage(self, words: list[str]) -> None:
        options = {clause[0]: clause[1:] for clause in clauses_of(words)[1:]}
        self.held.kept += [self.spelling.plain(name) for name in options.get("COMPONENT", ())[:1]]
        unknown = sorted(options.keys() - BLOCKAGE_OPTIONS)
        warn_of(self.design.warnings, "blockages have unknown options", unknown, "they block all cells or wires")
        if not unknown and options.keys() & NOT_BLOCKING:
            return
        if words[0].upper() == "PLACEMENT":
            self.design.placement_blockages += rects_of(words)
        elif words[1] not in self.layers:
            warn_of(
                self.design.warnings, "a blockage lies on a layer that no LEF defines", words[1:2], "it is left out"
            )
        elif (index := self.layers[words[1]]) >= 0:
            spacing = stated_spacing(self.design.tech.layers[index], words[2:])
            self.design.routing_blockages += [(shape, spacing) for shape in on_layer(index, rects_of(words[2:]))]

    def read_slot(self, words: list[str]) -> None:
        self.held.slots += on_layer(self.layers[words[1]], rects_of(words[2:]))

    def read_style(self, words: list[str]) -> None:
        """A style is the outline of the pen that draws a wire."""
        self.style_reach = max(self.style_reach, *(abs(value) for point in points_of(words) for value in point))

    def read_fill(self, words: list[str]) -> None:
        unknown = [clause[0] for clause in clauses_of(words)[1:] if clause[0] not in ("MASK", "OPC")]
        warn_of(self.design.warnings, "fills have unknown options", unknown, "they are taken as plain metal")
        is_via = words[0].upper() == "VIA"
        self.fills += self.via_rows(-1, words[1:]) if is_via else self.patch_rows(-1, words[1], words[2:])


def _binding_clause(clauses: list[list[str]]) -> str:
    """The first of `clauses` that is more than a property which only holds a note."""
    named = (name for key, *values in clauses for name in (binding_properties(values) if key == "PROPERTY" else [key]))
    return next(named, "")


def without_masks(clauses: list[list[str]]) -> list[list[str]]:
    """`+ RECT layer + MASK 1 points` is one clause, in spite of its second plus."""
    joined = clauses[:1]
    for clause in clauses[1:]:
        if clause[0] == "MASK":
            joined[-1] = joined[-1] + clause[2:]
        else:
            joined.append(clause)
    return joined
