"""What a flow's run says about sign-off, on small trees whose recorded paths are another machine's."""

import json
import shutil

import pytest
from test_discovery import cells_lef, layers_lef, layout, tree

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.flow_config import read_make_list
from repeaterflow.project.discovery.design_files import find_inputs
from repeaterflow.project.settings_file import load_settings, settings_toml

HIGH = {"slow": "ss_125C_4v50", "typical": "tt_025C_5v00", "fast": "ff_n40C_5v50"}
LOW = {"slow": "ss_125C_3v00", "typical": "tt_025C_3v30", "fast": "ff_n40C_3v60"}
WIRES = ("nom", "min", "max")
LOW_CORNERS = [f"{wires}_{cells}" for wires in WIRES for cells in LOW.values()]
THEIR_PDK = "/home/runner/pdk/versions/1/demoD"
THEIR_PROJECT = "/home/runner/work/project"


def library(name, cell="buf", supply_v=1.0):
    return f"library ({name}) {{\n nom_voltage : {supply_v};\n cell ({cell}) {{ }}\n}}\n"


def their_liberty(cells):
    return f"{THEIR_PDK}/libs.ref/sc/lib/sc__{cells}.lib"


@pytest.fixture
def pdk(tmp_path):
    """Two cell libraries, of which the default one comes at two supplies."""
    home = "$::env(PDK_ROOT)/$::env(PDK)/libs.ref/$::env(STD_CELL_LIBRARY)/lib/$::env(STD_CELL_LIBRARY)"
    general = "if { ![info exist ::env(STD_CELL_LIBRARY)] } {\n set ::env(STD_CELL_LIBRARY) sc\n}\n"
    general += "set ::env(LIB) [dict create]\n"
    general += "".join(f'dict set ::env(LIB) *_{cells} "\\\n  {home}__{cells}.lib\\\n"\n' for cells in HIGH.values())
    conditions = [*HIGH.values(), *LOW.values(), "ss_n40C_4v50"]
    files = {f"libs.ref/sc/lib/sc__{cells}.lib": library(f"sc__{cells}") for cells in conditions}
    files |= {
        "libs.ref/sc/lef/sc.lef": cells_lef("buf"),
        "libs.ref/sc/techlef/sc__nom.tlef": layers_lef(),
        "libs.ref/other/lef/other.lef": cells_lef("other_buf"),
        "libs.tech/librelane/config.tcl": general,
        "libs.tech/librelane/sc/config.tcl": "",
        "libs.tech/librelane/sc/pnr_exclude.cells": "# they fail the rules\nbad_1\r\nprobe*",
        "libs.tech/librelane/sc/synth_exclude.cells": "buf",
        "libs.tech/librelane/other/config.tcl": f'set ::env(LIB) "* {home}__{LOW["typical"]}.lib"',
        "libs.tech/librelane/other/pnr_exclude.cells": "buf",
    }
    return tree(tmp_path / "pdks/demoD", files)


def final_at(folder, *masters):
    views = {f"spef/{wires}/top.{wires}.spef": "" for wires in WIRES}
    views |= {"def/top.def": layout("buf", *masters), "pnl/top.pnl.v": "", "sdc/top.sdc": "set_propagated_clock clk"}
    return tree(folder, views)


def record_at(run, **variables):
    run.mkdir(parents=True, exist_ok=True)
    (run / "resolved.json").write_text(json.dumps({"DESIGN_NAME": "top", **variables}))


def low_voltage_record(run, **variables):
    by_corner = {f"*_{cells}": [their_liberty(cells)] for cells in LOW.values()}
    record_at(run, STA_CORNERS=LOW_CORNERS, DEFAULT_CORNER="nom_tt_025C_3v30", LIB=by_corner, **variables)


def found(design, **given):
    return find_inputs(design, load_settings(design, {"goal": "signoff", **given}))


def corner_files(settings):
    return {corner.name: (corner.liberty[0].name, corner.spef.name) for corner in settings.corners}


def output_of(files, settings, out):
    names = ["top.lyrdb", "report.json", "top.sdc", "top.spef", *(f"corners/{c.name}.spef" for c in settings.corners)]
    tree(out, dict.fromkeys(names, "") | {"top.def": layout("buf")})
    (out / "repeaterflow.toml").write_text(settings_toml(settings, files, out))
    return out


