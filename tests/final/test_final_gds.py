"""The run's own GDS after the edits, against KLayout's stream-out of the new DEF."""

import gzip
import random
import re
from dataclasses import replace

import pytest

db = pytest.importorskip("klayout.db")

from finished_run import (  # noqa: E402
    FILL,
    LABEL,
    LAYERS,
    MAP,
    NAME,
    differing_layers,
    read_gds,
    region,
    streamed_out,
    write_gds,
)

from repeaterflow.errors import RepeaterFlowError  # noqa: E402
from repeaterflow.final.gds.layout import refresh_layout  # noqa: E402
from repeaterflow.final.view import LeftOut  # noqa: E402
from repeaterflow.model.change import Changes, NewCell  # noqa: E402
from repeaterflow.model.design import S  # noqa: E402

IN_STRIPS, WITH_VIA_CELLS = f"gds/{NAME}.gds", f"klayout_gds/{NAME}.klayout.gds"
M2, M3 = LAYERS["M2"], LAYERS["M3"]


@pytest.fixture(scope="module")
def expected(run):
    return streamed_out(run.after / f"def/{NAME}.def", run.pdk)


@pytest.fixture
def layout(run):
    return read_gds(run.before / IN_STRIPS)


@pytest.fixture
def refreshed(run, tmp_path):
    def refresh(layout, **files):
        write_gds(layout, tmp_path / "before.gds")
        loaded = replace(run.repaired.loaded, files=replace(run.repaired.files, **files))
        remark = refresh_layout(replace(run.repaired, loaded=loaded), tmp_path / "before.gds", tmp_path / "after.gds")
        return read_gds(tmp_path / "after.gds"), remark

    return refresh


def new_metal(run, expected, number=M2):
    """The box of the largest piece that the edits added."""
    added = region(expected, number) - region(read_gds(run.before / IN_STRIPS), number)
    return max((polygon.bbox() for polygon in added.decompose_trapezoids().each()), key=lambda box: box.area())


def instances(layout):
    found = [it for it in layout.cell(NAME).each_inst() if not it.cell.name.startswith("VIA_")]
    return sorted((it.cell.name, str(place), it.property(1)) for it in found for place in it.cell_inst.each_trans())


@pytest.mark.parametrize("view", [IN_STRIPS, WITH_VIA_CELLS])
def test_it_has_the_masks_of_the_new_def_and_the_frame_of_the_old_file(view, run, expected):
    assert run.view(view).status == "refreshed"
    before, after = read_gds(run.before / view), read_gds(run.after / view)
    assert differing_layers(after, expected) == [] and differing_layers(before, expected)
    assert instances(after) == instances(expected)
    assert [cell.name for cell in after.top_cells()] == [NAME]
    assert set(map(str, after.layer_infos())) == set(map(str, before.layer_infos()))
    old_bytes, new_bytes = (run.before / view).read_bytes(), (run.after / view).read_bytes()
    header_size = old_bytes.index(b"\x00\x1c\x05\x02")  # up to the first cell: the dates, the name and the unit
    assert new_bytes[:header_size] == old_bytes[:header_size]


def test_a_master_that_is_no_longer_placed_is_no_second_top_cell(run, tmp_path):
    cells = run.repaired.design.instances
    diodes = [name for name in cells.names if cells.macro_of(name).name == "DIODE"]
    turned = [NewCell(name, "FILL2", int(cells.x[cells.index[name]]), 40_000, S) for name in diodes]
    repaired = replace(run.repaired, changes=Changes(replaced=turned))
    refresh_layout(repaired, run.before / IN_STRIPS, tmp_path / "after.gds")
    after = read_gds(tmp_path / "after.gds")
    assert after.cell("DIODE") is None and [cell.name for cell in after.top_cells()] == [NAME]
    assert turned and {("FILL2", f"r180 {it.x + 800},43200", it.name) for it in turned} <= set(instances(after))


def test_a_finer_unit_is_kept(layout, refreshed, expected):
    layout.transform(db.ICplxTrans(4))
    layout.dbu = 0.00025
    after, _ = refreshed(layout)
    assert after.dbu == 0.00025 and differing_layers(after, expected) == []


