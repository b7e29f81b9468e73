"""Settings from `repeaterflow.toml` and from the caller, checked alike; and the file that an output directory gets."""

import difflib
import json
import numbers
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.sdc.commands import RUNS_OTHER_TEXT
from repeaterflow.formats.text import read_text
from repeaterflow.formats.values import read_unicode
from repeaterflow.model.settings import Corner, DesignFiles, Settings
from repeaterflow.project.discovery.scan import is_def, plain_name, project_of

SETTINGS_FILE = "repeaterflow.toml"
MAX_SETTINGS_BYTES = 1 << 22
GOALS = ("delay", "timing", "limits", "signoff")
TECHNOLOGY_FILES = ("lef", "liberty", "gds", "layer_map", "layer_styles", "set_rc", "tech")
TYPES: dict[str, Any] = {field.name: field.type for field in fields(Settings)}
# These limit what may be changed, so a later run on the output needs them too.
KEPT_SETTINGS = (
    *("dont_touch", "dont_touch_instance", "dont_touch_regex", "dont_touch_sdc", "dont_use", "use"),
    *("routing_obstruction", "sdc_env", "propagate_clocks", "black_box", "not_clock", "island_supply"),
)
KEPT_WITH_BLACK_BOXES = ("black_box_drive", "black_box_load")
_BOX = re.compile(r"\s*\S+(?:\s+[-+]?(?:\d{1,12}\.?\d*|\.\d+)(?:[eE][-+]?\d)?){4}\s*")
_VARIABLE = re.compile(r"\w+(?:=[^\0]*)?")

# What a value must satisfy beyond its type.
CONDITIONS: dict[str, tuple[Callable[[Any], bool], str]] = {
    "goal": (lambda goal: goal in GOALS, "delay, timing, limits or signoff"),
    "max_length": (lambda length: length > 0, "more than 0"),
    "island_reach": (lambda length: length > 0, "more than 0"),
    "island_tap_pitch": (lambda length: length > 0, "more than 0"),
    "margin": (lambda margin: margin < 100, "less than 100"),
    "jobs": (lambda jobs: jobs >= 1, "1 or more"),
    "routing_obstruction": (
        lambda boxes: all(map(_BOX.fullmatch, boxes)),
        "a layer and four numbers: LAYER X1 Y1 X2 Y2",
    ),
    "sdc_env": (lambda entries: all(map(_VARIABLE.fullmatch, entries)), "NAME=VALUE or NAME"),
    "corner": (lambda entries: all(re.fullmatch("[^=]+=.+", entry) for entry in entries), "NAME=FILE"),
}


class _BadSetting(Exception):
    """A fault in a table of settings; the caller knows where the table came from."""


def default_output(design: Path | str) -> Path:
    if is_def(Path(design)):
        return Path("out") / plain_name(Path(design)).stem
    return Path("out") / (Path(design).resolve().name or "design")


def corner_spef(corner_name: str) -> str:
    """Where in the output directory a corner's SPEF lies, when there are several corners."""
    return f"corners/{re.sub(r'[^A-Za-z0-9_.+-]', '_', corner_name).lstrip('.') or 'design'}.spef"


def checked_settings(values: Mapping[str, Any]) -> Settings:
    """The defaults and `values`, for work that has no design directory."""
    return Settings(**_from_caller(values))


