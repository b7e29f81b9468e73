"""`report.json`: the report's classes field for field, with one net to a line so that grep and diff work on it."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from math import isfinite
from operator import attrgetter
from typing import Any

import numpy as np

from repeaterflow.model.report import Report

PS_DECIMALS = 4
DECIMALS = 6  # holds any DEF coordinate in um exactly
NETS_AT_A_TIME = 2000
LONG_LIST = 24  # from here on numpy is quicker


def to_json(report: Report) -> str:
    """Absent values are left out; one that is not finite becomes null."""
    return "".join(json_parts(report))


def json_parts(report: Report) -> Iterator[str]:
    names = ["schema", *(field.name for field in fields(report) if field.name not in ("schema", "nets"))]
    encode = json.JSONEncoder(check_circular=False, allow_nan=False).encode
    lines = [f' "{name}": {encode(plain(value))},' for name in names if (value := getattr(report, name)) is not None]
    yield "{\n" + "\n".join(lines) + '\n "nets": [\n  '
    for start in range(0, len(report.nets), NETS_AT_A_TIME):
        lines = list(map(encode, _plain_records(report.nets[start : start + NETS_AT_A_TIME])))
        yield (",\n  " if start else "") + ",\n  ".join(lines)
    yield "\n ]\n}\n"


def plain(value: Any, decimals: int = DECIMALS) -> Any:
    """`value` in the types that JSON has, with its floats rounded."""
    if isinstance(value, float):
        return _rounded(value, decimals)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, list | tuple):
        return _plain_list(value, decimals) if len(value) > LONG_LIST else [plain(item, decimals) for item in value]
    if isinstance(value, dict):
        return {str(key): plain(item, decimals) for key, item in value.items()}
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.tolist(), decimals)
    if is_dataclass(value):
        return _plain_record(value)
    return str(value)


def _plain_list(values: Sequence[Any], decimals: int) -> list[Any]:
    """Long lists mostly hold one type, which then needs no test for each value."""
    kinds = set(map(type, values))
    if kinds <= {int, str, type(None)}:
        return list(values)
    if kinds == {float}:
        return _all_rounded(values, decimals)
    if len(kinds) == 1 and is_dataclass(values[0]):
        return _plain_records(values)
    return [
        value if value is None or (type(value) is list and not value) else plain(value, decimals) for value in values
    ]


def _plain_records(records: Sequence[Any]) -> list[dict[str, Any]]:
    """Of one class, a field at a time."""
    columns = {
        name: column
        for name, decimals in _decimals_by_field(records[0].__class__)
        if (column := _column(records, name, decimals))
    }
    found = [dict(zip(columns, row)) for row in zip(*columns.values())]
    for name in (name for name, column in columns.items() if None in column):
        for record, entry in zip(records, found):
            if getattr(record, name) is None:
                del entry[name]
    return found


def _column(records: Sequence[Any], name: str, decimals: int) -> list[Any]:
    """Empty if no record has a value."""
    values = list(map(attrgetter(name), records))
    return _plain_list(values, decimals) if any(value is not None for value in values) else []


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