def test_merged_polygons_are_cut_too(layout, refreshed, expected):
    top = layout.cell(NAME)
    for layer in (layout.layer(number, 0) for number in LAYERS.values()):
        merged = db.Region(top.shapes(layer)).merged()
        top.shapes(layer).clear()
        top.shapes(layer).insert(merged)
    assert differing_layers(refreshed(layout)[0], expected) == []


def test_fillers_in_arrays_give_way_one_by_one(run, refreshed, expected):
    layout = read_gds(run.before / IN_STRIPS)
    top = layout.cell(NAME)
    fillers = {(it.cell_index, it.trans): it for it in top.each_inst() if it.cell.name.startswith("FILL")}
    arrays = 0
    while fillers:
        (cell, place), first = fillers.popitem()
        step = db.Vector(layout.cell(cell).bbox().width(), 0)
        if second := fillers.pop((cell, db.Trans(-step) * place), None):
            top.insert(db.CellInstArray(cell, second.trans, step, db.Vector(0, 1), 2, 1))
            first.delete()
            second.delete()
            arrays += 1
    assert arrays > 50
    assert differing_layers(refreshed(layout)[0], expected) == []


def test_a_logo_and_labels_away_from_the_edits_stay(layout, refreshed, expected):
    logo = layout.create_cell("logo")
    logo.shapes(layout.layer(LAYERS["M5"], 0)).insert(db.Polygon([(0, 0), (900_000, 0), (450_000, 20_000)]))
    logo.shapes(layout.layer(M2, 0)).insert(db.Box(0, 30_000, 500, 30_500))
    layout.cell(NAME).insert(db.CellInstArray(logo, db.Trans(1000, 1000)))
    layout.cell(NAME).shapes(layout.layer(83, 44)).insert(db.Text("revision B", 10, 10))
    after, remark = refreshed(layout)
    assert not remark and str(after.cell("logo").bbox()) == str(logo.bbox())
    assert (region(after, LAYERS["M5"]) ^ region(layout, LAYERS["M5"])).is_empty()
    assert [it.text_string for it in after.cell(NAME).shapes(after.layer(83, 44)).each()] == ["revision B"]


@pytest.mark.parametrize("depth", [0, 1, 2])
@pytest.mark.parametrize("gap_nm", [-40, 60])
def test_metal_that_the_def_lacks_is_never_shorted_or_crowded(depth, gap_nm, run, layout, refreshed, expected):
    wire = new_metal(run, expected)
    cell = layout.cell(NAME)
    for level in range(depth):  # each mirrored and shifted in such a way that two levels cancel
        child = layout.create_cell(f"art{level}")
        cell.insert(db.CellInstArray(child, db.Trans.M90))
        cell = child
    blob = db.Box(wire.right + gap_nm, wire.bottom, wire.right + gap_nm + 200, wire.top)
    cell.shapes(layout.layer(M2, 0)).insert(blob.transformed(db.Trans.M90) if depth == 1 else blob)
    with pytest.raises(LeftOut, match=r"M2 at .* that the DEF has not.*--routing-obstruction 'M2 "):
        refreshed(layout)


def test_fill_gives_way_to_new_metal_and_stays_elsewhere(run, layout, refreshed, expected):
    wire = new_metal(run, expected)
    square = layout.create_cell("square")
    square.shapes(layout.layer(M2, FILL)).insert(db.Box(0, 0, 300, 300))
    row = db.CellInstArray(square, db.Trans(wire.left, wire.bottom), db.Vector(0, 100_000), db.Vector(1, 0), 3, 1)
    layout.cell(NAME).insert(row)
    layout.cell(NAME).shapes(layout.layer(M2, FILL)).insert(wire.moved(400, 0))
    after, remark = refreshed(layout)
    left = sorted(polygon.bbox().bottom - wire.bottom for polygon in region(after, M2, FILL).each())
    assert left == [100_000, 200_000] and "2 pieces of fill gave way" in remark


