"""LVS and wells on the routed sample, with faults planted by gdstk."""

import json
import re

import gdstk
import pytest
from edited_block import DEF, edited
from support import SAMPLES
from verified_block import (
    ACTIVE,
    CONTACT,
    METALS,
    NWELL,
    P_IMPLANT,
    add,
    covers,
    erase,
    kinds,
    plant,
    repaired,
    verified,
)

import repeaterflow as rf

M1 = METALS["M1"]
M3 = METALS["M3"]


def checked(out):
    return verified(out, "--only", "lvs,wells")


def repeaters(out):
    return [repeater for net in json.loads((out / "report.json").read_text())["nets"] for repeater in net["repeaters"]]


def references(top, prefix):
    return [reference for reference in top.references if reference.cell.name.startswith(prefix)]


def test_a_good_result_passes(out):
    assert len(repeaters(out)) > 10
    status, checks = checked(out)
    assert status == 0
    assert {name: (it["status"], it["old_faults"]) for name, it in checks.items()} == dict.fromkeys(
        ("input", "lvs", "wells"), ("passed", 0)
    )
    assert checks["wells"]["detail"] == "3 n-wells and the substrate"


def test_a_short_is_named_and_marked(out, gds):
    plant(gds, add(M3, 100.0, 6.6, 100.2, 7.0))
    status, checks = checked(out)
    (fault,) = checks["lvs"]["faults"]
    assert (status, fault["kind"]) == (1, "short")
    assert covers(fault, 100.1, 6.8)


def test_a_short_across_a_repeater(out, gds):
    """Both sides were one net in the input, and are joined as they were."""

    def bridge(_, top):
        (x1, y1), (x2, y2) = references(top, "INV_X8")[0].bounding_box()
        top.add(gdstk.rectangle((x1 + 0.3, (y1 + y2) / 2 - 0.1), (x2 - 0.3, (y1 + y2) / 2 + 0.1), M1))

    plant(gds, bridge)
    assert kinds(checked(out)[1]["lvs"]) == {"short"}


def test_a_short_between_the_supplies(out, gds):
    plant(gds, add(M1, 1202.0, 8.0, 1202.2, 11.2), add(M1, 1201.5, 11.0, 1202.2, 11.4))
    assert [fault["text"] for fault in checked(out)[1]["lvs"]["faults"]] == ["metal joins VDD, VSS"]


def test_an_open_is_marked_at_its_gap(out, gds):
    plant(gds, erase(M3, 100.0, 6.5, 100.5, 6.7))
    status, checks = checked(out)
    (fault,) = checks["lvs"]["faults"]
    assert (status, fault["kind"]) == (1, "open")
    assert covers(fault, 100.25, 6.6)


def test_a_well_does_not_feed_a_rail_that_lost_its_via(out, gds):
    plant(gds, erase(METALS["V1"], 0, 4.4, 1.6, 5.2))
    (fault,) = checked(out)[1]["lvs"]["faults"]
    assert fault["text"].startswith("VDD is in 2 pieces")


def test_a_cell_that_is_missing_misplaced_or_redrawn(out, gds):
    def spoil(library, top):
        top.remove(references(top, "INV_X8")[0])
        top.add(gdstk.Reference(library["TAP"], (0, 30)))
        library["DFF_X1"].add(gdstk.rectangle((1, 1), (2, 2), ACTIVE))
        library["INV_X8"].add(gdstk.rectangle((1, 1), (2, 2), ACTIVE))

    plant(gds, spoil)
    texts = "\n".join(fault["text"] for fault in checked(out)[1]["lvs"]["faults"])
    assert "the GDS has no INV_X8 where the DEF has rf_rep" in texts
    assert "the GDS has a TAP at (0, 30) um that the DEF lacks" in texts
    assert "DFF_X1 is not drawn as in the input's GDS" in texts
    assert "INV_X8 differs from that of cells.gds on layer 2/0" in texts


def test_labels_that_are_lost_or_swapped(out, gds):
    def spoil(_, top):
        labels = {label.text: label for label in top.labels}
        labels["din[0]"].text, labels["din[1]"].text = "din[1]", "din[0]"
        top.remove(labels["clk"])

    plant(gds, spoil)
    assert {fault["text"] for fault in checked(out)[1]["lvs"]["faults"]} == {
        "a label din[0] is not on that port's metal",
        "a label din[1] is not on that port's metal",
        "port clk has no label",
    }


