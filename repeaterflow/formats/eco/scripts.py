"""The change as Tcl, for those who apply it in their own tool.

Each script is that tool's procedures (the Tcl files beside this one), then the same list of calls to them.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from importlib.resources import files

from repeaterflow.formats.def_.writer import placement_status
from repeaterflow.model.change import Changes, NetChange, NewCell
from repeaterflow.model.design import KIND, PATCH, PORT, VIA, VIA_AT, WIDTH, WIRE, Design, N, Pin, oriented

SCRIPT_NAMES = ("eco_openroad.tcl", "eco_innovus.tcl", "eco_primetime.tcl")
ORIENT_NAMES = ("R0", "R90", "R180", "R270", "MY", "MX90", "MX", "MY90")  # in the order of design.ORIENTS

LEGEND = """
# The change. Names have no escapes; a pin is an instance and a pin name, and a port has {} for its instance.
# Lengths are in microns, and places are lower left corners. Each repeater goes in just before the sinks listed after
# it, which are all the design's own pins behind it. NET is a new name, or {} and then the name of an old net.
# SEATED is {NAME CELL X Y ORIENTATION NEIGHBOUR SUPPLIES REGION}.
# SUPPLIES lists each supply pin with its net; a pin that it leaves out is connected as on the neighbour.
#   rf_remove_filler NAME
#   rf_row SITE X Y ORIENTATION SITES STEP HEIGHT
#   rf_via NAME {LAYER X1 Y1 X2 Y2}...
#   rf_supply_wire SUPPLY LAYER X1 Y1 X2 Y2
#   rf_supply_via SUPPLY VIA X Y
#   rf_reconnect {PIN PIN_ON_THE_NET_THAT_IT_JOINS}...
#   rf_remap NAME CELL {OLD_PIN NEW_PIN ...}
#   rf_resize NAME CELL
#   rf_move SEATED
#   rf_remove_buffer NAME INPUT_PIN OUTPUT_PIN
#   rf_net DRIVER {NET}
#   rf_buffer or rf_inverter SEATED {INPUT_PIN NET} {OUTPUT_PIN NET} SINK...
#   rf_diode SEATED PIN PIN_ON_ITS_NET
#   rf_add_filler SEATED
#   rf_fix SEATED
"""


def eco_scripts(design: Design, changes: Changes) -> dict[str, str]:
    """Each script's text, by its file name."""
    old, calls = design.instances, ["rf_begin"]
    calls += [f"rf_remove_filler {tcl_word(old.names[index])}" for index in changes.removed_fillers]
    calls += _island_calls(design, changes)
    calls += _reconnect_calls(design, changes)
    calls += _remap_calls(design, changes)
    for cell in changes.replaced:
        if cell.name not in changes.complemented and cell.master != old.macro_of(cell.name).name:
            calls.append(f"rf_resize {tcl_word(cell.name)} {tcl_word(cell.master)}")
        calls.append(f"rf_move {_cell(design, replace(cell, neighbour='', region=''))}")
    for index in changes.removed_buffers:
        pins = [pin for pin in old.masters[old.master[index]].pins.values() if not pin.is_supply]
        ends = [pin.name for pin in sorted(pins, key=lambda pin: pin.direction == "OUTPUT")]
        calls.append(" ".join(map(tcl_word, ["rf_remove_buffer", old.names[index], *ends])))
    for change in changes.nets:
        calls += _net_calls(design, change)
    for cell in changes.added_fillers:
        calls.append(f"rf_add_filler {_cell(design, cell)}")
        if placement_status(design.tech.macros[cell.master]) == "FIXED":
            calls.append(f"rf_fix {_cell(design, cell)}")
    listing = LEGEND + "\n".join([*calls, "rf_end", ""])
    return {
        name: files(__package__).joinpath(name.removeprefix("eco_")).read_text("ascii") + listing
        for name in SCRIPT_NAMES
    }


def tcl_word(text: str) -> str:
    """`text` as one word of a command or a list, in which nothing is substituted."""
    if re.fullmatch(r"[\w./:-]+", text, re.ASCII):
        return text
    if not re.search(r"[{}\\\x00-\x1f]", text):
        return "{" + text + "}"
    return re.sub(r"[^\w\x80-\xff]", lambda special: f"\\{ord(special[0]):03o}", text)


def _list(*words: str) -> str:
    return "{" + " ".join(map(tcl_word, words)) + "}"


def _um(design: Design, *lengths: float) -> list[str]:
    return [f"{length / design.tech.dbu_per_um:.12g}" for length in lengths]