AT_LOW_VOLTAGE = {name: (f"sc__{name[4:]}.lib", f"top.{name[:3]}.spef") for name in LOW_CORNERS}
EVIDENCE = {
    "resolved.json": low_voltage_record,
    "metrics.json": lambda run: tree(
        run, {"final/metrics.json": json.dumps({f"timing__hold__ws__corner:{name}": 0 for name in LOW_CORNERS})}
    ),
    "metrics.csv": lambda run: tree(
        run, {"final/metrics.csv": "".join(f"timing__setup__ws__corner:{name},0\n" for name in LOW_CORNERS)}
    ),
    "lib": lambda run: tree(run, {f"final/lib/{name}/top__{name}.lib": "" for name in LOW_CORNERS}),
    "sdf": lambda run: tree(run, {f"final/sdf/{name}/top__{name}.sdf": "" for name in LOW_CORNERS}),
}


@pytest.mark.parametrize("evidence", EVIDENCE)
@pytest.mark.parametrize("goal", ["signoff", "fastest", "delay"])
def test_the_run_names_the_corners_and_so_the_supply(tmp_path, pdk, evidence, goal):
    run = tmp_path / "project/runs/one"
    final = final_at(run / "final")
    EVIDENCE[evidence](run)
    files, settings = found(final, pdk=pdk, goal=goal)
    assert corner_files(settings) == AT_LOW_VOLTAGE
    assert (files.liberty[0].name, files.spef.name) == AT_LOW_VOLTAGE["nom_tt_025C_3v30"]


def test_the_results_count_for_more_than_settings_that_were_written_again(tmp_path, pdk):
    final = final_at(tmp_path / "run/final")
    EVIDENCE["sdf"](final.parent)
    record_at(final.parent, STA_CORNERS=[f"nom_{HIGH['typical']}"], LIB={"*_5v00": [their_liberty(HIGH["typical"])]})
    files, settings = found(final, pdk=pdk)
    assert corner_files(settings) == AT_LOW_VOLTAGE
    assert any("took the corners of the results" in note for note in files.notes)


def test_without_a_record_the_pdks_default_supply_is_taken_and_named(tmp_path, pdk):
    final = final_at(tmp_path / "final")
    files, settings = found(final, pdk=pdk)
    assert corner_files(settings)["fast_max"] == ("sc__ff_n40C_5v50.lib", "top.max.spef")
    assert corner_files(settings)["slow"] == ("sc__ss_125C_4v50.lib", "top.max.spef")
    assert any("3.3, 5 V" in note and "--supply" in note for note in files.notes)

    assert corner_files(found(final, pdk=pdk, supply=3.3)[1])["slow"][0] == "sc__ss_125C_3v00.lib"
    tree(final, {"lib/top.lib": library("top", "top", supply_v=3.3)})
    assert corner_files(found(final, pdk=pdk)[1])["fast"][0] == "sc__ff_n40C_3v60.lib"
    tree(final, {"lib/top.lib": library("top", "top", supply_v=3.0)})
    assert corner_files(found(final, pdk=pdk)[1])["typical"][0] == "sc__tt_025C_3v30.lib"
    with pytest.raises(RepeaterFlowError, match="supply of 1.8 V, and there is no such Liberty file"):
        found(final, pdk=pdk, supply=1.8)


def test_every_extreme_spef_is_paired(tmp_path, pdk):
    spefs = {f"top.{wires}.spef": "" for wires in ("typical", "cworst", "rcworst", "cbest")}
    settings = found(tree(tmp_path / "in", spefs | {"top.def": layout("buf")}), pdk=pdk)[1]
    assert set(corner_files(settings).values()) == {(f"sc__{c}.lib", spef) for c in HIGH.values() for spef in spefs}


def test_a_renamed_liberty_file_is_known_by_its_library(tmp_path, pdk):
    low_voltage_record(tmp_path / "run")
    (pdk / "libs.ref/sc/lib/sc__ss_125C_3v00.lib").rename(pdk / "libs.ref/sc/lib/slow.lib")
    settings = found(final_at(tmp_path / "run/final"), pdk=pdk)[1]
    assert corner_files(settings)["min_ss_125C_3v00"] == ("slow.lib", "top.min.spef")


