"""The coupling capacitors of a written SPEF: both of a capacitor's nets must list the same parts of it."""

import re
from collections.abc import Iterator
from itertools import compress

from repeaterflow.formats.spef.reader import SECTION, NetText, Spef, is_value

# A capacitor is a scale from 0 to WHOLE, which each of its nets shares out among its new nodes in the same order.
WHOLE = 100_000
Part = tuple[str, int, int]  # a node, and where on the scale its part starts and ends
WORD = re.compile(r"\S+")


class Renaming:
    """The new nodes at the ends of coupling capacitors. They are kept as text, as a large design has millions."""

    def __init__(self) -> None:
        self.by_node: dict[str, str] = {}
        # Where that does not say it all: "node far_node" -> a line for each listing, of nodes and their parts' ends.
        self._by_capacitor: dict[str, str] = {}

    def note(self, old: NetText, parts: dict[int, list[Part]], anchor: str) -> None:
        """`parts` are by the numbers of `old`. `anchor` takes what only a far net lists."""
        pins = set(old.tokens.values())
        by_node = {node: node if node in pins else anchor for node in old.nodes}
        listed: dict[tuple[str, str], str] = {}
        for number, (node, far_node, _) in enumerate(old.coupled):
            if own := parts.get(number):
                line = own[0][0] if len(own) == 1 else " ".join([f"{name} {end}" for name, _, end in own])
                ends = node, far_node
                listed[ends] = f"{listed[ends]}\n{line}" if ends in listed else line
                if node not in pins:
                    by_node[node] = own[0][0]
        self.by_node |= by_node
        self._by_capacitor |= {
            f"{node} {far}": lines for (node, far), lines in listed.items() if lines != by_node[node]
        }

    def parts(self, node: str, far_node: str, listing: int) -> list[Part]:
        """At `node`'s end. `listing` counts the capacitors between the same two nodes."""
        lines = self._by_capacitor.get(f"{node} {far_node}")
        if lines is None:
            return [(self.by_node.get(node, node), 0, WHOLE)]
        words = lines.split("\n")[: listing + 1][-1].split()
        ends = [*map(int, words[1:-1:2]), WHOLE]
        return list(zip(words[::2], [0, *ends], ends))


def facing(part: Part, far_parts: list[Part], written: str) -> Iterator[tuple[str, str]]:
    """The far nodes that `part` couples to, each with its share of the value as `written`."""
    _, start, end = part
    for far_node, far_start, far_end in far_parts:
        shared = min(end, far_end) - max(start, far_start)
        if shared == WHOLE:
            yield far_node, written
        elif shared > 0:
            yield far_node, ":".join([_part_of(value, shared) for value in written.split(":")])


def _part_of(value: str, shared: int) -> str:
    try:
        return f"{float(value) * shared / WHOLE:.6g}"
    except ValueError:  # a fault of a net that was never read is the timer's to tell
        return value


def neighbour_edit(spef: Spef, start: int, end: int, renaming: Renaming, newline: str) -> tuple[int, int, str] | None:
    """The edit to an unchanged net's capacitors, if they need one. Further parts of one follow the last entry."""
    code, text, moved = spef.code, spef.text, renaming.by_node
    start = code.find("*CAP", start, end)
    if start < 0:
        return None
    usual_end = code.find("*RES", start, end)  # searching by SECTION is several times slower
    following = SECTION.match(code, usual_end) if usual_end >= 0 else None
    if not (following := following or SECTION.search(code, start + 1, end)):
        return None
    end = following.start()
    words = code[start:end].split()
    listings: dict[tuple[str, str], int] = {}
    edited: list[str] = []
    further: list[str] = []
    done = at = start
    for i in compress(range(1, len(words) - 1), map(moved.__contains__, words[1:])):
        node, is_second = words[i], is_value(words[i + 1])
        own = words[i - 1] if is_second else words[i + 1]
        written = words[min(i + 2 - is_second, len(words) - 1)]
        at = code.find(node, at)
        while not (code[at - 1].isspace() and code[at + len(node)].isspace()):
            at = code.index(node, at + 1)
        listing = listings[node, own] = listings.get((node, own), -1) + 1
        (name, value), *rest = facing((own, 0, WHOLE), renaming.parts(node, own, listing), written)
        if name != node:
            edited += text[done:at], name
            done = at + len(node)
        at += len(node)
        if rest:
            for _ in range(2 - is_second):
                word = WORD.search(code, at)
                assert word
                at = word.end()
            edited += text[done : at - len(written)], value
            done = at
            further += [f"{own} {name} {value}" for name, value in rest]
    if further:
        first = 1 + max([int(word) for word in words if word.isdecimal() and len(word) < 10], default=0)
        edited += text[done:end], *(f"{i} {entry}{newline}" for i, entry in enumerate(further, first))
        done = end
    return (start, done, "".join(edited)) if edited else None
