"""Random edits of every kind on the routed sample, written out, and judged by the referee and by reading them again."""

import json
import random
import re
import subprocess
import sys

import pytest
from edited_block import BLOCK, DEF, LIBERTY, SDC, SPEF, VERILOG, and_gate, append, edited
from move_cell import MoveCell
from netlists import write_def
from support import shared, tool

import repeaterflow as rf
from repeaterflow.editing.bypass_buffers import BypassBuffers, earlier_stages
from repeaterflow.editing.complement_gate import ComplementGate
from repeaterflow.editing.final_check import failing
from repeaterflow.editing.insert_repeaters import InsertRepeaters
from repeaterflow.editing.journal import Journal
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.patch import Transaction
from repeaterflow.editing.remove_buffer import RemoveBuffer
from repeaterflow.editing.resize_cell import ResizeCell
from repeaterflow.editing.signals import edited_roots, merged_roots, signal_now
from repeaterflow.editing.swap_pins import SwapPins
from repeaterflow.formats.spef.writer import spef_parts
from repeaterflow.formats.verilog.writer import write_verilog
from repeaterflow.goals.net_entry import timed
from repeaterflow.goals.survey import signal_as_it_is
from repeaterflow.model.route import PlannedRepeater
from repeaterflow.model.settings import Settings
from repeaterflow.nets.assembly import circuit_of
from repeaterflow.nets.pins import pin_name
from repeaterflow.project.discovery.design_files import find_files
from repeaterflow.project.loading import load

BUFFERS = ["BUF_X1", "BUF_X2", "BUF_X4", "BUF_X8"]


def opened(folder, wired=True, pdk=BLOCK, **options):
    settings = Settings(pdk=(pdk,), resize=True)
    loaded = load(find_files(folder, settings), with_netlist=True)
    return loaded, Journal(
        Layout(circuit_of(loaded, settings), loaded.netlist, wired=wired, may_change=True, **options)
    )


def written(folder, loaded, journal):
    design, changes = journal.layout.design, journal.changes()
    folder.mkdir()
    (folder / DEF).write_text(write_def(loaded.def_file, changes))
    (folder / VERILOG).write_text("".join(write_verilog(loaded.netlist, design, changes)))
    (folder / SPEF).write_text("".join(spef_parts(loaded.spef, design, changes)))
    (folder / SDC).write_text((BLOCK / SDC).read_text())
    return folder


def random_reconnection(layout, rng):
    gate = f"gate{rng.randrange(4)}"
    if rng.random() < 0.25:
        return ComplementGate(gate, "AND2_X1", rng.choice(["INV_X1", "INV_X4"]))
    sinks = [(gate, "A"), (gate, "B"), (f"toggle{rng.randrange(4)}", "CK"), ("select", "CK")]
    bypasses = [BypassBuffers(pin, driver) for pin in sinks for driver in earlier_stages(layout, pin)]
    return rng.choice([SwapPins(gate, (("A", "B"),)), *rng.sample(bypasses, min(len(bypasses), 2))])


def random_edit(layout, rng):
    if rng.random() < 0.3:
        return random_reconnection(layout, rng)
    names = dict.fromkeys([*layout.design.instances.names, *layout.floor.changed])
    buffers = [name for name in names if not layout.is_removed(name) and layout.macro(name).name in BUFFERS]
    name, kind = rng.choice(buffers), rng.random()
    if kind < 0.3:
        return RemoveBuffer(name)
    if kind < 0.6:
        return ResizeCell(name, rng.choice(BUFFERS))
    if kind < 0.7:
        x, y, _ = layout.position(name)
        return MoveCell(name, x + rng.randint(-3000, 3000), y + rng.randint(-1, 1) * layout.sites.row_height)
    net = layout.net_of((name, "A"))
    route, places = layout.route(net, 20_000)
    (fresh,) = layout.fresh_repeater_names(net, 1)
    return InsertRepeaters(net, route, (PlannedRepeater(rng.choice(places or [0]), "BUF_X2", "A", "Y", fresh),))


def delays_ps(circuit, signal):
    return dict(zip(map(pin_name, signal.sinks), timed(signal.tree, circuit.cells.bank).elmore_ps.tolist()))


@pytest.fixture(scope="module")
def pdk(tmp_path_factory):
    return edited(tmp_path_factory.mktemp("pdk") / "block", and_gate())


@pytest.fixture(scope="module")
def buffered(pdk, tmp_path_factory):
    """The sample after a run, so that it has old repeaters as well as other buffers."""
    out = tmp_path_factory.mktemp("buffered") / "out"
    rf.run(pdk, output=out, jobs=1, use=tuple(BUFFERS))
    return out


