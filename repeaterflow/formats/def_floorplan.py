"""The small parts of a DEF: die, rows, tracks, vias, rules, ports, blockages and fills."""

from dataclasses import dataclass, field

from repeaterflow.formats.def_file import clauses_of, orient_of, points_of
from repeaterflow.formats.def_regions import RegionReader
from repeaterflow.formats.lef_shapes import (
    GENERATED_VIA_KEYS,
    LayerIndex,
    bounds,
    box,
    generated_via_shapes,
    maximal_rects,
    moved,
    on_layer,
    rects_outside,
    via_of,
)
from repeaterflow.formats.lef_syntax import BadStatement, Spelling, amount, coordinate, length, repeats
from repeaterflow.model.design import PATCH, VIA_AT, Design, N, Port, Row, Tracks, oriented
from repeaterflow.model.technology import Rect, Shape, WireRule

PLACEMENTS = ("PLACED", "FIXED", "COVER")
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


@dataclass
class FloorplanReader:
    """Each `read_` method adds one statement to the design."""

    design: Design
    layers: LayerIndex
    spelling: Spelling
    via_index: dict[str, int] = field(init=False)
    regions: RegionReader = field(init=False)
    fills: list[WiringRow] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.via_index = {via.name: index for index, via in enumerate(self.design.tech.vias)}
        self.regions = RegionReader(self.design, self.spelling)

    def via_named(self, name: str) -> int:
        if name not in self.via_index:
            raise BadStatement(f"unknown via {name}", "give the technology LEF that defines it")
        return self.via_index[name]

    def patch_rows(self, net: int, layer: str, words: list[str]) -> list[WiringRow]:
        shapes = on_layer(self.layers[layer], rects_of(words))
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
        _name, site, x, y, orient, *array = clauses_of(words)[0]
        if site not in self.design.tech.sites:
            raise BadStatement(f"unknown site {site}", "give the LEF that defines it")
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
            if self.layers[name] >= 0 and length(count):
                tracks = Tracks(
                    self.layers[name], axis.upper() == "X", coordinate(start), length(count), length(step) or 1
                )
                self.design.tracks.append(tracks)

    def read_via(self, words: list[str]) -> None:
        shapes: list[Shape] = []
        parameters = {}
        for key, *values in _without_masks(clauses_of(words))[1:]:
            if key in ("RECT", "POLYGON"):
                shapes += on_layer(self.layers[values[0]], rects_of([key, *values[1:]]))
            elif key in GENERATED_VIA_KEYS:
                parameters[key] = values
        if parameters:
            shapes += generated_via_shapes(parameters, self.layers, 1)
        tech = self.design.tech
        via = via_of(words[0], shapes, tech)
        via.from_def = True
        if via.name in self.via_index:  # one name, one via: the DEF's shapes take the place of the LEF's
            tech.vias[self.via_index[via.name]].shapes = shapes
        else:
            self.via_index[via.name] = len(tech.vias)
            tech.vias.append(via)

    def read_rule(self, words: list[str]) -> None:
        rule, tech = WireRule(words[0]), self.design.tech
        for key, *values in clauses_of(words)[1:]:
            if key == "LAYER" and (layer := self.layers[values[0]]) >= 0:
                sizes = {name.upper(): length(value) for name, value in zip(values[1::2], values[2::2], strict=True)}
                rule.width[layer] = sizes.get("WIDTH", tech.layers[layer].width)
                if "SPACING" in sizes:
                    rule.spacing[layer] = sizes["SPACING"]
                if sizes.get("WIREEXT", 0) > rule.width[layer] // 2:
                    tech.unenforced.append(f"{rule.name}: WIREEXT on {values[0]}")
            elif key == "VIA":
                rule.vias.append(tech.vias[self.via_named(values[0])].name)
            elif key == "MINCUTS":
                rule.min_cuts[self.layers[values[0]]] = int(values[1])
        tech.rules.append(rule)

    def read_port(self, words: list[str]) -> None:
        port = Port(self.spelling.plain(words[0]), "", "", "SIGNAL", [])
        if port.name in self.design.ports:
            raise BadStatement(f"pin {port.name} is defined twice")
        parts: list[list[list[str]]] = [[]]
        for clause in _without_masks(clauses_of(words))[1:]:
            key = clause[0]
            if key == "NET":
                port.net = self.spelling.plain(clause[1])
            elif key == "DIRECTION":
                port.direction = clause[1].upper()
            elif key == "USE":
                port.use = clause[1].upper()
            elif key == "ANTENNAPINGATEAREA":
                port.gate_area_um2 = max(port.gate_area_um2, self._area_um2(clause[1]))
            elif key == "ANTENNAPINDIFFAREA":
                port.diffusion_area_um2 = max(port.diffusion_area_um2, self._area_um2(clause[1]))
            elif key == "SUPPLYSENSITIVITY":
                port.supply_pin = self.spelling.plain(clause[1])
            elif key == "GROUNDSENSITIVITY":
                port.ground_pin = self.spelling.plain(clause[1])
            elif key == "PORT":
                parts.append([])
            else:
                parts[-1].append(clause)
        port.shapes = [shape for part in parts for shape in self._port_shapes(part)]
        self.design.ports[port.name] = port

    def _area_um2(self, word: str) -> float:
        return amount(word) / self.design.tech.dbu_per_um**2

    def _port_shapes(self, clauses: list[list[str]]) -> list[Shape]:
        shapes: list[Shape] = []
        for key, *values in clauses:
            if key in ("LAYER", "POLYGON"):
                shapes += on_layer(self.layers[values[0]], rects_of(["RECT" if key == "LAYER" else key, *values[1:]]))
            elif key == "VIA":
                shapes += moved(self.design.tech.vias[self.via_named(values[0])].shapes, *points_of(values)[0])
        for key, *values in clauses:
            if key in PLACEMENTS:
                orient = orient_of(values[4])
                return moved([(shape[0], *oriented(shape[1:], orient)) for shape in shapes], *points_of(values)[0])
        return []

    def read_blockage(self, words: list[str]) -> None:
        options = {clause[0]: clause[1:] for clause in clauses_of(words)[1:]}
        if words[0].upper() == "PLACEMENT":
            if "SOFT" not in options and "PARTIAL" not in options:
                self.design.placement_blockages += rects_of(words)
            return
        index = self.layers[words[1]]
        if index < 0 or "SLOTS" in options or "FILLS" in options:
            return
        spacing = length(options["SPACING"][0]) if "SPACING" in options else -1
        if "DESIGNRULEWIDTH" in options:
            width, layer = length(options["DESIGNRULEWIDTH"][0]), self.design.tech.layers[index]
            spacing = max([layer.spacing, *(step.spacing for step in layer.spacing_steps if width > step.width)])
        self.design.routing_blockages += [(shape, spacing) for shape in on_layer(index, rects_of(words[2:]))]

    def read_fill(self, words: list[str]) -> None:
        is_via = words[0].upper() == "VIA"
        self.fills += self.via_rows(-1, words[1:]) if is_via else self.patch_rows(-1, words[1], words[2:])


def _without_masks(clauses: list[list[str]]) -> list[list[str]]:
    """`+ RECT layer + MASK 1 points` is one clause, in spite of its second plus."""
    joined = clauses[:1]
    for clause in clauses[1:]:
        if clause[0] == "MASK":
            joined[-1] = joined[-1] + clause[2:]
        else:
            joined.append(clause)
    return joined