def test_a_layer_that_is_not_understood_is_named_where_it_reaches_into_an_edit(run, layout, refreshed, expected):
    top = layout.cell(NAME)
    top.shapes(layout.layer(81, 4)).insert(top.bbox())
    assert refreshed(layout)[1] == ""
    top.shapes(layout.layer(41, 28)).insert(db.Box(0, 0, 20, 20).moved(db.Vector(new_metal(run, expected).center())))
    remark = refreshed(layout)[1]
    assert "41/28" in remark and "81/4" not in remark


def test_a_nets_label_stays_on_that_net(run, layout, refreshed):
    """Each net is labelled at both ends of its longest wire."""

    def wires_on_m3(def_file):
        text = def_file.read_text()
        wires = {}
        for net in text[text.index("\nNETS") : text.index("END NETS")].split(";")[1:-1]:
            found = re.findall(r"M3 \( (\d+) (\d+)[^)]*\) \( (\d+) (\d+|\*)", net)
            wires[net.split()[1]] = [db.Box(int(x1), int(y), int(x2), int(y)).enlarged(200) for x1, y, x2, _ in found]
        return wires

    old_wires, new_wires = wires_on_m3(run.before / f"def/{NAME}.def"), wires_on_m3(run.after / f"def/{NAME}.def")
    labels = layout.cell(NAME).shapes(layout.layer(M3, LABEL))
    ports = {it.text_string for it in labels.each()}
    for name in old_wires.keys() - ports:
        if old_wires[name]:
            wire = max(old_wires[name], key=lambda box: box.width()).enlarged(-200)
            labels.insert(db.Text(name, wire.left, wire.bottom))
            labels.insert(db.Text(name, wire.right, wire.bottom))
    after, _ = refreshed(layout)
    texts = [it.text for it in after.cell(NAME).shapes(after.layer(M3, LABEL)).each()]
    assert {str(it) for it in texts} != {str(it.text) for it in labels.each()}
    assert ports <= {it.string for it in texts}
    for text in texts:
        assert text.string in ports or any(box.contains(text.position()) for box in new_wires[text.string]), text


def test_a_gds_of_another_layout_is_refused(layout, refreshed):
    layout.cell(NAME).shapes(layout.layer(M3, 0)).transform(db.Trans(0, 400))
    with pytest.raises(LeftOut, match="it has no M3 on 5/0 at .* where the DEF has"):
        refreshed(layout)


def test_a_flat_gds_is_refused(layout, refreshed):
    layout.cell(NAME).flatten(True)
    with pytest.raises(LeftOut):
        refreshed(layout)


def test_what_is_missing_is_named(run, layout, refreshed, tmp_path):
    with pytest.raises(LeftOut, match="no GDS file has the new cells .*--gds"):
        refreshed(layout, gds=())
    (tmp_path / "short.map").write_text(re.sub(r"(?m)^V1 .*\n", "", MAP))
    with pytest.raises(LeftOut, match="no GDS layer for V1"):
        refreshed(layout, layer_map=tmp_path / "short.map")
    with pytest.raises(LeftOut, match="--layer-map"):
        refreshed(layout, layer_map=None)


def test_a_gzipped_gds_stays_gzipped(run, tmp_path):
    (tmp_path / "in.gds.gz").write_bytes(gzip.compress((run.before / IN_STRIPS).read_bytes()))
    refresh_layout(run.repaired, tmp_path / "in.gds.gz", tmp_path / "out.gds.gz")
    assert gzip.decompress((tmp_path / "out.gds.gz").read_bytes()) == (run.after / IN_STRIPS).read_bytes()


def test_damage_raises_only_our_errors(run, tmp_path):
    whole, rng, refused = (run.before / WITH_VIA_CELLS).read_bytes(), random.Random(1), 0
    for _ in range(30):
        at = rng.randrange(len(whole))
        (tmp_path / "in.gds").write_bytes(whole[:at] + rng.randbytes(2) + whole[at + 2 :])
        try:
            refresh_layout(run.repaired, tmp_path / "in.gds", tmp_path / "out.gds")
        except (LeftOut, RepeaterFlowError):
            refused += 1
    assert refused