def load_settings(design_dir: Path | str, overrides: Mapping[str, Any] | None = None) -> Settings:
    """The defaults, then DESIGN/repeaterflow.toml, then `overrides`, in which None stands for "not given"."""
    given = _from_caller(overrides or {})
    path = (project_of(Path(design_dir)) if is_def(Path(design_dir)) else Path(design_dir)) / SETTINGS_FILE
    if not os.path.lexists(path):
        return Settings(**given)
    table = _read_toml(path)
    try:
        inherited = _checked(_table("inherited", table.pop("inherited", {})), path.parent)
        values = _checked(table, path.parent)
    except _BadSetting as fault:
        raise input_error(path, str(fault)) from None
    if "liberty" in given and "corners" not in given:
        values["corners"] = ()  # they would otherwise hide the Liberty files that the caller names
    values |= given
    if "pdk" in values and [os.path.realpath(pdk) for pdk in values["pdk"]] != [*map(str, inherited.get("pdk", ()))]:
        values["extra"] = values.get("extra", ()) + _outside_pdk(inherited)
        inherited = {}
    if "liberty" in values:
        inherited.pop("corners", None)
    elif values.get("goal") == "signoff" and inherited.get("pdk") and not inherited.get("corners"):
        # The earlier run's one corner would hide the others in the PDK.
        own = _outside_pdk({"pdk": inherited["pdk"], "liberty": inherited.pop("liberty", ())})
        values["extra"] = values.get("extra", ()) + own
    return Settings(**(inherited | values))


def settings_toml(settings: Settings, files: DesignFiles, out_dir: Path) -> str:
    """The repeaterflow.toml that makes `out_dir` a design directory. It is ASCII, so any encoding writes it."""
    lines = ["# Written by RepeaterFlow, so that this directory can be analysed or run again."]
    lines += [_line(name, getattr(settings, name), out_dir) for name in KEPT_SETTINGS]
    lines += [f"{name} = {getattr(settings, name)!r}" for name in KEPT_WITH_BLACK_BOXES if settings.black_box]
    if files.def_file:
        lines += [
            "\n# The technology files of that run. Another --pdk replaces those that lie under `pdk`.",
            "[inherited]",
        ]
        lines.append(_line("pdk", settings.pdk, out_dir))
        lines += [_line(name, getattr(files, name), out_dir) for name in TECHNOLOGY_FILES]
        if files.sdc and RUNS_OTHER_TEXT.search(read_text(files.sdc)):  # its copy would not find what it sources
            lines.append(_line("sdc", files.sdc, out_dir))
        # The corner that was optimised comes first, as it is the one that `analyze` reports.
        for corner in sorted(settings.corners, key=lambda corner: corner.liberty != files.liberty):
            lines += [f"\n[inherited.corners.{_quoted(corner.name)}]", _line("liberty", corner.liberty, out_dir)]
            if files.spef and settings.route and len(settings.corners) > 1:
                lines.append(f"spef = {_quoted(corner_spef(corner.name))}")
    return "".join(f"{line}\n" for line in lines if line)


