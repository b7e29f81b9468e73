"""Writes changes into a DEF by splicing, so that all other text stays byte for byte."""

import re
from collections.abc import Iterator

from repeaterflow.formats.def_.file import DefFile
from repeaterflow.formats.def_.nets import matches
from repeaterflow.formats.def_.supplies import Edit, group_edits, listed_pins, supply_edits
from repeaterflow.formats.def_.wiring import rule_widths, wiring_paths
from repeaterflow.formats.lef.syntax import word_spans
from repeaterflow.formats.text import spliced_parts
from repeaterflow.model.change import Changes, NetChange, NewCell
from repeaterflow.model.design import ORIENTS, PORT, Pin

WIRING_CLAUSES = ("ROUTED", "NOSHIELD", "FIXED", "COVER")
PINS_PER_LINE = 4


def write_def(def_file: DefFile, changes: Changes) -> str:
    """The DEF's text with `changes` made."""
    return "".join(def_parts(def_file, changes))


def def_parts(def_file: DefFile, changes: Changes) -> Iterator[str]:
    """The text of `write_def`, a little at a time."""
    writer, design = _Writer(def_file), def_file.design
    fillers = sorted(set(changes.removed_fillers))
    removed = {design.instances.names[index] for index in fillers}
    repeaters = changes.repeaters
    new_cells = repeaters + changes.added_fillers
    edits = [writer.removal(index) for index in fillers]
    if new_cells or removed:
        edits.append(writer.new_components(repeaters, changes.added_fillers))
        edits += writer.count("COMPONENTS", len(design.instances.names), len(new_cells) - len(removed))
        edits += supply_edits(def_file, new_cells, removed, writer.newline)
        edits += group_edits(def_file, removed)
        edits += writer.spelt_out_wildcards(changes)
    for change in changes.nets:
        edits.append(writer.net(change))
        edits += writer.moved_ports(change)
    edits += writer.count("NETS", len(design.nets), sum(len(change.pieces) - 1 for change in changes.nets))
    return spliced_parts(def_file.text, edits)


