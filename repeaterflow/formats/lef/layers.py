"""A LEF layer's statements, plain and LEF58, as the fields of a Layer.

A statement is held by those fields, or is in one of the two lists below, or else closes the layer to new metal.
"""

from collections.abc import Iterable

from repeaterflow.formats.lef.antenna import oxide_of, read_layer_antenna
from repeaterflow.formats.lef.off_limits import RULE_PROPERTY, close_layer, note
from repeaterflow.formats.lef.spacing import read_spacing, read_spacing_table
from repeaterflow.formats.lef.syntax import amount, coordinate, has_only, length, property_statements
from repeaterflow.model.technology import AntennaRules, Enclosure, EndKeepout, Layer, Technology

FF_PER_PF = 1000.0
# No rules at all, or rules for slanted wires.
HARMLESS = {
    "HEIGHT", "PREFERENCLOSURE", "CAPMULTIPLIER", "SHRINKAGE", "DIAGPITCH", "DIAGWIDTH", "DIAGSPACING",
    "DIAGMINEDGELENGTH",
}  # fmt: skip
# Named, and left to sign-off. They concern wide metal, arrays of cuts, or the shapes within the library's own vias;
# or they are sums over far more metal than a stub has.
BEYOND_STUBS = {
    "DENSITY", "CURRENTDENSITY", "MAXWIDTH", "PROTRUSIONWIDTH", "WIDTHTABLE", "PITCH", "WIREEXTENSION", "MINIMUMCUT",
    "ARRAYSPACING", "ENCLOSURE", "SLOTWIREWIDTH", "SLOTWIRELENGTH", "SLOTWIDTH", "SLOTLENGTH", "SPLITWIREWIDTH",
    "MAXADJACENTSLOTSPACING", "MAXCOAXIALSLOTSPACING", "MAXEDGESLOTSPACING", "MASK",
}  # fmt: skip
NOT_FOR_SIGNALS = {"POLYROUTING", "MIMCAP", "STACKEDMIMCAP", "HIGHR", "TSV", "TSVMETAL", "PASSIVATION", "PADMETAL"}
CONTINUATIONS = {"TABLEENTRIES", "CUTAREA"}  # of a current density table, whose parts end in semicolons
# Options that only narrow where a rule applies.
NARROW_AREA = {"EXCEPTMINWIDTH", "EXCEPTEDGELENGTH", "EXCEPTMINSIZE", "EXCEPTSTEP", "RECTWIDTH", "EXCEPTRECTANGLE"}
NARROW_STEP = {"MAXEDGES", "INSIDECORNER", "OUTSIDECORNER", "STEP", "LENGTHSUM", "EXCEPTRECTANGLE"}
NARROW_KEEPOUT = {"CORNERONLY", "EXCEPTWITHIN"}
NARROW_CORNER = {"WIDTH", "SPACING", "CORNERONLY", "SAMEMASK", "EXCEPTEOL", "EXCEPTSAMENET", "EXCEPTSAMEMETAL"}
SET_BY_FIRST_DEFINITION = {"TYPE", "DIRECTION", "WIDTH", "MINWIDTH", "PITCH", "OFFSET"}


