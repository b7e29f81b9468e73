"""The values of an SDC script, and the Tcl commands that only turn one into another."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from repeaterflow.formats.sdc.syntax import NotUnderstood, split_list

MAX_VALUE_SIZE = 1 << 24


class Item(NamedTuple):
    """An object of the design, or with no `kind` a bare name. A pin's `owner` is its instance."""

    kind: str
    name: str
    owner: str = ""


Value = str | list[Item]
Handler = Callable[[list[Value]], Value | None]


class TooLarge(Exception):
    pass


def as_text(value: Value) -> str:
    if isinstance(value, str):
        return value
    return " ".join(f"{item.owner}/{item.name}" if item.owner else item.name for item in value)


def as_items(value: Value) -> list[Item]:
    return [Item("", name) for name in split_list(value)] if isinstance(value, str) else value


def joined(values: Sequence[Value]) -> list[Item]:
    lists = [as_items(value) for value in values]
    if sum(map(len, lists)) > MAX_VALUE_SIZE:
        raise TooLarge(f"a list has more than {MAX_VALUE_SIZE:,} elements")
    return [item for items in lists for item in items]


def _index(value: Value, length: int) -> int:
    if not (match := re.fullmatch(r"(end)?([-+]?\d{1,9})?", as_text(value))):
        raise NotUnderstood("a list index is not a number")
    return (length - 1 if match[1] else 0) + int(match[2] or 0)


def taking(count: int, values: list[Value]) -> list[Value]:
    if len(values) != count:
        raise NotUnderstood(f"expected {count} arguments and found {len(values)}")
    return values


def _lindex(values: list[Value]) -> Value:
    whole, place = taking(2, values)
    items = as_items(whole)
    index = _index(place, len(items))
    return items[index : index + 1] if index >= 0 else []


def _lsearch(values: list[Value]) -> Value:
    whole, wanted = taking(2, [value for value in values if value != "-exact"])
    name = as_text(wanted)
    if "*" in name or "?" in name:
        raise NotUnderstood("lsearch with a pattern is not read")
    return str(next((index for index, item in enumerate(as_items(whole)) if as_text([item]) == name), -1))


def _lreplace(values: list[Value]) -> Value:
    whole, *ends = taking(3, values[:3])
    items = as_items(whole)
    first, last = (_index(end, len(items)) for end in ends)
    return joined([items[: max(first, 0)], *values[3:], items[max(first, last + 1, 0) :]])


def _split(values: list[Value]) -> Value:
    text, marks = map(as_text, taking(2, [*values, " \t\n"][: max(2, len(values))]))
    return [Item("", part) for part in (re.split(f"[{re.escape(marks)}]", text) if marks else text)] if text else []


def _file(values: list[Value]) -> Value:
    action, *names = map(as_text, values or [""])
    if action not in ("dirname", "join", "normalize") or not names:
        raise NotUnderstood("of file, only dirname, join and normalize are read")
    return str(Path(*names).parent if action == "dirname" else Path(*names))


FUNCTIONS: dict[str, Handler] = {
    "file": _file,
    "list": joined,
    "concat": joined,
    "split": _split,
    "add_to_collection": lambda values: joined([value for value in values if value != "-unique"]),
    "get_object_name": lambda values: as_text(joined(values)),
    "llength": lambda values: str(len(joined(values))),
    "sizeof_collection": lambda values: str(len(joined(values))),
    "lindex": _lindex,
    "lsearch": _lsearch,
    "lreplace": _lreplace,
}
