"""The SPEF after the changes: changed nets are written anew, and other nets change only their couplings to these."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from repeaterflow.formats.spef.couplings import WHOLE, Part, Renaming, facing, neighbour_edit
from repeaterflow.formats.spef.header import Header, typical
from repeaterflow.formats.spef.joined import joined_text, mutual_couplings
from repeaterflow.formats.spef.reader import NetText, Spef, connection_entries
from repeaterflow.model.change import Changes, NetChange
from repeaterflow.model.design import PORT, Design, Instances, Pin
from repeaterflow.model.parasitics import Parasitics

TRIPLET_MIDDLE = re.compile(r":[\d.eE+-]++:")
TRIPLET = re.compile(r"(?<!\S)([\d.][\d.eE+-]*):([\d.][\d.eE+-]*):([\d.][\d.eE+-]*)(?!\S)")
MASTER = re.compile(r"\*I\s+(\S+)(?:\s+(?!\*[IPND]\s)\S+)*+\s+\*D\s+(\S+)")
MOST_KEPT_CHARACTERS = 1 << 26  # of a written text, so that keeping it does not set a run's peak of memory

Spread = tuple[float, ...]  # factors for a value's min, typ and max; or just (1.0,)


@dataclass
class _Cells:
    instances: Instances
    masters: dict[str, str]  # of the cells that are new, moved or resized
    resized: dict[str, str]
    tokens: dict[Pin, str]  # of the pins that are on other nets or have other names, in the file's spelling

    @classmethod
    def of(cls, spef: Spef, design: Design, changes: Changes) -> "_Cells":
        old = design.instances
        masters = {cell.name: cell.master for cell in changes.new_cells + changes.replaced}
        resized = [cell for cell in changes.replaced if cell.master != old.macro_of(cell.name).name]
        renamed = {(name, output.old): output.new for name, output in changes.complemented.items()}
        leaving = changes.reconnected.keys() | renamed.keys()
        tokens: dict[Pin, str] = {}
        for net in (design.nets[net] for change in changes.nets for net in change.old_nets):
            if net.name in spef.names and not leaving.isdisjoint(net.pins):
                tokens |= spef.net_text(net.name, couplings=False).tokens
        for pin in renamed.keys() & tokens.keys():
            owner, delimiter, _ = tokens[pin].rpartition(spef.header.delimiter)
            tokens[pin[0], renamed[pin]] = owner + delimiter + _escaped(spef.header, renamed[pin], is_bit=True)
        return cls(old, masters, {cell.name: cell.master for cell in resized}, tokens)


@dataclass
class _NewNet:
    token: str
    parasitics: Parasitics
    connections: list[str]
    nodes: list[str]


@dataclass(slots=True)
class _Draft:
    """A piece's text, but for its couplings to other nets, which wait until all nets' new nodes are known."""

    head: str
    capacitors: int  # in `head`
    couplings: str  # a line for each part: its Part, the old node and far node, which listing of these, the value
    tail: str


def write_spef(spef: Spef, design: Design, changes: Changes) -> str:
    """A changed net that the SPEF does not have stays out of it."""
    text = "".join(spef_parts(spef, design, changes))
    if len(text) <= MOST_KEPT_CHARACTERS:
        spef.last_written = _sources(changes), text
    return text


def spef_parts(spef: Spef, design: Design, changes: Changes) -> Iterator[str]:
    """The text of `write_spef`, a little at a time."""
    if spef.last_written and spef.last_written[0] == _sources(changes):
        return iter([spef.last_written[1]])
    return _spliced(spef, design, changes)


def _sources(changes: Changes) -> object:
    """All of the changes that the text depends on. Comparing them is quick, as they are mostly the same objects."""
    nets = [
        (change.old_nets, [(piece.name, tuple(piece.pins), piece.parasitics) for piece in change.pieces])
        for change in changes.nets
    ]
    return nets, [change.new_cells for change in changes.nets], list(changes.replaced)


def _spliced(spef: Spef, design: Design, changes: Changes) -> Iterator[str]:
    newline = "\r\n" if "\r\n" in spef.text[:4096] else "\n"
    cells = _Cells.of(spef, design, changes)
    renaming = Renaming()
    drafts: dict[str, list[_Draft]] = {}  # by old net: what takes its place
    for change in changes.nets:
        names = [design.nets[net].name for net in change.old_nets]
        olds = {name: spef.net_text(name) for name in names if name in spef.names}
        if not olds:
            continue
        old = joined_text(list(olds.values()), {pin for piece in change.pieces for pin in piece.pins})
        old.loads_ff = {pin: ff for pin, ff in old.loads_ff.items() if pin[0] not in cells.resized}
        nets = _new_nets(spef.header, cells, change, old, {name: each.token for name, each in olds.items()})
        mutual = mutual_couplings(list(olds.values()))
        drafts |= {name: [] for name in olds}
        drafts[next(iter(olds))] = _drafts(spef.header, old, mutual, nets, renaming, newline)
    relabelled = _other_nets_on(design, changes, cells.resized)
    if not drafts and not relabelled:
        yield spef.text
        return

    copied = 0
    for name, (start, end) in spef.spans.items():
        if name in drafts:
            texts = [_completed(draft, renaming, newline) for draft in drafts[name]]
            edits = [(start, end, (2 * newline).join(texts))]
        else:
            edits = list(_master_edits(spef, start, end, cells.resized)) if name in relabelled else []
            if edit := neighbour_edit(spef, start, end, renaming, newline):
                edits.append(edit)
        for edit_start, edit_end, text in edits:
            yield spef.text[copied:edit_start]
            yield text
            copied = edit_end
    yield spef.text[copied:]


def _other_nets_on(design: Design, changes: Changes, resized: dict[str, str]) -> set[str]:
    """The nets whose wire met a resized cell's pin as it was."""
    macros = design.tech.macros
    pins = {(name, pin.name) for name in resized for pin in macros[resized[name]].pins.values() if not pin.is_supply}
    for change in changes.nets if pins else ():
        pins.difference_update(*(piece.pins for piece in change.pieces))
    return {net.name for net in design.nets if not pins.isdisjoint(net.pins)} if pins else set()


