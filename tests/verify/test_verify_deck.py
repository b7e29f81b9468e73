"""A small deck of our own, in the KLayout program."""

import shutil
from html import escape

import pytest
import support
from edited_block import DEF, edited
from verified_block import DECK, METALS, NWELL, add, covers, kinds, plant, repaired, verified

from repeaterflow.formats.lef.reader import read_lef
from repeaterflow.verify.deck import switches
from repeaterflow.verify.deck.finding import find_deck
from repeaterflow.verify.deck.script import Deck
from repeaterflow.verify.outcome import Unavailable
from repeaterflow.verify.pdk import Pdk

SLIVER = add(METALS["M4"], 300.0, 21.0, 300.04, 22.0)
NARROW_WELL = add(NWELL, 50, 30, 50.3, 33)


def deck_check(out, *arguments):
    support.tool("klayout")
    status, checks = verified(out, "--only", "deck", *arguments)
    return status, checks["deck"]


def with_deck(out, text, *arguments, name="it's a #{deck}.drc"):
    (out.parent / name).write_text(text)
    return deck_check(out, "--deck", out.parent / name, *arguments)


def test_a_good_result_passes_the_deck_that_the_pdk_has(out):
    status, entry = deck_check(out)
    assert (status, entry["detail"]) == (0, "9 rules of sample.drc, on the whole layout")


@pytest.mark.parametrize("extent", ["--whole", "--window=3"])
def test_slivers_of_metal_and_of_the_front_end(out, gds, extent):
    plant(gds, SLIVER, NARROW_WELL)
    status, entry = deck_check(out, extent)
    assert (status, kinds(entry)) == (1, {"M4.W", "NW.W"})
    assert covers(entry["faults"][0], 300.02, 21.5)
    assert ("window" in entry["detail"]) == (extent != "--whole")


def test_old_violations_are_counted_and_a_new_one_of_their_rule_is_found(tmp_path):
    def add_sliver(files):
        strap = "+ ROUTED M2 400 + SHAPE STRIPE ( 800 0 ) ( * 22400 )"
        files[DEF] = files[DEF].replace(strap, strap + " NEW M4 40 ( 500000 21000 ) ( * 22000 )")

    out = repaired(tmp_path / "run", edited(tmp_path / "spoilt", add_sliver))
    status, entry = deck_check(out)
    assert (status, entry["old_faults"]) == (0, 1)
    plant(out / "routed_block.gds", SLIVER)
    status, entry = deck_check(out, "--window", 500)
    assert (status, len(entry["faults"]), entry["old_faults"]) == (1, 1, 1)


def test_a_violation_inside_a_cell_is_marked_at_each_instance(out, gds):
    plant(gds, lambda library, _: add(METALS["M4"], 1, 1, 1.04, 2)(library, library["DFF_X1"]))
    registers = (out / DEF).read_text().count(" DFF_X1 ")
    assert len({tuple(fault["boxes_um"][0]) for fault in deck_check(out)[1]["faults"]}) == registers


def test_the_rim_of_a_window_makes_no_fault(out):
    """Every well is near a tap in the whole layout, and far from any in some window."""
    taps = 'input(1, 0).not_interacting(input(4, 0)).output("LU", "well without a tap")\n'
    status, entry = with_deck(out, DECK + taps, "--whole")
    assert (status, entry["old_faults"]) == (0, 0)
    status, entry = with_deck(out, DECK + taps, "--window", 3)
    assert (status, entry["faults"]) == (0, [])


@pytest.mark.parametrize(
    ("ending", "arguments", "cause"),
    [
        ("no_such_method(1)", (), "newer KLayout"),
        ('exit(0)\ninput(1, 0).output("late")', (), "left early"),
        ("exit!(0)\nputs 1", (), "ended before the deck did"),
        ('Process.kill("KILL", Process.pid)', (), "signal 9"),
        ("sleep 100", ("--timeout", 3), "stopped after 3 s"),
    ],
)
def test_a_deck_that_breaks_off_never_passes(out, ending, arguments, cause):
    status, entry = with_deck(out, DECK + ending, *arguments)
    assert (status, entry["status"]) == (1, "unfinished")
    assert cause in entry["detail"]
    assert (out / "verify" / "deck-after.log").exists()


