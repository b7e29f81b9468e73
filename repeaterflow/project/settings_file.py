"""Reads `repeaterflow.toml` together with the caller's settings, and writes the one that an output directory gets."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.sdc.commands import RUNS_OTHER_TEXT
from repeaterflow.formats.text import read_text
from repeaterflow.formats.values import read_unicode
from repeaterflow.model.settings import Corner, DesignFiles, Settings
from repeaterflow.project.discovery.choice import TYPICAL, volts, words
from repeaterflow.project.discovery.scan import PDK_DEPTH, is_def, is_our_output, list_files, plain_name, project_of
from repeaterflow.project.settings_check import FLOW_LISTS, BadSetting, as_paths, as_table, checked_values, settings_of
from repeaterflow.project.settings_check import corner_spef as corner_spef

SETTINGS_FILE = "repeaterflow.toml"
MAX_SETTINGS_BYTES = 1 << 22
TECHNOLOGY_FILES = ("lef", "liberty", "gds", "layer_map", "layer_styles", "set_rc", "tech")
# These limit what may be changed or say how it is timed, so a later run on the output needs them too.
KEPT_SETTINGS = (
    *("dont_touch", "dont_touch_instance", "dont_touch_regex", "dont_touch_sdc", "dont_use", "use"),
    *("routing_obstruction", "sdc_env", "propagate_clocks", "black_box", "not_clock", "island_supply"),
    *("further_sdc", "corner_tcl", "macro_netlist"),
)
KEPT_WITH_BLACK_BOXES = ("black_box_drive", "black_box_load")


def default_output(design: Path | str) -> Path:
    if is_def(Path(design)):
        return Path("out") / plain_name(Path(design)).stem
    return Path("out") / (Path(design).resolve().name or "design")


def checked_settings(values: Mapping[str, Any]) -> Settings:
    """The defaults and `values`, for work that has no design directory."""
    return settings_of(_from_caller(values))


def load_settings(design_dir: Path | str, overrides: Mapping[str, Any] | None = None) -> Settings:
    """The defaults, then DESIGN/repeaterflow.toml, then `overrides`, in which None stands for "not given"."""
    given = _from_caller(overrides or {})
    path = _settings_file_of(Path(design_dir))
    if not os.path.lexists(path):
        return settings_of(given)
    table = _read_toml(path)
    try:
        inherited = checked_values(as_table("inherited", table.pop("inherited", {})), path.parent)
        values = checked_values(table, path.parent)
    except BadSetting as fault:
        raise input_error(path, str(fault)) from None
    if "liberty" in given and "corners" not in given:
        values["corners"] = ()  # they would otherwise hide the Liberty files that the caller names
    return _with_inherited(values | given, inherited)


def _settings_file_of(design: Path) -> Path:
    """The `final` tree within an output is described by that output's file."""
    folder = project_of(design) if is_def(design) else design
    above = folder.absolute().parent
    if folder.absolute().name == "final" and is_our_output(above) and not os.path.lexists(folder / SETTINGS_FILE):
        return above / SETTINGS_FILE
    return folder / SETTINGS_FILE


