"""SPEF (IEEE 1481). The file is indexed once, and a net is parsed when it is asked for."""

import re
from collections.abc import KeysView
from dataclasses import dataclass, field
from itertools import zip_longest
from math import inf
from pathlib import Path

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.spef.header import Header, read_header, typical
from repeaterflow.formats.text import error_at, read_text
from repeaterflow.model.design import Pin
from repeaterflow.model.parasitics import Parasitics

COMMENT = re.compile(r"/(?<![\\:]/)(?:/[^\r\n]*|\*(?!\d+[/:\s]).*?(?:\*/|\Z))", re.DOTALL)
NET_START = re.compile(r"\*([DR]_P?NET)\s+(\S+)\s+(\S+)")
NET_WORD = re.compile(r"_P?NET")
SECTION = re.compile(r"\*(CONN|CAP|RES|INDUC|END)(?!\S)")
CONNECTION = re.compile(r"\*(?<!\S\*)([IP])\s+(\S+)")
SENSITIVITY = re.compile(r"\*SC(?:\s+\d+:\S+)+")
NUMBER_START = frozenset("0123456789+-.")
NUMBER_CHARACTERS = "0123456789+-.eE:"
EXTRACT_AGAIN = "extract the parasitics again"


@dataclass(slots=True)
class NetText:
    """A net with the file's own names for its parts."""

    parasitics: Parasitics
    nodes: dict[str, int]
    tokens: dict[Pin, str]
    loads_ff: dict[Pin, float]  # the pin capacitance that the file's capacitors include, by its PIN_CAP convention
    coupled: list[tuple[str, str, str]]  # by number: this net's node, the other node, the value as written
    twins: dict[int, int]  # a capacitor within the net has a number for each end: first -> second
    sections: dict[str, str]  # by keyword
    token: str


@dataclass(eq=False)
class Spef:
    path: Path
    text: str = field(repr=False)
    code: str = field(repr=False)  # the text with blanks in place of its comments
    header: Header = field(repr=False)
    spans: dict[str, tuple[int, int]] = field(repr=False)  # of each *D_NET, up to and including its *END
    # The writer's last text, with all that it was made from. The timer's last version is also the one for the output.
    last_written: tuple[object, str] | None = field(default=None, init=False, repr=False, compare=False)

    @property
    def names(self) -> KeysView[str]:
        return self.spans.keys()

    def net(self, name: str, couplings: bool = True) -> Parasitics | None:
        """The net's RC network, or None if the file has none. Without `couplings`, they are taken to ground."""
        return self.net_text(name, couplings).parasitics if name in self.spans else None

    def stated_ff(self, name: str) -> float:
        """The total capacitance in a net's first line; 0 if there is no such net."""
        head = NET_START.match(self.code, self.spans[name][0]) if name in self.spans else None
        return typical(head[3]) * self.header.capacitance_ff if head else 0.0

    def net_text(self, name: str, couplings: bool = True) -> NetText:
        start, end = self.spans[name]
        try:
            return _parse_net(self.header, self.code[start:end], couplings)
        except (ValueError, IndexError) as error:
            cause = error if isinstance(error, ValueError) else "an entry is cut short"
            raise error_at(self.path, self.text, start, f"net {name}: {cause}", EXTRACT_AGAIN) from None


def read_spef(path: Path) -> Spef:
    return indexed_spef(path, read_text(path))


def indexed_spef(path: Path, text: str) -> Spef:
    code = COMMENT.sub(lambda comment: " " * len(comment[0]), text)
    following = NET_START.search(code)
    header = read_header(path, text, code[: following.start()] if following else code)
    if not following:
        raise input_error(path, "has no nets, so it is probably truncated", fix=EXTRACT_AGAIN)

    def fault(offset: int, cause: str) -> RepeaterFlowError:
        return error_at(path, text, offset, cause, EXTRACT_AGAIN)

    spans: dict[str, tuple[int, int]] = {}
    while match := following:
        start, following = match.start(), _next_net(code, match.end())
        limit = following.start() if following else len(code)
        try:
            name = header.plain(match[2])
            if not 0 <= typical(match[3]) < inf:
                raise ValueError(f"net {name} has the total capacitance {match[3]}")
        except ValueError as error:
            raise fault(start, str(error)) from None
        end = code.rfind("*END", start, limit) + len("*END")
        if end < start:
            raise fault(start, f"net {name} has no *END, so the file is truncated or damaged")
        if rest := code[end:limit].split(None, 1):
            raise fault(end, f"{rest[0][:40]!r} follows net {name}, so the file is truncated or damaged")
        if name in spans:
            raise fault(start, f"net {name} is given twice")
        if match[1] == "D_NET":
            spans[name] = (start, end)
    return Spef(path, text, code, header, spans)


def _next_net(code: str, offset: int) -> re.Match[str] | None:
    """NET_START.search would stop at every star, and most words begin with one."""
    for found in NET_WORD.finditer(code, offset):
        if match := NET_START.match(code, found.start() - 2):
            return match
    return None


def is_value(word: str) -> bool:
    """Whether the third word of a *CAP entry is its value, and not a second node."""
    return word[0] in NUMBER_START and not word.strip(NUMBER_CHARACTERS)


