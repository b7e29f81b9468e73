"""Pins swapped, and sinks taken from an earlier stage, on the routed sample."""

import pytest
from edited_block import BLOCK, DEF, SDC, VERILOG, append, edited, swap
from test_sample_edits import opened, written

from repeaterflow.editing.bypass_buffers import BypassBuffers, earlier_stages
from repeaterflow.editing.final_check import failing
from repeaterflow.editing.insert_repeaters import InsertRepeaters
from repeaterflow.editing.patch import Transaction
from repeaterflow.editing.remove_buffer import RemoveBuffer
from repeaterflow.editing.swap_pins import SwapPins
from repeaterflow.goals.optimiser.masters import Masters
from repeaterflow.goals.optimiser.timing_graph import TimingGraph
from repeaterflow.model.change import Changes
from repeaterflow.model.design import PORT
from repeaterflow.model.route import PlannedRepeater
from repeaterflow.model.settings import Settings

SWAP = SwapPins("gate0", (("A", "B"),))
CHAIN = "- s + START select Q + ORDERED gate0 ( IN A ) ( OUT Y ) toggle0 + STOP PIN grant ;"
CLOCK_PORT = (PORT, "clk")


def done(journal, *edits):
    built = journal.apply(edits)
    assert isinstance(built, Transaction), built
    return built


def net_name(layout, pin):
    return layout.design.nets[layout.net_of(pin)].name


def early_clock(layout):
    """For the register that is nearest to the root of the clock tree."""
    x, y, _ = layout.position("clock_root")
    pins = [pin for pin in layout.pins(layout.net_of(("clock_root", "Y"))) if pin[1] == "CK"]
    distances = {pin: abs(layout.position(pin[0])[0] - x) + abs(layout.position(pin[0])[1] - y) for pin in pins}
    return BypassBuffers(min(pins, key=distances.get), CLOCK_PORT)


def with_repeaters(journal, *masters):
    """In series, near the driver of the net `enable`."""
    layout = journal.layout
    net = layout.net_of(("select", "Q"))
    route, places = layout.route(net, 20_000)
    names = layout.fresh_repeater_names(net, len(masters))
    planned = tuple(PlannedRepeater(places[0], master, "A", "Y", name) for master, name in zip(masters, names))
    done(journal, InsertRepeaters(net, route, planned))
    return names


@pytest.mark.parametrize("wired", [True, False])
def test_a_swap_trades_the_nets_and_leaves_no_trace_when_it_is_taken_back(wired):
    _, journal = opened(BLOCK, wired=wired)
    layout = journal.layout
    built = done(journal, SWAP)
    assert (net_name(layout, ("gate0", "A")), net_name(layout, ("gate0", "B"))) == ("state0", "enable")
    assert built.area_um2 == 0 and not failing(journal, journal.changes())
    back = done(journal, SWAP)
    assert not journal.changes().reconnected and net_name(layout, ("gate0", "A")) == "enable"
    assert journal.undo(built) == [built, back] and journal.changes() == Changes()


def test_the_files_agree_on_the_new_connections(tmp_path):
    loaded, journal = opened(BLOCK, clocks=True)
    early = early_clock(journal.layout)
    done(journal, SWAP, early)
    assert not failing(journal, journal.changes())
    anew = opened(written(tmp_path / "out", loaded, journal))[1].layout
    assert [net_name(anew, pin) for pin in (("gate0", "A"), ("gate0", "B"), early.pin)] == ["state0", "enable", "clk"]
    for name in ("state0", "enable", "clk", "clock_tree"):
        (net,) = (number for number, entry in enumerate(anew.design.nets) if entry.name == name)
        assert anew.netlist.obstacle(anew.design.nets[net]) == ""
        assert anew.circuit.parasitics(net).pins.keys() == set(anew.design.nets[net].pins)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (append(SDC, "set_case_analysis 1 [get_pins gate0/A]\n"), "the SDC names it"),
        (append(SDC, "set_dont_touch [get_nets enable]\n"), "don't touch"),
        (append(SDC, "set_dont_touch [get_cells gate0]\n"), "don't touch"),
        (swap(VERILOG, "NAND2_X1 gate0", "(* keep *) NAND2_X1 gate0"), "dont_touch"),
        (swap(DEF, "gate0 NAND2_X1 + PLACED", "gate0 NAND2_X1 + FIXED"), "FIXED"),
        (swap(DEF, "END DESIGN", f"SCANCHAINS 1 ;\n{CHAIN}\nEND SCANCHAINS\nEND DESIGN"), "scan chain"),
    ],
)
def test_protected_pins_are_not_swapped(tmp_path, change, reason):
    _, journal = opened(edited(tmp_path / "block", change))
    assert reason in journal.apply([SWAP]).reason


