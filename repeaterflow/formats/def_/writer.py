"""Writes changes into a DEF by splicing, so that all other text stays byte for byte."""

import re
from collections.abc import Iterator
from itertools import pairwise

from repeaterflow.formats.def_.file import DefFile
from repeaterflow.formats.def_.floorplan import PLACEMENTS
from repeaterflow.formats.def_.nets import matches
from repeaterflow.formats.def_.supplies import Edit, group_edits, listed_pins, scan_chain_edits, supply_edits
from repeaterflow.formats.def_.wiring import rule_widths, wiring_paths
from repeaterflow.formats.lef.syntax import cleaned, word_spans
from repeaterflow.formats.text import spliced_parts
from repeaterflow.model.change import Changes, NetChange, NewCell
from repeaterflow.model.design import KIND, ORIENTS, PATCH, PORT, VIA, VIA_AT, WIRE, Ints, N, Pin, Row
from repeaterflow.model.technology import Macro, Technology

WIRING_CLAUSES = (b"ROUTED", b"NOSHIELD", b"FIXED", b"COVER")
CLAUSE = re.compile(rb"\+(?<=\s\+)\s+(\w*)")
PINS_PER_LINE = 4
ROW_OR_DIE = re.compile(rb"(?<=;)\s*(?:ROW|DIEAREA)\s[^;]*;", re.IGNORECASE)