def _from_caller(values: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return checked_values(values, Path())
    except BadSetting as fault:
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


def _with_inherited(values: dict[str, Any], inherited: dict[str, Any]) -> Settings:
    """`inherited` are the files of the run that wrote the settings. They give way where this run asks for others."""
    if "liberty" in values or "corners" in values or "supply" in values:
        inherited.pop("corners", None)
    old_pdk = inherited.get("pdk", ())
    has_new_pdk = "pdk" in values and [os.path.realpath(pdk) for pdk in values["pdk"]] != [*map(str, old_pdk)]
    # The earlier run's one corner would hide the others in the PDK.
    needs_corners = settings_of(values).signs_off and not inherited.get("corners")

    searched_again: tuple[str, ...] = ()
    if has_new_pdk:
        searched_again = TECHNOLOGY_FILES
        if inherited.get("corners"):
            inherited["corners"] = _corners_in_new_pdk(inherited["corners"], old_pdk, values["pdk"])
    elif old_pdk and "liberty" not in values and (needs_corners or "supply" in values):
        searched_again = ("liberty",)

    if "liberty" in searched_again and (supply_v := _typical_supply_v(inherited.get("liberty", ()))):
        inherited["supply"] = supply_v
    for kind in searched_again:
        for path in as_paths(inherited.pop(kind, None)):
            # A file that lay with the design is not in the PDK, where the search would find it.
            if not _lies_under(path, old_pdk) and os.access(path, os.R_OK):
                values["extra"] = (*values.get("extra", ()), path)
    return settings_of(inherited | values)


def _lies_under(path: Path, folders: tuple[Path, ...]) -> bool:
    return any(map(path.is_relative_to, folders))


def _typical_supply_v(liberty: tuple[Path, ...]) -> float:
    """0 where the files' names do not agree on one."""
    supplies_v = {volts(words(path)) for path in liberty if words(path) & TYPICAL} - {0.0}
    return supplies_v.pop() if len(supplies_v) == 1 else 0.0


def _corners_in_new_pdk(
    corners: tuple[Corner, ...], old_pdk: tuple[Path, ...], new_pdk: tuple[Path, ...]
) -> tuple[Corner, ...]:
    """The same corners. A Liberty file of the old PDK gives way to one of its name, if the new PDK has one."""
    by_name: dict[Path, Path] = {}
    for folder in new_pdk:
        for path in list_files(folder, PDK_DEPTH)["liberty"]:
            by_name.setdefault(plain_name(path), path)

    def moved(path: Path) -> Path:
        return by_name.get(plain_name(path), path) if _lies_under(path, old_pdk) else path

    return tuple(replace(corner, liberty=tuple(map(moved, corner.liberty))) for corner in corners)


def settings_toml(settings: Settings, files: DesignFiles, out_dir: Path) -> str:
    """The repeaterflow.toml that makes `out_dir` a design directory. It is ASCII, so any encoding writes it."""
    lines = ["# Written by RepeaterFlow, so that this directory can be analysed or run again."]
    for name in KEPT_SETTINGS:
        value = getattr(settings, name)
        if name in FLOW_LISTS:
            value = tuple(item for item in value if (name, item) not in settings.from_flow)
        lines.append(_line(name, value, out_dir))
    if settings.black_box:
        lines += [f"{name} = {getattr(settings, name)!r}" for name in KEPT_WITH_BLACK_BOXES]
    if not settings.flow_rules:
        lines.append("flow_rules = false")
    if settings.from_flow:
        lines += [
            "\n# From the flow's run and the PDK. These hold besides the settings of the same names.",
            "[from_flow]",
        ]
        for name in FLOW_LISTS:
            lines.append(_line(name, tuple(item for key, item in settings.from_flow if key == name), out_dir))
    if files.def_file:
        lines += _inherited_lines(settings, files, out_dir)
    return "".join(f"{line}\n" for line in lines if line)


def _inherited_lines(settings: Settings, files: DesignFiles, out_dir: Path) -> list[str]:
    lines = ["\n# The technology files of that run. Another --pdk replaces those that lie under `pdk`.", "[inherited]"]
    lines.append(_line("pdk", settings.pdk, out_dir))
    lines += [_line(name, getattr(files, name), out_dir) for name in TECHNOLOGY_FILES]
    if files.sdc and RUNS_OTHER_TEXT.search(read_text(files.sdc)):  # its copy would not find what it sources
        lines.append(_line("sdc", files.sdc, out_dir))

    spef_files: dict[Path | None, str] = {}  # corners that shared a SPEF go on to do so
    # The corner that was optimised comes first, as it is the one that `analyze` reports.
    for corner in sorted(settings.corners, key=lambda corner: corner.liberty != files.liberty):
        table = f"inherited.corners.{_quoted(corner.name)}"
        lines += [f"\n[{table}]", _line("liberty", corner.liberty, out_dir)]
        if files.spef and settings.route and len(settings.corners) > 1:
            lines.append(f"spef = {_quoted(spef_files.setdefault(corner.spef, corner_spef(corner.name)))}")
        if corner.macro_spefs:
            lines.append(f"\n[{table}.macro_spefs]")
        for instance in dict(corner.macro_spefs):
            paths = tuple(path for owner, path in corner.macro_spefs if owner == instance)
            lines.append(_line(_quoted(instance), paths, out_dir))
    return lines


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
