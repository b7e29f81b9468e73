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
            if divided := parts.get(number):
                first_node = divided[0][0]
                line = first_node if len(divided) == 1 else " ".join([f"{name} {end}" for name, _, end in divided])
                ends = node, far_node
                listed[ends] = f"{listed[ends]}\n{line}" if ends in listed else line
                if node not in pins:
                    by_node[node] = first_node
        self.by_node |= by_node
        self._by_capacitor |= {
            f"{node} {far}": lines for (node, far), lines in listed.items() if lines != by_node[node]
        }

    def is_plain(self, node: str, far_node: str) -> bool:
        """Whether the capacitors between the two stay whole, and go where `by_node` says. Most do."""
        return f"{node} {far_node}" not in self._by_capacitor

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
    code = spef.code
    if not (section := _capacitor_section(code, start, end)):
        return None
    start, end = section
    words = code[start:end].split()
    moved = renaming.by_node
    listings: dict[tuple[str, str], int] = {}
    edited: list[str] = []
    further: list[str] = []
    copied = start  # the text up to here is in `edited`
    at = start
    for i in compress(range(1, len(words) - 1), map(moved.__contains__, words[1:])):
        far_node = words[i]
        at = code.find(far_node, at)
        while not (code[at - 1].isspace() and code[at + len(far_node)].isspace()):
            at = code.index(far_node, at + 1)
        words_to_value = 1 if is_value(words[i + 1]) else 2
        node = words[i - 1] if words_to_value == 1 else words[i + 1]
        if renaming.is_plain(far_node, node):
            edited += spef.text[copied:at], moved[far_node]
            copied = at = at + len(far_node)
            continue

        listing = listings.get((far_node, node), 0)
        listings[far_node, node] = listing + 1
        written = words[min(i + words_to_value, len(words) - 1)]
        (name, value), *rest = facing((node, 0, WHOLE), renaming.parts(far_node, node, listing), written)
        edited += spef.text[copied:at], name
        copied = at = at + len(far_node)
        if rest:
            at = _end_of_words(code, at, words_to_value)
            edited += spef.text[copied : at - len(written)], value
            copied = at
            further += [f"{node} {name} {value}" for name, value in rest]
    if further:
        first = 1 + max([int(word) for word in filter(str.isdecimal, words) if len(word) < 10], default=0)
        edited.append(spef.text[copied:end])
        edited += [f"{i} {entry}{newline}" for i, entry in enumerate(further, first)]
        copied = end
    return (start, copied, "".join(edited)) if edited else None


def _capacitor_section(code: str, start: int, end: int) -> tuple[int, int] | None:
    start = code.find("*CAP", start, end)
    if start < 0:
        return None
    usual_end = code.find("*RES", start, end)  # searching by SECTION is several times slower
    following = SECTION.match(code, usual_end) if usual_end >= 0 else None
    following = following or SECTION.search(code, start + 1, end)
    return (start, following.start()) if following else None


def _end_of_words(code: str, at: int, count: int) -> int:
    for _ in range(count):
        word = WORD.search(code, at)
        assert word
        at = word.end()
    return at
