"""`report.json`: the report's classes field for field, with one net to a line so that grep and diff work on it."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from math import isfinite
from typing import Any

import numpy as np

from repeaterflow.model.report import Report

PS_DECIMALS = 4
DECIMALS = 6  # holds any DEF coordinate in um exactly
LONG_LIST = 24  # from here on numpy is quicker


def to_json(report: Report) -> str:
    """Absent values are left out; one that is not finite becomes null."""
    return "".join(json_parts(report))


def json_parts(report: Report) -> Iterator[str]:
    names = ["schema", *(field.name for field in fields(report) if field.name not in ("schema", "nets"))]
    encode = json.JSONEncoder(check_circular=False, allow_nan=False).encode
    lines = [f' "{name}": {encode(plain(value))},' for name in names if (value := getattr(report, name)) is not None]
    yield "{\n" + "\n".join(lines) + '\n "nets": [\n  '
    for index, net in enumerate(report.nets):
        yield (",\n  " if index else "") + encode(_plain_record(net))
    yield "\n ]\n}\n"


def plain(value: Any, decimals: int = DECIMALS) -> Any:
    """`value` in the types that JSON has, with its floats rounded."""
    if isinstance(value, float):
        return _rounded(value, decimals)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, list | tuple):
        if len(value) > LONG_LIST and (kinds := set(map(type, value))) in ({int}, {float}):
            return list(value) if kinds == {int} else _all_rounded(value, decimals)
        return [plain(item, decimals) for item in value]
    if isinstance(value, dict):
        return {str(key): plain(item, decimals) for key, item in value.items()}
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.tolist(), decimals)
    if is_dataclass(value):
        return _plain_record(value)
    return str(value)


def _rounded(value: float, decimals: int) -> float | None:
    """Several times quicker than `round(value, decimals)`, which goes through text; and it never gives -0.0."""
    steps: int = 10**decimals
    return round(value * steps) / steps if isfinite(value * steps) else None


def _all_rounded(values: Sequence[float], decimals: int) -> list[float | None]:
    with np.errstate(over="ignore"):
        rounded = np.rint(np.array(values) * 10**decimals) / 10**decimals + 0.0
    return list(rounded.tolist()) if np.isfinite(rounded).all() else [_rounded(value, decimals) for value in values]


@cache
def _decimals_by_field(kind: type) -> list[tuple[str, int]]:
    return [(field.name, PS_DECIMALS if field.name.endswith("_ps") else DECIMALS) for field in fields(kind)]


def _plain_record(record: Any) -> dict[str, Any]:
    result = {}
    for name, decimals in _decimals_by_field(record.__class__):
        value = getattr(record, name)
        kind = type(value)
        if kind is float:
            result[name] = _rounded(value, decimals) if value else 0.0
        elif kind is str or kind is int:
            result[name] = value
        elif value is not None:
            result[name] = plain(value, decimals)
    return result
