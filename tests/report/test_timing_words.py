"""The order, the width and the parts of a timed report, on made-up figures."""

import random

from report_samples import timed_report

from repeaterflow.model.report import Check
from repeaterflow.report.histograms import histogram_of
from repeaterflow.report.path_rows import path_rows
from repeaterflow.report.terminal import summary_text
from repeaterflow.report.terminal_timing import check_tables


def test_what_fails_comes_first_and_what_does_not_count_last():
    text = summary_text(timed_report())
    parts = ["least period", "Not closed", "setup slack -120.0", "1  wait", "give --clocks", "setup path to u3/D"]
    parts += ["worst setup", "edited clock", "net that did most", "not counted", "give --repair-fanout", "warning"]
    assert sorted(parts, key=text.index) == parts and "\x1b" not in text


def test_nine_corners_fit_a_terminal():
    report = timed_report()
    report.checks = []
    for wires in ("max", "nom", "min"):
        for cells in ("ss_100C_1v60", "tt_025C_1v80", "ff_n40C_1v95"):
            name = f"{wires}_{cells}"
            report.checks += [
                Check(name, "setup", "timer", 900, 2, -8168.0, -222.7, -750314.0, -247.9),
                Check(name, "hold", "timer", 90, 0, -1179.0, 258.9, -138579.0, 0.0),
                Check(name, "slew", "timer", 723 if cells.startswith("ss") else 0, 0),
                Check(name, "capacitance", "timer", 0, 0),
            ]
    slacks, limits = check_tables(report)
    assert max(map(len, slacks + limits)) <= 100 and (len(slacks), len(limits)) == (10, 4)


def test_the_two_sides_of_a_path_are_matched_cell_by_cell():
    rows = path_rows(timed_report().timing.paths[0])
    delays = [(row.pin, *(stage and stage.delay_ps for stage in (row.before, row.after))) for row in rows]
    assert delays[1:] == [("r/Q", 100, 60), ("old/Y", 310, None), ("new/Y", None, 45), ("u3/D", 20, 10)]


def test_a_histogram_counts_every_endpoint_and_never_mixes_failing_with_met():
    rng = random.Random(1)
    for scale_ps in (0.01, 3, 700, 1e6):
        before = [rng.gauss(0, scale_ps) for _ in range(500)] + [1e9, 0.0, -1e-4]
        after = [slack_ps + scale_ps for slack_ps in before]
        histogram = histogram_of("setup", before, after)
        zero = histogram.edges_ps.index(0)
        assert len(histogram.before) == len(histogram.edges_ps) - 1 <= 26
        for counts, slacks_ps in ((histogram.before, before), (histogram.after, after)):
            assert sum(counts) == len(slacks_ps) and sum(counts[:zero]) == sum(ps < -1e-3 for ps in slacks_ps)
    assert histogram_of("hold", [5.0], [5.0]).after == [1]
