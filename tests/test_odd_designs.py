"""Designs unlike the samples. Bad input is in test_files_as_they_come and test_graph_files, apart from bad values."""

import json

import networkx as nx
import pytest
from check_reasons import false_statements
from click.testing import CliRunner
from edited_block import (
    BLOCK,
    DEF,
    LEF,
    LIBERTY,
    LONG_NETS,
    SDC,
    SPEF,
    TECH_LEF,
    VERILOG,
    append,
    buffered,
    def_nets,
    edited,
    entry,
    far_flop_as_memory,
    faults,
    remove_cells,
    sub,
    swap,
    together,
    without,
)
from support import SAMPLES, tool

import repeaterflow as rf
from repeaterflow.cli import main

UNROUTED = sub(DEF, r"(\+ USE (?:SIGNAL|CLOCK))\n +\+ ROUTED[^;]*;", r"\1 ;")
NO_DIRECTIONS = sub(DEF, r" \+ DIRECTION (IN|OUT)PUT", "")
WIDE_RULE = together(
    sub(DEF, "^COMPONENTS", "NONDEFAULTRULES 1 ;\n- wide + LAYER M3 WIDTH 320 ;\nEND NONDEFAULTRULES\nCOMPONENTS"),
    swap(DEF, "( PIN pass_out ) + USE SIGNAL", "( PIN pass_out ) + USE SIGNAL + NONDEFAULTRULE wide"),
)
PROC = "proc limit {{n}} {{{}}}\nlimit grant"
SECOND_PORT = "- also + NET grant + DIRECTION OUTPUT + LAYER M3 ( -200 -80 ) ( 200 80 ) + PLACED ( 900200 17400 ) N ;"
TWO_PORTS = together(
    without(SPEF),
    swap(DEF, "END PINS", f"{SECOND_PORT}\nEND PINS"),
    swap(DEF, "( PIN grant )", "( PIN grant ) ( PIN also )"),
    swap(VERILOG, "grant, pass_in", "grant, also, pass_in"),
    swap(VERILOG, "output grant;", "output grant, also;\n  assign also = grant;"),
)


def avoided(family):
    return sub(LIBERTY, rf"cell \((?:{family})_X\d\) {{", r"\g<0> dont_use : true;")


def blockage(statement):
    return sub(DEF, "^SPECIALNETS", f"BLOCKAGES 1 ;\n- {statement} ;\nEND BLOCKAGES\nSPECIALNETS")


def exception(paths, around="{}"):
    return together(TWO_PORTS, append(SDC, around.format(f"set_max_delay 1 {paths}") + "\n"))


def command(*arguments):
    result = CliRunner().invoke(main, [str(argument) for argument in arguments])
    assert not result.exception or isinstance(result.exception, SystemExit), result.exception
    return result