@pytest.mark.parametrize(
    ("pattern", "replacement", "expected"),
    [
        (r"\.A\(held0\)", ".A(held1)", {"open", "short"}),
        (r"\.A\(held0\), ", "", {"short"}),
        (r"INV_X8 rf_rep", "INV_X4 rf_rep", {"netlist"}),
        (r"(INV_X8 rf_rep[^;]*\.VDD)\(VDD\)", r"\1(VSS)", {"open", "short"}),
        (r"endmodule", "BUF_X1 ghost (.A(held0));\nendmodule", {"netlist"}),
    ],
)
def test_a_netlist_that_is_not_the_layout(out, pattern, replacement, expected):
    netlist = out / "routed_block.v"
    netlist.write_text(re.sub(pattern, replacement, netlist.read_text(), count=1))
    assert kinds(checked(out)[1]["lvs"]) == expected


def test_a_well_that_lost_its_taps(out, gds):
    def remove_taps(_, top):
        top.remove(*(tap for tap in references(top, "TAP") if 1 < tap.bounding_box()[0][1] < 5))

    plant(gds, remove_taps)
    (fault,) = checked(out)[1]["wells"]["faults"]
    assert fault["kind"] == "untied well"
    assert covers(fault, 600, 4.8)
    assert not covers(fault, 600, 11.2)


def test_a_stray_well_fails_where_the_metal_is_right(out, gds):
    plant(gds, add(NWELL, 50, 30, 55, 33))
    status, checks = checked(out)
    assert (status, checks["lvs"]["status"], kinds(checks["wells"])) == (1, "passed", {"untied well"})


def test_taps_without_contacts_tie_nothing(out, gds):
    plant(gds, lambda library, _: library["TAP"].filter([(CONTACT, 0)]))
    texts = [fault["text"].partition(";")[0] for fault in checked(out)[1]["wells"]["faults"]]
    assert texts == ["an n-well has no tie to a power net"] * 3 + ["the substrate has no tie to a ground net"]


def test_a_tie_to_the_wrong_supply(out, gds):
    tie_on_the_ground_rail = [add(layer, 60.0, 7.9, 60.2, 8.1) for layer in (ACTIVE, CONTACT)]
    plant(gds, add(NWELL, 59.6, 6.0, 60.6, 8.4), *tie_on_the_ground_rail)
    assert [fault["text"] for fault in checked(out)[1]["wells"]["faults"]] == ["an n-well is tied to VSS"]
    plant(gds, add(P_IMPLANT, 59.8, 7.8, 60.4, 8.2))  # now it is a transistor's drain
    assert checked(out)[1]["wells"]["status"] == "passed"


def test_the_faults_of_the_input_are_counted_and_not_reported(tmp_path):
    def spoil(files):
        shorted = "NEW M3 ( 100000 6600 ) ( 100000 7000 ) NEW M3 ( 9400 6600 ) ( 1149800 6600 ) ;"
        text = files[DEF].replace("NEW M3 ( 9400 6600 ) ( 1149800 6600 ) ;", shorted)
        files[DEF] = text.replace("NEW M1 0 + SHAPE STRIPE ( 1202400 8000 ) VIA12", "")

    out = repaired(tmp_path / "run", edited(tmp_path / "spoilt", spoil))
    assert repeaters(out)
    status, checks = checked(out)
    assert (status, checks["lvs"]["old_faults"]) == (0, 2), checks["lvs"]["faults"]
    plant(out / "routed_block.gds", erase(METALS["V1"], 1202, 14, 1203, 15))
    assert [fault["text"][:18] for fault in checked(out)[1]["lvs"]["faults"]] == ["VSS is in 3 pieces"]


def test_a_design_of_macros_and_islands_drawn_from_abstracts(tmp_path):
    assert rf.run(SAMPLES / "top_level", islands=True, black_box=["controller"], output=tmp_path, jobs=1).edits
    status, checks = verified(tmp_path)
    assert (status, checks["lvs"]["status"], checks["wells"]["status"]) == (0, "passed", "unavailable")

    def into_a_macro(library, top):
        (x1, y1), (x2, y2) = references(top, "memory")[0].bounding_box()
        x, y = (x1 + x2) / 2, (y1 + y2) / 2
        top.add(gdstk.rectangle((x, y), (x + 1, y + 1), min(it.layer for it in library["memory"].polygons)))

    plant(next(tmp_path.glob("*.gds")), into_a_macro)
    (fault,) = verified(tmp_path)[1]["lvs"]["faults"]
    assert "touches the inside of" in fault["text"]