def def_parts(def_file: DefFile, changes: Changes) -> Iterator[str]:
    """The DEF's text with `changes` made, a little at a time."""
    writer, design = _Writer(def_file), def_file.design
    gone = sorted({*changes.removed_fillers, *changes.removed_buffers})
    removed = {design.instances.names[index] for index in gone}
    new_cells = changes.new_cells
    edits = [writer.removal(*def_file.component_ends[index : index + 2].tolist()) for index in gone]
    edits += (edit for cell in changes.replaced for edit in writer.replacement(cell))
    if new_cells or removed or changes.replaced:
        edits.append(writer.new_components(changes))
        edits += writer.count("COMPONENTS", len(design.instances.names), len(new_cells) - len(removed))
        edits += supply_edits(def_file, changes, removed, writer.newline)
        edits += group_edits(def_file, removed)
        edits += scan_chain_edits(def_file, changes)
        edits += writer.spelt_out_wildcards(changes)
    for change in changes.nets:
        edits.append(writer.net(change))
        edits += (writer.removal(*def_file.net_ends[net : net + 2].tolist()) for net in change.merged)
        edits += writer.moved_ports(change)
    edits += writer.count("NETS", len(design.nets), sum(len(c.pieces) - len(c.old_nets) for c in changes.nets))
    edits += writer.new_rows(changes.rows)
    edits += writer.new_vias(changes)
    edits += writer.supply_wiring(changes)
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

    def removal(self, start: int, end: int) -> Edit:
        """Of a statement, with its line where it has that to itself."""
        start = word_spans(self.text, start, end)[0][1]
        indent, rest = self._indent(start), re.compile(r"[ \t]*(\r\n|\n|\r)").match(self.text, end)
        return (start - len(indent), rest.end(), "") if indent is not None and rest else (start, end, "")

    def replacement(self, cell: NewCell) -> Iterator[Edit]:
        old = self.design.instances
        index = old.index[cell.name]
        words = self._component_words(index)
        is_resized = words[2][0] != cell.master
        if is_resized:
            yield *words[2][1:], cell.master
        is_moved = (cell.x, cell.y, cell.orient) != (old.x[index], old.y[index], old.orient[index])
        for at in (at for at in range(3, len(words) - 2) if words[at][0] == "+"):
            key = words[at + 1][0].upper()
            if key in PLACEMENTS and is_moved:
                yield words[at + 2][1], words[at + 6][2], f"( {cell.x} {cell.y} ) {ORIENTS[cell.orient]}"
            elif key == "EEQMASTER" and is_resized:  # it names the old cell's equal
                yield words[at][1], words[at + 2][2], ""

    def new_components(self, changes: Changes) -> Edit:
        indent = (self._indent(self._component_words(0)[0][1]) or "") if self.design.instances.names else ""
        # Where a region has a group, the cell joins that instead.
        clauses = {region.name: f" + REGION {region.name}" for region in self.design.regions if not region.groups}
        macros = self.design.tech.macros
        lines = [
            f"{indent}- {cell.name} {cell.master} + SOURCE {source} + {placement_status(macros[cell.master])} "
            f"( {cell.x} {cell.y} ) {ORIENTS[cell.orient]}{clauses.get(cell.region, '')} ;{self.newline}"
            for cells, source in ((changes.repeaters, "TIMING"), (changes.diodes + changes.added_fillers, "DIST"))
            for cell in cells
        ]
        return self._appended("COMPONENTS", lines)

    def _appended(self, section: str, lines: list[str]) -> Edit:
        closer = self.file.sections[section].closer
        at = closer - len(self._indent(closer) or "")
        return at, at, "".join(lines)

    def _after_floorplan(self) -> int:
        """The end of the last ROW or DIEAREA before the components, or else of whatever is last there."""
        head = cleaned(self.text[: self.file.sections["COMPONENTS"].count[0]])
        return max((found.end() for found in ROW_OR_DIE.finditer(head)), default=head.rfind(b";") + 1)

    def new_rows(self, rows: list[Row]) -> list[Edit]:
        if not rows:
            return []
        at, stem = self._after_floorplan(), "rf_row_"
        while stem in self.text:
            stem += "_"
        lines = (
            f"{self.newline}ROW {stem}{number} {row.site} {row.x} {row.y} {ORIENTS[row.orient]} "
            f"DO {row.count} BY 1 STEP {row.step} 0 ;"
            for number, row in enumerate(rows, 1)
        )
        return [(at, at, "".join(lines))]

    def new_vias(self, changes: Changes) -> list[Edit]:
        """Those that were made for the islands' via stacks: marked as the DEF's, and yet not in it."""
        tech, section = self.design.tech, self.file.sections.get("VIAS")
        used = {via for rows in changes.supply_wiring.values() for via in rows[rows[:, KIND] == VIA_AT, VIA].tolist()}
        lines = []
        for via in (tech.vias[index] for index in sorted(used)):
            if via.from_def and not re.search(rf"-\s+{re.escape(via.name)}\s", self.text):
                rects = (f"+ RECT {tech.layers[at].name} ( {a} {b} ) ( {c} {d} )" for at, a, b, c, d in via.shapes)
                lines.append(f"    - {via.name} {' '.join(rects)} ;{self.newline}")
        if not lines:
            return []
        if section:
            count = int(self.text[slice(*section.count)])
            return [self._appended("VIAS", lines), *self.count("VIAS", count, len(lines))]
        at = self._after_floorplan()
        return [(at, at, f"{self.newline}VIAS {len(lines)} ;{self.newline}{''.join(lines)}END VIAS")]

    def supply_wiring(self, changes: Changes) -> Iterator[Edit]:
        """At the end of each special net's statement."""
        macros, more = self.design.tech.macros, f"{self.newline}      "
        cells = changes.new_cells if changes.supply_wiring else []
        rails = {y for cell in cells for y in (cell.y, cell.y + macros[cell.master].height)}
        for name, rows in changes.supply_wiring.items():
            net, heads = self.design.special_names.index(name), self.file.special_heads.tolist()
            start, limit = heads[net][1], heads[net + 1][0] if net + 1 < len(heads) else None
            statement = cleaned(self.text[start : limit or self.file.sections["SPECIALNETS"].end])
            at = start + len(statement[: statement.index(b";")].rstrip())
            yield at, at, "".join(more + line for line in _special_clauses(rows, self.design.tech, rails))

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

    def _old_net_of(self, change: NetChange, piece: str) -> int | None:
        """The old net whose name the piece keeps."""
        return next((net for net in change.old_nets if self.design.nets[net].name == piece), None)

    def _net_name(self, change: NetChange, piece: str) -> str:
        if (net := self._old_net_of(change, piece)) is not None:
            return word_spans(self.text, *self.file.net_heads[net].tolist())[0][0]
        return self.file.spelling.spelt(piece)

    def _attributes(self, net: int) -> str:
        """Its clauses, but for the wiring."""
        start, end = int(self.file.net_heads[net, 1]), int(self.file.net_ends[net + 1])
        clauses = list(CLAUSE.finditer(b" " + cleaned(self.text[start:end])))
        starts = [start + clause.start() - 1 for clause in clauses]
        spans = (
            span for clause, span in zip(clauses, pairwise([*starts, end])) if clause[1].upper() not in WIRING_CLAUSES
        )
        return "".join(f" {word}" for span in spans for word, _, _ in word_spans(self.text, *span))

    def net(self, change: NetChange) -> Edit:
        dash = int(self.file.net_heads[change.net, 0]) - 1
        indent, rule = self._indent(dash) or "", self.design.nets[change.net].rule
        more = f"{self.newline}{indent}  "
        # All the wiring was made under the first net's rule.
        attributes = {net: self._attributes(net) for net in change.old_nets if self.design.nets[net].rule == rule}
        spellings = {pin: words for net in change.old_nets for pin, words in self._spellings(net).items()}
        statements = []
        for piece in change.pieces:
            statement = f"- {self._net_name(change, piece.name)} {self._pin_list(piece.pins, spellings, more)}"
            old_net = self._old_net_of(change, piece.name)
            statement += attributes[old_net if old_net is not None and old_net in attributes else change.net]
            if piece.wiring is not None and len(piece.wiring):
                paths = wiring_paths(piece.wiring, self.design.tech, self.widths, rule)
                statement += f"{more}+ ROUTED " + f"{more}NEW ".join(paths)
            statements.append(statement + " ;")
        return dash, int(self.file.net_ends[change.net + 1]), f"{self.newline}{indent}".join(statements)

    def moved_ports(self, change: NetChange) -> Iterator[Edit]:
        for piece in change.pieces:
            for owner, port in piece.pins:
                if owner == PORT and self.design.ports[port].net != piece.name:
                    words = [word for span in self.file.port_spans[port] for word in word_spans(self.text, *span)]
                    for (plus, _, _), (key, _, _), (_, start, end) in zip(words, words[1:], words[2:]):
                        if plus == "+" and key.upper() == "NET":
                            yield start, end, self._net_name(change, piece.name)

    def spelt_out_wildcards(self, changes: Changes) -> Iterator[Edit]:
        """A signal net that says `( * A )` would capture each repeater's A as well."""
        macros = [self.design.tech.macros[master] for master in {cell.master for cell in changes.new_cells}]
        taken = {pin.name for macro in macros for pin in macro.pins.values() if not pin.is_supply}
        for index in sorted(set(self.file.wildcard_nets) - {net for change in changes.nets for net in change.old_nets}):
            for owner, pin, start, end in listed_pins(self.file, *self.file.net_heads[index].tolist()):
                if "*" in owner and pin in taken:
                    pattern, pins = self.file.spelling.plain(owner), self.design.nets[index].pins
                    pins = [found for found in pins if found[0] and found[1] == pin and matches(found[0], pattern)]
                    yield start, end, self._pin_list(pins, {}, f"{self.newline}      ")