@pytest.fixture(scope="module", params=range(2))
def reworked(pdk, buffered, tmp_path_factory, request):
    (loaded, journal), rng = opened(buffered, pdk=pdk, clocks=True), random.Random(request.param)
    journal.apply([RemoveBuffer("lane[0].drive")])
    for _ in range(70):
        journal.apply([random_edit(journal.layout, rng)])
    changes = journal.changes()
    assert changes.replaced and changes.removed_buffers and changes.repeaters and merged_roots(journal.layout)
    assert any(on.was != pin[1] for pin, on in changes.reconnected.items())
    assert changes.complemented
    assert any(on.bypassed for on in changes.reconnected.values())
    assert not failing(journal, changes)
    return journal.layout, written(tmp_path_factory.mktemp("reworked") / "out", loaded, journal)


def test_the_referee_finds_no_fault(pdk, buffered, reworked):
    tool("yosys")
    checks = "logic,verilog,placement,connectivity,power,rules,parasitics"
    command = [sys.executable, "-B", shared("referee"), buffered, reworked[1], "--pdk", pdk, "--only", checks]
    verdict = subprocess.run([*command, "--edits", "--json"], capture_output=True, text=True)
    assert json.loads(verdict.stdout)["faults"] == {check: [] for check in checks.split(",")}


def is_proved_equivalent(one, other, liberty):
    """Between the registers, whose pins become ports. The cells' functions are Yosys's own reading of the library."""
    script = ""
    for name, netlist in (("gold", one), ("gate", other)):
        text = re.sub(r",\s*\.V(DD|SS)\(\w+\)", "", netlist.read_text())
        text = re.sub(r"\n\s*(FILL\d+|TAP|DIODE) [^;]*;", "", text).replace("inout", "input")
        (path := other.parent / f"{name}.txt").write_text(text)
        script += f"read_liberty -ignore_miss_func {liberty}; read_verilog {path}; hierarchy -top routed_block; "
        script += f"expose -evert routed_block/t:DFF_X1; flatten; design -stash {name}; "
    script += "design -copy-from gold -as gold routed_block; design -copy-from gate -as gate routed_block; "
    script += "miter -equiv -flatten -make_assert gold gate miter; sat -prove-asserts miter"
    run = subprocess.run([tool("yosys"), "-p", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return "no model found: SUCCESS" in run.stdout


def test_yosys_proves_the_logic_unchanged(pdk, reworked, tmp_path):
    netlist = reworked[1] / VERILOG
    assert is_proved_equivalent(pdk / VERILOG, netlist, pdk / LIBERTY)
    (tmp_path / VERILOG).write_text(netlist.read_text().replace("INV_X", "BUF_X"))
    assert not is_proved_equivalent(pdk / VERILOG, tmp_path / VERILOG, pdk / LIBERTY)


def test_each_signal_has_the_delays_that_its_files_give(pdk, reworked):
    layout, out = reworked
    anew = opened(out, pdk=pdk)[1].layout
    for root in edited_roots(layout):
        signal = signal_as_it_is(anew.circuit, anew.net_of(layout.output_now(layout.circuit.driver(root))))[0]
        assert delays_ps(layout.circuit, signal_now(layout, root)) == pytest.approx(
            delays_ps(anew.circuit, signal), 1e-3
        )


def test_a_net_that_is_joined_to_a_port_takes_its_name():
    _, journal = opened(BLOCK)
    layout = journal.layout
    feeding, driven = (layout.net_of(("lane[0].drive", pin)) for pin in "AY")
    built = journal.apply([RemoveBuffer("lane[0].drive")])
    (change,) = journal.changes().nets
    assert (change.net, change.merged) == (feeding, (driven,)) and layout.family(driven) == feeding
    assert [piece.name for piece in change.pieces] == [layout.design.nets[driven].name]
    assert built.area_um2 < 0 and layout.is_removed("lane[0].drive")
    journal.undo(built)
    assert layout.net_of(("lane[0].drive", "Y")) == driven


@pytest.mark.parametrize(
    ("line", "may_resize"),
    [
        ("set_dont_touch [get_cells {lane[0].drive}]", False),
        ("set_false_path -through [get_pins {lane[0].drive/Y}]", True),
    ],
)
def test_a_buffer_that_the_sdc_names_stays(tmp_path, line, may_resize):
    _, journal = opened(edited(tmp_path / "block", append(SDC, line + "\n")))
    assert not isinstance(journal.apply([RemoveBuffer("lane[0].drive")]), Transaction)
    assert isinstance(journal.apply([ResizeCell("lane[0].drive", "BUF_X4")]), Transaction) == may_resize


@pytest.mark.parametrize("clocks", [False, True])
def test_the_clock_tree_changes_only_on_request(clocks):
    _, journal = opened(BLOCK, clocks=clocks)
    assert isinstance(journal.apply([ResizeCell("clock_root", "BUF_X8")]), Transaction) == clocks
    assert not failing(journal, journal.changes())


def test_a_buffer_does_not_become_an_inverter_or_a_gate():
    _, journal = opened(BLOCK)
    for master in ("INV_X2", "NAND2_X1", "NO_SUCH_CELL"):
        assert master in journal.apply([ResizeCell("lane[0].drive", master)]).reason
