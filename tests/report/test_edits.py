"""The report's edits, against what differs between the DEF that came in and the one that went out."""

import json

import pytest
from check_reasons import false_statements
from edited_block import components, entry
from move_cell import MoveCell
from support import SAMPLES

import repeaterflow
from repeaterflow import flow
from repeaterflow.editing.patch import Transaction
from repeaterflow.editing.remove_buffer import RemoveBuffer
from repeaterflow.editing.resize_cell import ResizeCell
from repeaterflow.goals.guard import guard

BLOCK = SAMPLES / "signoff_block"


def cells_in(folder):
    found = components(next(folder.rglob("*.def")).read_text())
    return {name: cell for name, cell in found.items() if not cell[0].startswith(("FILL", "DECAP"))}


@pytest.fixture
def edited(tmp_path, monkeypatch):
    """Runs a goal that only makes the given edits, each for its purpose."""

    def run(**edits):
        def goal(repair, _antennas):
            for purpose, edit in edits.items():
                built = repair.journal.apply([edit])
                assert isinstance(built, Transaction), built
                built.purpose = f"{purpose}, of the test"
            return guard(repair)

        monkeypatch.setattr(flow, "optimise", goal)
        settings = {"pdk": [BLOCK / "pdk"], "goal": "limits", "resize": True, "jobs": 1}
        report = repeaterflow.run(BLOCK / "final", output=tmp_path / "out", **settings)
        assert false_statements(json.loads((tmp_path / "out/report.json").read_text())) == []
        old, new = cells_in(BLOCK / "final"), cells_in(tmp_path / "out")
        differing = {name for name in old.keys() | new.keys() if old.get(name) != new.get(name)}
        assert {edit.name for edit in report.edits if edit.kind != "wire moved"} == differing
        found_ps = {net.name: net.delay_before_ps for net in repeaterflow.analyze(tmp_path / "out").nets}
        assert {net.name: net.delay_after_ps for net in report.nets if net.name in found_ps} == pytest.approx(
            found_ps, rel=0.01
        )
        return report

    return run


def test_each_kind_is_listed_with_its_purpose_and_its_area(edited):
    report = edited(
        slew=ResizeCell("bus_driver", "BUF_X4"), setup=RemoveBuffer("delay0"), hold=MoveCell("decode", 90_000, 14_400)
    )
    listed = {(edit.kind, edit.name, edit.net, edit.purpose) for edit in report.edits}
    assert listed >= {
        ("cell resized", "bus_driver", "bus", "slew, of the test"),
        ("buffer removed", "delay0", "early", "setup, of the test"),
        ("cell moved", "decode", "enable", "hold, of the test"),
    }
    assert report.summary.area_by_cause_um2 == pytest.approx({"slew": 1.2 * 3.2, "hold": 0, "setup": -4 * 3.2})
    reasons = {name: entry(report, name).reason for name in ("bus", "stage3", "early", "later")}
    assert reasons == {
        "bus": "its driver was resized: BUF_X1 to BUF_X4",
        "stage3": "a cell on it was resized or moved: bus_driver",
        "early": "a buffer on it was removed: delay0",
        "later": "its buffer was removed: it is now one net with early",
    }
    assert {entry(report, name).status for name in reasons} == {"unchanged"} and not report.summary.buffered