def _island_calls(design: Design, changes: Changes) -> Iterator[str]:
    tech = design.tech

    def call(*words: str) -> str:
        return " ".join(map(tcl_word, words))

    for row in changes.rows:
        origin, sizes = _um(design, row.x, row.y), _um(design, row.step, tech.sites[row.site][1])
        yield call("rf_row", row.site, *origin, ORIENT_NAMES[row.orient], str(row.count), *sizes)
    # Not every tool can turn a via, so a turned one is defined under a name of its own.
    vias = (rows[rows[:, KIND] == VIA_AT][:, [VIA, WIDTH]].tolist() for rows in changes.supply_wiring.values())
    via_names = {}
    for via, orient in sorted({(via, orient) for used in vias for via, orient in used}):
        via_names[via, orient] = tech.vias[via].name + (f"_{ORIENT_NAMES[orient]}" if orient != N else "")
        if tech.vias[via].from_def or orient != N:
            shapes = ((tech.layers[shape[0]].name, oriented(shape[1:], orient)) for shape in tech.vias[via].shapes)
            rects = (_list(name, *_um(design, *rect)) for name, rect in shapes)
            yield " ".join([call("rf_via", via_names[via, orient]), *rects])
    for net, rows in changes.supply_wiring.items():
        for _, kind, layer, x1, y1, x2, y2, width, ext1, ext2, via, _ in rows.tolist():
            if kind == VIA_AT:
                yield call("rf_supply_via", net, via_names[via, width], *_um(design, x1, y1))
            elif kind == PATCH:
                yield call("rf_supply_wire", net, tech.layers[layer].name, *_um(design, x1, y1, x2, y2))
            elif kind == WIRE:
                (x1, y1, ext1), (x2, y2, ext2) = sorted([(x1, y1, ext1), (x2, y2, ext2)])
                half = width / 2
                along_x, along_y = (
                    (x1 - ext1, y1 - half, x2 + ext2, y2 + half),
                    (x1 - half, y1 - ext1, x2 + half, y2 + ext2),
                )
                rect = along_x if y1 == y2 else along_y
                yield call("rf_supply_wire", net, tech.layers[layer].name, *_um(design, *rect))


def _cell(design: Design, cell: NewCell) -> str:
    x_um, y_um = _um(design, cell.x, cell.y)
    place = map(tcl_word, (cell.name, cell.master, x_um, y_um, ORIENT_NAMES[cell.orient], cell.neighbour))
    supplies = _list(*(word for pair in cell.supplies for word in pair))
    return "{" + " ".join([*place, supplies, tcl_word(cell.region)]) + "}"


def _reconnect_calls(design: Design, changes: Changes) -> list[str]:
    """One call for all, as each net is told by a pin that it had in the input, which may be about to leave it."""
    moves = []
    for pin, reconnection in changes.reconnected.items():
        pins = design.nets[reconnection.net].pins
        if pin not in pins:
            # A pin of the same cell, or else of the same module, has the net at the right level of a hierarchy.
            module = pin[0].rpartition("/")[0]
            beside = min(pins, key=lambda it: (it[0] != pin[0], it[0].rpartition("/")[0] != module, it[0] == PORT))
            moves.append(f"{{{_list(*pin)} {_list(*beside)}}}")
    return [" \\\n    ".join(["rf_reconnect", *moves])] if moves else []


def _remap_calls(design: Design, changes: Changes) -> list[str]:
    """A tool may have to make the instance anew, so the cells are looked up again afterwards."""
    calls = []
    for cell in changes.replaced:
        if output := changes.complemented.get(cell.name):
            pins = [pin.name for pin in design.instances.macro_of(cell.name).pins.values() if not pin.is_supply]
            pin_map = [name for pin in pins for name in (pin, output.new if pin == output.old else pin)]
            calls.append(f"rf_remap {tcl_word(cell.name)} {tcl_word(cell.master)} {_list(*pin_map)}")
    return [*calls, "rf_begin"] if calls else []


def _net_calls(design: Design, change: NetChange) -> list[str]:
    """From the driver outwards, so that no call names a cell or net that the tool made and may have named otherwise."""
    new = {cell.name for cell in change.new_cells}
    inputs = {name: (at, pin) for at, piece in enumerate(change.pieces) for name, pin in piece.pins[1:] if name in new}
    behind: list[list[Pin]] = [[pin for pin in piece.pins[1:] if pin[0] not in new] for piece in change.pieces]
    for at in reversed(range(len(change.repeaters))):
        behind[inputs[change.repeaters[at].name][0]] += behind[at + 1]
    old_names = {design.nets[net].name for net in change.old_nets}
    names = [("", piece.name) if piece.name in old_names else (piece.name,) for piece in change.pieces]
    calls = [f"rf_net {_list(*change.pieces[0].pins[0])} {_list(*names[0])}"]
    for piece, cell in enumerate(change.repeaters, 1):
        (feeder, input_pin), output_pin = inputs[cell.name], change.pieces[piece].pins[0][1]
        ends = f"{_list(input_pin, *names[feeder])} {_list(output_pin, *names[piece])}"
        head = f"{'rf_inverter' if cell.inverts else 'rf_buffer'} {_cell(design, cell)} {ends}"
        calls.append(" \\\n    ".join([head, *(_list(*sink) for sink in behind[piece])]))
    diodes = {cell.name for cell in change.diodes}
    for cell in change.diodes:
        piece, pin = inputs[cell.name]
        others = (other for other in change.pieces[piece].pins if other[0] not in diodes)
        beside = min(others, key=lambda other: (other[0] in new, other[0] == PORT))
        calls.append(f"rf_diode {_cell(design, cell)} {tcl_word(pin)} {_list(*beside)}")
    return calls