def placement_status(macro: Macro) -> str:
    """A later placer must leave taps and end caps where they are."""
    is_tap = "WELLTAP" in macro.kind or "ENDCAP" in macro.kind or re.search("tap|endcap", macro.name.lower())
    return "FIXED" if is_tap and macro.is_physical_only else "PLACED"


def _special_clauses(rows: Ints, tech: Technology, rails: set[int]) -> list[str]:
    """`rails` are the y of the cells' edges. Wires end flush, since readers differ on a special wire's extension."""
    paths, rects = [], []
    lowest = min((row[2] for row in rows.tolist() if row[1] == WIRE), default=-1)
    for _, kind, layer, x1, y1, x2, y2, width, ext1, ext2, via, _ in rows.tolist():
        name = tech.layers[layer].name
        if kind == VIA_AT:
            turned = "" if width == N else f" {ORIENTS[width]}"
            paths.append(f"{name} 0 + SHAPE STRIPE ( {x1} {y1} ) {tech.vias[via].name}{turned}")
        elif kind == PATCH:
            rects.append(f"+ RECT {name} ( {x1} {y1} ) ( {x2} {y2} )")
        elif kind == WIRE:
            dx, dy = (1 if x1 <= x2 else -1, 0) if y1 == y2 else (0, 1 if y1 <= y2 else -1)
            shape = "FOLLOWPIN" if y1 == y2 and y1 in rails and layer == lowest else "STRIPE"
            ends = f"( {x1 - dx * ext1} {y1 - dy * ext1} ) ( {x2 + dx * ext2} {y2 + dy * ext2} )"
            paths.append(f"{name} {width} + SHAPE {shape} {ends}")
    return [f"{'NEW' if at else '+ ROUTED'} {path}" for at, path in enumerate(paths)] + rects