# The edit, a net that must still be buffered, and the referee's checks that the edit bears on.
BUFFERED = {
    "only DEF, LEF and Liberty": (without(VERILOG, SPEF, SDC), "enable", None),
    "no tracks": (sub(DEF, "^TRACKS.*\n", ""), "enable", "connectivity,rules"),
    "no supply nets": (sub(DEF, r"(?s)^SPECIALNETS.*END SPECIALNETS\n", ""), "enable", None),
    "no fillers": (remove_cells(lambda cell, _: cell.startswith("FILL")), "enable", None),
    "no wire values": (together(without(SPEF), sub(TECH_LEF, r"^ *(RESIST|CAPACIT|EDGECAP).*\n", "")), "enable", None),
    "no resistance": (sub(SPEF, r"^(\d+ \S+ \S+) [\d.]+$", r"\1 0"), "enable", None),
    "a macro's bus pin": (far_flop_as_memory(timed=True), "grant", "logic,verilog,connectivity,parasitics"),
    "an input without direction": (NO_DIRECTIONS, "request", None),
    "an output without direction": (together(NO_DIRECTIONS, without(VERILOG)), "grant", None),
    "two ports on a net": (TWO_PORTS, "grant", "logic,verilog,connectivity"),
    "a port that its net omits": (swap(DEF, "( far Q ) ( PIN grant )", "( far Q )"), "grant", None),
    "a non-default rule": (WIDE_RULE, "pass_in", "connectivity,rules"),
    "a blockage under it": (blockage("LAYER M2 RECT ( 250000 0 ) ( 850000 22400 )"), "grant", "rules"),
    "a blockage of vias": (blockage("LAYER V1 RECT ( 250000 0 ) ( 850000 22400 )"), "grant", "rules"),
    "a blockage's spacing": (blockage("LAYER M2 + SPACING 200000 RECT ( 450000 0 ) ( 460000 100 )"), "grant", "rules"),
    "a blockage over it": (blockage("LAYER M4 RECT ( 0 0 ) ( 1203200 22400 )"), "grant", "rules"),
    "a routing halo": (swap(DEF, "- gate1 NAND2_X1", "- gate1 NAND2_X1 + ROUTEHALO 300000 M2 M2"), "grant", None),
    "a cell that no via reaches": (sub(LEF, r"(?s)(MACRO INV_X8.*?OBS\s+LAYER M1)", r"\1 SPACING 0.9"), "enable", None),
    "obstructions near their own pins": (sub(LEF, r"(OBS\s+LAYER M1)", r"\1 SPACING 0.3"), "grant", "rules"),
    "an exception's driver": (exception("-through [get_pins far/Q]"), "grant", "logic"),
    "an exception's net that keeps its name": (exception("-through [get_nets enable]"), "enable", "logic"),
    "only inverters": (avoided("BUF"), "enable", "logic"),
    "only buffers": (avoided("INV"), "enable", None),
}


@pytest.mark.parametrize("case", BUFFERED)
def test_it_is_buffered_all_the_same(case, tmp_path):
    edit, name, checks = BUFFERED[case]
    design, out = edited(tmp_path / "in", edit), tmp_path / "out"
    needs_a_diode = name == "request"  # for its port
    net = entry(rf.run(design, output=out, net=[name], resize=needs_a_diode), name)
    assert net.repeaters and net.delay_after_ps < 0.9 * net.delay_before_ps
    assert entry(rf.analyze(out), name).delay_before_ps == pytest.approx(net.delay_after_ps, rel=0.01)
    assert not (checks and faults(design, out, checks))


def test_a_net_keeps_the_repeaters_that_went_in_when_the_rest_find_no_place(tmp_path):
    slices = (f"RECT ( {x} 0 ) ( {x + 5000} 22400 )" for x in range(100_000, 700_000, 5000))  # each seems easy to pass
    design = edited(tmp_path / "in", blockage(f"LAYER V1 {' '.join(slices)}"))
    net = entry(rf.run(design, dry_run=True, net=["grant"]), "grant")
    assert net.repeaters and net.delay_after_ps < 0.8 * net.delay_before_ps
    assert not any(100 < cell.x_um < 690 for cell in net.repeaters)


def test_every_piece_of_a_net_keeps_its_rule(tmp_path):
    report = rf.run(edited(tmp_path / "in", WIDE_RULE), output=tmp_path / "out", net=["pass_in"])
    wide = [text for text in def_nets(tmp_path / "out").values() if "NONDEFAULTRULE wide" in text]
    assert len(wide) == report.summary.repeaters + 1 > 1


def test_a_port_that_its_net_omits_follows_its_piece(tmp_path):
    design = edited(tmp_path / "in", TWO_PORTS, without(VERILOG), swap(DEF, " ( PIN also )", ""))
    assert entry(rf.run(design, output=tmp_path / "out", net=["grant"]), "grant").sinks == 2
    (name,) = [name for name, text in def_nets(tmp_path / "out").items() if "( PIN also )" in text]
    assert name != "grant" and f"- also + NET {name} " in (tmp_path / "out" / DEF).read_text()


@pytest.mark.parametrize("goal", ["delay", "limits"])
def test_limits_of_zero_are_reported_as_violated(goal, tmp_path):
    limits = "".join(f"set_max_{kind} 0 [current_design]\n" for kind in ("transition", "fanout", "capacitance"))
    report = rf.run(edited(tmp_path / "in", append(SDC, limits)), output=tmp_path / "out", goal=goal, net=["grant"])
    assert {each.kind for each in report.violations if each.net == "grant"} >= {"slew", "capacitance"}


