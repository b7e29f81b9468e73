"""Useful skew and `--goal fastest`, judged by OpenSTA on the written files."""

import pytest
from small_blocks import UNEVEN, WEAK, constraints, drawn, repaired, worst_slacks_ps

FIXED_LOGIC = {"dont_touch_instance": ["lag*"]}


def test_useful_skew_closes_what_the_data_path_cannot_and_keeps_hold(tmp_path):
    design = drawn(tmp_path / "in", UNEVEN, constraints(9))
    period_ns = (9000 - worst_slacks_ps(design, "slow")[0] - 120) / 1000
    (design / "small.sdc").write_text(constraints(period_ns))
    assert not repaired(design, **FIXED_LOGIC).verdict.closed
    report = repaired(design, clocks=True, **FIXED_LOGIC)
    assert report.verdict.closed and "ck" in {edit.net for edit in report.edits}
    assert all(min(worst_slacks_ps(tmp_path / "out", corner)) >= 0 for corner in ("slow", "fast"))


def test_a_clock_cell_is_never_made_weaker(tmp_path):
    report = repaired(drawn(tmp_path / "in", UNEVEN, constraints(1.2)), clocks=True, goal="fastest", **FIXED_LOGIC)
    assert report.edits and not [edit for edit in report.edits if edit.name == "root" and edit.area_um2 < 0]


@pytest.mark.parametrize("period_ns", [0.7, 9])
def test_fastest_wins_slack_whatever_its_sign(tmp_path, period_ns):
    design = drawn(tmp_path / "in", WEAK, constraints(period_ns, "din") + "set_input_delay 0.15 -clock clk din")
    before_ps = worst_slacks_ps(design, "slow")[0]
    report = repaired(design, goal="fastest", max_area=30)
    after_ps = worst_slacks_ps(tmp_path / "out", "slow")[0]
    assert after_ps > before_ps + 200 and after_ps == pytest.approx(report.timing.after.setup_worst_ps, abs=0.5)
    assert worst_slacks_ps(tmp_path / "out", "fast")[1] >= 0 and report.summary.area_added_um2 <= 30
    assert (tmp_path / "out" / "small.sdc").read_text() == (design / "small.sdc").read_text()


def test_an_edited_path_passes_with_a_guard_band_or_is_named(tmp_path):
    design = drawn(tmp_path / "in", WEAK, constraints(9) + "set_input_delay 0.15 -clock clk din")
    best_ps = repaired(design, goal="fastest", max_area=1000).timing.after.setup_worst_ps
    (design / "small.sdc").write_text(
        constraints((9000 - best_ps + 150) / 1000) + "set_input_delay 0.15 -clock clk din"
    )
    report = repaired(design)
    assert report.verdict.closed and report.timing.after.setup_worst_ps > 1.0
    assert not any("guard band" in warning for warning in report.warnings)
