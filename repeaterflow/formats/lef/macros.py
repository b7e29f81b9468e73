"""Cell abstracts. A library holds hundreds and a design uses few, so each is read when it is first asked for."""

import re
from collections.abc import Iterator, MutableMapping
from functools import cached_property

from repeaterflow.formats.lef.antenna import PinAntennaReader
from repeaterflow.formats.lef.blocks import Block
from repeaterflow.formats.lef.edges import read_edge_type
from repeaterflow.formats.lef.geometry import Names, ShapeReader
from repeaterflow.formats.lef.off_limits import RULE_PROPERTY, is_protection, note, warn_of
from repeaterflow.formats.lef.shapes import moved
from repeaterflow.formats.lef.syntax import BadStatement, coordinate, length, property_statements
from repeaterflow.model.technology import Macro, MacroPin, Shape

HARMLESS_IN_MACRO = {"EEQ", "LEQ", "SOURCE", "POWER", "FIXEDMASK", "GENERATOR", "GENERATE", "FUNCTION", "CLOCKTYPE"}
# Most are electrical values from before LEF 5.4, which the Liberty file now gives.
HARMLESS_IN_PIN = {
    "SHAPE", "NETEXPR", "LEQ", "FOREIGN", "POWER", "LEAKAGE", "CAPACITANCE", "RESISTANCE", "PULLDOWNRES", "TIEOFFR",
    "VHI", "VLO", "RISEVOLTAGETHRESHOLD", "FALLVOLTAGETHRESHOLD", "RISETHRESH", "FALLTHRESH", "RISESATCUR",
    "FALLSATCUR", "CURRENTSOURCE", "IV_TABLES", "INPUTNOISEMARGIN", "OUTPUTNOISEMARGIN", "OUTPUTRESISTANCE",
    "MAXDELAY", "MAXLOAD", "RISESLEWLIMIT", "FALLSLEWLIMIT",
}  # fmt: skip
PIN_USES = ("SIGNAL", "CLOCK", "ANALOG", "POWER", "GROUND", "DATA")
MUST_JOIN = "it has a MUSTJOIN pin"
_SUPPLY_PIN = re.compile(r"\bPIN\s++(\S++)\s++(?:(?!PORT\b|END\b)[^;]*+;\s*+)*?USE\s+(POWER|GROUND)\b", re.IGNORECASE)
_SIZE = re.compile(r"\bSIZE\s", re.IGNORECASE)
_SPACING = re.compile(r"SPACING\s+(\d*\.?\d+)")


class Macros(MutableMapping[str, Macro]):
    """`definitions` has each cell's blocks in the order of their files."""

    def __init__(self, definitions: dict[str, list[Block]], names: Names) -> None:
        self._entries: dict[str, list[Block] | Macro] = dict(definitions)
        self._blocks, self._names = [block for blocks in definitions.values() for block in blocks], names

    def __getitem__(self, name: str) -> Macro:
        entry = self._entries[name]
        if isinstance(entry, list):
            entry = self._entries[name] = self._read(name, entry)
        return entry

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

    def widest_spacing(self) -> int:
        stated = (word for block in self._blocks for word in _SPACING.findall(block.body.upper()))
        return round(min(max(map(float, stated), default=0.0), 1e3) * self._names.tech.dbu_per_um)

    def _read(self, name: str, blocks: list[Block]) -> Macro:
        """The first whole definition counts. Those with no SIZE add to it, as a library's antenna LEF does."""
        whole = [block for block in blocks if _SIZE.search(block.body)]
        macro = self._joined(name, whole[:1] + [block for block in blocks if block not in whole])
        for other in whole[1:]:
            if other.body.split() != whole[0].body.split():
                files = f"{whole[0].source.path.name} and {other.source.path.name}"
                note(self._names.tech.warnings, f"cell {name} differs between {files}: the first is used")
        self._settle_uses(macro)
        _settle_class(macro, self._names.tech.sites)
        return macro

    def _joined(self, name: str, blocks: list[Block]) -> Macro:
        reader = _MacroReader(name, self._names)
        for block in blocks:
            with block.reading():
                reader.read(block)
        with blocks[0].reading():
            return reader.finish()

    @cached_property
    def _supply_uses(self) -> dict[str, str]:
        return {name: use.upper() for block in self._blocks for name, use in _SUPPLY_PIN.findall(block.body)}

    def _settle_uses(self, macro: Macro) -> None:
        """A pin with no USE is a signal, unless it has no metal or its cell no output, and others call it a supply."""
        is_passive = all(pin.direction != "OUTPUT" for pin in macro.pins.values())
        for pin in macro.pins.values():
            if not pin.use:
                may_supply = not pin.shapes or (is_passive and not (pin.gate_area_um2 or pin.diffusion_area_um2))
                pin.use = self._supply_uses.get(pin.name, "SIGNAL") if may_supply else "SIGNAL"


