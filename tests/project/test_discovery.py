"""Finding files in flat folders, and in trees laid out like those of OpenROAD-flow-scripts, LibreLane and open_pdks."""

import gzip
import random
from pathlib import Path

import gdstk
import pytest
import support

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.project.discovery.design_files import find_files, find_inputs
from repeaterflow.project.settings_file import load_settings, settings_toml


def layout(*masters, layers=3):
    tracks = "".join(f"TRACKS X 0 DO 9 STEP 200 LAYER m{n} ;\n" for n in range(layers))
    components = "".join(f"- u{n} {master} + PLACED ( 0 0 ) N ;\n" for n, master in enumerate(masters))
    head = "DESIGN top ;\nUNITS DISTANCE MICRONS 1000 ;\nROW r core 0 0 N DO 9 BY 1 STEP 200 0 ;\n"
    return f"{head}{tracks}COMPONENTS {len(masters)} ;\n{components}END COMPONENTS\nEND DESIGN\n"


def layers_lef(layers=3):
    properties = "PROPERTYDEFINITIONS\n MACRO kind STRING ;\nEND PROPERTYDEFINITIONS\n"
    return properties + "".join(f"LAYER m{n}\n TYPE ROUTING ;\nEND m{n}\n" for n in range(layers))


def cells_lef(*cells, site_um=0.2):
    site = f"SITE core\n CLASS CORE ;\n SIZE {site_um} BY 2 ;\nEND core\n"
    return site + "".join(f"MACRO {cell}\n CLASS CORE ;\nEND {cell}\n" for cell in cells)


def liberty(*cells):
    return "library (x) {\n" + "".join(f' cell ("{cell}") {{ }}\n' for cell in cells) + "}\n"


def tree(root, files):
    """A list is the cells of a GDS. Each text ends in its own name, so that no two files are copies."""
    for name, content in files.items():
        path = root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, list):
            library = gdstk.Library()
            library.add(*map(gdstk.Cell, content))
            library.write_gds(path)
        else:
            data = f"{content}\n# {name}\n".encode()
            path.write_bytes(gzip.compress(data) if name.lower().endswith(".gz") else data)
    return root


def find(design, need_design=True, **overrides):
    return find_files(design, load_settings(design, overrides), need_design)


def names(files):
    left_out = ("notes", "final_tree")
    found = {kind: value if isinstance(value, tuple) else (value,) for kind, value in vars(files).items() if value}
    return {kind: " ".join(path.name for path in paths) for kind, paths in found.items() if kind not in left_out}


FLAT = {"top.def": layout("buf"), "tech.lef": layers_lef(), "cells.lef": cells_lef("buf"), "x.lib": liberty("buf")}


def test_any_case_gzip_and_awkward_paths(tmp_path):
    files = {"Tôp [1].DEF.GZ": layout("buf"), "a b.V": "", "._hidden.def": "", "eco_openroad.tcl": "", "notes.txt": ""}
    design = tree(tmp_path / "my [design]", files)
    pdk = tree(tmp_path / "pdk", {"a.LEF": cells_lef("buf"), "z.TLEF.gz": layers_lef(), "x.Lib": "", "model.v": ""})
    assert names(find(design, pdk=pdk)) == {
        "def_file": "Tôp [1].DEF.GZ",
        "lef": "z.TLEF.gz a.LEF",
        "liberty": "x.Lib",
        "verilog": "a b.V",
    }


@pytest.mark.parametrize(
    ("more", "option", "setting"),
    [
        ({"old.def": layout("buf")}, "--def", "def_file"),
        ({"a.spef": "", "top.spef": ""}, "--spef", "spef"),
        ({"a.sdc": "", "top.sdc": ""}, "--sdc", "sdc"),
        ({"top.nl.v": "module top();", "top.pnl.v": "module top();"}, "--verilog", "verilog"),
        ({"y.lib": liberty("buf")}, "--liberty", "liberty"),
        ({"other.lef": cells_lef("buf")}, "--lef", "lef"),
        ({"a.map": "", "b.map": ""}, "--layer-map", "layer_map"),
    ],
)
def test_ambiguity_names_the_candidates_and_the_setting(tmp_path, more, option, setting):
    tree(tmp_path, FLAT | more)
    with pytest.raises(RepeaterFlowError) as caught:
        find(tmp_path)
    assert all(word in str(caught.value) for word in (*more, option, f"'{setting}'"))
    chosen = next(iter(more))
    assert names(find(tmp_path, **{setting: tmp_path / chosen}))[setting] == chosen