class _Writer:
    def __init__(self, file: DefFile) -> None:
        self.file, self.text, self.design = file, file.text, file.design
        line_end = re.search(r"\r\n|\n|\r", file.text)
        self.newline = line_end[0] if line_end else "\n"
        self.widths = rule_widths(file.design.tech)

    def _indent(self, offset: int) -> str | None:
        """The blanks before `offset`, if it starts a line."""
        start = offset
        while self.text[start - 1] in " \t":
            start -= 1
        return self.text[start:offset] if self.text[start - 1] in "\r\n" else None

    def _component_words(self, index: int) -> list[tuple[str, int, int]]:
        return word_spans(self.text, *self.file.component_ends[index : index + 2].tolist())

    def count(self, section: str, old: int, more: int) -> list[Edit]:
        return [(*self.file.sections[section].count, str(old + more))] if more else []

    def removal(self, index: int) -> Edit:
        start, end = self._component_words(index)[0][1], int(self.file.component_ends[index + 1])
        indent, rest = self._indent(start), re.compile(r"[ \t]*(\r\n|\n|\r)").match(self.text, end)
        return (start - len(indent), rest.end(), "") if indent is not None and rest else (start, end, "")

    def new_components(self, repeaters: list[NewCell], fillers: list[NewCell]) -> Edit:
        indent = (self._indent(self._component_words(0)[0][1]) or "") if self.design.instances.names else ""
        # Where a region has a group, the cell joins that instead.
        clauses = {region.name: f" + REGION {region.name}" for region in self.design.regions if not region.groups}
        lines = [
            f"{indent}- {cell.name} {cell.master} + SOURCE {source} + PLACED ( {cell.x} {cell.y} ) "
            f"{ORIENTS[cell.orient]}{clauses.get(cell.region, '')} ;{self.newline}"
            for cells, source in ((repeaters, "TIMING"), (fillers, "DIST"))
            for cell in cells
        ]
        closer = self.file.sections["COMPONENTS"].closer
        at = closer - len(self._indent(closer) or "")
        return at, at, "".join(lines)

    def _spellings(self, net: int) -> dict[Pin, str]:
        plain = self.file.spelling.plain
        return {
            (PORT if owner.upper() == "PIN" and owner not in self.design.instances.index else plain(owner), plain(pin)):
            f"( {owner} {pin}{' + SYNTHESIZED' * ('SYNTHESIZED' in self.text[start:end].split())} )"
            for owner, pin, start, end in listed_pins(self.file, *self.file.net_heads[net].tolist())
        }  # fmt: skip

    def _pin_list(self, pins: list[Pin], spellings: dict[Pin, str], line_break: str) -> str:
        def spelt(owner: str, pin: str) -> str:
            index = self.design.instances.index.get(owner)
            name = (owner or "PIN") if index is None else self._component_words(index)[1][0]
            return f"( {name} {self.file.spelling.spelt(pin)} )"

        words = [spellings.get(pin) or spelt(*pin) for pin in pins]
        return line_break.join(" ".join(words[at : at + PINS_PER_LINE]) for at in range(0, len(words), PINS_PER_LINE))

    def _net_name(self, net: int, piece: str) -> str:
        if piece == self.design.nets[net].name:
            start, end = self.file.net_heads[net].tolist()
            return word_spans(self.text, start, end)[0][0]
        return self.file.spelling.spelt(piece)

    def net(self, change: NetChange) -> Edit:
        end = int(self.file.net_ends[change.net + 1])
        head_start, head_end = self.file.net_heads[change.net].tolist()
        dash, indent = head_start - 1, self._indent(head_start - 1) or ""
        more = f"{self.newline}{indent}  "
        words = [word for word, _, _ in word_spans(self.text, head_end, end)]
        attributes, keep = "", False
        for word, following in zip(words, [*words[1:], ""]):
            keep = following.upper() not in WIRING_CLAUSES if word == "+" else keep
            attributes += f" {word}" * keep
        statements, spellings = [], self._spellings(change.net)
        for piece in change.pieces:
            statement = f"- {self._net_name(change.net, piece.name)} {self._pin_list(piece.pins, spellings, more)}"
            statement += attributes
            if piece.wiring is not None and len(piece.wiring):
                paths = wiring_paths(piece.wiring, self.design.tech, self.widths, self.design.nets[change.net].rule)
                statement += f"{more}+ ROUTED " + f"{more}NEW ".join(paths)
            statements.append(statement + " ;")
        return dash, end, f"{self.newline}{indent}".join(statements)

    def moved_ports(self, change: NetChange) -> Iterator[Edit]:
        for piece in change.pieces:
            for owner, port in piece.pins:
                if owner == PORT and self.design.ports[port].net != piece.name:
                    words = [word for span in self.file.port_spans[port] for word in word_spans(self.text, *span)]
                    for (plus, _, _), (key, _, _), (_, start, end) in zip(words, words[1:], words[2:]):
                        if plus == "+" and key.upper() == "NET":
                            yield start, end, self._net_name(change.net, piece.name)

    def spelt_out_wildcards(self, changes: Changes) -> Iterator[Edit]:
        """A signal net that says `( * A )` would capture each repeater's A as well."""
        macros = [self.design.tech.macros[master] for master in {cell.master for cell in changes.repeaters}]
        taken = {pin.name for macro in macros for pin in macro.pins.values() if not pin.is_supply}
        for index in sorted(set(self.file.wildcard_nets) - {change.net for change in changes.nets}):
            for owner, pin, start, end in listed_pins(self.file, *self.file.net_heads[index].tolist()):
                if "*" in owner and pin in taken:
                    pattern, pins = self.file.spelling.plain(owner), self.design.nets[index].pins
                    pins = [found for found in pins if found[0] and found[1] == pin and matches(found[0], pattern)]
                    yield start, end, self._pin_list(pins, {}, f"{self.newline}      ")
