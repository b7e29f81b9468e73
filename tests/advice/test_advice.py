"""`tech` and `taper`."""

import doctest
import json
from itertools import product

import numpy as np
import pytest
from click.testing import CliRunner
from pytest import approx
from support import SAMPLES, shared

from repeaterflow import advice
from repeaterflow.cli import main


def run(*words, status=0):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def test_docstring_example():
    assert doctest.testmod(advice) == (0, 1)


def test_tech_gives_the_worked_figures():
    layer = json.loads(run("tech", SAMPLES / "long_wire", "--json", "--length", 1000))["layers"]["thin"]
    figures = layer["spacing_um"], layer["width"], layer["delay_ps_per_mm"], layer["break_even_um"]
    assert figures == approx((14.434, 57.735, 277.13, 20.412), abs=0.005)
    assert layer["best_segments"] == 69
    text = run("tech", SAMPLES / "long_wire", "--length", 1000)
    assert all(figure in text for figure in ("8,802.2", "6,403.2", "4,491.2", "4,149.2", "5,006.0", "277.1"))


def test_the_fastest_cell_of_a_fixed_library_is_that_of_a_search():
    result = advice.tech_advice(SAMPLES / "branching_bus")
    layer, spacing_um = result.layers["trunk"], np.linspace(20, 2000, 4000)

    def ps_per_mm(cell):
        ohm, ff = 1.8 * spacing_um, 0.17 * spacing_um
        ohm_ff = cell.resistance_ohm * (ff + cell.input_capacitance_ff) + ohm * (ff / 2 + cell.input_capacitance_ff)
        return min((1000 * cell.intrinsic_ps + ohm_ff) / spacing_um)

    best = min(result.cells, key=ps_per_mm)
    assert (layer.fastest_cell, layer.cell_delay_ps_per_mm) == (best.name, approx(ps_per_mm(best), rel=1e-4))
    assert layer.nearest_cell == "inv_x12"


def test_an_ideal_layer_has_no_optimum_and_layers_alone_no_advice(tmp_path):
    layers = "[layers.ideal]\nresistance_ohm_per_um = 0\ncapacitance_ff_per_um = 1\n"
    (tmp_path / "tech.toml").write_text(layers)
    assert "has no repeater" in run("tech", tmp_path, status=1)
    assert "has no [inverter]" in run("taper", "--input-ff", 1, "--load-ff", 9, "--tech", tmp_path, status=1)
    (tmp_path / "tech.toml").write_text(layers + "[inverter]\nresistance_ohm = 1\ninput_capacitance_ff = 1\n")
    assert json.loads(run("tech", tmp_path, "--json"))["layers"]["ideal"]["spacing_um"] is None
    assert "none" in run("tech", tmp_path, "--length", 5)


@pytest.mark.parametrize("pdk", ["nangate45", "asap7", "sky130hd", "gf180mcu", "ihp-sg13g2"])
def test_real_libraries(pdk):
    result = advice.tech_advice(shared("pdk", pdk))
    inverters = {cell.name for cell in result.cells if cell.inverting}
    assert len(result.layers) >= 5
    for layer in result.layers.values():
        assert layer.nearest_cell in inverters
        assert layer.cell_delay_ps_per_mm > 0.6 * layer.delay_ps_per_mm
        assert 5 < layer.spacing_um < 30_000


def test_a_design_takes_its_wire_values_from_the_spef():
    text = run("tech", shared("designs/nangate45/gcd"), "--pdk", shared("pdk/nangate45"), "--dont-use", "*_X32")
    assert "Wire values: SPEF" in text
    assert "INV_X16" in text and "INV_X32" not in text


@pytest.mark.parametrize(("load_ff", "ratio", "even"), list(product((0.1, 3, 10_000), (0, 1), (False, True))))
def test_taper_is_the_fastest_chain(load_ff, ratio, even):
    def delay_ps(widths):
        loads_ff = [0.25 * width for width in widths[1:]] + [load_ff]
        return sum(8 / width * (ratio * 0.25 * width + load) for width, load in zip(widths, loads_ff))

    chain = advice.taper(0.5, load_ff, unit_ohm=8000, unit_ff=0.25, parasitic_ratio=ratio, even=even).chain
    others = [np.geomspace(2, load_ff / 0.25, stages + 1)[:-1] for stages in range(1 + even, 30, 1 + even)]
    assert chain.delay_ps == approx(delay_ps(chain.widths)) == approx(min(map(delay_ps, others)))


def test_taper_command():
    words = "taper", "--input-ff", 1, "--load-ff", 10_000, "--tech", SAMPLES / "pad_driver", "--ratio", 10
    assert json.loads(run(*words, "--json"))["chain"]["widths"] == approx([2, 20, 200, 2000])
    assert "4 stages at a ratio of 10.00: 198.0 ps, not inverting" in run(*words)


@pytest.mark.parametrize("words", ["--load-ff 0", "--load-ff nan", "--input-ff -1", "--ratio 1", "--ratio 1.000001"])
def test_taper_refuses_bad_values(words):
    assert "; give " in run("taper", "--input-ff", 1, "--load-ff", 100, *words.split(), status=1)