def test_what_is_missing_is_named(tmp_path):
    with pytest.raises(RepeaterFlowError, match="nowhere: cannot be listed"):
        find(tmp_path / "nowhere")
    with pytest.raises(RepeaterFlowError, match="has no DEF file, and no nets/"):
        find(tmp_path)
    with pytest.raises(RepeaterFlowError, match="no LEF file .* --pdk"):
        find(tree(tmp_path, {"top.def": layout("buf")}))
    with pytest.raises(RepeaterFlowError, match="no Liberty file .* --liberty"):
        find(tree(tmp_path, {"all.lef": ""}))
    with pytest.raises(RepeaterFlowError, match="gone.spef: does not exist; correct the setting 'spef'"):
        find(tmp_path, spef="gone.spef")


def test_the_graph_form(tmp_path):
    tree(tmp_path, {"nets/b.json": "", "nets/a.GraphML.gz": "", "nets/README": "", "netlist.v": ""})
    with pytest.raises(RepeaterFlowError, match="has nets/ but no tech.toml"):
        find(tmp_path)
    assert names(find(tree(tmp_path, {"tech.toml": ""}))) == {"tech": "tech.toml", "nets": "a.GraphML.gz b.json"}
    with pytest.raises(RepeaterFlowError, match="b.json: names the same net as .*b.graphml"):
        find(tree(tmp_path, {"nets/b.graphml": ""}))


def test_a_netlist_in_several_files_leaves_out_models_and_benches(tmp_path):
    netlist = {
        "a.v": "module leaf(); buf u(); endmodule",
        "journal.v": "module journal(); top t(); endmodule",
        "models.v": "module buf(); endmodule",
        "top.v": "// module old\nmodule top(); leaf l(); buf b(); endmodule",
    }
    assert names(find(tree(tmp_path, FLAT | netlist)))["verilog"] == "top.v a.v"


def test_corners_give_the_liberty_and_the_spef(tmp_path):
    tree(tmp_path, FLAT | {"y.lib": liberty("buf"), "a.spef": "", "b.spef": ""})
    corners = {
        "slow": {"liberty": tmp_path / "y.lib", "spef": tmp_path / "b.spef"},
        "f": {"liberty": tmp_path / "x.lib"},
    }
    found = names(find(tmp_path, corners=corners))
    assert (found["liberty"], found["spef"]) == ("y.lib", "b.spef")


RESULTS = {
    **dict.fromkeys(["1_2_yosys.v", "1_synth.v", "6_final.v", "6_final.spef", "6_final.gds", "6_1_merged.gds"], ""),
    **dict.fromkeys(["1_synth.sdc", "4_cts.sdc", "5_route.sdc", "6_1_fill.sdc", "6_final.sdc", "6_final.lib"], ""),
    "5_route.def": layout("buf_r"),
    "6_final.def": layout("buf_r", "ram"),
}
PLATFORM = {
    "config.mk": "export VT ?= R\nexport TECH_LEF = $(DIR)/lef/p_tech_1x_201209.lef\nSC_LEF = p_28_$(VT)_1x.lef",
    "constraints.sdc": "",
    "cells_latch.v": "",
    "setRC.tcl": "",
    "KLayout/p.lyt": "",
    "KLayout/p.lyp": "",
    "lef/p_tech_1x_201209.lef": layers_lef(),
    "lef/p_tech_1x_260907.lef": layers_lef(),
    "lef/p_tech_4x_201209.lef": layers_lef(),
    "lef/p_27_R_1x.lef": cells_lef("buf_r", "dff_r"),
    "lef/p_28_R_1x.lef": cells_lef("buf_r", "dff_r"),
    "lef/p_28_R_4x.lef": cells_lef("buf_r", "dff_r", site_um=0.8),
    "lef/p_28_L_1x.lef": cells_lef("buf_l", "dff_l"),
    "lef/ram.lef": cells_lef("ram"),
    "lef/rom.lef": cells_lef("rom"),
    **{f"lib/NLDM/p_BUF_RVT_{corner}_nldm_220122.lib.gz": liberty("buf_r") for corner in ("FF", "SS", "TT")},
    **{f"lib/NLDM/p_SEQ_RVT_{corner}_nldm_220123.lib": liberty("dff_r") for corner in ("FF", "SS", "TT")},
    "lib/NLDM/p_SEQ_RVT_TT_nldm_201020.lib": liberty("dff_r"),
    "lib/NLDM/p_BUF_LVT_TT_nldm_220122.lib": liberty("buf_l"),
    "lib/CCS/p_BUF_RVT_TT_ccs_220122.lib": liberty("buf_r"),
    "lib/NLDM/ram.lib": liberty("ram"),
    "lib/NLDM/rom.lib": liberty("rom"),
    "gds/p_28_R.gds": ["buf_r", "dff_r"],
    "gds/p_28_L.gds": ["buf_l", "dff_l"],
}


