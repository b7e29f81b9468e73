"""Keeps a DEF's lists of instances true when cells come and go: supply connections, groups and scan chains."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from repeaterflow.formats.def_.file import DefFile
from repeaterflow.formats.def_.nets import SUPPLY_USES, matches
from repeaterflow.formats.lef.syntax import word_spans
from repeaterflow.model.change import Changes, NewCell
from repeaterflow.model.design import PORT, Pin
from repeaterflow.model.technology import MacroPin

Edit = tuple[int, int, str]
LONGEST_NAME = 4096


class Pattern(NamedTuple):
    """Such as `( * VDD )`, with its span."""

    owner: str
    pin: str
    net: int
    net_name: str
    start: int
    end: int


def listed_pins(file: DefFile, start: int, end: int) -> Iterator[tuple[str, str, int, int]]:
    """Each `( instance pin )` of a net's head as spelt, with its span. Lists run to millions, so it goes in parts."""
    words: list[tuple[str, int, int]] = []
    has_strings = file.text.find('"', start, end) >= 0
    while start < end:
        line_end = -1 if has_strings else file.text.find("\n", start + (1 << 16), end)
        stop = end if line_end < 0 else line_end
        for word in word_spans(file.text, start, stop):
            words = [word] if word[0] == "(" else [*words, word]
            if word[0] == ")" and len(words) > 3:
                yield words[1][0], words[2][0], words[0][1], word[2]
        start = stop


@dataclass
class _Lists:
    """What the supply nets of one section list. Nets go by their number in it."""

    number: dict[str, int] = field(default_factory=dict)
    patterns: list[Pattern] = field(default_factory=list)
    net_of: dict[Pin, int] = field(default_factory=dict)  # of the neighbours' pins
    nets_by_pin: dict[str, set[int]] = field(default_factory=dict)
    ends: dict[int, int] = field(default_factory=dict)  # where each net's list of pins ends


def supply_edits(file: DefFile, changes: Changes, removed: set[str], newline: str) -> Iterator[Edit]:
    design, plain, new_cells = file.design, file.spelling.plain, changes.new_cells
    supplies = [index for index, net in enumerate(design.nets) if net.use in SUPPLY_USES]
    replaced = {cell.name: cell for cell in changes.replaced}
    neighbours = {cell.neighbour for cell in new_cells + changes.replaced} | replaced.keys()
    sections = []
    entries: dict[str, list[Pattern]] = {name: [] for name in (*removed, *replaced)}  # where these are listed by name
    for heads in (file.special_heads.tolist(), file.net_heads[supplies].tolist()):
        sections.append(lists := _Lists())
        for net, (start, end) in enumerate(heads):
            name, _, lists.ends[net] = word_spans(file.text, start, min(end, start + LONGEST_NAME))[0]
            lists.number.setdefault(plain(name), net)
            for spelt_owner, spelt_pin, first, last in listed_pins(file, start, end):
                owner, pin, lists.ends[net] = plain(spelt_owner), plain(spelt_pin), last
                if spelt_owner == "PIN":
                    continue
                lists.nets_by_pin.setdefault(pin, set()).add(net)
                if "*" in owner and owner not in design.instances.index:
                    lists.patterns.append(Pattern(owner, pin, net, plain(name), first, last))
                if owner in neighbours:
                    lists.net_of[owner, pin] = net
                if owner in entries:
                    entries[owner].append(Pattern(owner, pin, net, plain(name), first, last))
    yield from _group_additions(file, new_cells, newline)
    # An old cell that now stands on other supplies is taken off the lists, and put on them again like a new one.
    patterns = [pattern for lists in sections for pattern in lists.patterns]
    moved = [cell for cell in changes.replaced if _changes_supply(cell, entries[cell.name], patterns)]
    removed = removed | {cell.name for cell in moved}
    new_cells = new_cells + [replace(cell, neighbour=cell.neighbour or cell.name) for cell in moved]
    for entry in (entry for name in removed for entry in entries[name]):
        yield entry.start - (file.text[entry.start - 1] == " "), entry.end, ""
    for lists in sections:
        # A pattern that would put a new cell on another supply than its rail's is spelt out.
        wrong = [each for each in lists.patterns if any(_misleads(each, cell) for cell in new_cells)]
        yield from (_spelt_out(file, each, lists.patterns, removed, newline) for each in wrong)
        kept = [each for each in lists.patterns if each not in wrong]
        for cell in new_cells:
            for supply in design.tech.macros[cell.master].pins.values():
                if not supply.is_supply or any(p.pin == supply.name and matches(cell.name, p.owner) for p in kept):
                    continue
                chosen, stated = _net_to_list_on(file, cell, supply, lists, sections), dict(cell.supplies)
                is_first = lists is sections[0] and not any(supply.name in each.nets_by_pin for each in sections)
                if is_first and stated.get(supply.name) in changes.supply_wiring:  # a top level lists only macros
                    chosen = lists.number[stated[supply.name]]
                if chosen is not None:
                    at, owner = lists.ends[chosen], _as_spelt(file, cell.name)
                    yield at, at, f"{newline}      ( {owner} {file.spelling.spelt(supply.name)} )"


