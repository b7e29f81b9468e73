"""What a Liberty `function` computes, however it is written."""

import re
from functools import lru_cache

MAX_TOKENS = 400
MAX_INPUTS = 12
_TOKEN = re.compile(r"[\w\[\].]+|[^\s\\]")
_OPERATORS = (("+", "|"), ("*", "&"), ("^",))  # the weakest first

TruthTable = tuple[tuple[str, ...], int]  # the inputs, sorted; bit r is the value when input i has bit i of r


@lru_cache(4096)
def truth_table(function: str) -> TruthTable | None:
    """None for one that is not understood, or has too many inputs."""
    tokens = _TOKEN.findall(function)[::-1]
    names = sorted({token for token in tokens if token[0].isalpha() or token[0] == "_"})
    if len(tokens) > MAX_TOKENS or len(names) > MAX_INPUTS:
        return None
    rows = range(1 << len(names))
    values = {name: sum(1 << row for row in rows if row >> place & 1) for place, name in enumerate(names)}
    try:
        table = _expression(tokens, values | {"0": 0, "1": (1 << len(rows)) - 1}, 0)
    except (IndexError, KeyError, RecursionError):
        return None
    return None if tokens else (tuple(names), table)


def inverts(function: str, pin: str) -> bool | None:
    """False for `pin` itself and True for its complement; None for anything else."""
    table = truth_table(function)
    return {0b10: False, 0b01: True}.get(table[1]) if table and table[0] == (pin,) else None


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
        return _operand(tokens, values) ^ values["1"]
    if token == "(":
        table = _expression(tokens, values, 0)
        if tokens.pop() != ")":
            raise KeyError(token)
    else:
        table = values[token]
    while tokens and tokens[-1] == "'":
        tokens.pop()
        table ^= values["1"]
    return table