def test_all_that_is_missing_or_open_comes_in_one_message(tmp_path, pdk):
    final = final_at(tmp_path / "run/final")
    low_voltage_record(
        final.parent, SIGNOFF_SDC_FILE=f"{THEIR_PROJECT}/signoff.sdc", STA_EXTRA_CORNER_TCL_FILE="/x.tcl"
    )
    (pdk / "libs.ref/sc/lib/sc__ff_n40C_3v60.lib").unlink()
    shutil.rmtree(final / "spef/max")
    tree(pdk, {"libs.tech/klayout/a.map": "", "libs.tech/klayout/b.map": ""})
    with pytest.raises(RepeaterFlowError, match="5 things must be settled") as caught:
        found(final, pdk=pdk)
    for words in ("sc__ff_n40C_3v60.lib is missing", "SPEF is missing", "signoff.sdc", "--corner-tcl", "--layer-map"):
        assert words in str(caught.value)

    files, settings = found(final, pdk=pdk, goal="delay", layer_map=pdk / "libs.tech/klayout/a.map")
    assert len(settings.corners) == 4 and any("left out the run's corners" in note for note in files.notes)


@pytest.mark.parametrize("side", HIGH)
def test_no_other_file_stands_in_for_one_that_the_pdk_configures(tmp_path, pdk, side):
    (pdk / f"libs.ref/sc/lib/sc__{HIGH[side]}.lib").unlink()
    with pytest.raises(RepeaterFlowError, match=f"sc__{HIGH[side]}.lib: the flow's configuration names"):
        found(final_at(tmp_path / "final"), pdk=pdk)


def test_typical_cells_do_not_pass_for_fast_ones(tmp_path, pdk):
    shutil.rmtree(pdk / "libs.tech")
    for cells in (*LOW.values(), HIGH["fast"]):
        (pdk / f"libs.ref/sc/lib/sc__{cells}.lib").unlink()
    files, settings = found(final_at(tmp_path / "final"), pdk=pdk)
    assert set(corner_files(settings)) == {"slow", "slow_nom", "slow_min", "typical", "typical_max", "typical_min"}
    assert any(note.startswith("no fast Liberty file was found") for note in files.notes)


@pytest.mark.parametrize("given", ["", "runs", "runs/one", "runs/one/final", "runs/one/final/def/top.def"])
def test_a_project_or_a_run_is_taken_as_it_is(tmp_path, pdk, given):
    project = tmp_path / "project"
    final = final_at(project / "runs/one/final")
    low_voltage_record(final.parent)
    others = ["pins.def", "tools/def/template.def", "runs/one/13-floorplan/top.def"]
    tree(project, dict.fromkeys(others, layout()) | {"src/top.v": "", "src/top.sdc": ""})
    files = found(project / given, pdk=pdk.parent)[0]
    assert (files.def_file, files.sdc) == (final / "def/top.def", final / "sdc/top.sdc")
    assert (files.final, files.run_config) == (final, final.parent / "resolved.json")


def test_of_two_runs_none_is_guessed(tmp_path):
    for tag in ("one", "two"):
        final_at(tmp_path / f"openlane/top/runs/{tag}/final")
    with pytest.raises(RepeaterFlowError, match=r"(?s)one/final/def/top.def.*two/final/def/top.def.*--def.*--pdk"):
        found(tmp_path)


def test_a_run_that_stopped_gives_the_views_of_its_last_state(tmp_path, pdk):
    run = tmp_path / "runs/one"
    low_voltage_record(run)
    spefs = {f"{wires}_*": f"10-rcx/{wires}/top.{wires}.spef" for wires in WIRES}
    tree(run, dict.fromkeys([*spefs.values(), "9-fill/top.pnl.v", "9-fill/top.sdc"], ""))
    tree(run, {"8-route/top.def": layout("buf"), "9-fill/top.def": layout("buf")})
    there = f"{THEIR_PROJECT}/runs/one"
    state = {view: f"{there}/9-fill/top.{end}" for view, end in (("def", "def"), ("pnl", "pnl.v"), ("sdc", "sdc"))}
    (run / "9-fill/state_out.json").write_text(json.dumps(state))
    state["spef"] = {corner: f"{there}/{path}" for corner, path in spefs.items()}
    (run / "10-rcx/state_out.json").write_text(json.dumps(state))
    files, settings = found(run, pdk=pdk)
    assert (files.def_file, files.verilog) == (run / "9-fill/top.def", (run / "9-fill/top.pnl.v",))
    assert corner_files(settings) == AT_LOW_VOLTAGE and files.final is None


