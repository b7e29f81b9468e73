"""The terminal text, the JSON, the markers and the progress display."""

import io
import json
import os
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from report_samples import AWKWARD, sample_report

from repeaterflow import progress
from repeaterflow.formats.text import printable
from repeaterflow.model.report import NetReport, Report, Summary
from repeaterflow.report.json_report import to_json
from repeaterflow.report.markers import write_markers
from repeaterflow.report.terminal import explanation_text, summary_text


def test_json_has_the_interfaces_keys_and_only_json_values():
    net = NetReport(AWKWARD, "unchanged", "", np.float64(1 / 3), -1e-9, sinks=np.int32(2), x_um=0.00025)
    report = Report("d", "graph", "1", Summary(gain_ps=float("nan")), [net], settings={"pdk": (Path("p"),)})
    read = json.loads(to_json(report), parse_constant=pytest.fail)
    assert read["schema"] == 1 and "timing" not in read and read["settings"] == {"pdk": ["p"]}
    assert {"repeaters", "repeater_area_um2", "worst_delay_before_ps", "worst_delay_after_ps"} <= set(read["summary"])
    assert read["summary"]["gain_ps"] is None
    wanted = {"name": AWKWARD, "status": "unchanged", "reason": "", "repeaters": [], "sinks": 2, "x_um": 0.00025}
    assert (wanted | {"delay_before_ps": 0.3333, "delay_after_ps": 0.0}).items() <= read["nets"][0].items()
    assert json.loads(to_json(Report("d", "graph", "1", Summary(), [])))["nets"] == []


def test_the_summary_is_short_and_holds_no_control_character():
    text = summary_text(sample_report(5000))
    assert len(text.splitlines()) < 45 and "\x1b" not in text
    words = " ".join(text.split())
    for part in ("500 skipped it's a clock: for example, ck1", "2 give --clocks", "warning: a"):
        assert part in words
    assert words.index("Not closed") < words.index("-548.9 -> -120.0") < words.index("repeaters added")


def test_a_nets_violations_of_one_kind_share_a_row_with_the_worst_pin_and_a_count():
    words = " ".join(summary_text(sample_report()).split())
    assert words.count("> 200.0 ps") == 1
    assert f"slew 300.0 > 200.0 ps n1 {printable(AWKWARD)} 2 because it's a clock" in words


def test_only_the_delay_goal_tells_of_gains_and_only_of_real_ones():
    report = sample_report()
    report.nets[50].delay_after_ps = report.nets[50].delay_before_ps + 1
    assert "gained most" in summary_text(report) and "n50" not in summary_text(report)
    report.settings["goal"] = "timing"
    words = " ".join(summary_text(report).split())
    assert "gained most" not in words and "spent on edits area (um2) setup 2 4.00 hold 1 1.00" in words


def test_an_explanation_gives_the_reason_the_sinks_and_the_choice():
    report = sample_report()
    words = " ".join(explanation_text(report, report.nets[0]).split())
    for part in ("got 1 repeater", "why: faster: by 500 ps", "u1/A 1,000.0 500.0", "2.00 500.0 <- chosen", "BUF.X4"):
        assert part in words
    skipped = explanation_text(report, report.nets[1])
    assert "n1 was skipped\nwhy: it's a clock: ck1" in skipped and "remaining violation" in skipped


def test_klayout_reads_the_markers(tmp_path):
    pytest.importorskip("klayout.db")
    rdb = pytest.importorskip("klayout.rdb")
    write_markers(tmp_path / "m.lyrdb", sample_report(), "top<&>")
    database = rdb.ReportDatabase("")
    database.load(str(tmp_path / "m.lyrdb"))
    counts = {
        (top.name(), it.name()): it.num_items() for top in database.each_category() for it in top.each_sub_category()
    }
    assert counts == {
        ("repeaters", "BUF.X4"): 2,
        ("edits", "cell resized"): 1,
        ("skipped", "it's a clock"): 10,
        ("violations", "slew"): 1,
        ("violations", "setup"): 1,
    }
    *_, purpose, box = list(database.each_item())[2].each_value()
    assert (purpose.string(), str(box.box())) == (f"for {printable(AWKWARD)}", "(5,6;7,8)")
    net, cell, gain, _, _, box = next(database.each_item()).each_value()
    assert (net.string(), cell.string()) == (f"net {printable(AWKWARD)}", "cell BUF.X4")
    assert gain.string() == "gain 500.0 ps (1,000.0 to 500.0)"
    assert str(box.box()) == "(60,20;61,22)"


def test_piped_progress_is_plain_and_only_on_long_work(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(progress, "monotonic", lambda: clock[0])
    shown, silent = progress.Progress(True), progress.Progress(False)
    for bar in (shown, silent):
        bar.stage("planning", 12)
    for _ in range(12):
        clock[0] += 1
        shown.advance()
        silent.advance()
    assert capsys.readouterr() == ("", "[   5 s] planning 5/12\n[  10 s] planning 10/12\n")


def test_the_bar_needs_no_thread_is_erased_and_is_silent_in_a_child(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    threads = threading.active_count()
    with progress.Progress(True) as bar:
        bar.stage("[bold]wiring", 4)
        assert threading.active_count() == threads
        with monkeypatch.context() as child:
            child.setattr(os, "getpid", lambda: -1)
            bar.stage("in a child")
    text = terminal.getvalue()
    assert "[bold]wiring 0/4" in text and "child" not in text and "\n" not in text and text.endswith("\r\x1b[2K")
