"""The routed sample is what its script makes, and outside tools find it sound."""

import json
import subprocess
import sys
from collections import defaultdict

import klayout.db as db
import pytest
from make_routed_sample import sample_files
from netlists import groups, read_groups, yosys_module
from routed_sample.block import build
from support import SAMPLES, shared, tool

SAMPLE = SAMPLES / "routed_block"
STACK = ("M1", "V1", "M2", "V2", "M3", "V3", "M4")


@pytest.fixture(scope="module")
def metal():
    options = db.LoadLayoutOptions()
    config = options.lefdef_config
    config.lef_files = [str(SAMPLE / "technology.lef"), str(SAMPLE / "cells.lef")]
    config.read_lef_with_def, config.macro_resolution_mode, config.dbu = False, 1, 0.001
    options.lefdef_config = config
    layout = db.Layout()
    layout.read(str(SAMPLE / "routed_block.def"), options)
    regions = defaultdict(db.Region)
    for index in layout.layer_indexes():
        regions[layout.get_info(index).name.split(".")[0]].insert(layout.cell("routed_block").begin_shapes_rec(index))
    for region in regions.values():
        region.remove_properties()  # or shapes of different nets would not merge
    return {name: regions[name].merged() for name in STACK}


def test_the_files_are_the_script_s():
    on_disk = {path.name: path.read_bytes().decode() for path in SAMPLE.iterdir() if path.is_file()}
    assert on_disk == sample_files()
    assert sum(map(len, on_disk.values())) < 300_000


@pytest.mark.parametrize("layer", STACK)
def test_it_obeys_its_rules(metal, layer):
    shapes, is_cut = metal[layer], layer.startswith("V")
    assert not shapes.is_empty()
    assert shapes.width_check(160).is_empty()
    assert shapes.space_check(200 if is_cut else 160).is_empty()
    if not is_cut:
        assert shapes.with_area(0, 70_000, False).is_empty()
        line_ends = shapes.edges().with_length(160, False)
        assert (line_ends.extended(40, 40, 200, 0, False) & shapes).is_empty()


def test_the_metal_and_the_verilog_join_the_same_pins(metal, tmp_path):
    extractor = db.LayoutToNetlist("top", 0.001)
    stack = {name: region.dup() for name, region in metal.items()}
    for name, region in stack.items():
        extractor.register(region, name)
        extractor.connect(region)
    for lower, upper in zip(STACK, STACK[1:]):
        extractor.connect(stack[lower], stack[upper])
    extractor.extract_netlist()
    islands = defaultdict(list)
    for net in build().nets.values():
        for pin, (level, x, y) in net.pins.items():
            islands[extractor.probe_net(stack[f"M{level}"], db.Point(x, y)).cluster_id].append(pin)
    module = yosys_module((SAMPLE / "routed_block.v").read_text(), tmp_path, "routed_block")
    assert groups(islands.values()) == read_groups(module)


def test_the_referee_times_it_and_finds_setup_failing():
    tool("sta"), tool("yosys")
    command = [sys.executable, "-B", shared("referee"), SAMPLE, SAMPLE, "--pdk", SAMPLE, "--json"]
    verdict = json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    assert verdict["not_checked"] == []
    assert verdict["before"]["spef_complaints"] == 0
    assert verdict["before"]["setup_worst_ps"] < -100
    assert verdict["before"]["hold_worst_ps"] > 0