def test_paths_may_be_strings(tmp_path):
    assert rf.read_tech(str(SAMPLES / "long_wire" / "tech.toml")).inverter
    with pytest.raises(rf.RepeaterFlowError, match="is no directory"):
        rf.view(str(tmp_path / "missing"))


LEFT_ALONE = {
    "no rows": (sub(DEF, "^ROW.*\n", ""), "grant", "the DEF has no ROW"),
    "no repeaters": (avoided("BUF|INV"), "grant", "no buffer or inverter is allowed"),
    "unrouted": (UNROUTED, "grant", "not routed"),
    "unrouted, with no SPEF": (together(UNROUTED, without(SPEF)), "grant", "not routed"),
    "an open": (swap(DEF, "( 200 17400 ) ( 1139800", "( 200 17400 ) ( 1100000"), "grant", "open route"),
    "no driver": (together(without(SPEF), swap(DEF, "( far Q ) ", "")), "grant", "it has no driver"),
    "no pins": (swap(DEF, "END NETS", "- lonely ;\nEND NETS"), "lonely", "it has no driver"),
    "a macro without Liberty": (far_flop_as_memory(timed=False), "grant", "no Liberty timing: MEMORY"),
    "two ports without direction": (NO_DIRECTIONS, "pass_in", "no DIRECTION"),
    "an unplaced cell": (sub(DEF, r"(- far \S+) \+ PLACED[^;]*", r"\1 + UNPLACED "), "grant", "not placed"),
    "a port without shape": (sub(DEF, r"\+ LAYER.*\( 200 17400 \) N", ""), "grant", "has no shape: grant"),
    "a blockage under all": (blockage("LAYER M2 RECT ( 0 0 ) ( 1203200 22400 )"), "grant", "routing blockages lie"),
    "only pad buffers": (sub(LEF, r"(MACRO (BUF|INV)_X\d\s+CLASS) CORE", r"\1 PAD"), "grant", "no repeater cell may"),
    "an exception's net": (exception("-through [get_nets grant]"), "grant", "runs -through it"),
    "an exception's net in a proc": (exception("-rise_through [get_nets $n]", PROC), "grant", "runs -through it"),
    "a clock": (together(), "clock_tree", "it is a clock net"),
}


@pytest.mark.parametrize("case", LEFT_ALONE)
def test_it_is_left_alone_with_the_true_reason(case, tmp_path):
    edit, name, reason = LEFT_ALONE[case]
    design, out = edited(tmp_path / "in", edit), tmp_path / "out"
    assert reason in entry(rf.run(design, output=out, net=[name]), name).reason
    assert (out / DEF).read_bytes() == (design / DEF).read_bytes()
    explained = command("explain", design, name, "--net", name)
    assert explained.exit_code == 0 and reason in " ".join(explained.output.split())
    simulated = command("simulate", design, name, "--sections", 1, "-o", tmp_path / "decks")
    assert simulated.exit_code == 0 or name in simulated.output


@pytest.mark.parametrize("first_missing", ["NETS", "COMPONENTS"])
def test_a_design_without_nets_is_done(first_missing, tmp_path):
    design = edited(tmp_path / "in", without(VERILOG, SPEF), sub(DEF, rf"(?s)^{first_missing}.*END NETS\n", ""))
    assert command("run", design, "-o", tmp_path / "out").exit_code == 0
    assert json.loads((tmp_path / "out" / "report.json").read_text())["nets"] == []


