"""Lists files by kind, and takes the quick looks into them that tell variants apart. Nothing here parses in full."""

import gzip
import os
import re
import zlib
from collections import defaultdict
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
KIND_BY_NAME = {"setrc.tcl": "set_rc", "tech.toml": "tech", "config.mk": "flow_config", "config.tcl": "flow_config"}
MAX_LISTED = 500_000
LIBERTY_HEAD_BYTES = 1 << 18
MAX_LIBERTY_HEADER_BYTES = 1 << 24

Listing = defaultdict[str, list[Path]]


def plain_name(path: Path) -> Path:
    """The file's name without a `.gz`."""
    return Path(path.stem if path.suffix.lower() == ".gz" else path.name)


def kind_of(path: Path) -> str | None:
    name = plain_name(path)
    return KIND_BY_NAME.get(name.name.lower()) or KIND_BY_SUFFIX.get(name.suffix.lower())


def is_def(path: Path) -> bool:
    """Whether a DEF file is given in place of a design's directory."""
    return kind_of(path) == "def_file" and os.path.isfile(path)  # noqa: PTH113  (Path.is_file raises on a long name)


def project_of(def_file: Path) -> Path:
    """The folder that holds a DEF's other views: its own, or the one above `def/`."""
    folder = def_file.absolute().parent if def_file.parent.name in ("", "..") else def_file.parent
    return folder.parent if folder.name.lower() == "def" else def_file.parent


def list_files(folder: Path, depth: int = 0) -> Listing:
    """The files in `folder` and down to `depth` levels below it. Hidden ones and our own outputs are passed over."""
    found: Listing = defaultdict(list)
    pending, seen, count = [(folder, 0)], set(), 0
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


def lef_facts(path: Path) -> LefFacts:
    text = _uncommented(path)
    # "MACRO" also opens a property's definition, whose second word is a type.
    macros = re.findall(r"MACRO\s+([^\s;]+)\s+(?!STRING\b|REAL\b|INTEGER\b)(?=\S)", text)
    head = text[: text.rfind("ROUTING") + len("ROUTING")]
    layers = re.findall(r"LAYER\s+([^\s;]+)\s+TYPE\s+ROUTING", head)
    sites = re.findall(r"SITE\s+([^\s;]+)\s+(?:(?:CLASS|SYMMETRY)[^;]{0,40};\s*){0,2}SIZE\s+(\d*\.?\d+)", text)
    return LefFacts(frozenset(macros), frozenset(layers), {name: float(width) for name, width in sites})


def first_liberty_cells(path: Path) -> frozenset[str]:
    """The cells at the head of a Liberty file: a PDK holds gigabytes of corners, and the head tells the library."""
    head = b""
    try:
        with path.open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            while len(head) < MAX_LIBERTY_HEADER_BYTES and (chunk := file.read(LIBERTY_HEAD_BYTES + len(head))):
                head += chunk
                if cells := re.findall(rb'cell(?<!\wcell)\s*\(\s*"?([^\s"()]+)"?\s*\)\s*\{', head.replace(b"\0", b"")):
                    return frozenset(cell.decode("latin-1") for cell in cells)
    except (OSError, EOFError, zlib.error):
        pass  # the reader says what is wrong with it, if it is wanted at all
    return frozenset()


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


def configured_names(paths: list[Path]) -> set[str]:
    """The file names that a flow's `config.mk` or `config.tcl` mentions, with plain variables filled in. Never run."""
    text = re.sub(r"#[^\n]*", "", "\n".join(read_text(path) for path in paths))
    pattern = r'(?:(\w+)[ \t]*[?:]?=|set[ \t]+::env\((\w+)\))[ \t]*"?([\w.]{1,80})"?[ \t\r]*$'
    variables = {make or tcl: value for make, tcl, value in reversed(re.findall(pattern, text, re.MULTILINE))}
    text = re.sub(r"\$(?:::env)?[({](\w+)[)}]", lambda found: variables.get(found[1], "x"), text)
    return {word for word in re.findall(r"[\w.+-]+", text) if kind_of(Path(word))}
