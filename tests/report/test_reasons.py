"""What a run says of limits that it cannot meet, and of checks that it did not make."""

import pytest
from edited_block import LIBERTY, SDC, append, edited, sub, without
from support import tool

import repeaterflow

NET = "lane[0].data"


def run(tmp_path, *edits, **settings):
    report = repeaterflow.run(edited(tmp_path / "in", *edits), dry_run=True, jobs=1, **settings)
    return report, next(net for net in report.nets if net.name == NET)


def pin_limit(ns):
    return sub(LIBERTY, r"pin \(D\) \{", rf"\g<0> max_transition : {ns};")


@pytest.mark.parametrize(
    "limit", [pin_limit(0.002), pin_limit(0.02), pin_limit(0.05), append(SDC, "set_max_transition 0.01 [get_pins */D]")]
)
def test_a_pins_broken_limit_does_not_stop_its_net(tmp_path, limit):
    _, free = run(tmp_path / "free")
    _, limited = run(tmp_path / "limited", limit)
    assert limited.delay_after_ps < 1.05 * free.delay_after_ps < free.delay_before_ps / 2


def test_a_limit_that_no_cell_meets_is_named_and_not_called_cleared(tmp_path):
    report, net = run(tmp_path, pin_limit(0.005), goal="limits")
    left = [violation for violation in report.violations if violation.net == NET]
    assert left and all(v.pin.endswith("/D") and v.reason.startswith("no cell can meet") for v in left)
    assert "clear" not in net.reason or not net.repeaters


@pytest.mark.parametrize("edits", [(), (without(SDC),)])
def test_a_run_without_the_timer_says_what_it_did_not_check(tmp_path, edits):
    assert any("hold" in warning and "--sta" in warning for warning in run(tmp_path, *edits)[0].warnings)


def test_a_run_with_the_timer_does_not(tmp_path):
    tool("sta")
    assert not any("--sta" in warning for warning in run(tmp_path, sta=True)[0].warnings)
