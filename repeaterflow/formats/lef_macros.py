"""Cell abstracts. A library holds hundreds and a design uses few, so each is read when it is first asked for."""

import re
from collections.abc import Iterator, MutableMapping
from dataclasses import dataclass, field
from functools import cached_property

from repeaterflow.formats.lef_blocks import Block
from repeaterflow.formats.lef_edges import read_edge_type
from repeaterflow.formats.lef_shapes import LayerIndex, box, maximal_rects, moved, on_layer, path_rects
from repeaterflow.formats.lef_syntax import BadStatement, amount, coordinate, length, property_statements, repeats
from repeaterflow.model.technology import Layer, Macro, MacroPin, Shape, Via

_SUPPLY_PIN = re.compile(r"\bPIN\s++(\S++)\s++(?:(?!PORT\b|END\b)[^;]*+;\s*+)*?USE\s+(POWER|GROUND)\b", re.IGNORECASE)


@dataclass
class Names:
    """What the LEF files define that shapes refer to."""

    dbu_per_um: int
    layers: list[Layer]
    sites: dict[str, tuple[int, int]]
    layer_index: LayerIndex = field(default_factory=LayerIndex)
    implants: set[str] = field(default_factory=set)
    wells: dict[str, str] = field(default_factory=dict)  # the USE of a pin on each well layer
    vias: dict[str, Via] = field(default_factory=dict)


