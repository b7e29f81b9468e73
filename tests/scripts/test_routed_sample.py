"""The routed samples are what their scripts make, and outside tools find them sound."""

import json
import re
import subprocess
import sys
from collections import defaultdict

import klayout.db as db
import make_signoff_sample
import pytest
from make_routed_sample import sample_files
from netlists import groups, read_groups, yosys_module
from routed_sample import block, signoff
from support import SAMPLES, shared, tool

SAMPLE = SAMPLES / "routed_block"
SIGNOFF = SAMPLES / "signoff_block"
STACK = ("M1", "V1", "M2", "V2", "M3", "V3", "M4")


@pytest.fixture(scope="module", params=[block.build, signoff.build], ids=["routed", "signoff"])
def built(request):
    return request.param()


def file_of(built, pattern):
    [path] = (SAMPLES / built.name).rglob(pattern)
    return path


@pytest.fixture(scope="module")
def metal(built):
    options = db.LoadLayoutOptions()
    config = options.lefdef_config
    config.lef_files = sorted(map(str, (SAMPLES / built.name).rglob("*.*lef")), reverse=True)  # the technology first
    config.read_lef_with_def, config.macro_resolution_mode, config.dbu = False, 1, 0.001
    options.lefdef_config = config
    layout = db.Layout()
    layout.read(str(file_of(built, "*.def")), options)
    regions = defaultdict(db.Region)
    for index in layout.layer_indexes():
        regions[layout.get_info(index).name.split(".")[0]].insert(layout.cell(built.name).begin_shapes_rec(index))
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
    assert not shapes.is_empty() or layer in ("V3", "M4")  # only one of the samples goes that high
    assert shapes.width_check(160).is_empty()
    assert shapes.space_check(200 if is_cut else 160).is_empty()
    if not is_cut:
        assert shapes.with_area(0, 70_000, False).is_empty()
        line_ends = shapes.edges().with_length(160, False)
        assert (line_ends.extended(40, 40, 200, 0, False) & shapes).is_empty()


def test_the_metal_and_the_verilog_join_the_same_pins(built, metal, tmp_path):
    extractor = db.LayoutToNetlist("top", 0.001)
    stack = {name: region.dup() for name, region in metal.items()}
    for name, region in stack.items():
        extractor.register(region, name)
        extractor.connect(region)
    for lower, upper in zip(STACK, STACK[1:]):
        extractor.connect(stack[lower], stack[upper])
    extractor.extract_netlist()
    islands = defaultdict(list)
    for net in built.nets.values():
        for pin, (level, x, y) in net.pins.items():
            islands[extractor.probe_net(stack[f"M{level}"], db.Point(x, y)).cluster_id].append(pin)
    module = yosys_module(file_of(built, "*.v").read_text(), tmp_path, built.name)
    assert groups(islands.values()) == read_groups(module)


def test_the_referee_times_it_and_finds_setup_failing():
    tool("sta"), tool("yosys")
    command = [sys.executable, "-B", shared("referee"), SAMPLE, SAMPLE, "--pdk", SAMPLE, "--json"]
    verdict = json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    assert verdict["not_checked"] == []
    assert verdict["before"]["spef_complaints"] == 0
    assert verdict["before"]["setup_worst_ps"] < -100
    assert verdict["before"]["hold_worst_ps"] > 0


def test_the_sign_off_files_are_the_script_s():
    on_disk = {
        path.relative_to(SIGNOFF).as_posix(): path.read_bytes().decode()
        for path in SIGNOFF.rglob("*.*")
        if path.is_file()
    }
    assert on_disk == make_signoff_sample.sample_files()


@pytest.mark.parametrize(
    ("process", "wires", "failing"),
    [("ss", "max", {"setup", "slew"}), ("tt", "nom", {"slew"}), ("ff", "min", {"hold"})],
)
def test_opensta_finds_each_corner_failing_in_its_own_way(process, wires, failing, tmp_path):
    built = signoff.build()
    netlist = re.sub(r".*(FILL|TAP).*\n|, .VDD\(VDD\), .VSS\(VSS\)", "", file_of(built, "*.v").read_text())
    (tmp_path / "top.v").write_text(netlist)
    (tmp_path / "time.tcl").write_text(
        f"read_liberty {{{file_of(built, f'*__{process}_*.lib')}}}\nread_verilog top.v\nlink_design {built.name}\n"
        f"read_sdc {{{file_of(built, '*.sdc')}}}\nread_spef {{{file_of(built, f'*.{wires}.spef')}}}\n"
        "puts CHECK:hold\nreport_checks -path_delay min\nputs CHECK:setup\nreport_checks -path_delay max\n"
        "puts CHECK:slew\nreport_check_types -max_transition -all_violators\n"
    )
    run = subprocess.run([tool("sta"), "-no_splash", "-exit", "time.tcl"], cwd=tmp_path, capture_output=True, text=True)
    assert "Error" not in run.stdout + run.stderr and ".spef" not in run.stdout + run.stderr
    assert {part.split()[0] for part in run.stdout.split("CHECK:")[1:] if "VIOLATED" in part} == failing