def _as_spelt(file: DefFile, name: str) -> str:
    index = file.design.instances.index.get(name)
    return name if index is None else word_spans(file.text, *file.component_ends[index : index + 2].tolist())[1][0]


def _changes_supply(cell: NewCell, entries: list[Pattern], patterns: list[Pattern]) -> bool:
    """A pin's own entry goes before any pattern, and a later pattern before an earlier one."""
    old = {each.pin: each.net_name for each in patterns if matches(cell.name, each.owner)}
    old |= {each.pin: each.net_name for each in entries}
    return any(old.get(pin, net) != net for pin, net in cell.supplies)


def _net_to_list_on(
    file: DefFile, cell: NewCell, supply: MacroPin, lists: _Lists, sections: list[_Lists]
) -> int | None:
    """None where this section lists no such pins, unless they are listed in one that lacks the cell's net."""
    copied, net = _net_to_join(file, cell, supply, lists), dict(cell.supplies).get(supply.name)
    if net is None:
        return copied
    listing = (each for each in sections if supply.name in each.nets_by_pin)
    is_listed = copied is not None or any(each is lists or net not in each.number for each in listing)
    return lists.number.get(net) if is_listed else None


def _misleads(pattern: Pattern, cell: NewCell) -> bool:
    other_net = any(pin == pattern.pin and net != pattern.net_name for pin, net in cell.supplies)
    return other_net and matches(cell.name, pattern.owner)


def _spelt_out(file: DefFile, pattern: Pattern, patterns: list[Pattern], removed: set[str], newline: str) -> Edit:
    """As the old instances that only this pattern connects."""
    design, instances, pin = file.design, file.design.instances, pattern.pin
    has_pin = np.array([pin in macro.pins for macro in instances.masters])[instances.master]
    for (_, name), members in design.special_members.items():
        if name == pin:
            has_pin[np.array(members, int)] = False
    others = (net for net in design.nets if net.use in SUPPLY_USES and net.name != pattern.net_name)
    has_pin[[instances.index[owner] for net in others for owner, name in net.pins if owner and name == pin]] = False
    later = [each.owner for each in patterns if each.pin == pin and each.start > pattern.start]
    listed = []
    for index in np.flatnonzero(has_pin).tolist():
        name = instances.names[index]
        if name not in removed and matches(name, pattern.owner) and not any(matches(name, each) for each in later):
            listed.append(f"( {_as_spelt(file, name)} {file.spelling.spelt(pin)} )")
    return pattern.start, pattern.end, f"{newline}      ".join(listed)


def _net_to_join(file: DefFile, cell: NewCell, supply: MacroPin, lists: _Lists) -> int | None:
    """The net of the neighbour's pin of that name; else the only net with such pins; else that of its like pin."""

    def net_at(name: str) -> int | None:
        matching = (each.net for each in lists.patterns if each.pin == name and matches(cell.neighbour, each.owner))
        return lists.net_of.get((cell.neighbour, name), next(matching, None))

    if (net := net_at(supply.name)) is not None:
        return net
    if len(nets := lists.nets_by_pin.get(supply.name, set())) == 1:
        return next(iter(nets))
    instances = file.design.instances
    pins = instances.macro_of(cell.neighbour).pins if cell.neighbour in instances.index else {}
    if supply.name in pins:
        return None  # the neighbour leaves it unlisted too
    alike = {net_at(pin.name) for pin in pins.values() if pin.use == supply.use} - {None}
    return alike.pop() if len(alike) == 1 else None


