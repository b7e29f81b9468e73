"""What a cell does, in a form that is equal for all sizes of one gate."""

from collections.abc import Hashable, Iterator

from repeaterflow.formats.liberty.cell import SPECIAL_BY_ATTRIBUTE, STATE_GROUPS
from repeaterflow.formats.liberty.function import truth_table
from repeaterflow.formats.liberty.syntax import Group, arguments, unquoted

PIN_GROUPS = ("pin", "bus", "bundle")
FUNCTIONS = frozenset(
    """function three_state state_function x_function next_state clocked_on clocked_on_also clear preset enable
    enable_also data_in""".split()  # noqa: SIM905
)
# These must be the same to the letter.
TRAITS = frozenset(SPECIAL_BY_ATTRIBUTE) | frozenset(
    """direction driver_type is_analog bus_type members clear_preset_var1 clear_preset_var2 table internal_node
    input_map signal_type pg_type related_power_pin related_ground_pin level_shifter_type retention_cell is_macro_cell
    isolation_cell_enable_pin level_shifter_enable_pin""".split()  # noqa: SIM905
)


def pin_names(cell: Group) -> frozenset[str]:
    return frozenset(name for pin in cell.groups(*PIN_GROUPS) for name in arguments(pin.heading))


def behaviour(cell: Group) -> frozenset[Hashable] | None:
    """None unless the Liberty file says what each output does."""
    outputs = [
        pin for pin in cell.groups(*PIN_GROUPS) if unquoted(pin.attributes.get("direction", "")) in ("output", "inout")
    ]
    if not outputs or not all({"function", "state_function"} & pin.attributes.keys() for pin in outputs):
        return None
    facts = list(_facts(cell, ()))
    return None if any(value is None for _, _, value in facts) else frozenset(facts)


def _facts(group: Group, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], str, Hashable]]:
    yield path, "", ""
    for name, value in group.attributes.items():
        if name in FUNCTIONS:
            yield path, name, truth_table(unquoted(value))
        elif name in TRAITS and (text := " ".join(unquoted(value).split())) != "false":
            yield path, name, text
    for child in group.groups(*PIN_GROUPS, *STATE_GROUPS, "pg_pin", "test_cell"):
        names = arguments(child.heading)
        if child.kind not in PIN_GROUPS:  # its arguments name one thing together
            names = [",".join(names)]
        for name in names:
            yield from _facts(child, (*path, child.kind, name))
