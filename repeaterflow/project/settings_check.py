"""Turns a table of settings, from a file or from a caller, into checked values of the types that `Settings` has."""

import difflib
import numbers
import os
import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from repeaterflow.model.settings import GOALS, Corner, Settings

TYPES: dict[str, Any] = {field.name: field.type for field in fields(Settings)}
OTHER_SPELLINGS = {"def": "def_file", "no_route": "route"}
CORNER_KEYS = ("liberty", "spef", "macro_spefs")
# The lists that a flow's run may add to.
FLOW_LISTS = (
    *("dont_use", "dont_touch", "dont_touch_instance", "dont_touch_regex", "dont_touch_sdc"),
    *("routing_obstruction", "sdc_env"),
)
_BOX = re.compile(r"\s*\S+(?:\s+[-+]?(?:\d{1,12}\.?\d*|\.\d+)(?:[eE][-+]?\d)?){4}\s*")
_VARIABLE = re.compile(r"\w+(?:=[^\0]*)?")

# What a value must satisfy beyond its type.
CONDITIONS: dict[str, tuple[Callable[[Any], bool], str]] = {
    "goal": (lambda goal: goal in GOALS, f"{', '.join(GOALS[:-1])} or {GOALS[-1]}"),
    "max_length": (lambda length: length > 0, "more than 0"),
    "island_reach": (lambda length: length > 0, "more than 0"),
    "island_tap_pitch": (lambda length: length > 0, "more than 0"),
    "supply": (lambda volts: volts > 0, "more than 0"),
    "margin": (lambda margin: margin < 100, "less than 100"),
    "jobs": (lambda jobs: jobs >= 1, "1 or more"),
    "routing_obstruction": (
        lambda boxes: all(map(_BOX.fullmatch, boxes)),
        "a layer and four numbers: LAYER X1 Y1 X2 Y2",
    ),
    "sdc_env": (lambda entries: all(map(_VARIABLE.fullmatch, entries)), "NAME=VALUE or NAME"),
    "corner": (lambda entries: all(re.fullmatch("[^=]+=.+", entry) for entry in entries), "NAME=FILE"),
}


class BadSetting(Exception):
    """A fault in a table of settings; the caller knows where the table came from."""


def corner_spef(corner_name: str) -> str:
    """Where in the output directory a corner's SPEF lies, when there are several corners."""
    return f"corners/{re.sub(r'[^A-Za-z0-9_.+-]', '_', corner_name).lstrip('.') or 'design'}.spef"


def checked_values(table: Mapping[str, Any], base: Path) -> dict[str, Any]:
    """By field of `Settings`. Paths are taken from `base`, and None stands for "not given"."""
    values: dict[str, Any] = {}
    for key, value in table.items():
        name = _field_name(key)
        if value is None:
            continue
        if name in values:
            raise BadSetting(f"setting {name!r} is given twice; keep one spelling")
        values[name] = _checked_value(name, key, value, base)

    if entries := values.pop("corner", ()):
        libraries: dict[str, list[str]] = {}
        for entry in entries:
            corner, _, path = entry.partition("=")
            libraries.setdefault(corner, []).append(path)
        values["corners"] = _corners({corner: {"liberty": paths} for corner, paths in libraries.items()}, base)
    return values


def settings_of(values: Mapping[str, Any]) -> Settings:
    """From checked values, in which "sdc" lists the modes."""
    first, *others = values.get("sdc") or (None,)
    further = [path for path in dict.fromkeys([*others, *values.get("further_sdc", ())]) if path != first]
    return Settings(**{**values, "sdc": first, "further_sdc": tuple(further)})


def as_paths(value: tuple[Path | None, ...] | Path | None) -> list[Path]:
    """The files of a setting, whether it takes one or several."""
    paths = value if isinstance(value, tuple) else (value,)
    return [path for path in paths if path]


def as_table(key: str, value: Any) -> Mapping[str, Any]:
    _require(isinstance(value, Mapping), key, "a table", value)
    return value


