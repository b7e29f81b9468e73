"""A port keeps a diode on its own net, and barred or kept cells are obeyed. The written DEF is the judge."""

import re
import shutil

import pytest
from edited_block import DEF, VERILOG, components, copy_cell, edited, swap
from support import SAMPLES

import repeaterflow
from repeaterflow.editing.draft import Refusal
from repeaterflow.editing.insert_repeaters import InsertRepeaters
from repeaterflow.editing.journal import Journal
from repeaterflow.editing.layout import Layout
from repeaterflow.model.route import PlannedRepeater
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.nets.assembly import circuit_of
from repeaterflow.project.loading import load

BLOCK = SAMPLES / "signoff_block"


@pytest.fixture
def block(tmp_path):
    """The port `request` has its diode a millimetre away. The block's own wires need none, and a second kind exists."""
    block = shutil.copytree(BLOCK, tmp_path / "block")
    for path in block.glob("pdk/**/*.*lef"):
        text = path.read_text().replace("ANTENNAAREARATIO 400", "ANTENNAAREARATIO 9000")
        path.write_text(re.sub(r"(?s)MACRO DIODE\n.*?END DIODE\n", with_twin, text))
    for path in block.glob("pdk/**/*.lib"):
        path.write_text(re.sub(r"(?s)  cell \(DIODE\).*?\n  }\n", with_twin, path.read_text()))
    (sdc,) = block.glob("final/**/*.sdc")
    sdc.write_text(sdc.read_text() + "set_driving_cell -lib_cell BUF_X1 -pin Y [get_ports request]\n")
    return block


def with_twin(found):
    return found[0] + found[0].replace("DIODE", "OTHER_DIODE")


def run(block, **settings):
    """The port's entry in the report, and the masters on its net afterwards."""
    out = block / "out"
    report = repeaterflow.run(block / "final", pdk=[block / "pdk"], output=out, net=["request"], jobs=1, **settings)
    text = next(out.glob("*.def")).read_text()
    pins = next(net for net in re.findall(r"- \S+\s+(\([^+;]*)", text) if "( PIN request )" in net)
    masters = [components(text)[name][0] for name in re.findall(r"\( (\S+) \S+ \)", pins) if name != "PIN"]
    return next(net for net in report.nets if net.name == "request"), masters


def test_no_repeater_parts_a_port_from_its_diode(block):
    entry, masters = run(block)
    assert "DIODE" in masters and not entry.repeaters


@pytest.mark.parametrize("route", [True, False])
def test_the_port_gets_a_new_diode_where_cells_may_be_added(block, route):
    entry, masters = run(block, resize=True, route=route)
    assert entry.repeaters and sorted(masters) == sorted(["DIODE", entry.repeaters[0].cell])


def test_a_barred_diode_is_not_added_although_the_design_has_one(block):
    entry, masters = run(block, resize=True, dont_use=["DIODE"])
    assert entry.repeaters and "OTHER_DIODE" in masters and "DIODE" not in masters


def test_with_all_diodes_barred_the_net_is_left_alone(block):
    entry, masters = run(block, resize=True, dont_use=["*DIODE"])
    assert "DIODE" in masters and not entry.repeaters


def test_the_journal_refuses_a_place_that_it_did_not_offer(block):

    lefs = tuple(sorted(block.glob("pdk/**/*.*lef"), key=lambda path: "MACRO" in path.read_text()))
    liberty = tuple(block.glob("pdk/**/*tt*.lib"))
    files = DesignFiles(def_file=next(block.glob("final/def/*.def")), lef=lefs, liberty=liberty)
    circuit = circuit_of(load(files, with_netlist=False), Settings())
    net = [each.name for each in circuit.design.nets].index("request")
    route, places = circuit.route(net, 100_000)
    edit = InsertRepeaters(net, route, (PlannedRepeater(places[3], "BUF_X2", "A", "Y", "r"),))
    refusal = Journal(Layout(circuit, None, wired=True)).apply([edit])
    assert isinstance(refusal, Refusal) and refusal.reason == "a port would lose its antenna diode: request"


def new_masters(design, out):
    before = components((design / DEF).read_text())
    return {cell[0] for name, cell in components((out / DEF).read_text()).items() if name not in before}


def test_a_barred_filler_is_not_added_where_another_exists(tmp_path):
    twin = copy_cell("FILL1", "OTHER_FILL", liberty=None)
    design = edited(tmp_path / "in", twin)
    repeaterflow.run(design, output=tmp_path / "out", dont_use=["FILL*", "DECAP*"], jobs=1)
    assert {name for name in new_masters(design, tmp_path / "out") if "_X" not in name} == {"OTHER_FILL"}


def test_a_filler_that_the_netlist_keeps_does_not_give_way(tmp_path):
    design = edited(tmp_path / "plain")
    repeaterflow.run(design, output=tmp_path / "first", jobs=1)
    before = components((design / DEF).read_text())
    gone = sorted(before.keys() - components((tmp_path / "first" / DEF).read_text()).keys())
    marks = [swap(VERILOG, f"{before[name][0]} {name} ", f"(* keep *) {before[name][0]} {name} ") for name in gone]
    repeaterflow.run(edited(tmp_path / "marked", *marks), output=tmp_path / "second", jobs=1)
    assert gone and set(gone) <= components((tmp_path / "second" / DEF).read_text()).keys()
