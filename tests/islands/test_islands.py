"""Islands on the top-level sample, and on variants of it that must get none."""

import re
from dataclasses import replace

import pytest
from make_top_level_sample import sample_files
from routed_sample.technology import CELLS, PITCH
from top_level_sample.chip import EDGE, MACRO_WIDTH, Chip, Process
from top_levels import SAMPLE, by_name, referee_faults, run, written

import repeaterflow
from repeaterflow.errors import RepeaterFlowError

UNPOWERED = Chip(is_powered=False)


def out_text(design, suffix):
    return (design.parent / "out" / f"top_level.{suffix}").read_text()


def new_cells(design):
    """Name, master, x and y."""
    found = re.findall(r"- (rf_\w+) (\w+)[^;]*?\+ (?:PLACED|FIXED) \( (\d+) (\d+) \)", out_text(design, "def"))
    return [(name, master, int(x), int(y)) for name, master, x, y in found]


def abutting_runs(design):
    """The masters of each unbroken run of new cells."""
    runs, end = [], None
    for _, master, x, y in sorted(new_cells(design), key=lambda cell: cell[:1:-1]):
        runs += [[]] * ((x, y) != end)
        runs[-1].append(master)
        end = x + CELLS[master].sites * PITCH, y
    assert runs
    return runs


def replacing(file, old, new):
    def edit(name, text):
        assert name != file or old in text
        return text.replace(old, new) if name == file else text

    return edit


def assert_untouched(design, report, reason):
    assert reason in by_name(report)["data[0]"].reason
    assert out_text(design, "def") == (design / "top_level.def").read_text()


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    design = written(tmp_path_factory.mktemp("plain") / "design")
    return design, run(design)


def test_the_sample_is_what_its_script_makes():
    on_disk = {path.relative_to(SAMPLE).as_posix(): path.read_text() for path in SAMPLE.rglob("*") if path.is_file()}
    assert on_disk == sample_files()


def test_a_bus_shares_few_islands_and_the_referee_passes_them(plain):
    design, report = plain
    assert report.summary.buffered == 12
    assert report.summary.worst_delay_after_ps < 0.5 * report.summary.worst_delay_before_ps
    assert 0 < report.summary.edits["island built"] <= report.summary.repeaters / 4
    assert referee_faults(design) == []


def test_every_cell_is_on_the_macros_supply_in_both_files(plain):
    cells = new_cells(plain[0])
    assert {master for _, master, _, _ in cells} >= {"TAP"}
    lists = dict(re.findall(r"- (V\w+) (\( PIN[^+]*)", out_text(plain[0], "def")))
    for name, _, _, _ in cells:
        assert f"( {name} VDD )" in lists["VDD"] and f"( {name} VSS )" in lists["VSS"]
    instances = re.findall(r"rf_rep\w+ \(([^;]*);", out_text(plain[0], "v"))
    assert len(instances) == plain[1].summary.repeaters
    assert all(".VDD(VDD)" in pins and ".VSS(VSS)" in pins for pins in instances)


def test_analysing_the_output_gives_the_reported_delays(plain):
    again = by_name(repeaterflow.analyze(plain[0].parent / "out"))
    for name, net in by_name(plain[1]).items():
        assert again[name].delay_before_ps == pytest.approx(net.delay_after_ps, rel=1e-3)


def test_the_result_does_not_depend_on_the_processes(plain, tmp_path):
    run(design := written(tmp_path / "design"), jobs=2)
    assert out_text(design, "def") == out_text(plain[0], "def")


def test_a_second_run_keeps_every_cell_between_taps(tmp_path):
    """The first run's rails go on beyond its islands, over sites that have no wells."""
    run(written(tmp_path / "first" / "design"), goal="limits", net="data[0]")
    design = written(tmp_path / "design")
    for islands in (False, True):
        report = repeaterflow.run(tmp_path / "first/out", islands=islands, jobs=1, output=tmp_path / "out")
        assert (report.summary.buffered == 12) == islands
        assert all(masters[0] == masters[-1] == "TAP" for masters in abutting_runs(design))
    assert referee_faults(design) == []


