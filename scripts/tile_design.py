"""Tiles a routed design into one larger design, for benchmarks.

    python scripts/tile_design.py DESIGN OUT COLUMNS ROWS --pdk DIR

Each copy's instances, nets and ports get a prefix such as `t7_`. The copies share their supply nets, in name only, and
their clocks. The netlist must be one module with its ports declared in its body. Groups, scan chains, the gcell grid
and a SPEF's coordinates and lists of supplies are left out.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.formats.def_.file import DefFile, split_sections
from repeaterflow.formats.def_.reader import read_def
from repeaterflow.formats.lef.syntax import Source, cleaned
from repeaterflow.formats.text import read_text

# In a template, these mark the place of a copy's prefix and the numbers that grow by its x, y and name map offsets.
PREFIX, X, Y, INDEX = "\0", "\1", "\2", "\3"
POINT = r"\(\s+(-?\d+|\*)\s+(-?\d+|\*)(?=\s+(?:\d+\s+)?\))"
VERILOG_WORD = re.compile(r"\.\s*(?:\\\S+|[\w$]+)|\d*'\w+|\d+|\\\S+|[A-Za-z_][\w$]*")
VERILOG_KEYWORDS = {"input", "output", "inout", "wire", "tri", "assign", "signed", "supply0", "supply1"}


@dataclass(frozen=True)
class Tile:
    number: int
    x: int
    y: int

    @property
    def prefix(self) -> str:
        return f"t{self.number}_"


def copies(template: str, tiles: list[Tile], map_size: int = 0) -> Iterator[str]:
    marked = re.compile(f"([{X}{Y}{INDEX}])(-?\\d+)")
    found = marked.findall(template)
    kinds, values = np.array([ord(kind) for kind, _ in found], int), np.array([int(value) for _, value in found], int)
    form = marked.sub("%d", template.replace("%", "%%"))
    for tile in tiles:
        offsets = np.array([0, tile.x, tile.y, tile.number * map_size])
        yield (form % tuple((values + offsets[kinds]).tolist())).replace(PREFIX, tile.prefix)


def lay_out(file: DefFile, columns: int, rows: int) -> list[Tile]:
    """Tiles lie on one grid of sites, two rows apart so that shapes on their edges keep their spacing."""
    design = file.design
    width, height = design.tech.sites[design.rows[0].site] if design.rows else (design.tech.grid,) * 2
    left, bottom, right, top = design.die
    pitch_x = math.ceil((right - left + 2 * height) / width) * width
    pitch_y = math.ceil((top - bottom + 2 * height) / (2 * height)) * 2 * height
    return [Tile(j * columns + i, i * pitch_x, j * pitch_y) for j in range(rows) for i in range(columns)]


def shifted(text: str, before: str = "") -> str:
    def point(match: re.Match[str]) -> str:
        lead, x, y = match.groups()
        return f"{lead}( {x if x == '*' else X + x} {y if y == '*' else Y + y}"

    return re.sub(f"({before}){POINT}", point, text)


class DefTiler:
    def __init__(self, file: DefFile, tiles: list[Tile], supplies: set[str]) -> None:
        self.file, self.tiles, self.supplies = file, tiles, supplies
        self.text = split_sections(Source(file.path, file.text), cleaned(file.text))

    def renamed(self, name: str) -> str:
        return name if self.file.spelling.plain(name) in self.supplies else PREFIX + name

    def parts(self) -> Iterator[str]:
        lone = [statement for _, statement in self.text.lone]
        placed = ("DIEAREA", "ROW", "TRACKS", "GCELLGRID")
        yield from (f"{statement};\n" for statement in lone if not statement.upper().startswith(placed))
        yield from self.once("PROPERTYDEFINITIONS")
        left, bottom, right, top = self.file.design.die
        yield f"DIEAREA ( {left} {bottom} ) ( {right + self.tiles[-1].x} {top + self.tiles[-1].y} ) ;\n"
        rows = "".join(f"{statement};\n" for statement in lone if statement.upper().startswith("ROW"))
        yield from copies(re.sub(r"(?im)^ROW\s+(\S+\s+\S+)\s+(\S+)\s+", rf"ROW {PREFIX}\1 {X}\2 {Y}", rows), self.tiles)
        for _, axis, start, *rest in (
            statement.split() for statement in lone if statement.upper().startswith("TRACKS")
        ):
            for offset in sorted({tile.x if axis.upper() == "X" else tile.y for tile in self.tiles}):
                yield f"TRACKS {axis} {int(start) + offset} {' '.join(rest)} ;\n"
        for name in ("VIAS", "STYLES", "NONDEFAULTRULES"):
            yield from self.once(name)
        for name in ("REGIONS", "COMPONENTS", "PINS", "BLOCKAGES", "FILLS", "SPECIALNETS", "NETS"):
            if name in self.text.sections:
                yield from self.section(name)
        yield "END DESIGN\n"

    def once(self, name: str) -> Iterator[str]:
        if section := self.text.sections.get(name):
            yield f"{name} {self.file.text[section.count[0] : section.end]}\nEND {name}\n"

    def section(self, name: str) -> Iterator[str]:
        each, shared = [], []
        for _, statement in self.text.statements(name):
            statement = shifted(statement, r"(?:PLACED|FIXED|COVER)\s+" if name == "PINS" else "")
            statement = re.sub(
                r"(\+\s+(?:NET|REGION|COMPONENT)\s+)(\S+)", lambda m: m[1] + self.renamed(m[2]), statement
            )
            if name in ("BLOCKAGES", "FILLS"):
                each.append(statement)
                continue
            head, own_name, body = re.fullmatch(r"(\s*-\s+)(\S+)(.*)", statement, re.DOTALL).groups()
            if self.renamed(own_name) == own_name:
                shared.append(head + own_name + (self.shared_port(body) if name == "PINS" else self.shared_net(body)))
            else:
                each.append(head + PREFIX + own_name + (self.with_pins_renamed(body) if "NETS" in name else body))
        yield f"{name} {len(each) * len(self.tiles) + len(shared)} ;"
        yield from (f"{statement};" for statement in shared)
        yield from copies("".join(f"{statement};" for statement in each), self.tiles)
        yield f"\nEND {name}\n"

    def with_pins_renamed(self, body: str) -> str:
        def pin(match: re.Match[str]) -> str:
            return f"( PIN {self.renamed(match[2])}" if match[1] == "PIN" else f"( {PREFIX}{match[1]} {match[2]}"

        pins, plus, rest = split_head(body)
        return re.sub(r"\(\s+(\S+)\s+(\S+)", pin, pins) + plus + rest

    def shared_port(self, body: str) -> str:
        first_shape = re.search(r"\+\s+(PORT|LAYER|POLYGON|VIA)\s", body)
        if not first_shape:
            return body
        shapes = ("" if first_shape[1] == "PORT" else "+ PORT ") + body[first_shape.start() :]
        return body[: first_shape.start()] + "\n      ".join(copies(shapes, self.tiles))

    def shared_net(self, body: str) -> str:
        pins, plus, rest = split_head(body)
        once, each = [], []
        for pin in re.finditer(r"\(\s+(\S+)\s+(\S+)[^)]*\)", pins):
            is_shared = pin[1] == "*" or (pin[1] == "PIN" and self.renamed(pin[2]) == pin[2])
            (once if is_shared else each).append(f"\n      {pin[0]}")
        attribute = r"\+\s+(?:USE|SOURCE|WEIGHT|NONDEFAULTRULE|VOLTAGE)\s+\S+\s*"
        listed = "".join(once) + "".join(copies(self.with_pins_renamed("".join(each)), self.tiles))
        wiring = "\n      ".join(copies(re.sub(attribute, "", plus + rest), self.tiles))
        return f"{listed} {' '.join(re.findall(attribute, plus + rest))} {wiring}"


def split_head(body: str) -> tuple[str, str, str]:
    """A net's pins, the plus that ends them, and the rest."""
    plus = re.search(r"(?<=\s)\+(?=\s+(?!\s|SYNTHESIZED))", body)
    return (body[: plus.start()], "+", body[plus.end() :]) if plus else (body, "", "")