def _from_caller(values: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return _checked(values, Path())
    except _BadSetting as fault:
        raise RepeaterFlowError(str(fault)) from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(read_unicode(path, MAX_SETTINGS_BYTES))
        # In a comment, a byte of an unknown code page does no harm. In a name, it would protect the wrong net.
        text = read_text(path, MAX_SETTINGS_BYTES).encode("latin-1").decode(errors="replace")
        is_in_doubt = "\ufffd" in text and "\ufffd" in repr(tomllib.loads(re.sub(r"\r\n?", "\n", text)))
    except (ValueError, RecursionError) as error:
        raise input_error(path, f"is not valid TOML ({error})") from None
    if is_in_doubt:
        raise input_error(path, "has a value with letters of an unknown code page", fix="save it as UTF-8")
    return table


def _outside_pdk(inherited: dict[str, Any]) -> tuple[Path, ...]:
    """The inherited files that a new --pdk does not replace: those that lay with the design, and still do."""
    values = [inherited.get(name, ()) for name in TECHNOLOGY_FILES]
    paths = [path for value in values for path in (value if isinstance(value, tuple) else (value,))]
    folders = inherited.get("pdk", ())
    return tuple(path for path in paths if not any(map(path.is_relative_to, folders)) and os.access(path, os.R_OK))


def _checked(table: Mapping[str, Any], base: Path) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        name = {"def": "def_file", "no_route": "route"}.get(name, name)
        if name not in TYPES:
            close = difflib.get_close_matches(name, TYPES, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"the settings are {', '.join(TYPES)}"
            raise _BadSetting(f"unknown setting {key!r}; {hint}")
        if value is None:
            continue
        if name in values:
            raise _BadSetting(f"setting {name!r} is given twice; keep one spelling")
        value = _converted(key, value, TYPES[name], base)
        holds, wanted = CONDITIONS.get(name, (lambda _: True, ""))
        _require(holds(value), key, wanted, value)
        if name == "timer" and Path(value).name != value:  # a bare name is looked up on the PATH
            value = str(_path(key, value, base).absolute())
        values[name] = not value if key in ("no_route", "no-route") else value
    if entries := values.pop("corner", ()):
        libraries: dict[str, list[str]] = {}
        for name, _, path in (entry.partition("=") for entry in entries):
            libraries.setdefault(name, []).append(path)
        values["corners"] = _corners({name: {"liberty": paths} for name, paths in libraries.items()}, base)
    return values


def _require(holds: bool, key: str, wanted: str, value: Any) -> None:
    if not holds:
        raise _BadSetting(f"setting {key!r} must be {wanted}, not {value!r:.80}")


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
    if kind == tuple[Corner, ...]:
        return _corners(value, base)
    items = value if isinstance(value, list | tuple) else [value]
    return tuple(_converted(key, item, kind.__args__[0], base) for item in items)


def _path(key: str, value: Any, base: Path) -> Path:
    _require(isinstance(value, str | os.PathLike) and value != "" and "\0" not in str(value), key, "a path", value)
    return base / os.path.expanduser(value)  # noqa: PTH111  (Path.expanduser raises on an unknown user)


def _table(key: str, value: Any) -> Mapping[str, Any]:
    _require(isinstance(value, Mapping), key, "a table", value)
    return value


def _corners(value: Any, base: Path) -> tuple[Corner, ...]:
    if isinstance(value, list | tuple) and all(isinstance(corner, Corner) for corner in value):
        value = {corner.name: {"liberty": corner.liberty, "spef": corner.spef} for corner in value}
    corners: list[Corner] = []
    for name, entry in _table("corners", value).items():
        _require(isinstance(name, str) and name != "", "corners", "named with text", name)
        key = f"corners.{name}"
        if unknown := sorted(set(_table(key, entry)) - {"liberty", "spef"}):
            raise _BadSetting(f"unknown setting '{key}.{unknown[0]}'; a corner has 'liberty' and 'spef'")
        if not entry.get("liberty"):
            raise _BadSetting(f"corner {name!r} has no Liberty files; set '{key}.liberty'")
        liberty = _converted(f"{key}.liberty", entry["liberty"], tuple[Path, ...], base)
        spef = None if entry.get("spef") is None else _path(f"{key}.spef", entry["spef"], base)
        if twin := next((other for other in corners if corner_spef(other.name) == corner_spef(name)), None):
            raise _BadSetting(f"corners {twin.name!r} and {name!r} would share one file name; rename one")
        corners.append(Corner(name, liberty, spef))
    return tuple(corners)


def _line(name: str, value: Any, out_dir: Path) -> str:
    def spelled(item: Path | str) -> str:
        if isinstance(item, Path):
            # Only the folder is resolved: a link's own name tells what kind of file it is.
            item = item.resolve() if item.is_dir() else item.parent.resolve() / item.name
            if item.is_relative_to(out_dir.resolve()):
                item = item.relative_to(out_dir.resolve())
        return _quoted(str(item))

    if not value:
        return ""
    if value is True:
        return f"{name} = true"
    if isinstance(value, tuple):
        return f"{name} = [\n" + "".join(f"    {spelled(item)},\n" for item in value) + "]"
    return f"{name} = {spelled(value)}"


def _quoted(text: str) -> str:
    """A TOML string. JSON's escapes serve, but for surrogates, which TOML has no spelling for."""
    text = json.dumps(text.encode(errors="replace").decode(), ensure_ascii=False)
    return "".join(letter if ord(letter) < 127 else f"\\U{ord(letter):08X}" for letter in text)