def test_a_flows_results_and_platform(tmp_path):
    results, platform = tree(tmp_path / "results/p/top/base", RESULTS), tree(tmp_path / "platforms/p", PLATFORM)
    files = find(results, pdk=platform)
    assert names(files) == {
        "def_file": "6_final.def",
        "lef": "p_tech_1x_201209.lef p_28_R_1x.lef ram.lef",
        "liberty": "p_BUF_RVT_TT_nldm_220122.lib.gz p_SEQ_RVT_TT_nldm_220123.lib ram.lib",
        "verilog": "6_final.v",
        "spef": "6_final.spef",
        "sdc": "6_final.sdc",
        "gds": "p_28_R.gds",
        "layer_map": "p.lyt",
        "layer_styles": "p.lyp",
        "set_rc": "setRC.tcl",
    }
    assert any("took p_BUF_RVT_TT_nldm_220122.lib.gz" in note and "--liberty" in note for note in files.notes)
    assert find(tmp_path / "results", pdk=platform) == files
    assert names(find(platform, need_design=False))["lef"] == "p_tech_1x_201209.lef p_28_R_1x.lef"


def test_an_earlier_stage_gets_no_later_netlist_or_parasitics(tmp_path):
    results, platform = tree(tmp_path / "base", RESULTS), tree(tmp_path / "p", PLATFORM)
    files = find(results, pdk=platform, def_file=results / "5_route.def")
    assert (files.verilog, files.spef, files.sdc.name) == ((), None, "5_route.sdc")


def test_the_def_decides_among_track_heights_and_metal_stacks(tmp_path):
    files = {"config.mk": "T ?= 9t\nM ?= 5LM\nA = g_$(M)_9K_$(T)_tech.lef\nB = g_$(M)_9K_$(T)_sc.lef"}
    for track in ("7t", "9t"):
        files |= {f"lib/g{track}__{corner}.lib": liberty(f"buf{track}") for corner in ("tt_025C_5v00", "ss_125C_4v50")}
        files |= {f"gds/{track}/{cell}{track}.gds": [cell + track] for cell in ("buf", "inv")}
        for stack, layers in (("5LM_9K", 5), ("5LM_11K", 5), ("6LM_9K", 6)):
            files[f"lef/g_{stack}_{track}_tech.lef"] = layers_lef(layers)
            files[f"lef/g_{stack}_{track}_sc.lef"] = cells_lef(f"buf{track}", f"inv{track}")
            files[f"gds/{track}/g_{stack}_{track}_edi2gds.layermap"] = ""
    platform = tree(tmp_path / "g", files)
    for layers in (5, 6):
        found = names(find(tree(tmp_path / "d", {"top.def": layout("buf7t", layers=layers)}), pdk=platform))
        assert found["lef"] == f"g_{layers}LM_9K_7t_tech.lef g_5LM_9K_7t_sc.lef"
        assert found["layer_map"] == f"g_{layers}LM_9K_7t_edi2gds.layermap"
        assert (found["liberty"], found["gds"]) == ("g7t__tt_025C_5v00.lib", "buf7t.gds inv7t.gds")


