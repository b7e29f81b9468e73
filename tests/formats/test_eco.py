"""The ECO scripts, replayed in tclsh against stand-ins for each tool's commands."""

import random
import subprocess
from collections import defaultdict
from dataclasses import replace

import pytest
from netlists import (
    MACROS,
    expected_groups,
    expected_masters,
    groups,
    make_design,
    random_change,
    random_edits,
    random_reconnections,
)
from support import ROOT, tool

from repeaterflow.formats.eco.scripts import eco_scripts
from repeaterflow.formats.text import write_text
from repeaterflow.model.change import Changes, NewCell
from repeaterflow.model.design import FS, PORT

AWKWARD = ["u[0].ff", "a/b$x", "[exit]", "open{", "}close", 'quo"te;', "st*r?", "-dash", "#hash", "caf\xe9", "a(1)"]


def awkward_design():
    masters = dict.fromkeys(AWKWARD, "GATE") | {"ram[1]": "RAM", "fill[0]": "FILL", "tap": "TAP"}
    nets = {
        "in[0]": [(PORT, "in[0]"), (PORT, "through"), ("ram[1]", "D[1]"), *((name, "A") for name in AWKWARD)],
        "n[3]$": [(AWKWARD[3], "Y"), *((name, "B") for name in AWKWARD)],
        "out[1]": [("ram[1]", "Q[0]"), (PORT, "out[1]"), ("ram[1]", "D[0]")],
        "left": [(AWKWARD[0], "Y"), ("ram[1]", "D[2]")],
        "power": [("tap", "VDD")],
    }
    return make_design(masters, nets, {"in[0]": "INPUT", "through": "OUTPUT", "out[1]": "OUTPUT"})


def changes_for(design, rng):
    nets = []
    while len(nets) < 3:
        change = random_change(design, len(nets), rng)
        if all(len(piece.pins) > 1 for piece in change.pieces):
            change.repeaters = [
                replace(cell, x=rng.randrange(10**7), y=-5, orient=FS, neighbour="tap")
                if rng.random() < 0.5
                else replace(cell, master="INV", inverts=True, orient=FS, neighbour="tap")
                for cell in change.repeaters
            ]
            nets.append(change)
    return Changes(nets, [design.instances.index["fill[0]"]], [NewCell("refill", "FILL", 400, 3200, FS, "tap")])


def replay(program, design, changes, folder):
    """What the stand-ins print, by kind. They hold names with escaped brackets, as the tools do."""

    def escaped(name):
        return name.replace("[", "\\[").replace("]", "\\]")

    def pin_words(pin):
        return ("port", pin[1]) if pin[0] == PORT else ("pin", f"{escaped(pin[0])}/{pin[1]}")

    rows = [("master", m.name, *(word for p in m.pins.values() for word in (p.name, p.use))) for m in MACROS]
    rows += [("cell", escaped(name), design.instances.macro_of(name).name) for name in design.instances.names]
    rows += [("port", name) for name in design.ports]
    rows += [("net", escaped(net.name), *(w for pin in net.pins for w in pin_words(pin))) for net in design.nets]
    lines = (" ".join([kind, *(word.encode("latin-1").hex() for word in words)]) for kind, *words in rows)
    (folder / "design").write_text("\n".join(lines))
    write_text(folder / "eco.tcl", eco_scripts(design, changes)[f"eco_{program}.tcl"])
    command = [tool("tclsh"), ROOT / "tests" / "eco_stand_ins.tcl", program, folder / "design", folder / "eco.tcl"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    printed = defaultdict(list)
    for line in run.stdout.splitlines():
        kind, *words = (bytes.fromhex(word).decode("latin-1").replace("\\", "") for word in line.split(" "))
        printed[kind].append(words)
    return printed


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("program", ["openroad", "innovus", "primetime"])
def test_replaying_gives_the_same_netlist(program, seed, tmp_path):
    design = awkward_design()
    changes = changes_for(design, random.Random(seed))
    printed = replay(program, design, changes, tmp_path)
    nets = defaultdict(set)
    for net, cell, pin in printed["pin"]:
        nets[net].add((cell, pin))
    powered = {cell for cell, _ in nets.pop("power")}
    assert groups(nets.values()) == expected_groups(design, changes)

    cells = {name: rest for name, *rest in printed["cell"]}
    assert all(cells[cell.name][0] == cell.master for cell in changes.repeaters)
    if program != "primetime":
        assert "fill[0]" not in cells
        for cell in changes.repeaters + changes.added_fillers:
            _, x_um, y_um, orientation = cells[cell.name]
            assert (float(x_um), float(y_um), orientation) == (cell.x / 1000, cell.y / 1000, "MX")
    if program == "openroad":
        assert all(nets[piece.name] == set(piece.pins) for change in changes.nets for piece in change.pieces)
        assert powered == {"tap", "refill", *(cell.name for cell in changes.repeaters)}
        assert printed["wired"] == [["left"], ["power"]]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("program", ["openroad", "innovus", "primetime"])
@pytest.mark.parametrize("edits", [random_edits, random_reconnections])
def test_replaying_edits_of_old_cells(program, seed, edits, tmp_path):
    masters = dict.fromkeys(AWKWARD[:3], "BUF") | dict.fromkeys(AWKWARD[3:], "GATE") | {"tap": "TAP"}
    nets = {
        "in[0]": [(PORT, "in[0]"), (AWKWARD[0], "A"), (AWKWARD[3], "A")],
        "n[3]$": [(AWKWARD[0], "Y"), (AWKWARD[1], "A"), *((name, "B") for name in AWKWARD[3:])],
        "m": [(AWKWARD[1], "Y"), (AWKWARD[4], "A")],
        "o": [(AWKWARD[4], "Y"), (AWKWARD[2], "A")],
        "out[1]": [(AWKWARD[2], "Y"), (PORT, "out[1]"), (AWKWARD[5], "A")],
        "power": [("tap", "VDD")],
    }
    design = make_design(masters, nets, {"in[0]": "INPUT", "out[1]": "OUTPUT"})
    changes = edits(design, random.Random(seed))
    printed, nets = replay(program, design, changes, tmp_path), defaultdict(set)
    for net, cell, pin in printed["pin"]:
        nets[net].add((cell, pin))
    del nets["power"]
    assert groups(nets.values()) == expected_groups(design, changes)
    assert {name: master for name, master, *_ in printed["cell"]} == expected_masters(design, changes)
    if program != "primetime":
        places = {name: place for name, _, *place in printed["cell"]}
        assert all(places[cell.name] == ["1.2", "3.2", "MX"] for cell in changes.replaced)
    if program == "openroad":
        assert all(nets[piece.name] == set(piece.pins) for change in changes.nets for piece in change.pieces)


@pytest.mark.parametrize("program", ["openroad", "innovus", "primetime"])
def test_an_empty_change_changes_nothing(program, tmp_path):
    design = awkward_design()
    printed = replay(program, design, Changes(), tmp_path)
    assert [name for name, _ in printed["cell"]] == design.instances.names
    assert len(printed["wired"]) == len(design.nets)


@pytest.mark.parametrize("program", ["openroad", "innovus"])
def test_a_new_tap_is_fixed_and_a_new_filler_is_not(program, tmp_path):
    added = [NewCell("new_tap", "TAP", 400, 3200, FS, "tap"), NewCell("refill", "FILL", 800, 3200, FS, "tap")]
    assert replay(program, awkward_design(), Changes(added_fillers=added), tmp_path)["fixed"] == [["new_tap"]]
