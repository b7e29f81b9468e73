"""The library cells that compute the inverse of a gate's function, from the same inputs."""

from repeaterflow.formats.liberty.function import TruthTable, truth_table
from repeaterflow.formats.liberty.symmetry import is_plain_logic
from repeaterflow.model.library import Cell, CellPin
from repeaterflow.nets.circuit import Circuit


def sole_output(circuit: Circuit, master: str) -> CellPin | None:
    """Of a plain gate that has one output and several inputs."""
    cell = circuit.library.cell(master)
    if cell is None or not is_plain_logic(cell) or len(cell.pins) < 3:
        return None
    outputs = [pin for pin in cell.pins.values() if pin.direction == "output"]
    return outputs[0] if len(outputs) == 1 else None


def complements_of(circuit: Circuit, master: str) -> list[str]:
    """The masters with the same pins but for their output, which is the inverse."""
    macros = circuit.design.tech.macros
    cell = circuit.library.cell(master)
    output = sole_output(circuit, master)
    if master not in macros or cell is None or output is None or (table := _full_table(cell, output)) is None:
        return []
    inputs, bits = table
    inverse = inputs, bits ^ ((1 << (1 << len(inputs))) - 1)
    kept_pins = macros[master].pins.keys() - {output.name}
    found = []
    for name, macro in macros.items():
        if len(macro.pins) != len(kept_pins) + 1 or not kept_pins < macro.pins.keys():
            continue
        other = circuit.library.cell(name)
        other_output = sole_output(circuit, name)
        if other is None or other_output is None or macro.pins.keys() - kept_pins != {other_output.name}:
            continue
        if not other.dont_touch and _full_table(other, other_output) == inverse:
            found.append(name)
    return found


def _full_table(cell: Cell, output: CellPin) -> TruthTable | None:
    """None unless the function names every input and nothing else."""
    table = truth_table(output.function)
    return table if table and set(table[0]) == cell.pins.keys() - {output.name} else None