def verilog_parts(path: Path, tiles: list[Tile], supplies: set[str]) -> Iterator[str]:
    text = re.sub(r"(\\\S+)|//[^\n]*|/\*.*?\*/|\(\*.*?\*\)|`[^\n]*", r"\1", read_text(path), flags=re.DOTALL)
    module = re.fullmatch(r"\s*module\s+(\S+?)\s*\(([^;]*)\)\s*;(.*)\bendmodule\s*", text, re.DOTALL)
    if not module or "endmodule" in module[3] or re.search(r"\b(input|output|inout)\s", module[2]):
        raise input_error(path, "is not one module with its ports declared in its body", fix="flatten it first")

    def renamed(match: re.Match[str]) -> str:
        word = match[0]
        if word[0] in ".'0123456789" or word in VERILOG_KEYWORDS or word in supplies:
            return word
        return f"\\{PREFIX}{word[1:]}" if word[0] == "\\" else PREFIX + word

    ports = [VERILOG_WORD.sub(renamed, port.strip()) for port in module[2].split(",")]
    names = [port for port in ports if PREFIX not in port]
    names += copies(" ,\n    ".join(port for port in ports if PREFIX in port), tiles)
    yield f"module {module[1]} (" + " ,\n    ".join(names) + " );"
    each = []
    for statement in module[3].split(";")[:-1]:
        first, rest = re.fullmatch(r"(\s*(?:\\\S+|[\w$]+))(.*)", statement, re.DOTALL).groups()
        statement = first + VERILOG_WORD.sub(renamed, rest) + ";"
        if PREFIX in statement:
            each.append(statement)
        else:
            yield statement
    yield from copies("".join(each), tiles)
    yield "\nendmodule\n"