def _field_name(key: str) -> str:
    name = key.replace("-", "_")
    name = OTHER_SPELLINGS.get(name, name)
    if name not in TYPES:
        close = difflib.get_close_matches(name, TYPES, n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"the settings are {', '.join(TYPES)}"
        raise BadSetting(f"unknown setting {key!r}; {hint}")
    return name


def _checked_value(name: str, key: str, value: Any, base: Path) -> Any:
    if name == "corners":
        return _corners(value, base)
    if name == "from_flow":
        return _flow_items(value, base)
    if name == "sdc":
        return _converted(key, value, tuple[Path, ...], base)

    value = _converted(key, value, TYPES[name], base)
    if name in CONDITIONS:
        holds, wanted = CONDITIONS[name]
        _require(holds(value), key, wanted, value)
    if name == "timer":
        return _command(key, value, base)
    if key in ("no_route", "no-route"):
        return not value
    return value


def _require(holds: bool, key: str, wanted: str, value: Any) -> None:
    if not holds:
        raise BadSetting(f"setting {key!r} must be {wanted}, not {value!r:.80}")


def _converted(key: str, value: Any, kind: Any, base: Path) -> Any:
    if kind is bool:
        _require(isinstance(value, bool), key, "true or false", value)
        return value
    if kind in (float, float | None):
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        _require(is_number and 0 <= value < 1e300, key, "a finite number, 0 or more", value)
        return float(value)
    if kind == int | None:
        _require(isinstance(value, numbers.Integral) and not isinstance(value, bool), key, "a whole number", value)
        return int(value)
    if kind in (str, str | None):
        _require(isinstance(value, str | os.PathLike) and value != "", key, "text", value)
        return os.fspath(value)
    if kind in (Path, Path | None):
        return _path(key, value, base)
    items = value if isinstance(value, list | tuple) else [value]
    return tuple(_converted(key, item, kind.__args__[0], base) for item in items)


def _path(key: str, value: Any, base: Path) -> Path:
    _require(isinstance(value, str | os.PathLike) and value != "" and "\0" not in str(value), key, "a path", value)
    return base / os.path.expanduser(value)  # noqa: PTH111  (Path.expanduser raises on an unknown user)


def _command(key: str, text: str, base: Path) -> str:
    """A program that is given by its path is taken from `base`. A bare name and the arguments stay as they are."""
    whole = _path(key, text, base)
    if "/" in text and os.path.lexists(whole):  # a program's path may hold spaces and quotes
        return str(whole.absolute())
    try:
        words = shlex.split(text)
    except ValueError:
        words = []
    _require(bool(words), key, "a command whose quotes are closed", text)
    program, *arguments = words
    if "/" not in program:
        return text
    program = str(_path(key, program, base).absolute())
    return shlex.join([program, *arguments]) if arguments else program


def _corners(value: Any, base: Path) -> tuple[Corner, ...]:
    if isinstance(value, list | tuple) and all(isinstance(corner, Corner) for corner in value):
        value = {corner.name: {key: getattr(corner, key) for key in CORNER_KEYS} for corner in value}
    by_spef_file: dict[str, Corner] = {}
    for name, entry in as_table("corners", value).items():
        _require(isinstance(name, str) and name != "", "corners", "named with text", name)
        corner = _corner(name, entry, base)
        if twin := by_spef_file.get(corner_spef(name)):
            raise BadSetting(f"corners {twin.name!r} and {name!r} would share one file name; rename one")
        by_spef_file[corner_spef(name)] = corner
    return tuple(by_spef_file.values())


def _corner(name: str, entry: Any, base: Path) -> Corner:
    key = f"corners.{name}"
    if unknown := sorted(set(as_table(key, entry)) - set(CORNER_KEYS)):
        raise BadSetting(f"unknown setting '{key}.{unknown[0]}'; a corner has 'liberty', 'spef' and 'macro_spefs'")
    if not entry.get("liberty"):
        raise BadSetting(f"corner {name!r} has no Liberty files; set '{key}.liberty'")
    liberty = _converted(f"{key}.liberty", entry["liberty"], tuple[Path, ...], base)
    spef = None if entry.get("spef") is None else _path(f"{key}.spef", entry["spef"], base)

    macro_spefs = []
    for instance, paths in _lists_by_name(f"{key}.macro_spefs", entry.get("macro_spefs") or {}).items():
        macro_spefs += [(instance, _path(f"{key}.macro_spefs.{instance}", path, base)) for path in paths]
    return Corner(name, liberty, spef, tuple(macro_spefs))


def _flow_items(value: Any, base: Path) -> tuple[tuple[str, str | Path], ...]:
    lists = _lists_by_name("from_flow", value)
    if unknown := sorted(set(lists) - set(FLOW_LISTS)):
        raise BadSetting(f"unknown setting 'from_flow.{unknown[0]}'; that table has {', '.join(FLOW_LISTS)}")
    return tuple((name, item) for name, items in checked_values(lists, base).items() for item in items)


def _lists_by_name(key: str, value: Any) -> dict[str, list[Any]]:
    """From a table, whose values may be lists, or from (name, item) pairs."""
    pairs = list(value.items()) if isinstance(value, Mapping) else value
    _require(isinstance(pairs, list | tuple), key, "a table", value)
    lists: dict[str, list[Any]] = {}
    for pair in pairs:
        _require(isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[0], str), key, "a table", value)
        name, items = pair
        lists.setdefault(name, []).extend(items if isinstance(items, list | tuple) else [items])
    return lists