def test_a_deck_for_other_layers_never_passes(out):
    status, entry = with_deck(out, DECK.replace("input(number, 0)", "input(number + 50, 0)"))
    assert (status, entry["status"]) == (1, "unfinished")
    assert "planted" in entry["detail"]


def test_a_macro_with_an_include_and_its_front_end_off_in_the_text(out, gds):
    rules = DECK.partition("deep\n")[2].replace('$feol == "true"', "FEOL")
    (out.parent / "parts").mkdir()
    (out.parent / "parts" / "rules.drc").write_text(rules + 'raise unless File.exist?(__FILE__) && "µ" > "a"\n')
    script = "FEOL = false # front end\n# %include parts/rules.drc\nraise if 1 < 0\nexit\n"
    plant(gds, NARROW_WELL)
    macro = f"<?xml version='1.0'?>\n<klayout-macro><text>{escape(script)}</text></klayout-macro>"
    assert kinds(with_deck(out, macro, name="deck.lydrc")[1]) == {"NW.W"}


def test_a_switch_of_the_user_wins(out, gds):
    plant(gds, NARROW_WELL)
    assert deck_check(out, "--switch", "feol=false")[0] == 0


def test_a_deck_that_was_asked_for_and_cannot_run_fails_the_command(out, monkeypatch, tmp_path):
    status, checks = verified(out, "--deck", tmp_path / "absent.drc")
    assert (status, checks["lvs"]["status"], checks["deck"]["status"]) == (1, "passed", "unfinished")
    deck = shutil.copy(out / "routed_block.v", tmp_path / "deck.drc")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert verified(out, "--deck", deck)[0] == 1
    status, checks = verified(out)
    assert (status, checks["deck"]["status"]) == (0, "unavailable")


def test_switches_come_from_the_deck_and_the_lef(tmp_path):
    tech = read_lef([support.SAMPLES / "routed_block" / "technology.lef"])
    tech.layers[-1].thickness_um = 1.19
    text = """source($in_gds, name) if $cell
    # $beol is only mentioned in a comment
    [$no_feol, $offGridRules, $densityRules, $conn_drc, $floating_met, $run_mode == 'deep']
    [$metal_level == '4LM', $metal_level == '5LM', ['9K', '11K', '30K'].include?($metal_top)]
    report("a, b", $where)"""
    deck = Deck(tmp_path, text)
    assert switches.rule_switches(deck, tech) == {
        "no_feol": "false",
        "offGridRules": "true",
        "densityRules": "false",
        "conn_drc": "true",
        "run_mode": "deep",
        "metal_level": "4LM",
        "metal_top": "11K",
    }
    assert switches.file_switches(deck, "L", "T", "R").items() >= {"in_gds": "L", "cell": "T", "where": "R"}.items()


def test_which_deck_of_a_pdk_is_the_main_one(tmp_path):
    with pytest.raises(Unavailable):
        find_deck(Pdk([tmp_path]))
    opening, _, rules = DECK.partition("deep\n")
    parts = {"main": opening, "metal": rules * 2, "tail": "# the end", "antenna": "ANTENNA"}
    (tmp_path / "parts").mkdir()
    for name, text in parts.items():
        (tmp_path / "parts" / f"{name}.drc").write_text(text)
    (tmp_path / "density.drc").write_text(DECK * 9)
    (tmp_path / "small.drc").write_text(DECK)
    assert find_deck(Pdk([tmp_path])).text.split() == (opening + rules * 2 + "# the end").split()
    configured = Pdk([tmp_path], {"KLAYOUT_DRC_RUNSET": str(tmp_path / "small.drc")})
    assert find_deck(configured).path.name == "small.drc"
