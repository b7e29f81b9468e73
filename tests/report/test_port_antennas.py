"""The ports' antenna figures, and the warning about those that got worse."""

from dataclasses import replace

import numpy as np
import pytest
from edited_block import BLOCK, DEF, LEF, TECH_LEF

from repeaterflow import api
from repeaterflow.drc.port_figures import changed_ports
from repeaterflow.formats.def_.reader import read_def
from repeaterflow.model.change import Changes, NetChange, NewCell, Piece
from repeaterflow.model.design import KIND, LAYER, WIRE, Y1, Y2
from repeaterflow.report.port_antennas import port_antenna_warnings

M3, M4 = 4, 6


@pytest.fixture(scope="module")
def design():
    return read_def(BLOCK / DEF, (BLOCK / TECH_LEF, BLOCK / LEF)).design


def rewired(design, name, keep_pin=lambda pin: True, edit_wiring=lambda rows: rows):
    index = next(index for index, net in enumerate(design.nets) if net.name == name)
    pins = list(filter(keep_pin, design.nets[index].pins))
    return Changes([NetChange(index, [Piece(name, pins, edit_wiring(design.wiring_of(index).copy()))], [])])


def test_a_net_that_is_written_again_as_it_was_has_the_same_figures(design):
    assert changed_ports(design, rewired(design, "request")) == []


def test_a_port_that_lost_its_diode_is_named(design):
    changes = rewired(design, "request", keep_pin=lambda pin: pin[0] != "far_diode")
    (warning,) = port_antenna_warnings(design, changes)
    assert warning.endswith("request (diffusion 0.4 -> 0)")


def test_a_port_that_lost_its_only_gate_is_safer(design):
    changes = rewired(design, "request", keep_pin=lambda pin: pin[0] != "far")
    (port,) = changed_ports(design, changes)
    assert (port.before.gate_um2[M3], port.after.gate_um2[M3]) == (0.12, 0)
    assert port_antenna_warnings(design, changes) == []


def test_a_cell_that_is_replaced_under_its_wires_changes_the_figures(design):
    index = design.instances.index["far_diode"]
    diode = NewCell("far_diode", "DIODE", *(int(it[index]) for it in (design.instances.x, design.instances.y)), 0)
    as_gate = replace(diode, master="BUF_X8", orient=int(design.instances.orient[index]))
    (port,) = changed_ports(design, Changes(replaced=[as_gate]))
    assert port.after.gate_um2[M4] == pytest.approx(0.12 + 0.32) and port.after.diffusion_um2[M4] == 0


def test_a_hop_over_a_higher_layer_keeps_the_driver_off_the_port_until_then(design):
    via34 = next(index for index, via in enumerate(design.tech.vias) if (via.bottom, via.top) == (M3, M4))

    def hop(rows):
        is_trunk = (rows[:, KIND] == WIRE) & (rows[:, LAYER] == M3)
        y = rows[is_trunk][0, Y1]

        def wire(layer, x1, x2):
            return [0, WIRE, layer, x1, y, x2, y, 160, 80, 80, -1, 0]

        vias = [[0, 1, M3, x, y, x, y, 0, 0, 0, via34, 0] for x in (5000, 9000)]
        trunk = [wire(M3, 200, 5000), wire(M4, 5000, 9000), wire(M3, 9000, 1139800)]
        return np.vstack([rows[~is_trunk], trunk, vias]).astype(np.int32)

    (port,) = changed_ports(design, rewired(design, "grant", edit_wiring=hop))
    assert (port.before.diffusion_um2[M3], port.after.diffusion_um2[M3], port.after.diffusion_um2[M4]) == (0.3, 0, 0.3)
    assert port.after.metal_um2[M3] == pytest.approx(4.96 * 0.16, abs=0.1)


def test_more_metal_at_a_port_is_named(design):
    def doubled(rows):
        beside = rows[(rows[:, KIND] == WIRE) & (rows[:, LAYER] == M3)].copy()
        beside[:, [Y1, Y2]] += 100
        return np.vstack([rows, beside])

    (warning,) = port_antenna_warnings(design, rewired(design, "grant", edit_wiring=doubled))
    assert "grant (M3 " in warning


def test_a_run_names_the_feedthrough_that_now_ends_at_a_gate():
    report = api.run(BLOCK, dry_run=True, jobs=1, net=("pass_in",))
    assert report.summary.repeaters
    assert any("antenna figures got worse" in it and "pass_in (gate 0 -> " in it for it in report.warnings)
