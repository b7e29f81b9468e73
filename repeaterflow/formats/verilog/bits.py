"""Verilog names and net expressions.

A *bit* is one wire in its one canonical spelling, ready to be written: `a`, `a[3]`, `\\a.b [3]` or a constant `1'b0`.
"""

import re

NAME = r"(?:[A-Za-z_][\w$]*+|\\\S++)"
MAX_WIDTH_BITS = 1 << 16
MAX_NESTING = 100
Ranges = dict[str, tuple[int, int]]  # a vector's left and right index

KEYWORDS = frozenset(
    re.findall(
        r"\w+",
        """always and assign automatic begin buf bufif0 bufif1 case casex casez cell cmos config deassign default
        defparam design disable edge else end endcase endconfig endfunction endgenerate endmodule endprimitive
        endspecify endtable endtask event for force forever fork function generate genvar highz0 highz1 if ifnone incdir
        include initial inout input instance integer join large liblist library localparam macromodule medium module
        nand negedge nmos nor noshowcancelled not notif0 notif1 or output parameter pmos posedge primitive pull0 pull1
        pulldown pullup pulsestyle_ondetect pulsestyle_onevent rcmos real realtime reg release repeat rnmos rpmos rtran
        rtranif0 rtranif1 scalared showcancelled signed small specify specparam strong0 strong1 supply0 supply1 table
        task time tran tranif0 tranif1 tri tri0 tri1 triand trior trireg unsigned use uwire vectored wait wand weak0
        weak1 while wire wor xnor xor""",
    )
)

is_simple = re.compile(r"[A-Za-z_][\w$]*", re.ASCII).fullmatch
_INDEX = r"\s*(-?\d{1,9})\s*"
_REFERENCE = re.compile(rf"\s*({NAME})\s*(?:\[{_INDEX}(?::{_INDEX})?\]\s*)?", re.ASCII)
_CONSTANT = re.compile(r"\s*(?:(\d{1,9})?\s*'[sS]?([bodhBODH])\s*([\da-fA-FxXzZ?_]+)|(\d{1,18}))\s*", re.ASCII)
_OPENING = re.compile(r"\s*\{(?:\s*(\d{1,9})\s*(?=\{))?", re.ASCII)
_CLOSING = re.compile(r"\}\s*", re.ASCII)


class BadExpression(Exception):
    """The text says what is wrong; the caller knows where."""


def spelled(name: str) -> str:
    """A plain name as a Verilog identifier."""
    return name if is_simple(name) and name not in KEYWORDS else f"\\{name} "


def canonical(identifier: str) -> str:
    return spelled(identifier[1:]) if identifier[0] == "\\" else identifier


def plain(bit: str) -> str:
    """The name that the model uses for an identifier or a bit."""
    return bit.replace("\\", "").replace(" ", "")


def is_constant(bit: str) -> bool:
    return bit[0] == "1"


def joined(bits: list[str]) -> str:
    return bits[0] if len(bits) == 1 else "{" + ", ".join(bits) + "}"


def vector_bits(identifier: str, left: int, right: int) -> list[str]:
    _check_width(abs(left - right) + 1)
    step = 1 if left < right else -1
    return [f"{identifier}[{index}]" for index in range(left, right + step, step)]


def bits_of(expression: str, ranges: Ranges) -> list[str]:
    """The bits of a net, a select, a constant or a concatenation, leftmost first."""
    if is_simple(expression) and expression not in ranges:
        return [expression]
    if not expression.strip():
        return []
    bits, end = _term(expression, 0, ranges, 0)
    if end != len(expression):
        raise _not_a_net(expression)
    return bits


def _term(text: str, at: int, ranges: Ranges, depth: int) -> tuple[list[str], int]:
    if found := _REFERENCE.match(text, at):
        identifier = canonical(found[1])
        if found[2]:
            return vector_bits(identifier, int(found[2]), int(found[3] or found[2])), found.end()
        return vector_bits(identifier, *ranges[identifier]) if identifier in ranges else [identifier], found.end()
    if found := _CONSTANT.match(text, at):
        return _constant_bits(found), found.end()
    opening = _OPENING.match(text, at)
    if not opening:
        raise _not_a_net(text)
    if depth >= MAX_NESTING:
        raise BadExpression(f"concatenations are nested more than {MAX_NESTING} deep")
    bits, at = _term(text, opening.end(), ranges, depth + 1)
    while text.startswith(",", at):
        more, at = _term(text, at + 1, ranges, depth + 1)
        bits += more
        _check_width(len(bits))
    closing = _CLOSING.match(text, at)
    if not closing:
        raise _not_a_net(text)
    copies = int(opening[1] or 1)
    _check_width(len(bits) * copies)
    return bits * copies, closing.end()


def _constant_bits(found: re.Match[str]) -> list[str]:
    width, base = int(found[1] or 32), (found[2] or "d").lower()
    _check_width(width)
    digits = (found[3] or found[4]).lower().replace("_", "").replace("?", "z")
    try:
        if base == "d":
            value = digits if digits in ("x", "z") else f"{int(digits):b}"
        else:
            each = {"b": 1, "o": 3, "h": 4}[base]
            value = "".join(d * each if d in "xz" else f"{int(d, 1 << each):0{each}b}" for d in digits)
    except ValueError:
        raise _not_a_net(found[0]) from None
    value = value.rjust(width, value[0] if value[:1] in ("x", "z") else "0")
    return [f"1'b{digit}" for digit in value[len(value) - width :]]


def _check_width(width: int) -> None:
    if width > MAX_WIDTH_BITS:
        raise BadExpression(f"a vector is wider than {MAX_WIDTH_BITS:,} bits")


def _not_a_net(expression: str) -> BadExpression:
    return BadExpression(f"'{' '.join(expression.split())[:60]}' is not a net, a constant or a concatenation")
