"""The timing check: with a stand-in for the extractor, and with OpenROAD where it is there."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest
import support
from verified_block import kinds, verified

import repeaterflow as rf
from repeaterflow.model.report import TimingFigures
from repeaterflow.model.settings import Corner, DesignFiles
from repeaterflow.timer.answers import Timing
from repeaterflow.verify.outcome import Unavailable
from repeaterflow.verify.pdk import Pdk
from repeaterflow.verify.timing.comparison import regressions
from repeaterflow.verify.timing.rules import rule_sets, rules_of

# It "extracts" a DEF by copying one of two SPEFs that lie beside it.
STAND_IN = f"""#!{sys.executable}
import pathlib, shutil, sys
side = "after" if "rf_rep" in pathlib.Path("design.def").read_text() else "before"
shutil.copy(pathlib.Path(sys.argv[0]).with_name(side + ".spef"), "extracted.spef")
print("extraction is complete")
"""


@pytest.fixture
def extractor(out, tmp_path):
    program = tmp_path / "extractor"
    program.write_text(STAND_IN)
    program.chmod(0o755)
    shutil.copy(support.SAMPLES / "routed_block" / "routed_block.spef", tmp_path / "before.spef")
    shutil.copy(out / "routed_block.spef", tmp_path / "after.spef")
    return program


def timing_check(out, extractor):
    tools = ("--openroad", extractor, "--rcx-rules", extractor, "--timer", support.tool("sta"))
    status, checks = verified(out, "--only", "timing", *tools)
    return status, checks["timing"]


def test_the_extracted_wires_are_timed_and_not_the_written_ones(out, extractor):
    status, entry = timing_check(out, extractor)
    (figures,) = entry["figures"]
    assert status == 0
    assert figures["after"]["setup_worst_ps"] > figures["before"]["setup_worst_ps"] + 100
    spef = extractor.with_name("after.spef")
    spef.write_text(re.sub(r"\*C_UNIT 1 ", "*C_UNIT 20 ", spef.read_text()))
    status, entry = timing_check(out, extractor)
    assert (status, "setup" in kinds(entry)) == (1, True)
    assert all(fault["boxes_um"] for fault in entry["faults"])


@pytest.mark.parametrize("words", ["print('[ERROR RCX-0001] no rules')", "sys.exit(0)", "sys.exit(3)"])
def test_an_extractor_that_breaks_off_never_passes(out, extractor, words):
    extractor.write_text(STAND_IN.replace('print("extraction', f'{words}\nprint("extraction'))
    status, entry = timing_check(out, extractor)
    assert (status, entry["status"]) == (1, "unfinished")


@pytest.mark.skipif(not shutil.which("openroad"), reason="needs openroad")
def test_openrcx_on_a_real_block(tmp_path):
    design, pdk = support.shared("designs", "nangate45", "gcd"), support.shared("pdk", "nangate45")
    rules = support.shared("openroad", "rules", "nangate45.rules")
    rf.run(design, pdk=[pdk], goal="timing", resize=True, output=tmp_path, jobs=1)
    status, checks = verified(tmp_path, "--only", "timing", "--rcx-rules", rules)
    (figures,) = checks["timing"]["figures"]
    assert status == 0
    assert figures["before"]["setup_tns_ps"] < figures["after"]["setup_tns_ps"]


def timing(slacks_ps, slews=()):
    setup = {(f"r{number}", "D"): slack for number, slack in enumerate(slacks_ps)}
    return Timing(TimingFigures(0, 0, 0, 0, 0), setup, {}, {(name, "A"): (900.0, 750.0) for name in slews})


@pytest.mark.parametrize(
    ("before", "after", "closed", "expected"),
    [
        (timing([50, 9]), timing([1, 0]), True, []),
        (timing([0.2, 9]), timing([-0.2, 9]), False, ["setup"]),
        (timing([-90, -80]), timing([-8, 5]), False, []),
        (timing([-90, -80]), timing([-8, 5]), True, ["setup"]),
        (timing([-90, -80]), timing([-95, 5]), False, ["setup"]),
        (timing([-90, 5]), timing([-80, -70]), False, ["setup"]),
        (timing([5, 5]), timing([5]), False, ["setup"]),
        (timing([5], "ab"), timing([5], "c"), False, []),
        (timing([5], "a"), timing([5], "ab"), False, ["slew"]),
    ],
)
def test_what_counts_as_worse(before, after, closed, expected):
    assert [found.kind for found in regressions(before, after, said_to_be_closed=closed)] == expected


def test_each_corner_gets_the_rules_of_its_wires(tmp_path):
    for name in ("max.new", "nom.new", "max.old", "nom.old"):
        (tmp_path / f"rules.openrcx.{name}").touch()
    with pytest.raises(Unavailable, match="several"):
        rule_sets([], DesignFiles(), Pdk([tmp_path]))
    pdk = Pdk([tmp_path], {"RCX_RULES": "rules.openrcx.nom.new", "RCX_RULES_MAX": "rules.openrcx.max.new"})
    sets = rule_sets([], DesignFiles(), pdk)
    assert rules_of(Corner("slow", (), Path("spef/top.max.spef")), sets).name == "rules.openrcx.max.new"
    assert rules_of(Corner("slow", (), Path("top.spef")), sets).name == "rules.openrcx.nom.new"
    with pytest.raises(Unavailable, match="min_ff"):
        rules_of(Corner("min_ff", (), Path("min/top.spef")), sets)
    record = tmp_path / "resolved.json"
    record.write_text(json.dumps({"RCX_RULESETS": {"*": "/elsewhere/rules.openrcx.max.old"}}))
    assert rule_sets([], DesignFiles(run_config=record), pdk) == [("*", tmp_path / "rules.openrcx.max.old")]