@pytest.mark.parametrize("given", ["", "results", "results/final"])
def test_a_run_of_openlane_1(tmp_path, pdk, given):
    run = tmp_path / "top/runs/one"
    views = {f"results/final/spef/multicorner/top.{wires}.spef": "" for wires in WIRES}
    views |= dict.fromkeys(["results/final/spef/top.spef", "results/final/sdc/top.sdc"], "")
    views |= {f"results/{stage}/top.def": layout("buf") for stage in ("final/def", "routing", "cts")}
    variables = {f"LIB_{key}": their_liberty(LOW[side]) for key, side in (("SLOWEST", "slow"), ("FASTEST", "fast"))}
    variables |= {"LIB_TYPICAL": their_liberty(LOW["typical"]), "LIB_SYNTH": f"{THEIR_PROJECT}/tmp/trimmed.lib"}
    variables |= {"GRT_OBS": "m1 0 0 5 5, m2 1 1 2 2", "RSZ_DONT_TOUCH_RX": "keep_.*", "DONT_USE_CELLS": "a b"}
    tree(run, views | {"config.tcl": "".join(f'set ::env({key}) "{value}"\n' for key, value in variables.items())})
    files, settings = found(run / given, pdk=pdk)
    assert (files.final, files.run_config) == (run / "results/final", run / "config.tcl")
    assert corner_files(settings)["fast_max"] == ("sc__ff_n40C_3v60.lib", "top.max.spef")
    assert len(settings.corners) == 9 and settings.routing_obstruction == ("m1 0 0 5 5", "m2 1 1 2 2")
    assert (settings.dont_touch_regex, settings.dont_use) == (("keep_.*",), ("bad_1", "probe*", "a", "b"))


def project_with_rules(tmp_path):
    project = tmp_path / "moved"
    final = final_at(project / "runs/one/final", "ram")
    sources = {
        "src/signoff.sdc": "source $::env(DESIGN_DIR)/clocks.tcl\nset_load $::env(SYNTH_CAP_LOAD) out",
        "src/clocks.tcl": "create_clock -period $::env(CLOCK_PERIOD) $::env(CLOCK_PORT)",
        "src/pnr.sdc": "set_dont_touch u0",
        "src/corner.tcl": "",
        "macros/ram.lef": cells_lef("ram"),
        "macros/ram.nl.v": "",
        "macros/ram.spef": "",
        "macros/slow/ram.lib": library("ram", "ram"),
        "macros/rest/ram.lib": library("ram", "ram"),
    }
    tree(project, sources)
    ram = {
        "lef": [f"{THEIR_PROJECT}/macros/ram.lef"],
        "nl": [f"{THEIR_PROJECT}/macros/ram.nl.v"],
        "spef": {"*": [f"{THEIR_PROJECT}/macros/ram.spef"]},
        "lib": {
            "*_ss_*": [f"{THEIR_PROJECT}/macros/slow/ram.lib"],
            "*_[tf]*": [f"{THEIR_PROJECT}/macros/rest/ram.lib"],
        },
        "instances": {"u1": {}},
    }
    low_voltage_record(
        final.parent,
        DESIGN_DIR=f"{THEIR_PROJECT}/src",
        SIGNOFF_SDC_FILE=f"{THEIR_PROJECT}/src/signoff.sdc",
        PNR_SDC_FILE=f"{THEIR_PROJECT}/src/pnr.sdc",
        STA_EXTRA_CORNER_TCL_FILE=f"{THEIR_PROJECT}/src/corner.tcl",
        CLOCK_PERIOD=20,
        CLOCK_PORT=["a", "b"],
        OUTPUT_CAP_LOAD=33.4,
        MACROS={"ram": ram},
        RSZ_DONT_TOUCH_LIST=["analog"],
        RSZ_DONT_TOUCH_RX="$^",
        EXTRA_EXCLUDED_CELLS=["dly*"],
        ROUTING_OBSTRUCTIONS=[["m1", 0, 0, 1.5, 2]],
    )
    return project


