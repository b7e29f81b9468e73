"""The shapes of a LEF's ports, obstructions and vias."""

from dataclasses import dataclass, field

from repeaterflow.formats.lef.shapes import (
    IGNORED_LAYER,
    LayerIndex,
    box,
    maximal_rects,
    moved,
    on_layer,
    path_rects,
)
from repeaterflow.formats.lef.spacing import spacing_for_width
from repeaterflow.formats.lef.syntax import BadStatement, coordinate, length, repeats
from repeaterflow.model.technology import Shape, Technology, Via


@dataclass
class Names:
    """What the LEF files define that shapes refer to."""

    tech: Technology
    layer_index: LayerIndex = field(default_factory=LayerIndex)
    implants: set[str] = field(default_factory=set)
    wells: dict[str, str] = field(default_factory=dict)  # the USE of a pin on each well layer
    vias: dict[str, Via] = field(default_factory=dict)


class ShapeReader:
    """Takes the LAYER, WIDTH, RECT, POLYGON, PATH and VIA statements one at a time."""

    def __init__(self, names: Names) -> None:
        self.names, self.scale = names, names.tech.dbu_per_um
        self.layer: int | None = None
        self.width = self.spacing = 0
        self.implants: set[str] = set()
        self.spacings: dict[Shape, int] = {}
        self.undefined: list[str] = []  # layers
        self.unknown: list[str] = []  # keywords

    def read(self, key: str, values: list[str]) -> list[Shape]:
        if key == "LAYER":
            self._choose_layer(values[0], [word.upper() for word in values[1:]])
        elif key == "WIDTH":
            self.width = length(values[0], self.scale)
        elif key in ("RECT", "POLYGON", "PATH", "VIA"):
            shapes = self._repeated(key, values)
            if self.spacing and key != "VIA":
                self.spacings |= {shape: max(self.spacing, self.spacings.get(shape, 0)) for shape in shapes}
            return shapes
        else:
            self.unknown.append(key)
        return []

    def _choose_layer(self, name: str, options: list[str]) -> None:
        index, layers = self.names.layer_index, self.names.tech.layers
        if name not in index:
            name = next((known for known in index if known.upper() == name.upper()), name)
        if name not in index:
            self.undefined.append(name)
        self.layer, self.spacing = index.get(name, IGNORED_LAYER), 0
        self.width = layers[self.layer].width if self.layer >= 0 else 0
        self.implants |= self.names.implants & {name}
        for at, word in enumerate(options if self.layer >= 0 else ()):
            if word == "SPACING":
                self.spacing = length(options[at + 1], self.scale)
            elif word == "DESIGNRULEWIDTH":
                self.spacing = spacing_for_width(layers[self.layer], length(options[at + 1], self.scale))
            elif word[0].isalpha() and word != "EXCEPTPGNET":  # which frees only supplies
                self.unknown.append(word)

    def _repeated(self, key: str, values: list[str]) -> list[Shape]:
        iterate = False
        while (word := values[0].upper()) in ("MASK", "ITERATE"):
            iterate |= word == "ITERATE"
            values = values[2 if word == "MASK" else 1 :]
        if not iterate:
            return self._shapes(key, values)
        *values, _do, across, _by, up, _step, step_x, step_y = values
        columns, rows = repeats(across, up)
        dx, dy = coordinate(step_x, self.scale), coordinate(step_y, self.scale)
        shapes = self._shapes(key, values)
        return [shape for j in range(rows) for i in range(columns) for shape in moved(shapes, i * dx, j * dy)]

    def _shapes(self, key: str, values: list[str]) -> list[Shape]:
        words = values[:-1] if key == "VIA" else values
        numbers = [coordinate(word.strip("()"), self.scale) for word in words if word not in "()"]
        points = list(zip(numbers[::2], numbers[1::2], strict=True))
        if key == "VIA":
            if values[-1] not in self.names.vias:
                raise BadStatement(f"unknown via {values[-1]}", "give the technology LEF that defines it")
            return moved(self.names.vias[values[-1]].shapes, *points[0])
        if self.layer is None:
            raise BadStatement(f"{key} comes before any LAYER")
        if key == "RECT":
            first, second = points
            return on_layer(self.layer, [box(first, second)])
        return on_layer(self.layer, maximal_rects(points) if key == "POLYGON" else path_rects(points, self.width))