def test_a_librelane_run_on_an_open_pdks_tree(tmp_path):
    files = {
        "libs.tech/openlane/config.tcl": 'set ::env(SCL) "s_hd"\nset ::env(LIB) "$::env(SCL)__tt_025C_5v00.lib"',
        "libs.tech/ngspice/corners.lib": ".lib tt",
        "libs.tech/klayout/tech/sA.lyt": "",
        "libs.tech/klayout/tech/sA.lyp": "",
        "libs.tech/klayout/tech/sA.map": "",
        "libs.tech/klayout/drc/testing/case.gds": ["hd_buf", "hd_inv"],
        "libs.tech/klayout/drc/a.lyp": "",
    }
    for kind in ("hd", "hs"):
        home = f"libs.ref/s_{kind}"
        files |= {f"{home}/techlef/s_{kind}__{corner}.tlef": layers_lef() for corner in ("min", "nom", "max")}
        corners = ("ff_n40C_5v50", "tt_025C_3v30", "tt_025C_5v00", "tt_100C_5v00")
        files |= {f"{home}/lib/s_{kind}__{corner}.lib": liberty(f"{kind}_buf") for corner in corners}
        files[f"{home}/lef/s_{kind}.lef"] = cells_lef(f"{kind}_buf", f"{kind}_inv")
        files[f"{home}/lef/extra_{kind}.lef"] = cells_lef(f"{kind}_decap")
        files[f"{home}/gds/s_{kind}.gds"] = [f"{kind}_buf", f"{kind}_inv", f"{kind}_decap"]
        files[f"{home}/verilog/s_{kind}.v"] = ""
    pdk = tree(tmp_path / "sA", files)
    (pdk / "libs.ref" / "loop").symlink_to(pdk)
    views = ["nl/top.nl.v", "pnl/top.pnl.v", "sdc/top.sdc", "lib/nom/top.lib", "gds/top.gds", "lef/top.lef"]
    views += [f"spef/{corner}/top.{corner}.spef" for corner in ("min", "nom", "max")]
    final = tree(tmp_path / "final", dict.fromkeys(views, "") | {"def/top.def": layout("hd_buf", "hd_inv", "hd_decap")})
    assert names(find(final, pdk=pdk)) == {
        "def_file": "top.def",
        "lef": "s_hd__nom.tlef s_hd.lef extra_hd.lef",
        "liberty": "s_hd__tt_025C_5v00.lib",
        "verilog": "top.pnl.v",
        "spef": "top.nom.spef",
        "sdc": "top.sdc",
        "gds": "s_hd.gds",
        "layer_map": "sA.map",
        "layer_styles": "sA.lyp",
    }


def test_our_own_output_is_a_design_with_or_without_a_pdk(tmp_path):
    design = tree(tmp_path / "design", {"top.def": layout("buf", "ram"), "ram.lef": cells_lef("ram"), "tech.toml": ""})
    technology = {name: text for name, text in FLAT.items() if name != "top.def"}
    pdk, moved = tree(tmp_path / "pdk", technology), tree(tmp_path / "moved", technology)
    written = ["top.gds", "top.lyp", "top.lyrdb", "report.json", "eco_openroad.tcl"]
    out = tree(tmp_path / "out", dict.fromkeys(written, "") | {"top.def": layout("buf", "ram")})
    settings = load_settings(design, {"pdk": pdk})
    first = find_files(design, settings)
    (out / "repeaterflow.toml").write_text(settings_toml(settings, first, out))
    assert vars(find(out)) == vars(first) | {"def_file": out / "top.def"}
    again = find(out, pdk=moved)
    assert set(again.lef) == {moved / "tech.lef", moved / "cells.lef", design / "ram.lef"}
    assert (again.liberty, again.tech, again.gds) == ((moved / "x.lib",), design / "tech.toml", ())


def test_damaged_files_raise_only_our_error(tmp_path):
    results, platform = tree(tmp_path / "base", RESULTS), tree(tmp_path / "p", PLATFORM)
    paths, rng, found = [results / "6_final.def", *(platform / name for name in PLATFORM)], random.Random(2), 0
    for _ in range(80):
        path = rng.choice(paths)
        whole = path.read_bytes()
        cut = rng.randrange(len(whole))
        path.write_bytes(whole[:cut] + rng.choice([b"", b"\xff\0", b'"' + whole[cut:], b" 0 " + whole[cut + 3 :]]))
        try:
            found += find(results, pdk=platform).def_file == results / "6_final.def"
        except RepeaterFlowError as error:
            assert str(tmp_path) in str(error)
        path.write_bytes(whole)
    assert found > 40