REFUSED = {
    "no constraints to time": (without(SDC), ["--sta"], "put an SDC file"),
    "no wires to time": (together(UNROUTED, without(SPEF)), ["--sta"], f"{DEF}: has no routed signal net"),
    "a macro that cannot be timed": (far_flop_as_memory(timed=False), ["--goal", "timing"], "MEMORY"),
    "negative load": (append(SDC, "set_load -1 [all_outputs]\n"), [], f"{SDC}:6: -1"),
    "NaN load": (append(SDC, "set_load nan [all_outputs]\n"), [], f"{SDC}:6: nan"),
    "negative pin": (swap(LIBERTY, "capacitance : 0.0015", "capacitance : -0.0015"), [], f"{LIBERTY}:"),
    "NaN delay": (swap(LIBERTY, "0.06176", "nan"), [], f"{LIBERTY}:"),
    "negative layer": (swap(TECH_LEF, "RPERSQ 0.32", "RPERSQ -0.32"), [], f"{TECH_LEF}:"),
    "NaN layer": (swap(TECH_LEF, "RPERSQ 0.32", "RPERSQ nan"), [], f"{TECH_LEF}:"),
    "negative setting": (append("repeaterflow.toml", "max_area = -1"), [], "repeaterflow.toml"),
    "NaN setting": (append("repeaterflow.toml", "within = nan"), [], "repeaterflow.toml"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_it_is_refused_with_its_cause(case, tmp_path):
    edit, options, message = REFUSED[case]
    if options:
        tool("sta")
    result = command("run", edited(tmp_path / "in", edit), "-o", tmp_path / "out", *options)
    assert result.exit_code == 1 and message in result.output
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


@pytest.mark.parametrize("goal", ["delay", "timing", "limits"])
def test_every_goal_works_unwired_and_timed_and_with_no_area(goal, tmp_path):
    tool("sta")
    report = rf.run(BLOCK, output=tmp_path / "out", goal=goal, route=False, sta=True, within=0, min_gain=0)
    assert set() < buffered(report) <= LONG_NETS
    assert report.timing.after.setup_worst_ps > report.timing.before.setup_worst_ps
    assert not faults(BLOCK, tmp_path / "out", "logic,verilog,placement")
    broke = rf.run(BLOCK, dry_run=True, goal=goal, max_area=0)
    assert not buffered(broke) and "area" in entry(broke, "lane[2].data").reason


TECH = rf.Tech({"m": rf.WireRC(2.0, 0.2)}, rf.UnitInverter(9000.0, 0.4))
DRIVER, SINK = {"role": "driver", "resistance_ohm": 9000.0}, {"role": "sink", "capacitance_ff": 3.0}
INVERTER = {
    "role": "repeater",
    "cell": "OLD",
    "resistance_ohm": 2e3,
    "capacitance_ff": 1.0,
    "intrinsic_ps": 2.0,
    "inverting": True,
}


def graph(edges, **nodes):
    """`edges` are pairs of one-letter names; a node is (x, y) or (x, y, its keys)."""
    result = nx.Graph([tuple(pair) for pair in edges.split()])
    result.add_nodes_from((name, {"x": x, "y": y, **dict(*keys)}) for name, (x, y, *keys) in nodes.items())
    return result


def elmore_ps(net, layer):
    """By the definition, with recursion: the worst delay, and the parities at the sinks."""

    def wire(one, two):
        length_um = net.edges[one, two]["length_um"]
        return length_um * layer.resistance_ohm_per_um, length_um * layer.capacitance_ff_per_um

    tree = nx.dfs_tree(net, "d")

    def below_ff(node):
        return sum(wire(node, child)[1] + seen_ff(child) for child in tree[node])

    def seen_ff(node):
        keys = net.nodes[node]
        return keys.get("capacitance_ff", 0.0) + (0.0 if keys.get("role") == "repeater" else below_ff(node))

    def arrivals(node, time_ps, flips):
        keys = net.nodes[node]
        time_ps += keys.get("intrinsic_ps", 0.0) + keys.get("resistance_ohm", 0.0) * below_ff(node) / 1e3
        flips ^= keys.get("inverting", False)
        if keys.get("role") == "sink":
            yield time_ps, flips
        for child in tree[node]:
            ohm, ff = wire(node, child)
            yield from arrivals(child, time_ps + ohm * (ff / 2 + seen_ff(child)) / 1e3, flips)

    times_ps, parities = zip(*arrivals("d", 0.0, False))
    return max(times_ps), set(parities)


GRAPHS = {
    "no wire at all": graph("ds", d=(0, 0, DRIVER), s=(0, 0, SINK | {"capacitance_ff": 900.0})),
    "edges of no length": graph("da ab bs", d=(0, 0, DRIVER), a=(0, 0), b=(3000, 0), s=(3000, 0, SINK)),
    "an ideal driver": graph("ds", d=(0, 0, DRIVER | {"resistance_ohm": 0}), s=(3000, 0, SINK | {"capacitance_ff": 0})),
    "a driver on a fork": graph("ds dt du", d=(0, 0, DRIVER), s=(2000, 0, SINK), t=(-900, 0, SINK), u=(0, 9, SINK)),
    "a sink on the way": graph("ds st te", d=(0, 0, DRIVER), s=(600, 0, SINK), t=(2000, 300, SINK), e=(2500, 300)),
    "an inverter already": graph("dr rs", d=(0, 0, DRIVER), r=(500, 0, INVERTER), s=(3000, 0, SINK)),
}


@pytest.mark.parametrize("layer", [TECH.layers["m"], rf.WireRC(0.0, 0.2)], ids=["resistive", "no resistance"])
@pytest.mark.parametrize("case", GRAPHS)
def test_odd_graphs_gain_what_is_reported_and_keep_their_polarity(case, layer):
    result = rf.buffer_net(GRAPHS[case], rf.Tech({"m": layer}, TECH.inverter))
    delay_ps, parities = elmore_ps(result.graph, layer)
    assert delay_ps == pytest.approx(result.report.delay_after_ps) and delay_ps <= 0.7 * result.report.delay_before_ps
    assert parities == {"r" in GRAPHS[case]}


def test_a_branch_with_time_to_spare_costs_little_area():
    tech = rf.read_tech(SAMPLES / "long_wire" / "tech.toml")
    nodes = {"d": (0, 0, DRIVER), "s": (900, 0, SINK | {"required_ps": 0})}
    alone = rf.buffer_net(graph("ds", **nodes), tech).report
    forked = rf.buffer_net(graph("ds dt", t=(0, 900, SINK), **nodes), tech).report
    alone_um2, forked_um2 = (sum(repeater.area_um2 for repeater in net.repeaters) for net in (alone, forked))
    assert forked_um2 < 1.15 * alone_um2 and forked.sink_delays_ps["s"][1] < 1.02 * alone.delay_after_ps


def test_graphs_that_are_no_signal_are_skipped_and_a_design_needs_one_net(tmp_path):
    design = tmp_path / "in"
    (design / "nets").mkdir(parents=True)
    (design / "tech.toml").write_bytes((SAMPLES / "long_wire" / "tech.toml").read_bytes())
    empty = command("run", design, "-o", tmp_path / "out")
    assert empty.exit_code == 1 and "no nets/" in empty.output and not (tmp_path / "out").exists()
    nets = {
        "it has no sink": graph("", d=(0, 0, DRIVER)),
        "it has several drivers": graph("de es", d=(0, 0, DRIVER), e=(50, 0, DRIVER), s=(300, 0, SINK)),
        "its wire is not connected": graph("es", d=(0, 0, DRIVER), e=(50, 0), s=(300, 0, SINK)),
        "its wire has a loop": graph("ds ss", d=(0, 0, DRIVER), s=(300, 0, SINK)),
    }
    for number, net in enumerate(nets.values()):
        nx.write_graphml(net, design / "nets" / f"n{number}.graphml")
    report = rf.run(design, output=tmp_path / "out")
    assert [net.reason.split(":")[0] for net in report.nets if net.status == "skipped"] == list(nets)
    assert command("explain", design, "n0").exit_code == 0
    assert "n0 cannot be simulated" in command("simulate", design, "n0", "-o", tmp_path / "decks").output


UNTIMEABLE = {"a macro without Liberty", "unrouted, with no SPEF", "only DEF, LEF and Liberty"}


@pytest.mark.parametrize("case", [case for case in BUFFERED | LEFT_ALONE if case not in UNTIMEABLE])
def test_signoff_makes_nothing_worse_and_gives_true_reasons(case, tmp_path):
    tool("sta")
    design = edited(tmp_path / "in", (BUFFERED | LEFT_ALONE)[case][0])
    rf.run(design, output=tmp_path / "out", goal="signoff", clocks=True, route=case != "no fillers", jobs=1)
    report = json.loads((tmp_path / "out/report.json").read_text())
    assert false_statements(report) == []
    assert report["timing"]["after"]["setup_tns_ps"] >= report["timing"]["before"]["setup_tns_ps"]
