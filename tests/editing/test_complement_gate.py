"""A gate replaced by its complement and an inverter, on the routed sample."""

import pytest
from edited_block import SDC, VERILOG, and_gate, append, edited, swap
from test_reconnecting import SWAP, done, net_name
from test_sample_edits import opened, written

from repeaterflow.editing.bypass_buffers import earlier_stages
from repeaterflow.editing.complement_gate import ComplementGate
from repeaterflow.editing.final_check import failing
from repeaterflow.editing.remove_buffer import RemoveBuffer
from repeaterflow.model.change import Changes
from repeaterflow.nets.complements import complements_of

REMAP = ComplementGate("gate0", "AND2_X1", "INV_X2")


def opened_with(tmp_path, *edits, **options):
    block = edited(tmp_path / "block", and_gate(), *edits)
    return opened(block, pdk=block, **options)


@pytest.mark.parametrize("wired", [True, False])
def test_the_inverter_takes_over_the_net_and_its_name(tmp_path, wired):
    _, journal = opened_with(tmp_path, wired=wired)
    layout = journal.layout
    built = done(journal, REMAP)
    changes = journal.changes()
    (inverter,) = changes.repeaters
    first, second = layout.net(layout.net_of(("gate0", "Z"))).change.pieces
    assert first.pins == [("gate0", "Z"), (inverter.name, "A")]
    assert (second.name, second.pins) == ("next0", [(inverter.name, "Y"), ("toggle0", "D")])
    assert not failing(journal, changes)
    assert not earlier_stages(layout, ("toggle0", "D"))
    assert "no buffer" in journal.apply([RemoveBuffer(inverter.name)]).reason
    journal.undo(built)
    assert journal.changes() == Changes() and layout.net_of(("gate0", "Z")) < 0


def test_the_files_agree_on_the_new_output(tmp_path):
    loaded, journal = opened_with(tmp_path)
    done(journal, SWAP, REMAP)
    anew = opened(written(tmp_path / "out", loaded, journal), pdk=tmp_path / "block")[1].layout
    assert anew.macro("gate0").name == "AND2_X1" and net_name(anew, ("gate0", "A")) == "state0"
    for net in map(anew.net_of, [("gate0", "Z"), ("toggle0", "D")]):
        assert anew.netlist.obstacle(anew.design.nets[net]) == ""
        assert anew.circuit.parasitics(net).pins.keys() == set(anew.design.nets[net].pins)


def test_only_the_inverse_function_and_an_inverter_will_do(tmp_path):
    _, journal = opened_with(tmp_path)
    assert complements_of(journal.layout.circuit, "NAND2_X1") == ["AND2_X1"]
    assert complements_of(journal.layout.circuit, "BUF_X1") == complements_of(journal.layout.circuit, "DFF_X1") == []
    assert "not its complement" in journal.apply([ComplementGate("gate0", "NAND2_X1", "INV_X2")]).reason
    assert "no inverter" in journal.apply([ComplementGate("gate0", "AND2_X1", "BUF_X2")]).reason
    done(journal, REMAP)
    assert "already" in journal.apply([ComplementGate("gate0", "NAND2_X1", "INV_X2")]).reason


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (append(SDC, "set_false_path -through [get_pins gate0/Y]\n"), "the SDC names it"),
        (append(SDC, "set_dont_touch [get_nets next0]\n"), "don't touch"),
        (swap(VERILOG, "NAND2_X1 gate0", "(* keep *) NAND2_X1 gate0"), "dont_touch"),
    ],
)
def test_a_protected_gate_stays(tmp_path, change, reason):
    _, journal = opened_with(tmp_path, change)
    assert reason in journal.apply([REMAP]).reason