class _MacroReader:
    def __init__(self, name: str, names: Names) -> None:
        self.macro, self.names, self.geometry = Macro(name, "", 0, 0), names, ShapeReader(names)
        self.scale = names.tech.dbu_per_um
        self.well_uses: dict[str, str] = {}
        self.joined: set[str] = set()  # the pins that the router must join to another
        self.gds_shift: tuple[int, int] | None = None
        self.role = ""  # from LEF58_CLASS
        self.reason = ""  # why all of its nets stay as they are

    def read(self, block: Block) -> None:
        macro = self.macro
        antenna: PinAntennaReader | None = None
        pin: MacroPin | None = None
        shapes: list[Shape] | None = None  # those of the open PORT or OBS
        skipping = ""  # DENSITY or TIMING, up to its END
        for words in block.statements():
            while words and (key := words[0].upper()) in ("PIN", "PORT", "OBS", "DENSITY", "TIMING", "END"):
                taken = 1
                if key == "PIN":
                    name, taken = block.spelling.plain(words[1]), 2
                    pin = macro.pins.setdefault(name, MacroPin(name, "INPUT", "", []))
                    antenna = PinAntennaReader(pin, self.names.layer_index)
                elif key in ("DENSITY", "TIMING"):
                    skipping = key
                elif key != "END":
                    shapes = pin.shapes if key == "PORT" and pin else macro.obstructions
                elif skipping:
                    skipping, taken = "", 1 + (skipping == "TIMING")
                elif shapes is not None:
                    shapes = None
                else:
                    pin, taken = None, 2
                words = words[taken:]
            if not words or skipping:
                continue
            if shapes is not None:
                shapes += [] if key == "CLASS" else self.geometry.read(key, words[1:])
                if pin and key == "LAYER" and words[1] in self.names.wells:
                    self.well_uses[pin.name] = self.names.wells[words[1]]
            elif not pin:
                self._macro_statement(key, words[1:])
            elif not (antenna and key.startswith("ANTENNA") and antenna.read(key, words[1:])):
                self._pin_statement(pin, key, [block.spelling.plain(word) for word in words[1:]])

    def _refuse(self, statement: str, pin: MacroPin | None = None) -> None:
        macro = self.macro
        macro.off_limits = macro.off_limits or statement
        if pin:
            pin.off_limits = f"a pin of it has a statement that cannot be kept: {statement} on {macro.name}/{pin.name}"
        else:
            self.reason = f"a cell on it has a statement that cannot be kept: {statement} on {macro.name}"
        whose = f"the nets on its pin {pin.name}" if pin else "its nets"
        note(self.names.tech.warnings, f"cell {macro.name} has {statement}: none is added, and {whose} are left alone")

    def _pin_statement(self, pin: MacroPin, key: str, values: list[str]) -> None:
        if key == "DIRECTION":
            pin.direction = values[0].upper()
        elif key == "USE" and values[0].upper() in PIN_USES:
            pin.use = values[0].upper().replace("DATA", "SIGNAL")
        elif key == "SUPPLYSENSITIVITY":
            pin.supply_pin = values[0]
        elif key == "GROUNDSENSITIVITY":
            pin.ground_pin = values[0]
        elif key == "MUSTJOIN":
            self.joined |= {pin.name, values[0]}
        elif key == "PROPERTY":
            for name, value in zip(values[::2], values[1::2]):
                if name.upper() == "LEF58_MUSTJOINALLPORTS":
                    self.joined.add(pin.name)
                elif RULE_PROPERTY.match(name) or is_protection(name, value):
                    self._refuse(name, pin)
        elif key not in HARMLESS_IN_PIN:
            self._refuse(key if key != "USE" else f"USE {values[0]}", pin)

    def _macro_statement(self, key: str, values: list[str]) -> None:
        macro = self.macro
        if key == "CLASS":
            macro.kind = " ".join(values).upper()
        elif key == "SIZE":
            macro.width, macro.height = length(values[0], self.scale), length(values[2], self.scale)
        elif key == "ORIGIN":
            macro.origin = self._point(values)
        elif key == "FOREIGN":
            self._foreign(values[0], [word for word in values[1:] if word not in "()"])
        elif key == "SITE":
            if macro.site not in ("", values[0]):
                self._keep_count("several sites")
            macro.site = macro.site or values[0]
        elif key == "SYMMETRY":
            macro.symmetry = frozenset(word.upper() for word in values)
        elif key == "PROPERTY":
            for name, value in zip(values[::2], values[1::2]):
                self._property(name, value)
        elif key not in HARMLESS_IN_MACRO:
            self._refuse(key)

    def _point(self, words: list[str]) -> tuple[int, int]:
        x, y = (coordinate(word.strip("()"), self.scale) for word in words if word not in "()")
        return x, y

    def _foreign(self, name: str, place: list[str]) -> None:
        macro = self.macro
        orient = place[2].upper().replace("R0", "N") if len(place) > 2 else "N"
        macro.gds_orient = "" if macro.gds_name not in ("", name) else orient
        macro.gds_name = name
        if place:
            x, y = self._point(place[:2])
            self.gds_shift = -x, -y

    def _keep_count(self, statement: str) -> None:
        """For what bears only on where the cell may stand."""
        self.macro.off_limits = self.macro.off_limits or statement
        note(self.names.tech.warnings, f"cell {self.macro.name} has {statement}: none is added or removed")

    def _property(self, name: str, value: str) -> None:
        key = name.upper()
        if key == "LEF58_EDGETYPE":
            for words in property_statements(value):
                if not read_edge_type(self.macro, words):
                    self._keep_count(f"{name} {words[1]}")
                    note(self.names.tech.unenforced, f"cells: {name} {words[1]}")
        elif key == "LEF58_CLASS":
            self.role = " ".join(word.upper() for words in property_statements(value) for word in words[1:])
        elif key.replace("_", "") == "DONTUSE":
            if is_protection("DONTTOUCH", value):
                self.macro.off_limits = name
        elif RULE_PROPERTY.match(name) or is_protection(name, value):
            self._refuse(name)

    def finish(self) -> Macro:
        macro, geometry, tech = self.macro, self.geometry, self.names.tech
        if not (macro.width and macro.height):
            raise BadStatement(f"cell {macro.name} has no SIZE")
        macro.kind, macro.implants = self.role or macro.kind, frozenset(geometry.implants)
        if macro.origin != (0, 0):
            for shapes in (macro.obstructions, *(pin.shapes for pin in macro.pins.values())):
                shapes[:] = moved(shapes, *macro.origin)
        macro.spacings = dict(zip(moved(geometry.spacings, *macro.origin), geometry.spacings.values()))
        # With no offset in FOREIGN, the GDS has the LEF's coordinates.
        macro.gds_shift = macro.origin if self.gds_shift is None else self.gds_shift
        for key in dict.fromkeys(geometry.unknown):
            self._refuse(f"{key} among its shapes")
        if geometry.unknown:  # there may be metal anywhere on the layers that it draws on
            drawn = {shape[0] for pin in macro.pins.values() for shape in pin.shapes}
            drawn |= {shape[0] for shape in macro.obstructions} | {geometry.layer or 0}
            macro.obstructions += [(layer, 0, 0, macro.width, macro.height) for layer in sorted(drawn) if layer >= 0]
        warn_of(
            tech.warnings, "cells draw on layers that no LEF defines", geometry.undefined, "those shapes are left out"
        )
        for name, pin in macro.pins.items():
            pin.off_limits = pin.off_limits or self.reason or MUST_JOIN * (name in self.joined)
            if not (pin.use or pin.shapes):
                pin.use = self.well_uses.get(name, "")
        if any(not pin.is_supply for name, pin in macro.pins.items() if name in self.joined):
            macro.off_limits = macro.off_limits or "MUSTJOIN"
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