class LayerReader:
    """Takes one statement at a time. Each `_rule` method says whether the Layer's fields hold all of the rule."""

    def __init__(self, layer: Layer, tech: Technology) -> None:
        self.layer, self.tech, self.scale = layer, tech, tech.dbu_per_um
        self.antenna = layer.antenna
        self.in_current_table = False
        self.single_cut_class = ""
        self.seen: list[list[str]] = []

    def read(self, words: list[str]) -> None:
        self.seen.append(words)
        if words[0].upper() != "PROPERTY":
            self._statement([word.upper() for word in words], "")
            return
        for name, value in zip(words[1::2], words[2::2]):
            for statement in property_statements(value) if RULE_PROPERTY.match(name) else ():
                self._statement([word.upper() for word in statement], name.upper())

    def read_further(self, statements: Iterable[list[str]]) -> None:
        """A later definition of the layer adds its rules, as a library's antenna LEF does."""
        self.antenna, seen = self.layer.antenna, list(self.seen)
        for words in statements:
            key = words[0].upper()
            if key == "ANTENNAMODEL" or (words not in seen and key not in SET_BY_FIRST_DEFINITION):
                self.read(words)

    def finish(self) -> None:
        layer = self.layer
        layer.min_width = layer.min_width or layer.width
        layer.spacing_steps = [step for step in layer.spacing_steps if step.spacing > layer.spacing]

    def _statement(self, words: list[str], name: str) -> None:
        """`name` is that of the property which holds it, if any."""
        key = words[0]
        if key in CONTINUATIONS or (self.in_current_table and key == "WIDTH"):
            self.in_current_table &= key != "TABLEENTRIES"
            return
        self.in_current_table = key.endswith("CURRENTDENSITY") and ("FREQUENCY" in words or words[1:] == ["AVERAGE"])
        if key in HARMLESS or self._antenna_rule(words) or self._value(words) or self._rule(words):
            return
        if "DENSITY" in key or key == "CURRENTDEN":
            key = "CURRENTDENSITY" if "CURRENT" in key else "DENSITY"
        if key in BEYOND_STUBS:
            note(self.tech.unenforced, f"{self.layer.name}: {name or key}")
        else:
            close_layer(self.tech, self.layer, name or key)

    def _length(self, word: str) -> int:
        return length(word, self.scale)

    def _after(self, words: list[str], key: str, skip: int = 0) -> int:
        return self._length(words[words.index(key) + 1 + skip]) if key in words else 0

    def _area(self, word: str) -> int:
        return round(min(amount(word), 1e6) * self.scale**2)

    def _value(self, words: list[str]) -> bool:
        layer = self.layer
        match words:
            case ["DIRECTION", "HORIZONTAL" | "VERTICAL" as direction]:
                layer.horizontal = direction == "HORIZONTAL"
            case ["WIDTH", width]:
                layer.width = self._length(width)
            case ["MINWIDTH", width]:
                layer.min_width = self._length(width)
            case ["PITCH", *pitch] if has_only(pitch, set()):
                layer.pitch = self._length(pitch[0]), self._length(pitch[-1])
            case ["OFFSET", *offset]:
                layer.offset = coordinate(offset[0], self.scale), coordinate(offset[-1], self.scale)
            case ["THICKNESS", value]:
                layer.thickness_um = amount(value)
            case ["RESISTANCE", value] | ["RESISTANCE", "RPERSQ", value]:
                layer.resistance_ohm = amount(value)
            case ["CAPACITANCE", "CPERSQDIST", value]:
                layer.area_capacitance_ff_per_um2 = amount(value) * FF_PER_PF
            case ["EDGECAPACITANCE", value]:
                layer.edge_capacitance_ff_per_um = amount(value) * FF_PER_PF
            case ["TYPE", "ROUTING" | "CUT"] | ["MASK", "1"]:
                pass
            case ["TYPE", kind, *_] if kind in NOT_FOR_SIGNALS:
                layer.for_signals = False
            case ["BACKSIDE"]:
                layer.for_signals = False
            case _:
                return False
        return True

    def _antenna_rule(self, words: list[str]) -> bool:
        if words[0] != "ANTENNAMODEL":
            return read_layer_antenna(self.antenna, words)
        layer, oxide = self.layer, oxide_of(words[1])
        self.antenna = layer.antenna if oxide == 1 else layer.other_oxides.setdefault(oxide, AntennaRules())
        return True

    def _rule(self, words: list[str]) -> bool:
        layer = self.layer
        match words:
            case ["SPACING", *rest]:
                return read_spacing(layer, rest, self.scale)
            case ["SPACINGTABLE", *rest]:
                return read_spacing_table(layer, rest, self.scale)
            case ["ENCLOSURE", *rest]:
                return self._enclosure_rule(rest)
            case ["AREA", area, *rest] if has_only(rest, NARROW_AREA):
                layer.min_area = max(layer.min_area, self._area(area))
            case ["MINENCLOSEDAREA", area, *rest] if has_only(rest, {"WIDTH"}):
                layer.min_enclosed_area = max(layer.min_enclosed_area, self._area(area))
            case ["MINSIZE", first, second, *_]:  # further pairs are alternatives
                short, long = sorted((self._length(first), self._length(second)))
                layer.min_size = short, long
            case ["MINSTEP", step, *rest] if has_only(rest, NARROW_STEP):
                edges = int(rest[rest.index("MAXEDGES") + 1]) if "MAXEDGES" in rest else 0
                layer.min_step_max_edges = min(edges, layer.min_step_max_edges) if layer.min_step else edges
                layer.min_step = max(layer.min_step, self._length(step))
            case ["MINIMUMCUT", cuts, "WIDTH", width, *rest]:
                rule = int(cuts), self._length(width)
                if rule[0] > 1 and rule not in layer.min_cuts:
                    layer.min_cuts.append(rule)
                return "LENGTH" not in rest
            case ["RECTONLY", *rest] if has_only(rest, {"EXCEPTNONCOREPINS"}):
                layer.rect_only = True
            case ["RIGHTWAYONGRIDONLY", *rest] if has_only(rest, {"CHECKMASK"}):
                layer.on_track_only = True
            case ["WIDTH" | "MINWIDTH", _, "WRONGDIRECTION"]:
                layer.right_way_only = True
            case ["WIDTHTABLE", *rest] if "WRONGDIRECTION" in rest:
                layer.right_way_only = True
            case ["MASK", _]:  # wires on its tracks can be coloured afterwards
                layer.on_track_only = layer.right_way_only = not layer.is_cut
                return False
            case ["FILLACTIVESPACING", spacing]:
                layer.fill_spacing = self._length(spacing)
            case ["EOLKEEPOUT", width, "EXTENSION", backward, side, forward, *rest] if has_only(rest, NARROW_KEEPOUT):
                sizes = [self._length(word) for word in (width, backward, side, forward)]
                layer.end_keepouts.append(EndKeepout(sizes[0], sizes[1], sizes[2], sizes[3], "CORNERONLY" in rest))
            case ["CORNERSPACING", "CONVEXCORNER", *rest] if has_only(rest, NARROW_CORNER):
                spacings = (self._after(rest[at:], "SPACING") for at in range(len(rest)))
                layer.corner_only_within = 0 if layer.corner_spacing else self._after(rest, "CORNERONLY")
                layer.corner_spacing = max(layer.corner_spacing, *spacings)
            case ["EOLENCLOSURE", width, overhang]:
                layer.end_enclosure = self._length(width), self._length(overhang)
            case ["CUTCLASS", name, "WIDTH", width, *_]:
                self.single_cut_class = self.single_cut_class or name
                layer.width = layer.width or self._length(width)
            case _:
                return False
        return True

    def _enclosure_rule(self, words: list[str]) -> bool:
        if words[0] == "CUTCLASS":
            if words[1] != self.single_cut_class:
                return False
            words = words[2:]
        below, above = words[0] != "ABOVE", words[0] != "BELOW"
        match words if below and above else words[1:]:
            case [first, second] | ["END", first, "SIDE", second]:
                width = "0"
            case [first, second, "WIDTH", width, *_]:
                pass
            case _:
                return False
        sizes = self._length(first), self._length(second), self._length(width)
        self.layer.enclosures.append(Enclosure(below, above, *sizes))
        return True