def spef_parts(path: Path, tiles: list[Tile], supplies: set[str]) -> Iterator[str]:
    text = re.sub(r"(?m)^\*(?:N|POWER_NETS|GROUND_NETS) .*\n|[ \t]\*C[ \t]+\S+[ \t]+\S+", "", read_text(path))
    cells = set(re.findall(r"\*D\s+(\*\d+)", text))
    shared = set(supplies)
    sections: dict[str, list[str]] = {"": [], "*NAME_MAP": [], "*PORTS": [], "*D_NET": []}
    section, map_size = "", 0

    def renamed(name: str) -> str:
        return name if name in shared else f"*{INDEX}{name[1:]}" if name[0] == "*" else PREFIX + name

    for words in filter(None, map(str.split, text.splitlines())):
        section = words[0] if words[0] in sections else section
        if words in (["*NAME_MAP"], ["*PORTS"]) or words[0].startswith("//"):
            continue
        if not section:
            sections[""].append(" ".join(words))
            continue
        if section == "*NAME_MAP":
            map_size = max(map_size, int(words[0][1:]))
            shared |= set(words) if words[0] in cells or words[1] in supplies else set()
            words = [renamed(word) for word in words]
        elif section == "*PORTS":
            words[0] = renamed(words[0])
        else:
            last = 2 if words[0][0] == "*" else len(words) - 1
            words[1:last] = map(renamed, words[1:last])
        sections[section].append(" ".join(words))
    yield "\n".join(sections.pop("")) + "\n"
    nets = sections.pop("*D_NET")
    for title, lines in sections.items():
        if lines:
            yield f"\n{title}\n" + "".join(f"{line}\n" for line in lines if PREFIX not in line and INDEX not in line)
            yield from copies(
                "".join(f"{line}\n" for line in lines if PREFIX in line or INDEX in line), tiles, map_size
            )
    yield from copies("\n" + "\n".join(nets) + "\n", tiles, map_size)


def sdc_parts(path: Path, tiles: list[Tile], supplies: set[str]) -> Iterator[str]:
    """Each query asks for its objects in every tile."""

    def in_every_tile(match: re.Match[str]) -> str:
        if match[2][0] in "$[":
            raise input_error(path, f"the query {match[0]} is computed", fix="use an SDC from write_sdc")
        names = match[2].strip('{}"').split()
        return f"{match[1]}{{{' '.join(tile.prefix + name for tile in tiles for name in names)}}}"

    query = r"(\[get_(?:ports?|pins?|cells?|nets?)\s+(?:-\w+\s+)*)(\{[^}]*\}|\"[^\"]*\"|(?:\[\d+\]|[^\s\]])+)"
    yield re.sub(query, in_every_tile, read_text(path))


def files_in(folders: list[Path], *extensions: str) -> list[Path]:
    paths = sorted(path for folder in folders for path in folder.iterdir())
    return [path for path in paths if path.name.lower().removesuffix(".gz").endswith(extensions)]


def tile_design(design: Path, out: Path, columns: int, rows: int, pdks: list[Path]) -> None:
    layouts = files_in([design], ".def")
    if len(layouts) != 1:
        raise input_error(design, f"holds {len(layouts)} DEF files", fix="keep exactly one there")
    if out.exists() and any(out.iterdir()):
        raise input_error(out, "is not empty", fix="choose a new directory")
    file = read_def(layouts[0], files_in([design, *pdks], ".lef", ".tlef"))
    signals = {net.name for net in file.design.nets if net.use not in ("POWER", "GROUND")}
    supplies = ({net.name for net in file.design.nets} | set(file.design.special_names)) - signals
    tiles = lay_out(file, columns, rows)
    outputs = {layouts[0]: DefTiler(file, tiles, supplies).parts()}
    for extension, parts in ((".v", verilog_parts), (".spef", spef_parts), (".sdc", sdc_parts)):
        outputs |= {path: parts(path, tiles, supplies) for path in files_in([design], extension)}
    for path in files_in([design], ".lef", ".tlef", ".lib", ".tcl", ".toml"):
        outputs[path] = iter([read_text(path)])
    out.mkdir(parents=True, exist_ok=True)
    for path, texts in outputs.items():
        with (out / path.name.removesuffix(".gz")).open("w", encoding="latin-1", newline="") as target:
            # The DEF's strings come with their blanks and semicolons hidden.
            restore = str.maketrans("\x7f\xff", " ;") if path == layouts[0] else {}
            target.writelines(text.translate(restore) if '"' in text else text for text in texts)


FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command(help=__doc__)
@click.argument("design", type=FOLDER)
@click.argument("out", type=click.Path(file_okay=False, path_type=Path))
@click.argument("columns", type=click.IntRange(min=1))
@click.argument("rows", type=click.IntRange(min=1))
@click.option("--pdk", "pdks", type=FOLDER, multiple=True, help="A directory with the LEF files.")
def main(design: Path, out: Path, columns: int, rows: int, pdks: tuple[Path, ...]) -> None:
    try:
        tile_design(design, out, columns, rows, list(pdks))
    except RepeaterFlowError as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
