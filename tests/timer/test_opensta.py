import gzip
import shlex
from concurrent.futures import ThreadPoolExecutor

import pytest
import support
from support import shared, tool
from timing_samples import NETLIST, SPEF, library_from

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.liberty.reader import read_liberty
from repeaterflow.formats.text import read_text
from repeaterflow.model.design import PORT
from repeaterflow.model.report import PathStage, TimingFigures
from repeaterflow.model.settings import Settings
from repeaterflow.timer import session
from repeaterflow.timer.opensta import Timer, find_timer

CLOCK = "create_clock -name clk -period 0.15 [get_ports clk]\n"


def timer_for(folder, sdc=CLOCK, program=None, lefs=()):
    (folder / "top.sdc").write_bytes(sdc if isinstance(sdc, bytes) else sdc.encode())
    library = library_from(folder)
    return Timer(
        find_timer(program or tool("sta")), library, ["BUF", "DFF"], folder / "top.sdc", "top", lefs, folder / "scratch"
    )


def script(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return str(path)


def test_times_agree_with_a_calculation_by_hand(tmp_path):
    timing = timer_for(tmp_path).time(NETLIST, SPEF)
    # Rising: the flop takes 20 + 2 ps and gives a slew of 32; the buffer takes 20 + 3.2 + 100; setup is 50.
    # Falling: 10 + 2 with a slew of 22, then 10 + 2.2 + 100; hold is 5.
    figures = timing.figures
    assert (figures.setup_worst_ps, figures.setup_tns_ps, figures.hold_worst_ps) == (-45.2, -45.2, 119.2)
    assert (figures.endpoints, figures.slew_violations, timing.warnings) == (1, 2, [])
    assert timing.setup_ps == {("r1", "D"): pytest.approx(-45.2, abs=0.01)}
    assert timing.slew_violations["r1", "D"] == pytest.approx((133.2, 100), abs=0.01)
    assert timing.slack_ps["r[0]/x", "Q"] == timing.slack_ps["b", "A"] == pytest.approx(-45.2, abs=0.01)
    assert timing.slew_ps["b", "A"] == pytest.approx(32, abs=0.01)
    assert (PORT, "d[0]") in timing.slew_ps and (PORT, "q") not in timing.slack_ps
    assert [stage.pin for stage in figures.worst_path] == ["r[0]/x/CK", "r[0]/x/Q", "b/A", "b/Y", "r1/D"]
    assert figures.worst_path[3].delay_ps == pytest.approx(123.2, abs=0.01)


def test_calls_in_threads_do_not_mix_and_leave_nothing_behind(tmp_path):
    timer, loads = timer_for(tmp_path), [10, 20, 30, 40]
    before = sorted(tmp_path.rglob("*"))
    with ThreadPoolExecutor(4) as pool:
        timings = list(pool.map(lambda load: timer.time(NETLIST, SPEF.replace(" 99", f" {load}")), loads))
    assert [timing.figures.setup_worst_ps for timing in timings] == pytest.approx([53.8 - load for load in loads])
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("encode", [str.encode, lambda text: gzip.compress(text.encode("utf-8-sig"))])
def test_an_sdc_in_an_awkward_place_may_name_more_cells_and_files(tmp_path, encode):
    folder = tmp_path / "a [b] $c {é"
    folder.mkdir()
    (folder / "more.sdc").write_text("set_input_delay 0.01 -clock clk [get_ports d*]\n")
    sdc = CLOCK + "set_driving_cell -lib_cell SPARE d\nset_dont_use [get_lib_cells */IN*]\nsource more.sdc\n"
    timing = timer_for(folder, encode(sdc)).time(NETLIST, None)
    assert timing.setup_ps["r[0]/x", "D"] == pytest.approx(150 - 10 - 1 - 50, abs=0.01) and not timing.warnings


def test_only_the_cells_in_use_or_named_are_loaded(tmp_path):
    timer = timer_for(tmp_path, CLOCK + "set_disable_timing [get_lib_pins tiny/IN*/A]\n")
    (text,) = (path.read_text() for path in (tmp_path / "scratch").rglob("*.lib"))
    assert "INV" in text and "SPARE" not in text and not timer.time(NETLIST, SPEF).warnings


@pytest.mark.parametrize(
    ("sdc", "netlist", "spef", "message"),
    [
        (CLOCK, NETLIST.replace("BUF", "NONE"), SPEF, "does not know the cell NONE"),
        (CLOCK, NETLIST.replace(".A(", ".B("), SPEF, "port B not found"),
        (CLOCK, NETLIST.replace("module top", "module other"), SPEF, "could not load"),
        (CLOCK, NETLIST[:-30], SPEF, "could not load"),
        (CLOCK, NETLIST, SPEF[:-25], "could not load"),
        (CLOCK, NETLIST, "", "could not load"),
        (
            CLOCK,
            NETLIST,
            SPEF.replace("*D_NET m", "*D_NET other"),
            "could not load all of the SPEF.*net other not found",
        ),
        (CLOCK + "no_such_command\n", NETLIST, SPEF, "top.sdc:2: .*no_such_command"),
        (CLOCK + "set_load 1 [get_ports {q\n", NETLIST, SPEF, "incomplete command"),
        (CLOCK + "set_units -time miles\n", NETLIST, SPEF, "not a unit of time"),
        ("", NETLIST, SPEF, "timed no path"),
    ],
    ids=range(11),
)
def test_a_failure_to_load_is_an_error(tmp_path, sdc, netlist, spef, message):
    with pytest.raises(RepeaterFlowError, match=message):
        timer_for(tmp_path, sdc).time(netlist, spef)


def test_an_unknown_cell_that_is_connected_to_nothing_does_no_harm(tmp_path):
    netlist = NETLIST.replace("endmodule", "FILL f ( );\nendmodule")
    assert timer_for(tmp_path).time(netlist, SPEF).figures.setup_worst_ps == -45.2


@pytest.mark.parametrize(("body", "message"), [("kill -KILL $$", "status -9"), ("exec sleep 60", "gave no answer")])
def test_a_crash_or_a_hang_is_an_error(tmp_path, monkeypatch, body, message):
    program = script(tmp_path / "sta", f'case "$4" in *probe.tcl) echo "timer: 1 OpenSTA 1";; *) {body};; esac')
    timer = timer_for(tmp_path, program=program)
    monkeypatch.setattr(session, "PATIENCE_S", 0.5 if "sleep" in body else 60)
    with pytest.raises(RepeaterFlowError, match=message):
        timer.time(NETLIST, SPEF)


def test_the_newest_timer_on_the_whole_path_is_taken(tmp_path, monkeypatch):
    def install(path, answer):
        (tmp_path / path).parent.mkdir(exist_ok=True)
        return script(tmp_path / path, f"echo timer: {answer}")

    monkeypatch.setenv("PATH", f"{tmp_path}/a:{tmp_path}/b:{tmp_path}/c")
    for setting in (None, "elsewhere/sta", "'unbalanced"):
        with pytest.raises(RepeaterFlowError, match="apt-get install opensta"):
            find_timer(setting)
    install("a/openroad", "")
    with pytest.raises(RepeaterFlowError, match="not a working sta or openroad"):
        find_timer(None)
    old = install("a/sta", "2.0.17 OpenSTA 2.0.17")
    assert find_timer(None).command == (old,)
    install("b/openroad", "2.10.0 OpenROAD abc")
    install("b/sta", "2.9.0 OpenSTA 2.9.0")
    assert find_timer(None).version == "OpenROAD abc"
    assert find_timer("sta").command == (old,)
    newest = install("c/sta", "2.10.0 OpenSTA 2.10.0")
    assert find_timer(None).command == (newest,)


def test_a_command_with_arguments_needs_neither_our_environment_nor_our_folder(tmp_path):
    (tmp_path / "a b").mkdir()
    container = script(tmp_path / "a b" / "container", 'cd / && exec env -i "$@"')
    (tmp_path / "top.sdc").write_text(
        'if {$::env(NOTE) ne "\\[exit\\] \\$a \\{"} { error $::env(NOTE) }\n' + CLOCK.replace("0.15", "$::env(PERIOD)")
    )
    settings = Settings(sdc_env=("PERIOD=0.15", "NOTE=[exit] $a {"))
    program = find_timer(shlex.join([container, tool("sta")]))
    timer = Timer(program, library_from(tmp_path), ["BUF", "DFF"], tmp_path / "top.sdc", "top", [], tmp_path, settings)
    assert timer.time(NETLIST, SPEF).figures.setup_worst_ps == -45.2


@pytest.mark.parametrize(("name", "version"), [("sta", "OpenSTA 3.0.0"), ("openroad", "OpenROAD 26Q3")])
def test_todays_commands_against_a_stand_in(tmp_path, name, version):
    command = shlex.join([tool("tclsh"), str(support.ROOT / "tests/opensta_stand_in.tcl")])
    lefs = [tmp_path / "cells.lef.gz", tmp_path / "tech.lef"]
    lefs[0].write_bytes(gzip.compress(b"MACRO"))
    lefs[1].write_text("TYPE ROUTING")
    timer = timer_for(tmp_path, program=script(tmp_path / name, f'exec {command} "$0" "$@"'), lefs=lefs)
    timing = timer.time(NETLIST, SPEF)
    path = [PathStage("d[1]", "input port", 5, 15, 110, "rise"), PathStage("r[0]/D", "DFF", 60, 75, 120, "rise")]
    assert timer.version == version and timing.figures == TimingFigures(-25, -25, 4, 1, 1, path, 0, 0)
    assert timing.slack_ps == {("r[0]", "D"): -25} and timing.slew_violations == {("r[0]", "D"): (120, 100)}
    assert timing.slew_ps == {("r[0]", "D"): 120, (PORT, "d[1]"): 120}


@pytest.mark.parametrize(("technology", "top"), [("nangate45", "busbank"), ("asap7", "crossbar")])
def test_the_trimmed_library_times_a_real_design_as_the_whole_files_do(tmp_path, monkeypatch, technology, top):
    paths = sorted(shared("pdk", technology).glob("*.lib.gz"))
    files = (next(shared("designs", technology, top).glob(f"*.{kind}*")) for kind in ("v", "spef", "sdc"))
    netlist, spef, sdc = read_text(next(files)), read_text(next(files)), next(files)
    netlist = ";".join(statement for statement in netlist.split(";") if not statement.endswith(" ()"))
    library = read_liberty(paths)

    def timed():
        timer = Timer(find_timer(tool("sta")), library, netlist.split(), sdc, top, [], tmp_path)
        return timer.time(netlist, spef)

    trimmed = timed()
    monkeypatch.setattr(library, "trimmed", lambda _: map(read_text, paths))
    whole = timed()
    assert trimmed == whole and trimmed.slew_ps == whole.slew_ps
    assert trimmed.figures.setup_worst_ps == round(min(trimmed.slack_ps.values()), 1) < -100