def test_the_run_gives_its_constraints_macros_and_protections(tmp_path, pdk):
    project = project_with_rules(tmp_path)
    files, settings = found(project, pdk=pdk, dont_use="mine", sdc_env="CLOCK_PERIOD=10")
    assert (files.sdc, settings.corner_tcl) == (project / "src/signoff.sdc", project / "src/corner.tcl")
    assert settings.dont_touch_sdc == (project / "src/pnr.sdc",) and settings.propagate_clocks
    environment = dict(entry.split("=") for entry in settings.sdc_env)
    expected = {"CLOCK_PERIOD": "10", "CLOCK_PORT": "a b", "SYNTH_CAP_LOAD": "33.4", "DESIGN_DIR": str(project / "src")}
    assert environment == expected
    assert (settings.dont_touch, settings.dont_touch_instance, settings.dont_touch_regex) == (
        ("analog",),
        ("analog",),
        (),
    )
    assert (settings.dont_use, settings.routing_obstruction) == (("bad_1", "probe*", "dly*", "mine"), ("m1 0 0 1.5 2",))

    assert project / "macros/ram.lef" in files.lef and settings.macro_netlist == (project / "macros/ram.nl.v",)
    for corner in settings.corners:
        assert project / "macros" / ("slow" if "_ss_" in corner.name else "rest") / "ram.lib" in corner.liberty
        assert len(corner.liberty) == 2 and corner.macro_spefs == (("u1", project / "macros/ram.spef"),)


def test_what_was_read_carries_over_to_runs_on_the_output(tmp_path, pdk):
    project = project_with_rules(tmp_path)
    files, first = found(project, pdk=pdk, dont_use="mine", further_sdc=project / "src/clocks.tcl")
    (project / "runs/one/resolved.json").unlink()
    out = output_of(files, first, tmp_path / "out")
    out = output_of(*found(out), tmp_path / "out2")
    moved = shutil.copytree(pdk, tmp_path / "elsewhere")
    final_at(out / "final")
    for design, given in ((out, {}), (out, {"pdk": moved}), (out / "final", {})):
        files, later = found(design, dont_use="another", **given)
        assert later.dont_use == ("bad_1", "probe*", "dly*", "another") and files.sdc == project / "src/signoff.sdc"
        for name in ("dont_touch", "dont_touch_sdc", "routing_obstruction", "sdc_env", "corner_tcl", "macro_netlist"):
            assert getattr(later, name) == getattr(first, name), name
        assert files.further_sdc == first.further_sdc and files.final == out / "final"
        assert len({corner.spef for corner in later.corners}) == 3
        for corner in later.corners:
            assert given.get("pdk", pdk) / f"libs.ref/sc/lib/sc__{corner.name[4:]}.lib" in corner.liberty
            assert corner.macro_spefs == first.corners[0].macro_spefs


def test_a_supply_that_was_chosen_carries_over_to_signoff(tmp_path, pdk):
    files, settings = found(final_at(tmp_path / "final"), pdk=pdk, goal="delay", supply=3.3)
    later = found(output_of(files, settings, tmp_path / "out"))[1]
    assert {corner.name: corner.liberty[0].stem[4:] for corner in later.corners} == LOW


def test_the_runs_own_pdk_and_list_serve_where_they_are_here(tmp_path, pdk):
    final = final_at(tmp_path / "runs/one/final")
    tree(tmp_path, {"mine.cells": "only_this"})
    record_at(final.parent, PDK_ROOT=str(pdk.parent), PDK="demoD", PNR_EXCLUDED_CELL_FILE=f"{THEIR_PROJECT}/mine.cells")
    assert (found(final)[1].pdk, found(final)[1].dont_use) == ((pdk,), ("only_this",))
    (tmp_path / "mine.cells").unlink()
    files, settings = found(final)
    assert settings.dont_use == ("bad_1", "probe*") and any("mine.cells, is not here" in note for note in files.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"LIB": ', "resolved.json: is not valid JSON"),
        ("[]", "resolved.json: holds no table"),
        ('{"SIGNOFF_SDC_FILE": 3}', "resolved.json: SIGNOFF_SDC_FILE is 3"),
        ('{"ROUTING_OBSTRUCTIONS": ["m1 0"]}', "resolved.json: .*a layer and four numbers"),
    ],
)
def test_a_damaged_record_is_refused_and_can_be_passed_over(tmp_path, pdk, text, message):
    final = final_at(tmp_path / "run/final")
    (final.parent / "resolved.json").write_text(text)
    with pytest.raises(RepeaterFlowError, match=message):
        found(final, pdk=pdk)
    assert found(final, pdk=pdk, flow_rules=False)[1].dont_use == ()


