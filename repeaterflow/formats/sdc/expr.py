"""The arithmetic, comparisons and logic of Tcl's `expr`."""

import math
import operator
import re
from collections.abc import Callable
from typing import Any

from repeaterflow.formats.sdc.syntax import NotUnderstood, Word, operand

MAX_TOKENS = 200
Scalar = int | float | str

_TOKEN = re.compile(r"\s*(?:([$\[{\"])|((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(\*\*|[<>=!]=|&&|\|\||\w+|\S))")
_TRUTHS = {"true": 1, "yes": 1, "on": 1, "false": 0, "no": 0, "off": 0}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "ceil": lambda value: float(math.ceil(value)),
    "double": float,
    "floor": lambda value: float(math.floor(value)),
    "int": int,
    "max": max,
    "min": min,
    "pow": math.pow,
    "round": lambda value: int(value + math.copysign(0.5, value)),
    "sqrt": math.sqrt,
}
_BINARY: dict[str, tuple[int, Callable[[Any, Any], Any]]] = {  # by strength
    "||": (1, lambda a, b: bool(a or b)),
    "&&": (2, lambda a, b: bool(a and b)),
    "eq": (3, operator.eq),
    "ne": (3, operator.ne),
    "==": (3, operator.eq),
    "!=": (3, operator.ne),
    "<": (4, operator.lt),
    ">": (4, operator.gt),
    "<=": (4, operator.le),
    ">=": (4, operator.ge),
    "+": (5, operator.add),
    "-": (5, operator.sub),
    "*": (6, operator.mul),
    "/": (6, lambda a, b: a // b if isinstance(a + b, int) else a / b),
    "%": (6, operator.mod),
    "**": (7, math.pow),
}
_UNARY: dict[str, Callable[[Any], Any]] = {"-": operator.neg, "+": operator.pos, "!": operator.not_}
_EQUALITY = 3
_POWER = 7
Token = tuple[str, Scalar]  # an operator or a name; or "" and a value


def evaluate(text: str, substitute: Callable[[Word], str]) -> Scalar:
    tokens: list[Token] = []
    position = 0
    while match := _TOKEN.match(text, position):
        position = match.end()
        if match[1]:
            word, position = operand(text, match.start(1))
            tokens.append(("", _scalar(substitute(word))))
        else:
            tokens.append(("", _scalar(match[0])) if match[2] or match[3] in _TRUTHS else (match[3], 0))
        if len(tokens) > MAX_TOKENS:
            raise NotUnderstood(f"an expression has more than {MAX_TOKENS} terms")
    tokens = [("end", 0), *reversed(tokens)]
    try:
        value = _conditional(tokens)
        _expect(tokens, "end")
        if not isinstance(value, str) and not abs(value) < 1e100:
            raise OverflowError
    except (ArithmeticError, LookupError, TypeError, ValueError):
        raise NotUnderstood(f"cannot work out {text[:60]!r}") from None
    return int(value) if isinstance(value, bool) else value


def _scalar(text: str) -> Scalar:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return _TRUTHS.get(text.strip(), text)


def _expect(tokens: list[Token], mark: str) -> None:
    if tokens.pop()[0] != mark:
        raise ValueError(mark)


def _conditional(tokens: list[Token]) -> Scalar:
    value = _binary(tokens, 1)
    if tokens[-1][0] != "?":
        return value
    tokens.pop()
    chosen = _conditional(tokens)
    _expect(tokens, ":")
    otherwise = _conditional(tokens)
    return chosen if value else otherwise


def _binary(tokens: list[Token], weakest: int) -> Scalar:
    value = _term(tokens)
    while tokens[-1][0] in _BINARY and _BINARY[tokens[-1][0]][0] >= weakest:
        strength, apply = _BINARY[tokens.pop()[0]]
        groups_to_the_right = strength == _POWER
        other = _binary(tokens, strength if groups_to_the_right else strength + 1)
        if strength != _EQUALITY and (isinstance(value, str) or isinstance(other, str)):
            raise TypeError("not a number")
        value = apply(value, other)
    return value


def _term(tokens: list[Token]) -> Scalar:
    mark, value = tokens.pop()
    if mark in _UNARY:
        return _UNARY[mark](_term(tokens))
    if mark == "(":
        value = _conditional(tokens)
        _expect(tokens, ")")
    elif mark:
        _expect(tokens, "(")
        values = [_conditional(tokens)]
        while tokens[-1][0] == ",":
            tokens.pop()
            values.append(_conditional(tokens))
        _expect(tokens, ")")
        value = _FUNCTIONS[mark](*values)
    return value
