"""Which inputs of a gate are equivalent."""

from dataclasses import replace

import pytest

from repeaterflow.formats.liberty.symmetry import swaps_of
from repeaterflow.model.library import Cell, CellPin


def gate(inputs, *functions, **marks):
    pins = [CellPin(name, "input") for name in inputs.split()]
    pins += [CellPin(f"Y{number}", "output", function=function) for number, function in enumerate(functions)]
    return Cell("gate", {pin.name: pin for pin in pins}, **marks)


def spelt(cell):
    return {" ".join(f"{one}={other}" for one, other in swap) for swap in swaps_of(cell)}


@pytest.mark.parametrize(
    ("cell", "swaps"),
    [
        (gate("A B C", "!(A & B & C)"), {"A=B", "A=C", "B=C"}),
        (gate("AN B", "AN | !B"), set()),
        (gate("A1 A2 B", "(A1 A2 + B)'"), {"A1=A2"}),
        (gate("A1 A2 B1 B2", "(A1&A2) | (B1&B2)"), {"A1=A2", "B1=B2", "A1=B1 A2=B2", "A1=B2 A2=B1"}),
        (gate("A0 A1 S", "(A0&!S) | (A1&S)"), set()),
        (gate("A0 A1 A2 A3 S0 S1", "A0&!S0&!S1 | A1&S0&!S1 | A2&!S0&S1 | A3&S0&S1"), {"A1=A2 S0=S1"}),
        (gate("A B C", "A ^ B ^ C", "A&B | A&C | B&C"), {"A=B", "A=C", "B=C"}),
        (gate("A B", "A ^ B", "A & !B"), set()),
        (gate("A B TEST1 TEST2", "A & B"), {"A=B"}),
        (gate("A B", "A & B & STATE"), set()),
        (gate("A B", "A & B", ""), set()),
        (gate("A B", "A & B", is_sequential=True), set()),
        (gate("A B", "A & B", special="isolation"), set()),
    ],
)
def test_the_swaps_of_a_gate(cell, swaps):
    assert spelt(cell) == swaps


def test_groups_of_three_trade_places():
    assert "A1=B1 A2=B2 A3=B3" in spelt(gate("A1 A2 A3 B1 B2 B3", "A1&A2&A3 | B1&B2&B3"))


@pytest.mark.parametrize(
    ("pin", "mark"), [("A", {"is_clock": True}), ("A", {"related_power_pin": "LOW"}), ("Y0", {"is_tristate": True})]
)
def test_a_pin_that_is_more_than_logic_rules_out_swaps(pin, mark):
    cell = gate("A B", "A & B")
    cell.pins[pin] = replace(cell.pins[pin], **mark)
    assert swaps_of(cell) == []