def test_every_real_design_takes_every_file_of_its_technology():
    for design in sorted(support.shared("designs").glob("*/*")):
        pdk = support.shared("pdk", design.parent.name)
        files = find(design, pdk=pdk)
        assert set(files.lef) == set(pdk.glob("*lef")) and set(files.liberty) == set(pdk.glob("*.lib*"))
        assert "tech" in files.lef[0].name or files.lef[0].suffix == ".tlef"
        assert files.spef == next(design.glob("*.spef*"), None) and not files.notes
        assert all(isinstance(path, Path) for path in (*files.verilog, files.sdc, files.layer_map, files.set_rc))


@pytest.mark.parametrize(
    "name", ["asap7/element", "gf180mcu/mgmt_protect", "ihp-sg13g2/lut4ab", "sky130hd/bus_rep_south"]
)
def test_real_files_are_told_apart_by_content_in_a_tree_of_all_technologies(tmp_path, name):
    for path in support.shared("pdk").glob("*/*"):
        folder = tmp_path / path.parent.name / path.name.removesuffix(".gz").rpartition(".")[2][-3:]
        if path.parent.name == name.split("/")[0] or folder.name in ("lef", "lib", "gds"):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / path.name).symlink_to(path)
    design = support.shared("designs", name)
    flat, nested = names(find(design, pdk=support.shared("pdk", design.parent.name))), names(find(design, pdk=tmp_path))
    assert {kind: sorted(text.split()) for kind, text in nested.items()} == {
        kind: sorted(text.split()) for kind, text in flat.items()
    }


TECHNOLOGY = {name: text for name, text in FLAT.items() if name != "top.def"}


@pytest.mark.parametrize("name", ["tt_um_adder", "nom_filter", "typ_max", "fast_fir", "min"])
@pytest.mark.parametrize("spef", ["spef/{corner}/{name}.{corner}.spef", "spef/{corner}/{name}.spef"])
def test_a_designs_own_name_is_no_corner(tmp_path, name, spef):
    spefs = {spef.format(corner=corner, name=name): "" for corner in ("min", "nom", "max")}
    tree(tmp_path, TECHNOLOGY | {f"def/{name}.def": layout("buf")} | spefs)
    assert find(tmp_path).spef.parent.name == "nom"


def test_a_librarys_own_name_is_no_corner(tmp_path):
    libraries = {f"tt_cells__{corner}.lib": liberty("buf") for corner in ("ff_n40C", "tt_025C", "ss_100C")}
    tree(tmp_path, {name: text for name, text in FLAT.items() if name != "x.lib"} | libraries)
    assert names(find(tmp_path))["liberty"] == "tt_cells__tt_025C.lib"


@pytest.mark.parametrize(
    "views",
    [
        ("def/top.def", "spef/nom/top.nom.spef", "sdc/top.sdc", "pnl/top.pnl.v"),
        ("run/final/def/top.def", "run/final/spef/top.spef", "run/final/sdc/top.sdc", "run/final/verilog/gl/top.v"),
        ("base/6_final.def", "base/6_final.spef", "base/6_final.sdc", "base/6_final.v"),
        ("routed/top.def", "routed/top.spef", "top.sdc", "top.v"),
    ],
)
def test_naming_the_def_keeps_the_files_beside_it(tmp_path, views):
    tree(tmp_path, TECHNOLOGY | dict.fromkeys(views, "") | {views[0]: layout("buf")})
    found = find(tmp_path, def_file=tmp_path / views[0])
    assert [found.def_file, found.spef, found.sdc, *found.verilog] == [tmp_path / view for view in views]
    assert find(tmp_path) == found


def test_a_named_def_does_not_take_another_blocks_files(tmp_path):
    blocks = {"def/top.def": layout("buf"), "def/core.def": layout("buf"), "sdc/core.sdc": ""}
    tree(tmp_path, TECHNOLOGY | blocks | {"spef/core.nom.spef": "", "spef/top.spef": ""})
    found = find(tmp_path, def_file=tmp_path / "def/top.def")
    assert (found.spef.name, found.sdc) == ("top.spef", None)