@pytest.mark.parametrize("is_fed", [True, False])
def test_rows_with_rails_and_no_taps_keep_their_rails(tmp_path, is_fed):
    def with_rails(name, text):
        for first, net in enumerate(("VSS", "VDD")):
            x = next(strap.start[0] for strap in Chip().straps if strap.net == net)
            paths = ""
            for y in range((8 + first) * 3200, 30 * 3200, 6400):
                paths += f"M1 400 + SHAPE FOLLOWPIN ( 82000 {y} ) ( 1678000 {y} ) NEW "
                if is_fed and not 52_000 < y < 68_000:  # there the bus is in the way
                    paths += "".join(f"M{n} 0 ( {x} {y} ) VIA{n}{n + 1} NEW " for n in (1, 2, 3))
            text = re.sub(rf"(- {net} \( PIN[^;]*?ROUTED )", rf"\g<1>{paths}", text)
        return text

    design = written(tmp_path / "design", edit=with_rails)
    assert_untouched(design, run(design, islands=False), "--islands")
    assert run(design).summary.buffered == 12
    assert all(masters[0] == masters[-1] == "TAP" for masters in abutting_runs(design))
    assert referee_faults(design) == []


@pytest.mark.parametrize("goal", ["delay", "limits"])
def test_the_memorys_pins_come_back_into_their_tables(tmp_path, goal):
    design = written(tmp_path / "design", edit=replacing("memory.lib", "max_capacitance : 0.03;", ""))
    run(design, goal=goal, within=30)
    loads = re.findall(r"\*D_NET \S+ (\S+)\s+\*CONN\s+\*I ram:dout", out_text(design, "spef"))
    assert len(loads) == 8
    assert max(map(float, loads)) < 30 - 1.5


def test_a_def_without_rows_gets_just_those_of_the_islands(tmp_path):
    report = run(design := written(tmp_path / "design", Chip(has_rows=False)), goal="limits")
    assert out_text(design, "def").count("\nROW ") == report.summary.edits["island built"] > 0
    assert referee_faults(design) == []


def test_cells_keep_out_of_halos_and_blockages(tmp_path):
    halo = replacing("top_level.def", "ram memory +", "ram memory + HALO 0 20000 60000 20000 +")
    run(design := written(tmp_path / "design", edit=halo), island_halo=150)
    xs = [x for _, _, x, _ in new_cells(design)]
    assert EDGE + MACRO_WIDTH + 150_000 <= min(xs) < max(xs) < EDGE + MACRO_WIDTH + Chip().channel - 150_000
    run(design)
    assert min(x for _, _, x, _ in new_cells(design)) >= EDGE + MACRO_WIDTH + 60_000


def test_without_the_options_the_reasons_name_them(tmp_path):
    design = written(tmp_path / "design")
    assert_untouched(design, run(design, islands=False), "--islands")
    assert_untouched(design, run(design, black_box=()), "--black-box")
    design = written(tmp_path / "design", Chip(has_rows=False))
    assert_untouched(design, run(design, islands=False), "--islands")


def test_no_strap_in_reach_means_no_cell(tmp_path):
    design = written(tmp_path / "design", Chip(Process(upright_straps="")))
    assert_untouched(design, run(design, island_reach=20), "no strap of V")


def test_a_strap_that_nothing_feeds_is_not_used(tmp_path):
    def without_vias(name, text):
        return re.sub(r"\n +NEW M4 0 [^\n;]*", "", text)

    design = written(tmp_path / "design", edit=without_vias)
    assert_untouched(design, run(design, island_reach=20), "no strap of V")


def test_a_scrap_of_strap_is_no_feed_although_it_is_a_port(tmp_path):
    x = [strap.start[0] for strap in Chip().straps if strap.net == "VDD"][1]

    def with_scrap(name, text):
        text = re.sub(rf"\n +NEW M4 0 [^\n;(]*\( {x} [^\n;]*", "", text)
        scrap = f" + PORT + LAYER M4 ( -1000 0 ) ( 1000 120000 ) + FIXED ( {x} 0 ) N ;"
        return re.sub(r"(- VDD \+ NET[^;]*?)(\+ LAYER[^;]*);", rf"\1+ PORT \2{scrap}", text)

    for edit, is_used in ((lambda name, text: text, True), (with_scrap, False)):
        assert run(design := written(tmp_path / "design", edit=edit), goal="limits").summary.buffered == 12
        stacks = re.findall(r"M3 0 [^(]*\( (\d+) \d+ \) VIA34", out_text(design, "def"))
        assert any(abs(int(at) - x) < 1000 for at in stacks) == is_used