def _master_edits(spef: Spef, start: int, end: int, resized: dict[str, str]) -> Iterator[tuple[int, int, str]]:
    for entry in MASTER.finditer(spef.code, start, end):
        if master := resized.get(spef.header.pin(entry[1], is_port=False)[0]):
            yield *entry.span(2), _escaped(spef.header, master)


def _new_nets(header: Header, cells: _Cells, change: NetChange, old: NetText, tokens: dict[str, str]) -> list[_NewNet]:
    """`tokens` are those of the old nets, by name."""
    entries = connection_entries(old.sections.get("CONN", ""))
    nets = []
    for piece in change.pieces:
        if piece.parasitics is None:
            continue
        token = tokens.get(piece.name) or _escaped(header, piece.name)
        nodes = [f"{token}{header.delimiter}{node}" for node in range(len(piece.parasitics.ground_ff))]
        connections = []
        for pin in piece.pins:
            words = entries.get(old.tokens.get(pin, ""))
            if not words:
                words = _connection(header, cells, pin, pin == piece.pins[0])
            elif pin[0] in cells.resized:  # its place and load were the old cell's
                words = [*words[:3], "*D", _escaped(header, cells.resized[pin[0]])]
            elif pin[0] in cells.masters and "*C" in words:
                words = words[: words.index("*C")] + words[words.index("*C") + 3 :]
            nodes[piece.parasitics.pins[pin]] = words[1]
            connections.append(" ".join(words))
        nets.append(_NewNet(token, piece.parasitics, connections, nodes))
    return nets


