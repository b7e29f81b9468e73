"""The change as Tcl, for those who apply it in their own tool.

Each script is that tool's procedures (the Tcl files beside this one), then the same list of calls to them.
"""

import re
from importlib.resources import files

from repeaterflow.model.change import Changes, NetChange, NewCell
from repeaterflow.model.design import Design, Pin

SCRIPT_NAMES = ("eco_openroad.tcl", "eco_innovus.tcl", "eco_primetime.tcl")
ORIENT_NAMES = ("R0", "R90", "R180", "R270", "MY", "MX90", "MX", "MY90")  # in the order of design.ORIENTS

LEGEND = """
# The change. Names have no escapes; a pin is an instance and a pin name, and a port has {} for its instance.
# Places are lower left corners in microns. Each repeater goes in just before the sinks listed after it, which are all
# the design's own pins behind it. A net name of {} stands for the name that the net had.
# SEATED is {NAME CELL X Y ORIENTATION NEIGHBOUR SUPPLIES REGION}.
# SUPPLIES lists each supply pin with its net; a pin that it leaves out is connected as on the neighbour.
#   rf_remove_filler NAME
#   rf_net DRIVER
#   rf_buffer or rf_inverter SEATED {INPUT_PIN NET} {OUTPUT_PIN NET} SINK...
#   rf_add_filler SEATED
"""


def eco_scripts(design: Design, changes: Changes) -> dict[str, str]:
    """Each script's text, by its file name."""
    calls = ["rf_begin"]
    calls += [f"rf_remove_filler {tcl_word(design.instances.names[index])}" for index in changes.removed_fillers]
    for change in changes.nets:
        calls += _net_calls(design, change)
    calls += [f"rf_add_filler {_cell(design, cell)}" for cell in changes.added_fillers]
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


def _cell(design: Design, cell: NewCell) -> str:
    x_um, y_um = (f"{value / design.tech.dbu_per_um:.12g}" for value in (cell.x, cell.y))
    place = map(tcl_word, (cell.name, cell.master, x_um, y_um, ORIENT_NAMES[cell.orient], cell.neighbour))
    supplies = _list(*(word for pair in cell.supplies for word in pair))
    return "{" + " ".join([*place, supplies, tcl_word(cell.region)]) + "}"


def _net_calls(design: Design, change: NetChange) -> list[str]:
    """From the driver outwards, so that no call names a cell or net that the tool made and may have named otherwise."""
    new = {cell.name for cell in change.repeaters}
    inputs = {name: (at, pin) for at, piece in enumerate(change.pieces) for name, pin in piece.pins[1:] if name in new}
    behind: list[list[Pin]] = [[pin for pin in piece.pins[1:] if pin[0] not in new] for piece in change.pieces]
    for at in reversed(range(len(change.repeaters))):
        behind[inputs[change.repeaters[at].name][0]] += behind[at + 1]
    names = ["" if piece.name == design.nets[change.net].name else piece.name for piece in change.pieces]
    calls = [f"rf_net {_list(*change.pieces[0].pins[0])}"]
    for piece, cell in enumerate(change.repeaters, 1):
        (feeder, input_pin), output_pin = inputs[cell.name], change.pieces[piece].pins[0][1]
        ends = f"{_list(input_pin, names[feeder])} {_list(output_pin, names[piece])}"
        head = f"{'rf_inverter' if cell.inverts else 'rf_buffer'} {_cell(design, cell)} {ends}"
        calls.append(" \\\n    ".join([head, *(_list(*sink) for sink in behind[piece])]))
    return calls