def corners_found(design, **overrides):
    files, settings = find_inputs(design, load_settings(design, {"goal": "signoff", **overrides}))
    assert not settings.corners or (files.liberty, files.spef) == (
        settings.corners[0].liberty,
        settings.corners[0].spef,
    )
    listed = {c.name: " ".join(p.name.rpartition("__")[2] for p in (*c.liberty, c.spef) if p) for c in settings.corners}
    return listed, files.notes[-1]


def pdk_of_many_corners(root, config=""):
    conditions = """tt_025C_1v80 tt_100C_1v80 ss_100C_1v40 ss_100C_1v60 ss_n40C_1v28 ss_n40C_1v60 ss_n40C_1v60_ccsnoise
        ss_n40C_1v76 ff_100C_1v65 ff_100C_1v95 ff_n40C_1v76 ff_n40C_1v95 ff_n40C_1v95_ccsnoise""".split()  # noqa: SIM905
    files = {f"libs.ref/hd/lib/hd__{name}.lib": liberty("buf") for name in conditions}
    files |= {"libs.ref/hd/lef/hd.lef": cells_lef("buf"), "libs.ref/hd/techlef/hd.tlef": layers_lef()}
    files |= {"libs.ref/ram/lef/ram.lef": cells_lef("ram"), "libs.ref/ram/lib/ram__TT_1p8V_25C.lib": liberty("ram")}
    return tree(root, files | {"libs.tech/openlane/config.tcl": config})


@pytest.mark.parametrize("spef", ["spef/{0}/tt_um_max.{0}.spef", "spef/multicorner/tt_um_max.{0}.spef"])
def test_signoff_pairs_all_cells_with_all_wires(tmp_path, spef):
    files = {spef.format(side): "" for side in ("min", "nom", "max")}
    final = tree(tmp_path / "final", files | {"def/tt_um_max.def": layout("buf", "ram")})
    corners, note = corners_found(final, pdk=pdk_of_many_corners(tmp_path / "pdk"))
    cells = {"slow": "ss_100C_1v60", "typical": "tt_025C_1v80", "fast": "ff_n40C_1v95"}
    diagonal = {"slow_max": "slow", "typical_nom": "typical", "fast_min": "fast"}
    assert corners == {
        diagonal.get(f"{side}_{wires}", f"{side}_{wires}"): f"{name}.lib TT_1p8V_25C.lib tt_um_max.{wires}.spef"
        for side, name in cells.items()
        for wires in ("min", "nom", "max")
    }
    assert list(corners)[:3] == ["slow", "typical", "fast"]
    assert "slow: hd__ss_100C_1v60.lib" in note


def test_the_pdks_flow_settings_name_the_corners_and_a_later_run_finds_them_too(tmp_path):
    config = r'set ::env(LIB_SLOWEST) "$::env(PDK_ROOT)/lib/$::env(STD_CELL_LIBRARY)\__ss_100C_1v40.lib"'
    design, pdk = tree(tmp_path / "in", {"top.def": layout("buf")}), pdk_of_many_corners(tmp_path / "pdk", config)
    expected = {"slow": "ss_100C_1v40.lib", "typical": "tt_025C_1v80.lib", "fast": "ff_n40C_1v95.lib"}
    assert corners_found(design, pdk=pdk)[0] == expected
    out = tree(tmp_path / "out", {"top.def": layout("buf")})
    kept = settings_toml(load_settings(design, {"pdk": pdk}), find(design, pdk=pdk), out)
    assert corners_found(tree(out, {"repeaterflow.toml": kept}))[0] == expected


def test_signoff_with_fewer_corners(tmp_path):
    corners, note = corners_found(tree(tmp_path / "one", FLAT))
    assert not corners and note.startswith("only one corner was found (x.lib)")
    two = {name: text for name, text in FLAT.items() if name != "x.lib"}
    two |= {"x_ss.lib": liberty("buf"), "x_ff.lib": liberty("buf")}
    assert corners_found(tree(tmp_path / "two", two))[0] == {"slow": "x_ss.lib", "fast": "x_ff.lib"}
