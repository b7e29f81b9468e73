"""One memory's bus on a public chip, whose dense wires, blocked top layer and eight supplies no sample has."""

import re

import support
from wells import DECKS, well_faults

import repeaterflow


def test_a_memorys_outputs_come_within_their_limit_on_sound_islands(tmp_path):
    chip, pdk = support.shared("top_levels/sky130hd/mbist_chip"), support.shared("pdk/sky130hd")
    settings = {"goal": "limits", "islands": True, "black_box": "*", "net": "mem2_dout*", "output": tmp_path / "out"}
    report = repeaterflow.run(chip, pdk=pdk, **settings)
    # Above this memory the straps of vccd1 are ports, but dead: the nearest live ones are far off.
    assert any("straps of vccd1" in warning for warning in report.warnings)
    assert report.summary.buffered == 32
    assert [each for each in report.violations if each.net.startswith("mem2_dout")] == []
    assert report.summary.edits["island built"] <= 8
    text = (tmp_path / "out/user_project_wrapper.def").read_text()
    straps = (re.search(rf"(?s)- {net} \( PIN.*?met5 3100 [^(]*\( (\S+) (\S+) ", text) for net in ("vccd1", "vssd1"))
    points = [(int(strap[1]) / 1000 + 1, int(strap[2]) / 1000) for strap in straps]
    assert well_faults(tmp_path / "out/user_project_wrapper.gds", DECKS["sky130hd"], *points) == []
