"""Lists files by kind, and takes the quick looks into them that tell variants apart. Nothing here parses in full."""

import gzip
import os
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from repeaterflow.errors import input_error
from repeaterflow.formats.text import read_bytes, read_text

# A kind is the name of the setting that gives such a file.
KIND_BY_SUFFIX = {
    ".def": "def_file",
    ".lef": "lef",
    ".tlef": "lef",
    ".lib": "liberty",
    ".v": "verilog",
    ".vg": "verilog",
    ".spef": "spef",
    ".sdc": "sdc",
    ".gds": "gds",
    ".gds2": "gds",
    ".map": "layer_map",
    ".layermap": "layer_map",
    ".lyt": "layer_map",
    ".lyp": "layer_styles",
    ".lyrdb": "markers",
    ".graphml": "nets",
    ".json": "nets",
}
KIND_BY_NAME = {
    "setrc.tcl": "set_rc",
    "tech.toml": "tech",
    "config.mk": "flow_config",
    "config.tcl": "flow_config",
    # The cells that no layout may hold. Lists such as no_synth.cells bind synthesis alone.
    "drc_exclude.cells": "excluded_cells",
    "pnr_exclude.cells": "excluded_cells",
    "pnr_excluded.cells": "excluded_cells",
}
PDK_FOLDERS = ("libs.ref", "libs.tech")  # at the top of an open_pdks tree
PDK_DEPTH = 5  # PDK/libs.tech/klayout/tech, with room to spare
MAX_LISTED = 500_000
HEAD_BYTES = 1 << 18
MAX_HEAD_BYTES = 1 << 24

Listing = defaultdict[str, list[Path]]


def plain_name(path: Path) -> Path:
    """The file's name without a `.gz`."""
    return Path(path.stem if path.suffix.lower() == ".gz" else path.name)


def kind_of(path: Path) -> str | None:
    name = plain_name(path)
    return KIND_BY_NAME.get(name.name.lower()) or KIND_BY_SUFFIX.get(name.suffix.lower())


def is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113  (Path.is_file raises on a long name)


def is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112


def subfolders(folder: Path) -> list[Path]:
    """By name, without the hidden ones. What cannot be listed has none."""
    try:
        with os.scandir(folder) as entries:
            return sorted(folder / entry.name for entry in entries if entry.name[0] != "." and entry.is_dir())
    except OSError:
        return []


def above(path: Path) -> Path:
    """The folder that holds `path`, also where that is `.` or `..`."""
    return path.resolve().parent if path.name in ("", "..") else path.parent


def is_our_output(folder: Path) -> bool:
    return is_file(folder / "report.json") and any(folder.glob("*.lyrdb"))


def is_def(path: Path) -> bool:
    """Whether a DEF file is given in place of a design's directory."""
    return kind_of(path) == "def_file" and is_file(path)


def folder_of(path: Path) -> Path:
    """The folder that holds a file, spelled so that it has a name."""
    return path.parent.resolve() if path.parent.name in ("", "..") else path.parent


def project_of(def_file: Path) -> Path:
    """The folder that holds a DEF's other views: its own, or the one above `def/`."""
    folder = folder_of(def_file)
    return folder.parent if folder.name.lower() == "def" else def_file.parent


def list_files(folder: Path, depth: int = 0) -> Listing:
    """The files in `folder` and down to `depth` levels below it. Hidden ones and our own outputs are passed over."""
    found: Listing = defaultdict(list)
    pending = [(folder, 0)]
    seen = set()
    count = 0
    for current, level in pending:
        if (real := current.resolve()) in seen:
            continue
        seen.add(real)
        try:
            with os.scandir(current) as listing:
                entries = sorted((entry.name, entry.is_dir()) for entry in listing if entry.name[0] != ".")
        except OSError as error:
            if level == 0:
                raise input_error(current, f"cannot be listed ({error.strerror})", fix="give a directory") from None
            continue
        if (count := count + len(entries)) > MAX_LISTED:
            raise input_error(folder, f"holds more than {MAX_LISTED:,} files", fix="give a directory further down")
        if level and ("report.json", False) in entries and any(name.endswith(".lyrdb") for name, _ in entries):
            continue
        for name, is_dir in entries:
            if is_dir and level < depth:
                pending.append((current / name, level + 1))
            elif not is_dir and (kind := kind_of(Path(name))):
                found[kind].append(current / name)
    return found


def _uncommented(path: Path) -> str:
    return re.sub(r'"[^"]*"|#[^\n]*', " ", read_text(path))


@dataclass(frozen=True)
class DefFacts:
    top: str
    masters: frozenset[str]
    track_layers: frozenset[str]
    site_pitch_um: dict[str, float]


def design_name(def_file: Path) -> str:
    """From the head of the file, as the whole may be large."""
    name = re.search(r"(?m)^[^#\n]*?\bDESIGN\s+(\S+)\s*;", next(_growing_heads(def_file), ""))
    return name[1] if name else plain_name(def_file).stem


def _growing_heads(path: Path) -> Iterator[str]:
    """Ever more of the start of a file. Its reader says what is wrong with it, if it is wanted at all."""
    head = b""
    with suppress(OSError, EOFError, zlib.error), path.open("rb") as raw:
        file = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        while len(head) < MAX_HEAD_BYTES and (chunk := file.read(HEAD_BYTES + len(head))):
            head += chunk
            yield head.replace(b"\0", b"").decode("latin-1")


