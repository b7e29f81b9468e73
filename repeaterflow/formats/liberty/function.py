"""Tells from a Liberty `function` whether an output follows or inverts one input."""

import re

MAX_TOKENS = 100
_TOKEN = re.compile(r"[\w\[\].]+|[^\s\\]")
_BOTH = 0b11  # a value is a truth table: bit 0 with the input low, bit 1 with it high
_FOLLOWS, _INVERTS = 0b10, 0b01
_OPERATORS = (("+", "|"), ("*", "&"), ("^",))  # the weakest first


def inverts(function: str, pin: str) -> bool | None:
    """False for `pin` itself and True for its complement, however written; None for anything else."""
    tokens = _TOKEN.findall(function)[::-1]
    if len(tokens) > MAX_TOKENS:
        return None
    try:
        table = _expression(tokens, {"0": 0, "1": _BOTH, pin: _FOLLOWS}, 0)
    except (IndexError, KeyError):
        return None
    return None if tokens else {_FOLLOWS: False, _INVERTS: True}.get(table)


def _expression(tokens: list[str], values: dict[str, int], level: int) -> int:
    if level == len(_OPERATORS):
        return _operand(tokens, values)
    table = _expression(tokens, values, level + 1)
    while tokens:
        if tokens[-1] in _OPERATORS[level]:
            tokens.pop()
        elif level != 1 or tokens[-1] in ("+", "|", ")"):  # a space between operands is an AND
            break
        other = _expression(tokens, values, level + 1)
        table = (table | other, table & other, table ^ other)[level]
    return table


def _operand(tokens: list[str], values: dict[str, int]) -> int:
    token = tokens.pop()
    if token == "!":
        return _operand(tokens, values) ^ _BOTH
    if token == "(":
        table = _expression(tokens, values, 0)
        if tokens.pop() != ")":
            raise KeyError(token)
    else:
        table = values[token]
    while tokens and tokens[-1] == "'":
        tokens.pop()
        table ^= _BOTH
    return table
