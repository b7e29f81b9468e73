"""Edited copies of the routed sample. An edit is a function that changes a dict of file name -> text."""

import json
import re
import subprocess
import sys

from support import SAMPLES, shared, tool

BLOCK = SAMPLES / "routed_block"
DEF, VERILOG, SPEF, SDC = (f"routed_block.{extension}" for extension in ("def", "v", "spef", "sdc"))
LEF, TECH_LEF, LIBERTY = "cells.lef", "technology.lef", "cells.lib"
# `request` is long too, but has its diode at the far end, and so gets repeaters only where a diode may be added.
LONG_NETS = {*(f"lane[{lane}].data" for lane in range(4)), "enable", "grant", "pass_in"}
COMPONENT = re.compile(r"^ *- (\S+) (\w+)[^;]*?(?:PLACED|FIXED) \( (\d+) (\d+) \) (\w+)[^;]*;\n", re.MULTILINE)


def edited(folder, *edits):
    files = {path.name: path.read_text() for path in BLOCK.iterdir()}
    for edit in edits:
        edit(files)
    folder.mkdir(parents=True)
    for name, text in files.items():
        (folder / name).write_text(_recounted(text) if name == DEF else text)
    return folder


def _recounted(text):
    section = re.compile(r"^(COMPONENTS|PINS|NETS) \d+ ;(.*?^END \1)", re.MULTILINE | re.DOTALL)
    return section.sub(lambda found: f"{found[1]} {found[2].count(';')} ;{found[2]}", text)


def together(*edits):
    return lambda files: [edit(files) for edit in edits]


def without(*names):
    return lambda files: [files.pop(name) for name in names]


def append(name, text):
    return lambda files: files.update({name: files.get(name, "") + text})


def sub(name, pattern, replacement):
    """`^` and `$` match at every line. The pattern must match, so that no test passes on the unedited sample."""

    def edit(files):
        files[name], count = re.subn(pattern, replacement, files[name], flags=re.MULTILINE)
        assert count, f"{name} has no {pattern}"

    return edit


def swap(name, old, new):
    return sub(name, re.escape(old), lambda _: new)


def copy_cell(old, new, lef=str, liberty=str):
    """Adds a cell to the library. `lef` and `liberty` edit its text; None leaves that view out."""

    def edit(files):
        macro = re.search(rf"(?s)MACRO {old}\n.*?END {old}\n", files[LEF])[0].replace(old, new)
        cell = re.search(rf"(?s)  cell \({old}\).*?\n  }}\n", files[LIBERTY])[0].replace(old, new)
        if lef:
            swap(LEF, "END LIBRARY", lef(macro) + "END LIBRARY")(files)
        if liberty:
            sub(LIBERTY, "^}", lambda _: liberty(cell) + "}")(files)

    return edit


def and_gate():
    """Adds AND2_X1, the complement of the sample's gate. Its output has another name."""

    def liberty(cell):
        cell = re.sub(r'function : "[^"]*"', 'function : "A & B"', cell)
        return cell.replace("pin (Y)", "pin (Z)").replace("negative_unate", "positive_unate")

    return copy_cell("NAND2_X1", "AND2_X1", lef=lambda macro: re.sub(r"(PIN|END) Y\b", r"\1 Z", macro), liberty=liberty)


def far_flop_as(cell, **views):
    """Gives a cell of its own to the flip-flop that `request` ends at and that drives `grant`."""
    return together(
        copy_cell("DFF_X1", cell, **views),
        swap(DEF, "far DFF_X1", f"far {cell}"),
        swap(VERILOG, "DFF_X1 far ", f"{cell} far "),
        lambda files: files.update({SPEF: files[SPEF].replace(" *D DFF_X1", "")}),
    )


def far_flop_as_memory(*, timed):
    """A hard macro with the bus pins D[1:0] and Q[1:0], whose upper bits are open."""

    def as_block(macro):
        upper = "  PIN D[1] DIRECTION INPUT ; END D[1]\n  PIN Q[1] DIRECTION OUTPUT ; END Q[1]\n  OBS"
        macro = re.sub(r"(PIN|END) ([DQ])\n", r"\1 \2[0]\n", macro)
        return macro.replace("CLASS CORE", "CLASS BLOCK").replace("  OBS", upper)

    def with_buses(cell):
        return re.sub(r"pin \(([DQ])\) {", r"bus (\1) { bus_type : two;", cell)

    bus_type = "type (two) { base_type : array; data_type : bit; bit_width : 2; bit_from : 1; bit_to : 0; }\n"

    def rename_in_spef(files):
        far = re.search(r"^(\*\d+) far$", files[SPEF], re.MULTILINE)[1]
        sub(SPEF, rf"({re.escape(far)}:[DQ])\b", r"\1[0]")(files)

    return together(
        far_flop_as("MEMORY", lef=as_block, liberty=with_buses if timed else None),
        swap(LIBERTY, "  cell (BUF_X1)", bus_type + "  cell (BUF_X1)"),
        sub(DEF, r"\( far ([DQ]) \)", r"( far \1[0] )"),
        swap(VERILOG, ".D(request)", ".D({spare_in, request})"),
        swap(VERILOG, ".Q(grant)", ".Q({spare_out, grant})"),
        swap(VERILOG, "wire enable;", "wire enable, spare_in, spare_out;"),
        rename_in_spef,
    )


def components(text):
    """By name: the cell, x and y in nanometres, and the orientation."""
    return {name: (cell, int(x), int(y), orient) for name, cell, x, y, orient in COMPONENT.findall(text)}


def remove_cells(is_removed):
    """`is_removed` takes a cell's name and its x in nanometres."""

    def edit(files):
        gone = {name for name, (cell, x, *_) in components(files[DEF]).items() if is_removed(cell, x)}
        files[DEF] = COMPONENT.sub(lambda found: "" if found[1] in gone else found[0], files[DEF])
        files[VERILOG] = re.sub(
            r"  \w+ (\w+) \(.*\n", lambda found: "" if found[1] in gone else found[0], files[VERILOG]
        )

    return edit


def def_nets(folder):
    """By the name as the DEF spells it: the net's text."""
    text = (folder / DEF).read_text()
    return {entry.split()[1]: entry for entry in text[text.index("\nNETS") : text.index("END NETS")].split(";")[1:-1]}


def buffered(report):
    return {net.name for net in report.nets if net.repeaters}


def entry(report, name):
    return next(net for net in report.nets if net.name == name)


def faults(design, out, only=None):
    """What the referee finds wrong, by check."""
    tool("yosys"), tool("sta")
    command = [sys.executable, "-B", shared("referee"), design, out, "--pdk", design, "--json"]
    done = subprocess.run([*command, *(["--only", only] if only else [])], capture_output=True, text=True)
    assert done.stdout.startswith("{"), done.stderr
    return {check: found for check, found in json.loads(done.stdout)["faults"].items() if found}
