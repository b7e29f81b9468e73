"""The moves that change connections, on a public block that buffers and sizes alone cannot speed up."""

import json
from xml.etree import ElementTree

import pytest
from check_reasons import false_statements
from support import shared, tool

import repeaterflow

KINDS = {"pin swapped", "pin reconnected", "gate remapped"}


@pytest.fixture(scope="module")
def fastest(tmp_path_factory):
    tool("sta")
    out = tmp_path_factory.mktemp("fastest") / "out"
    design = shared("overclocked", "sky130hd", "cnn_kws")
    report = repeaterflow.run(design, pdk=[shared("pdk", "sky130hd")], output=out, goal="fastest", clocks=True)
    return report, out


def test_they_win_eight_percent_of_the_period_and_break_nothing(fastest):
    report, _ = fastest
    assert min(corner.after.setup_worst_ps for corner in report.timing.corners) > -587
    for check in report.checks:
        if check.kind != "setup":
            assert check.failing_after <= check.failing_before, check


def test_each_is_reported_with_its_purpose_and_has_a_marker(fastest):
    report, out = fastest
    edits = [edit for edit in report.edits if edit.kind in KINDS]
    assert {edit.kind for edit in edits} == KINDS
    assert all(edit.purpose and edit.box_um for edit in edits)
    statements = false_statements(json.loads((out / "report.json").read_text()))
    assert [statement for statement in statements if statement.startswith(tuple(KINDS))] == []
    categories = [item.findtext("category") for item in ElementTree.parse(next(out.glob("*.lyrdb"))).iter("item")]
    for kind in KINDS:
        assert categories.count(f"edits.'{kind}'") == report.summary.edits[kind]