def _connection(header: Header, cells: _Cells, pin: Pin, drives: bool) -> list[str]:
    owner, name = pin
    if owner == PORT:
        return ["*P", _escaped(header, name, is_bit=True), "I" if drives else "O"]
    token = cells.tokens.get(pin) or _escaped(header, owner) + header.delimiter + _escaped(header, name, is_bit=True)
    master = cells.masters.get(owner) or cells.instances.macro_of(owner).name
    return ["*I", token, "O" if drives else "I", "*D", _escaped(header, master)]


def _escaped(header: Header, name: str, is_bit: bool = False) -> str:
    if is_bit and (bit := re.fullmatch(r"(.+)\[(\d+)\]", name)):
        return _escaped(header, bit[1]) + header.bus_open + bit[2] + header.bus_close
    return header.divider.join(re.sub(r"(\W)", r"\\\1", level, flags=re.ASCII) for level in name.split("/"))


def _parts(net: _NewNet) -> list[tuple[int, Part]]:
    """With their capacitors' numbers."""
    rc = net.parasitics
    scale = rc.parts or [(0.0, 1.0)] * len(rc.couplings)
    # Rounded twice, so that a part's end and the next one's start agree whatever their last digits.
    ends = np.rint(np.round(scale, 9) * WHOLE).astype(np.int64).tolist()
    return [(number, (net.nodes[node], a, b)) for (node, _, number), (a, b) in zip(rc.couplings, ends) if a < b]


def _completed(draft: _Draft, renaming: Renaming, newline: str) -> str:
    entries = []
    words = iter(draft.couplings.split())
    for name, start, end, node, far_node, listing, written in zip(*[words] * 7):
        if start == "0" and int(end) == WHOLE and renaming.is_plain(far_node, node):
            entries.append(f"{name} {renaming.by_node.get(far_node, far_node)} {written}")
        else:
            far_parts = renaming.parts(far_node, node, int(listing))
            for far_name, value in facing((name, int(start), int(end)), far_parts, written):
                entries.append(f"{name} {far_name} {value}")
    lines = [f"{i} {entry}" for i, entry in enumerate(entries, draft.capacitors + 1)]
    return newline.join([draft.head, *lines, draft.tail])


def _drafts(
    header: Header, old: NetText, mutual: dict[int, int], nets: list[_NewNet], renaming: Renaming, newline: str
) -> list[_Draft]:
    """`mutual` pairs the listings of the capacitors between the old nets."""
    parts_by_net = [_parts(net) for net in nets]
    parts: dict[int, list[Part]] = {}
    for number, part in sorted(chain.from_iterable(parts_by_net), key=lambda entry: entry[1][1]):
        parts.setdefault(number, []).append(part)
    renaming.note(old, parts, nets[0].nodes[0] if nets else min(old.tokens.values(), default=old.token))
    listed = _listings(old)
    inner = _InnerCouplings.of(header, old, mutual, nets, parts)
    # The timer may take the min or max of a triplet, so new values get the spread of those that they replace.
    ff_spread = _spread(old.sections.get("CAP", ""))
    ohm_spread = _spread(old.sections.get("RES", ""))
    drafts = []
    for net, net_parts in zip(nets, parts_by_net):
        rc = net.parasitics
        ground_ff = list(rc.ground_ff)
        for pin, load_ff in old.loads_ff.items():
            if pin in rc.pins:
                ground_ff[rc.pins[pin]] += load_ff
        grounded = _values(ground_ff, header.capacitance_ff, ff_spread)
        inner_entries, unlisted_ff = inner.entries(net, net_parts)
        entries = [f"{name} {value}" for name, value in zip(net.nodes, grounded)] + inner_entries
        total_ff = sum(ground_ff) + sum([value for _, value, _ in rc.couplings]) - unlisted_ff
        head = [f"*D_NET {net.token} {_values([max(total_ff, 0.0)], header.capacitance_ff, ff_spread)[0]}", "*CONN"]
        head += [*net.connections, "*CAP", *(f"{i} {entry}" for i, entry in enumerate(entries, 1))]
        couplings = [
            f"{name} {start} {end} {listed[number]}"
            for number, (name, start, end) in net_parts
            if number not in inner.partners
        ]
        ohms = _values([ohm for _, _, ohm in rc.resistors], header.resistance_ohm, ohm_spread)
        resistors = [f"{i + 1} {net.nodes[a]} {net.nodes[b]} {ohms[i]}" for i, (a, b, _) in enumerate(rc.resistors)]
        tail = ["*RES", *resistors, "*END"] if resistors else ["*END"]
        drafts.append(_Draft(newline.join(head), len(entries), "\n".join(couplings), newline.join(tail)))
    return drafts