def test_only_equivalent_pins_are_swapped():
    _, journal = opened(BLOCK, clocks=True)
    for edit in (SwapPins("toggle0", (("CK", "D"),)), SwapPins("gate0", (("A", "Y"),))):
        assert "not equivalent" in journal.apply([edit]).reason


def test_a_clock_is_taken_earlier_only_on_request_and_past_no_buffer_that_the_sdc_names(tmp_path):
    _, journal = opened(BLOCK)
    assert not isinstance(journal.apply([early_clock(journal.layout)]), Transaction)
    named = append(SDC, "set_clock_latency 0.1 [get_pins clock_root/Y]\n")
    _, journal = opened(edited(tmp_path / "block", named), clocks=True)
    assert not isinstance(journal.apply([early_clock(journal.layout)]), Transaction)


def test_a_sink_passes_inverters_only_in_pairs():
    _, journal = opened(BLOCK)
    first, _ = with_repeaters(journal, "INV_X2", "INV_X4")
    assert list(earlier_stages(journal.layout, ("gate0", "A"))) == [("select", "Q")]
    assert "no earlier stage" in journal.apply([BypassBuffers(("gate0", "A"), (first, "Y"))]).reason


def test_a_sink_is_not_put_on_another_signal():
    _, journal = opened(BLOCK)
    with_repeaters(journal, "BUF_X2")
    assert "no earlier stage" in journal.apply([BypassBuffers(("gate0", "A"), ("toggle1", "Q"))]).reason


def test_a_buffer_keeps_its_last_sink_and_can_still_be_removed():
    _, journal = opened(BLOCK, wired=False)
    (name,) = with_repeaters(journal, "BUF_X2")
    edits = [BypassBuffers((f"gate{number}", "A"), ("select", "Q")) for number in range(4)]
    done(journal, *edits[:3])
    assert "only sink" in journal.apply(edits[3:]).reason
    done(journal, RemoveBuffer(name))
    (change,) = journal.changes().nets
    assert sorted(change.pieces[0].pins) == sorted(journal.layout.design.nets[change.net].pins)


def graph_of(layout):
    return TimingGraph(layout, Masters(layout, [layout.circuit.library], Settings()), [True] * len(layout.design.nets))


def by_name(graph):
    """Each sink's signal, the arcs, and what each clock pin shifts."""
    sinks = graph.logic.sinks
    names = [graph.signals.design.nets[root].name for root in graph.logic.roots]
    signals = {pin: names[graph.arrays.slot_node[2 * graph.sink_of[pin]] // 2] for pin in sinks}
    arcs = zip(graph.arrays.arc_slot, graph.arrays.arc_node)
    shifts = {pin: graph.clock_shift(pin) for pin in sinks if signals[pin] in ("clk", "clock_tree")}
    return (
        signals,
        {(sinks[slot // 2], slot % 2, names[node // 2], node % 2) for slot, node in arcs},
        {pin: {(sinks[slot // 2], sign) for slot, sign in zip(*shift)} for pin, shift in shifts.items()},
    )


def test_the_timing_graph_is_as_if_it_were_made_of_the_output(tmp_path):
    loaded, journal = opened(BLOCK, clocks=True)
    graph = graph_of(journal.layout)
    first = by_name(graph)
    sinks = graph.logic.sinks
    early = early_clock(journal.layout)
    built = done(journal, SWAP, early)
    old_numbers = graph.follow(journal.layout.reconnected)
    assert sinks[old_numbers[graph.sink_of[early.pin]]] == early.pin
    assert sinks[old_numbers[graph.sink_of["gate0", "B"]]] == ("gate0", "A")
    assert first != by_name(graph) == by_name(graph_of(opened(written(tmp_path / "out", loaded, journal))[1].layout))
    journal.undo(built)
    graph.follow(journal.layout.reconnected)
    assert by_name(graph) == first