def test_level_straps_are_reached_by_risers(tmp_path):
    report = run(design := written(tmp_path / "design", Chip(Process(upright_straps=""))), goal="limits")
    assert report.summary.buffered == 12
    assert re.search(r"M2 \d+ (\+ SHAPE \w+ )?\(", out_text(design, "def"))
    assert referee_faults(design) == []


def test_supplies_that_cannot_be_told_apart_mean_no_cell_until_a_setting_decides(tmp_path):
    design = written(tmp_path / "design", UNPOWERED)
    assert_untouched(design, run(design), "--island-supply")
    report = run(design, island_supply=["VDDIO", "VSSIO"])
    assert report.summary.buffered == 12
    assert re.search(r"- VDDIO [^+]*\( rf_rep\w+ VDD \)", out_text(design, "def"))
    assert referee_faults(design) == []


def test_each_net_gets_its_drivers_supply_whatever_the_setting(tmp_path):
    def apart(name, text):
        return text.replace(".test(slow_clk), .VDD(VDD), .VSS(VSS)", ".test(slow_clk), .VDD(VDDIO), .VSS(VSSIO)")

    report = run(design := written(tmp_path / "design", edit=apart), island_supply=["VDD", "VSS"])
    on_io = re.search(r"- VDDIO \([^+]*", out_text(design, "def"))[0]
    assert report.summary.buffered >= 10
    for net in report.nets:
        assert all((f"( {cell.name} VDD )" in on_io) == net.name.startswith("data") for cell in net.repeaters)
    assert referee_faults(design) == []


@pytest.mark.parametrize("named", [["VCC"], ["VDD", "VDDIO"]])
def test_a_wrong_supply_setting_is_an_error(tmp_path, named):
    with pytest.raises(RepeaterFlowError, match="--island-supply"):
        run(written(tmp_path / "design", UNPOWERED), island_supply=named)


def test_clocks_stay_and_a_name_alone_can_be_overruled(plain, tmp_path):
    nets = by_name(plain[1])
    assert nets["strobe"].reason == "it is a clock net"
    assert nets["slow_clk"].status == "skipped" and "--not-clock" in nets["slow_clk"].reason
    assert any("slow_clk" in warning for warning in plain[1].warnings)
    nets = by_name(run(written(tmp_path / "design"), not_clock="*"))
    assert (nets["strobe"].status, nets["slow_clk"].status) == ("skipped", "buffered")


def test_a_black_boxs_delay_is_that_of_its_settings(tmp_path):
    design = written(tmp_path / "design", edit=lambda name, text: "library (x) { }" if name == "memory.lib" else text)
    settings = {"black_box": ["memory", "controller", "ram"], "black_box_drive": 1000, "black_box_load": 20}
    report = repeaterflow.analyze(design, pdk=SAMPLE / "pdk", **settings)
    wire_kohm, wire_ff = 2.0 * 1.602, 0.14 * 1602
    elmore_ps = 1.0 * (wire_ff + 20) + wire_kohm * (wire_ff / 2 + 20)
    assert by_name(report)["data[0]"].delay_before_ps == pytest.approx(elmore_ps, rel=0.01)
    assert any("--black-box ram names no macro" in warning for warning in report.warnings)


def test_a_tight_slew_limit_at_a_sink_costs_only_the_last_stages(tmp_path):
    tight = replacing("memory.lib", "max_transition : 0.5", "max_transition : 0.04")
    report = run(written(tmp_path / "design", replace(Chip(), channel=800_000), tight), goal="limits", net="address[0]")
    assert 0 < len(by_name(report)["address[0]"].repeaters) <= 3
    assert [each for each in report.violations if each.net == "address[0]"] == []