def _group_additions(file: DefFile, new_cells: list[NewCell], newline: str) -> Iterator[Edit]:
    """A new cell in a region joins that region's first group."""
    group_of = {region.name: region.groups[0] for region in file.design.regions if region.groups}
    joining: dict[str, list[str]] = {}
    for cell in new_cells:
        if cell.region in group_of:
            joining.setdefault(group_of[cell.region], []).append(cell.name)
    if joining:
        words = word_spans(file.text, file.sections["GROUPS"].start, file.sections["GROUPS"].end)
        for (previous, _, _), (word, _, end) in pairwise(words):
            if previous == "-" and word in joining:
                yield end, end, "".join(f"{newline}      {name}" for name in joining.pop(word))


def group_edits(file: DefFile, removed: set[str]) -> Iterator[Edit]:
    section = file.sections.get("GROUPS")
    if section is None or not removed:
        return
    previous, in_members = "", False
    for word, start, end in word_spans(file.text, section.start, section.end):
        if in_members and file.spelling.plain(word) in removed:
            yield start, end, ""
        in_members = previous == "-" or (in_members and word not in ("+", "-"))
        previous = word


def scan_chain_edits(file: DefFile, changes: Changes) -> Iterator[Edit]:
    """A chain may list buffers among its registers, or start or stop at one."""
    section, design = file.sections.get("SCANCHAINS"), file.design
    if section is None or not changes.removed_buffers:
        return
    removed = {design.instances.names[index] for index in changes.removed_buffers}
    words = word_spans(file.text, section.start, section.end)
    starts = [at for at, (word, _, _) in enumerate(words) if word in ("+", "-")]
    for first, last in pairwise([*starts, len(words)]):
        key, listed = words[first + 1][0].upper() if words[first][0] == "+" else "", words[first + 2 : last]
        if key in ("START", "STOP") and (name := file.spelling.plain(listed[0][0])) in removed:
            owner, pin = _beyond(file, changes, name, removed, upstream=key == "START")
            spelt = "PIN" if owner == PORT else _as_spelt(file, owner)
            yield listed[0][1], listed[-1][2], f"{spelt} {file.spelling.spelt(pin)}"
        elif key in ("FLOATING", "ORDERED"):
            members = _chain_members(listed)
            gone = [(start, end, "") for name, start, end in members if file.spelling.plain(name) in removed]
            if gone and len(gone) == len(members):
                yield words[first][1], listed[-1][2], ""
            elif gone:
                yield from gone
                if key == "ORDERED" and len(members) - len(gone) == 1:  # an order needs two
                    yield *words[first + 1][1:], "FLOATING"


def _chain_members(words: list[tuple[str, int, int]]) -> list[tuple[str, int, int]]:
    """Each instance, with a span that takes in the `( IN pin )` and the like after it."""
    members: list[tuple[str, int, int]] = []
    inside = False
    for word, start, end in words:
        if inside or word == "(":
            members[-1], inside = (*members[-1][:2], end), word != ")"
        else:
            members.append((word, start, end))
    return members


def _beyond(file: DefFile, changes: Changes, buffer: str, removed: set[str], *, upstream: bool) -> Pin:
    """The nearest old pin that stays, before or behind a removed buffer."""
    design = file.design
    for change in changes.nets:
        nets = [design.nets[net].pins for net in change.old_nets]
        if not any(owner == buffer for pins in nets for owner, _ in pins):
            continue
        if upstream:
            return change.pieces[0].pins[0]
        while True:
            output = next(p.name for p in design.instances.macro_of(buffer).pins.values() if p.direction == "OUTPUT")
            sinks = [pin for pins in nets if (buffer, output) in pins for pin in pins if pin[0] != buffer]
            if not sinks or any(owner not in removed for owner, _ in sinks):
                return next((pin for pin in sinks if pin[0] not in removed), change.pieces[0].pins[0])
            buffer = sinks[0][0]
    raise ValueError(f"the removed buffer {buffer} is on no changed net")