def _listings(old: NetText) -> list[str]:
    """By capacitor: its two nodes, how many before it have the same two, and its value."""
    counts: dict[tuple[str, str], int] = {}
    listed = []
    for node, far_node, written in old.coupled:
        earlier = counts.get((node, far_node), 0)
        counts[node, far_node] = earlier + 1
        listed.append(f"{node} {far_node} {earlier} {written}")
    return listed


@dataclass
class _InnerCouplings:
    """The capacitors that have both ends on the old nets of one change."""

    unit_ff: float
    partners: dict[int, int]  # by number: the listing of its other end
    written: dict[int, str]
    parts: dict[int, list[Part]]
    # Where both ends come to lie on one piece, only these are listed: one end of each that the extractor had put
    # within a net. A capacitor between two nets that are now one is no capacitor.
    listed_within: Container[int]

    @classmethod
    def of(
        cls, header: Header, old: NetText, mutual: dict[int, int], nets: list[_NewNet], parts: dict[int, list[Part]]
    ) -> "_InnerCouplings":
        partners = old.twins | {second: first for first, second in old.twins.items()} | mutual
        written = {number: old.coupled[number][2] for number in partners}
        if mutual:
            remaining_ff: dict[int, float] = {}
            for _, value_ff, number in chain.from_iterable(net.parasitics.couplings for net in nets):
                remaining_ff[number] = remaining_ff.get(number, 0.0) + value_ff
            for number, partner in mutual.items():
                # Both ends get one value, though they were rounded apart.
                value = remaining_ff.get(min(number, partner), 0.0) / header.capacitance_ff
                written[number] = _with_typical(written[number], value)
        return cls(header.capacitance_ff, partners, written, parts, old.twins)

    def entries(self, net: _NewNet, net_parts: list[tuple[int, Part]]) -> tuple[list[str], float]:
        """The net's entries for *CAP, and the fF of its parts that get none."""
        entries: list[str] = []
        unlisted_ff = 0.0
        if not self.partners:
            return entries, unlisted_ff
        nodes = set(net.nodes)
        for number, part in net_parts:
            if number not in self.partners:
                continue
            for far_node, value in facing(part, self.parts.get(self.partners[number], []), self.written[number]):
                if far_node not in nodes or number in self.listed_within:
                    entries.append(f"{part[0]} {far_node} {value}")
                else:
                    unlisted_ff += typical(value) * self.unit_ff
        return entries, unlisted_ff


def _with_typical(written: str, value: float) -> str:
    """A number or triplet, scaled to have `value` in the middle."""
    factor = value / (typical(written) or 1.0)
    return ":".join([f"{float(word) * factor:.6g}" for word in written.split(":")])


def _spread(section: str) -> Spread:
    triplets = TRIPLET.findall(section) if TRIPLET_MIDDLE.search(section) else []
    try:
        low, middle, high = (sum(map(float, column)) for column in zip(*triplets))
        return low / middle, 1.0, high / middle
    except (ValueError, ZeroDivisionError):
        return (1.0,)


def _values(values: list[float], unit: float, spread: Spread) -> list[str]:
    if len(spread) == 1:
        return [f"{value / unit:.6g}" for value in values]
    return [":".join([f"{value / unit * factor:.6g}" for factor in spread]) for value in values]