def test_another_designs_record_is_not_read(tmp_path, pdk):
    low_voltage_record(tmp_path / "run", DESIGN_NAME="other")
    files, settings = found(final_at(tmp_path / "run/final"), pdk=pdk)
    assert files.run_config is None and "typical" in corner_files(settings)
    assert any("is of the design other" in note for note in files.notes)


def test_a_platforms_excluded_cells_are_read_as_make_would(tmp_path):
    makefile = (
        "KIND ?= R\nexport DONT_USE_CELLS = old\nexport DONT_USE_CELLS = *xp*_$(KIND) \\\n  lib/SDF* # not this\n"
        "ifeq ($(LOW_POWER),1)\n DONT_USE_CELLS += no\nelse ifdef KIND\n DONT_USE_CELLS += yes\nelse\n"
        " DONT_USE_CELLS += never\nendif\nDONT_USE_CELLS ?= late\n"
    )
    technology = {"lef/t.lef": layers_lef(), "lef/c.lef": cells_lef("buf"), "lib/c.lib": library("c")}
    platform = tree(tmp_path / "platforms/one", technology | {"config.mk": makefile})
    tree(tmp_path, {"platforms/two/config.mk": "DONT_USE_CELLS = buf", "in/top.def": layout("buf")})
    assert read_make_list(platform / "config.mk", "DONT_USE_CELLS") == ["*xp*_R", "lib/SDF*", "yes"]
    assert found(tmp_path / "in", pdk=platform.parent, goal="delay")[1].dont_use == ("*xp*_R", "SDF*", "yes")

    tree(platform, {"config.mk": "DONT_USE_CELLS = $(addprefix a,b)"})
    assert any("DONT_USE_CELLS needs make" in note for note in found(tmp_path / "in", pdk=platform)[0].notes)


def test_links_to_runs_are_followed_and_make_no_second_run(tmp_path, pdk):
    final = final_at(tmp_path / "scratch/one/final")
    (final.parent.parent / "latest").symlink_to(final.parent)
    (tmp_path / "project").mkdir()
    (tmp_path / "project/runs").symlink_to(final.parent.parent)
    assert found(tmp_path / "project", pdk=pdk)[0].final.samefile(final)


def test_with_one_spef_for_all_the_runs_corners_are_named_for_their_cells(tmp_path, pdk):
    final = final_at(tmp_path / "run/final")
    low_voltage_record(final.parent)
    settings = found(final, pdk=pdk, spef=final / "spef/max/top.max.spef")[1]
    assert corner_files(settings) == {cells: (f"sc__{cells}.lib", "top.max.spef") for cells in LOW.values()}


def test_settings_that_a_viewer_wrote_over_are_taken_from_the_steps(tmp_path, pdk):
    run = final_at(tmp_path / "runs/one/final").parent
    record_at(run, meta={"flow": "OpenInKLayout"}, EXTRA_EXCLUDED_CELLS=None)
    assert any("lacks the settings of sign-off" in note for note in found(run, pdk=pdk)[0].notes)

    steps = {
        "9-openroad-resizertimingpostcts": {"RSZ_DONT_TOUCH_LIST": ["analog"], "EXTRA_EXCLUDED_CELLS": ["dly*"]},
        "55-openroad-stapostpnr": {"SIGNOFF_SDC_FILE": f"{THEIR_PROJECT}/signoff.sdc"},
        "76-klayout-opengui": {"EXTRA_EXCLUDED_CELLS": None},
    }
    for step, variables in steps.items():
        (run / step).mkdir()
        (run / step / "config.json").write_text(json.dumps(variables))
    (tmp_path / "signoff.sdc").touch()
    files, settings = found(run, pdk=pdk)
    assert (files.sdc, settings.dont_touch, settings.dont_use[-1]) == (tmp_path / "signoff.sdc", ("analog",), "dly*")
    assert not any("lacks the settings" in note for note in files.notes)