def connection_entries(section: str) -> dict[str, list[str]]:
    """The words of each pin's entry in *CONN, by its token."""
    words = section.split()
    starts = [i for i, word in enumerate(words) if word in ("*I", "*P", "*N")]
    entries = (words[start:end] for start, end in zip(starts, [*starts[1:], len(words)]))
    return {entry[1]: entry for entry in entries if entry[0] != "*N" and len(entry) > 1}


def _parse_net(header: Header, code: str, keep_couplings: bool) -> NetText:
    parts = SECTION.split(SENSITIVITY.sub("", code) if "*SC" in code else code)
    sections = dict(zip(parts[1::2], parts[2::2]))
    if len(sections) != len(parts) // 2:
        raise ValueError("a section is given twice")
    _, net_token, total, *_ = parts[0].split()
    connections = sections.get("CONN", "")
    tokens, pins, nodes = _pins(header, connections)
    loads_ff = _loads_ff(header, connections, tokens) if header.pin_cap_directions and "*L" in connections else {}
    resistors = _branches(sections.get("RES", ""), nodes, header.resistance_ohm)
    if "INDUC" in sections:  # at the speeds that matter here, an inductor is a short
        resistors += _branches(sections["INDUC"], nodes, 0.0)
    ground_ff = [0.0] * len(nodes)
    net = NetText(Parasitics(pins, ground_ff, resistors, []), nodes, tokens, loads_ff, [], {}, sections, net_token)
    if words := sections.get("CAP", "").split():
        _add_capacitors(header, net, words, keep_couplings)
        for pin, load_ff in loads_ff.items():
            ground_ff[pins[pin]] = max(0.0, ground_ff[pins[pin]] - load_ff)
    elif ground_ff:  # a lumped net gives only its total
        ground_ff[0] = max(0.0, typical(total) * header.capacitance_ff - sum(loads_ff.values()))
    return net


def _add_capacitors(header: Header, net: NetText, words: list[str], keep_couplings: bool) -> None:
    """Most of a SPEF passes through this loop."""
    nodes, ground_ff, couplings, coupled = net.nodes, net.parasitics.ground_ff, net.parasitics.couplings, net.coupled
    unit_ff, node_of = header.capacitance_ff, nodes.get
    rest = iter(words)
    for index, one, other in zip_longest(rest, rest, rest, fillvalue=""):
        if not index.isdecimal():
            raise ValueError(f"the capacitor before {index[:40]!r} is not a number, nodes and a finite value")
        grounded = other[0] in NUMBER_START and not other.strip(NUMBER_CHARACTERS)
        written = other if grounded else next(rest, "")
        if written == "0" and not keep_couplings and (one in nodes or other in nodes):
            continue
        try:
            value_ff = float(written) * unit_ff
        except ValueError:
            value_ff = typical(written) * unit_ff
        if not 0.0 <= value_ff < inf:
            raise ValueError(f"a capacitance of {written} is negative or not finite")
        node, far = node_of(one), None if grounded else node_of(other)
        if node is None:
            if far is not None or (not grounded and other.startswith(net.token + header.delimiter)):
                one, other, node, far = other, one, far, None
            if node is None:
                node = nodes[one] = len(ground_ff)
                ground_ff.append(0.0)
        if keep_couplings and not grounded:
            couplings.append((node, value_ff, len(coupled)))
            coupled.append((one, other, written))
            if far is not None:  # a capacitor within the net counts at both ends, as a timer grounds it
                net.twins[len(coupled) - 1] = len(coupled)
                couplings.append((far, value_ff, len(coupled)))
                coupled.append((other, one, written))
        else:
            ground_ff[node] += value_ff
            if far is not None:
                ground_ff[far] += value_ff


def _branches(section: str, nodes: dict[str, int], unit: float) -> list[tuple[int, int, float]]:
    words = section.split()
    if len(words) % 4:
        raise ValueError("an entry of *RES or *INDUC is not a number, two nodes and a value")
    number, branches, rest = nodes.setdefault, [], iter(words)
    for _, one, other, written in zip(rest, rest, rest, rest):
        try:
            value = float(written)
        except ValueError:
            value = typical(written)
        if not 0.0 <= value < inf:
            raise ValueError("a resistance is negative or not finite")
        branches.append((number(one, len(nodes)), number(other, len(nodes)), value * unit))
    return branches


def _pins(header: Header, section: str) -> tuple[dict[Pin, str], dict[Pin, int], dict[str, int]]:
    """Each pin's token and node, and each token's node."""
    tokens, pins, nodes = {}, {}, dict[str, int]()
    for kind, token in CONNECTION.findall(section):
        pin = header.pin(token, kind == "P")
        tokens[pin], pins[pin] = token, nodes.setdefault(token, len(nodes))
    if len(nodes) != len(pins):
        raise ValueError("a pin is given twice")
    return tokens, pins, nodes


def _loads_ff(header: Header, section: str, tokens: dict[Pin, str]) -> dict[Pin, float]:
    entries, loads_ff = connection_entries(section), {}
    for pin, token in tokens.items():
        entry = entries.get(token)
        if entry and entry[0] == "*I" and entry[2] in header.pin_cap_directions and "*L" in entry:
            loads_ff[pin] = typical(entry[entry.index("*L") + 1]) * header.capacitance_ff
            if not 0 <= loads_ff[pin] < inf:
                raise ValueError(f"the load of {token} is negative or not finite")
    return loads_ff