def def_facts(path: Path) -> DefFacts:
    text = _uncommented(path)
    start = re.search(r"COMPONENTS\s+\d+\s*;", text)
    end = re.search(r"END\s+COMPONENTS", text)
    head = text[: start.start()] if start else text
    components = text[start.start() : end.start()] if start and end else ""
    top = re.search(r"\bDESIGN\s+(\S+)\s*;", head)
    units = re.search(r"MICRONS\s+([1-9]\d{0,8})", head)
    rows = re.findall(r"\bROW\s+\S+\s+(\S+)[^;]{0,200}?\sSTEP\s+([1-9]\d{0,8})", head) if units else []
    tracks = re.findall(r"\bTRACKS\s[^;]{0,200}?\sLAYER\s([^;]*)", head)
    return DefFacts(
        top=top[1] if top else "",
        masters=frozenset(re.findall(r";\s*-\s+\S+\s+([^\s;]+)", components)),
        track_layers=frozenset(layer for layers in tracks for layer in layers.split()),
        site_pitch_um={site: int(step) / int(units[1]) for site, step in rows if units},
    )


@dataclass(frozen=True)
class LefFacts:
    macros: frozenset[str]
    routing_layers: frozenset[str]
    site_width_um: dict[str, float]
    has_core_cells: bool


def lef_facts(path: Path) -> LefFacts:
    text = _uncommented(path)
    # "MACRO" also opens a property's definition, whose second word is a type.
    macros = re.findall(r"MACRO\s+([^\s;]+)\s+(?!STRING\b|REAL\b|INTEGER\b)(?=\S)", text)
    head = text[: text.rfind("ROUTING") + len("ROUTING")]
    layers = re.findall(r"LAYER\s+([^\s;]+)\s+TYPE\s+ROUTING", head)
    sites = re.findall(r"SITE\s+([^\s;]+)\s+(?:(?:CLASS|SYMMETRY)[^;]{0,40};\s*){0,2}SIZE\s+(\d*\.?\d+)", text)
    widths_um = {name: float(width) for name, width in sites}
    has_core_cells = bool(re.search(r"MACRO\s+\S+\s+CLASS\s+(?:CORE|core)", text))
    return LefFacts(frozenset(macros), frozenset(layers), widths_um, has_core_cells)


@dataclass(frozen=True)
class LibertyFacts:
    name: str = ""
    supply_v: float = 0.0
    first_cells: frozenset[str] = frozenset()


def liberty_facts(path: Path) -> LibertyFacts:
    """From the head of a Liberty file: a PDK holds gigabytes of corners, and the head tells the library."""
    for text in _growing_heads(path):
        if cells := re.findall(r'cell(?<!\wcell)\s*\(\s*"?([^\s"()]+)"?\s*\)\s*\{', text):
            name = re.search(r'library\s*\(\s*"?([^\s"()]+)"?\s*\)\s*\{', text)
            supply = re.search(r'nom_voltage\s*:\s*"?(\d{0,4}\.?\d{1,20})', text)
            return LibertyFacts(name[1] if name else "", float(supply[1]) if supply else 0.0, frozenset(cells))
    return LibertyFacts()


def gds_cells(path: Path) -> frozenset[str]:
    data = read_bytes(path)
    records = re.finditer(rb"\x00\x1c\x05\x02.{24}(..)\x06\x06", data, re.DOTALL)  # BGNSTR, then STRNAME
    names = (data[found.end() : found.end() + int.from_bytes(found[1]) - 4] for found in records)
    return frozenset(name.rstrip(b"\0").decode("latin-1") for name in names)


def verilog_names(path: Path) -> tuple[set[str], set[str]]:
    """The modules that a file defines, and every word in it."""
    text = re.sub(r"//[^\n]*|/\*.*?(?:\*/|\Z)", " ", read_text(path), flags=re.DOTALL)
    modules = {escaped or plain for escaped, plain in re.findall(r"\bmodule\s+(?:\\(\S+)|([\w$]+))", text)}
    return modules, {word.lstrip("\\") for word in set(re.findall(r"\\\S+|[\w$]+", text))}


def configured_names(paths: list[Path], fixed: dict[str, str]) -> set[str]:
    """The file names that a flow's `config.mk` or `config.tcl` mentions, with plain variables filled in. Never run.

    The files do not change the variables in `fixed`.
    """
    text = re.sub(r"#[^\n]*", "", "\n".join(read_text(path) for path in paths))
    pattern = r'(?:(\w+)[ \t]*[?:]?=|set[ \t]+::env\((\w+)\))[ \t]*"?([\w.]{1,80})"?[ \t\r]*$'
    variables = {make or tcl: value for make, tcl, value in reversed(re.findall(pattern, text, re.MULTILINE))}
    variables |= fixed
    text = re.sub(r"\$(?:::env)?[({](\w+)[)}]", lambda found: variables.get(found[1], "x"), text)
    return {word for word in re.findall(r"[\w.+-]+", text) if kind_of(Path(word))}