class ShapeReader:
    """The LAYER, WIDTH, RECT, POLYGON, PATH and VIA statements of a port, an obstruction or a via."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.layer: int | None = None
        self.width = 0
        self.implants: set[str] = set()

    def read(self, key: str, values: list[str]) -> list[Shape]:
        names = self.names
        if key == "LAYER":
            self.layer = names.layer_index[values[0]]
            self.width = names.layers[self.layer].width if self.layer >= 0 else 0
            self.implants |= names.implants & {values[0]}
        elif key == "WIDTH":
            self.width = length(values[0], names.dbu_per_um)
        elif key in ("RECT", "POLYGON", "PATH", "VIA"):
            return self._repeated(key, values)
        return []

    def _repeated(self, key: str, values: list[str]) -> list[Shape]:
        iterate = False
        while (word := values[0].upper()) in ("MASK", "ITERATE"):
            iterate |= word == "ITERATE"
            values = values[2 if word == "MASK" else 1 :]
        if not iterate:
            return self._shapes(key, values)
        *values, _do, across, _by, up, _step, step_x, step_y = values
        columns, rows = repeats(across, up)
        dx, dy = coordinate(step_x, self.names.dbu_per_um), coordinate(step_y, self.names.dbu_per_um)
        shapes = self._shapes(key, values)
        return [shape for j in range(rows) for i in range(columns) for shape in moved(shapes, i * dx, j * dy)]

    def _shapes(self, key: str, values: list[str]) -> list[Shape]:
        scale = self.names.dbu_per_um
        words = values[:-1] if key == "VIA" else values
        numbers = [coordinate(word.strip("()"), scale) for word in words if word not in "()"]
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


class Macros(MutableMapping[str, Macro]):
    def __init__(self, blocks: dict[str, Block], names: Names) -> None:
        self._entries: dict[str, Block | Macro] = dict(blocks)
        self._blocks, self._names = blocks, names

    def __getitem__(self, name: str) -> Macro:
        entry = self._entries[name]
        if isinstance(entry, Block):
            with entry.reading():
                entry = self._entries[name] = _read_macro(entry, self._names)
            self._settle_uses(entry)
            _settle_class(entry, self._names.sites)
        return entry

    @cached_property
    def _supply_uses(self) -> dict[str, str]:
        return {name: use.upper() for block in self._blocks.values() for name, use in _SUPPLY_PIN.findall(block.body)}

    def _settle_uses(self, macro: Macro) -> None:
        """A pin with no USE is a signal, unless it has no metal or its cell no output, and others call it a supply."""
        is_passive = all(pin.direction != "OUTPUT" for pin in macro.pins.values())
        for pin in macro.pins.values():
            if not pin.use:
                pin.use = self._supply_uses.get(pin.name, "SIGNAL") if is_passive or not pin.shapes else "SIGNAL"

    def __setitem__(self, name: str, macro: Macro) -> None:
        self._entries[name] = macro

    def __delitem__(self, name: str) -> None:
        del self._entries[name]

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


def _read_macro(block: Block, names: Names) -> Macro:
    macro, geometry, scale = Macro(block.name, "", 0, 0), ShapeReader(names), names.dbu_per_um
    pin: MacroPin | None = None
    shapes: list[Shape] | None = None  # those of the open PORT or OBS
    first_oxide = True
    well_uses: dict[str, str] = {}
    for words in block.statements():
        while words and (key := words[0].upper()) in ("PIN", "PORT", "OBS", "DENSITY", "END"):
            taken = 1
            if key == "PIN":
                pin, taken, first_oxide = MacroPin(block.spelling.plain(words[1]), "INPUT", "", []), 2, True
                pin = macro.pins.setdefault(pin.name, pin)
            elif key != "END":
                shapes = pin.shapes if key == "PORT" and pin else macro.obstructions if key == "OBS" else []
            elif shapes is not None:
                shapes = None
            else:
                pin, taken = None, 2
            words = words[taken:]
        if not words:
            continue
        if shapes is not None:
            is_density = key == "RECT" and len(words) == 6
            shapes += [] if is_density else geometry.read(key, words[1:])
            if pin and key == "LAYER" and words[1] in names.wells:
                well_uses[pin.name] = names.wells[words[1]]
        elif key == "ANTENNAMODEL":
            first_oxide = words[1].upper() == "OXIDE1"
        elif pin:
            _pin_statement(pin, key, words[1:], first_oxide)
        else:
            _macro_statement(macro, key, words[1:], scale)
    if not (macro.width and macro.height):
        raise BadStatement(f"cell {macro.name} has no SIZE")
    if macro.origin != (0, 0):
        for shapes in (macro.obstructions, *(pin.shapes for pin in macro.pins.values())):
            shapes[:] = moved(shapes, *macro.origin)
    macro.implants = frozenset(geometry.implants)
    for name, use in well_uses.items():
        if not macro.pins[name].shapes:
            macro.pins[name].use = macro.pins[name].use or use
    return macro


def _settle_class(macro: Macro, sites: dict[str, tuple[int, int]]) -> None:
    """A BLOCK that is one row high, with only supply pins and a rail along each long edge, is a cell of the rows."""
    if macro.kind != "BLOCK" or not macro.is_physical_only:
        return
    rails = {
        (pin.use, edge)
        for pin in macro.pins.values()
        for _, x1, y1, x2, y2 in pin.shapes
        for edge in (0, macro.height)
        if x1 <= 0 and x2 >= macro.width and y1 <= edge <= y2
    }
    fitting = [name for name, (width, height) in sites.items() if height == macro.height and macro.width % width == 0]
    if fitting and len(rails) == len(dict(rails)) == len({edge for _, edge in rails}) == 2:
        macro.kind = "CORE"
        macro.site = macro.site or (fitting[0] if len(fitting) == 1 else "")


def _pin_statement(pin: MacroPin, key: str, values: list[str], first_oxide: bool) -> None:
    if key == "DIRECTION":
        pin.direction = values[0].upper()
    elif key == "USE":
        pin.use = values[0].upper()
    elif key == "ANTENNAGATEAREA" and first_oxide:  # given once for each layer, each including those below
        pin.gate_area_um2 = max(pin.gate_area_um2, amount(values[0]))
    elif key == "SUPPLYSENSITIVITY":
        pin.supply_pin = values[0]
    elif key == "GROUNDSENSITIVITY":
        pin.ground_pin = values[0]
    elif key == "ANTENNADIFFAREA":
        pin.diffusion_area_um2 = max(pin.diffusion_area_um2, amount(values[0]))


def _macro_statement(macro: Macro, key: str, values: list[str], scale: int) -> None:
    if key == "CLASS":
        macro.kind = " ".join(values).upper()
    elif key == "SIZE":
        macro.width, macro.height = length(values[0], scale), length(values[2], scale)
    elif key == "ORIGIN":
        x, y = (coordinate(word.strip("()"), scale) for word in values if word not in "()")
        macro.origin = x, y
    elif key == "SITE":
        macro.site = macro.site or values[0]
    elif key == "PROPERTY":
        for name, value in zip(values[::2], values[1::2]):
            for words in property_statements(value) if name.upper() == "LEF58_EDGETYPE" else []:
                read_edge_type(macro, words)
    elif key == "SYMMETRY":
        macro.symmetry = frozenset(word.upper() for word in values)
