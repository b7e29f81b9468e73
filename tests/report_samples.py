"""Made-up reports for the tests of the report writers."""

import random

from repeaterflow.model.report import (
    Check,
    ClockChange,
    ClockLatency,
    CornerTiming,
    EditReport,
    EndpointPath,
    FailingEndpoint,
    LeastPeriod,
    NetReport,
    NetService,
    PathChange,
    PathStage,
    RepeaterReport,
    Report,
    SlackHistogram,
    Summary,
    TimingFigures,
    TimingReport,
    TreePicture,
    Verdict,
    Violation,
)

AWKWARD = "a\\b[0] </script><img src=x onerror=\"document.title='hit'\"><!-- & {{7*7}} é.\x1b[2J"


def buffered_net(name, x_um, y_um, before_ps):
    xs, ys = [x_um + step for step in (0, 50, 100, 50)], [y_um, y_um, y_um, y_um + 30]
    distances = [0, 50, 100, 80]
    box_um = (x_um + 50, y_um, x_um + 51, y_um + 2)
    return NetReport(
        *(name, "buffered", f"faster: by {before_ps / 2:.0f} ps", before_ps, before_ps / 2),
        repeaters=[RepeaterReport("rep_" + name, "BUF.X4", x_um + 50, y_um, 2.0, ["u1/A", "u2/A"], box_um)],
        length_um=130.0,
        sinks=2,
        x_um=x_um,
        y_um=y_um,
        sink_delays_ps={"u1/A": (before_ps, before_ps / 2), "u2/A": (before_ps * 0.9, before_ps * 0.45)},
        frontier=[(0.0, before_ps), (1.0, before_ps * 0.7), (2.0, before_ps / 2), (5.0, before_ps * 0.495)],
        before=TreePicture([-1, 0, 1, 1], xs, ys, distances, [before_ps * k for k in (0.5, 0.8, 1, 0.9)], [2, 3], []),
        after=TreePicture(
            [-1, 0, 1, 1], xs, ys, distances, [before_ps * k for k in (0.1, 0.2, 0.5, 0.45)], [2, 3], [1]
        ),
    )


def sample_report(count=100):
    """Net 0 has the awkward name and gains most; of the others, 1 in 50 is buffered and 1 in 10 skipped."""
    rng = random.Random(1)
    nets = [buffered_net(AWKWARD, 10.0, 20.0, 1000.0)]
    for index in range(1, count):
        x_um, y_um, delay_ps = rng.uniform(0, 900), rng.uniform(0, 560), rng.uniform(1, 900)
        if index % 50 == 0:
            nets.append(buffered_net(f"n{index}", x_um, y_um, delay_ps))
            continue
        status, reason = ("skipped", f"it's a clock: ck{index}") if index % 10 == 1 else ("unchanged", "too short")
        nets.append(NetReport(f"n{index}", status, reason, delay_ps, delay_ps, sinks=1, x_um=x_um, y_um=y_um))
    counts = [sum(net.status == status for net in nets) for status in ("buffered", "unchanged", "skipped")]
    path = [PathStage(AWKWARD, "DFF", 80.0, 80.0, 20.0), PathStage("u1/A", "INV", 40.0, 120.0, 30.0)]
    before = TimingFigures(-548.9, -47404.0, float("inf"), 10, 292, path)
    after = TimingFigures(-120.0, -1500.0, float("inf"), 10, 0, path)
    edits = [
        EditReport("repeater added", it.name, net.name, it.cell, 2.0, it.box_um, "setup", "setup slack -9 ps")
        for net in nets
        for it in net.repeaters
    ]
    edits.append(EditReport("cell resized", AWKWARD, "n2", "X1 to X2", 1.0, (5.0, 6.0, 7.0, 8.0), "hold", AWKWARD))
    summary = Summary(counts[0], 2.0 * counts[0], 1000.0, 900.0, count, *counts)
    summary.edits = {"repeater added": counts[0], "cell resized": 1}
    summary.area_by_cause_um2 = {"setup": 2.0 * counts[0], "hold": 1.0}
    return Report(
        *(AWKWARD, "routed", "1.0", summary, nets),
        edits=edits,
        checks=[
            Check(AWKWARD, "setup", "timer", 9, 1, -548.9, -120.0, -47404.0, -1500.0),
            Check(AWKWARD, "hold", "timer", 0, 0, None, None, 0.0, 0.0),
            Check(AWKWARD, "slew", "timer", 292, 2),
        ],
        verdict=Verdict(False, "Not closed: 2 slew violations.", ["2 slew violations"]),
        failing_endpoints=[FailingEndpoint("n3", "setup", "u3/D", -120.0, AWKWARD, "wait", [AWKWARD])],
        parasitics_source="top.spef",
        inputs={AWKWARD: "0" * 64},
        settings={"goal": "delay", "net": (AWKWARD,)},
        warnings=[AWKWARD],
        unenforced_rules=["M5: DENSITY"],
        die_um=(0.0, 0.0, 1000.0, 600.0),
        gain_against_area=[(2.0, 500.0), (4.0, 700.0)],
        violations=[
            Violation("n1", "slew", pin, slew_ps, 200.0, "it's a clock", "give --clocks")
            for pin, slew_ps in (("u1/A", 250.0), (AWKWARD, 300.0))
        ],
        timing=TimingReport(
            "sta 2",
            before,
            after,
            [CornerTiming("slow", before, after)],
            [(0, -548.9, -47404), (2, -300, -9000), (4, -120, -1500)],
        ),
    )


def path_of(*stages):
    """From (pin, cell, delay). Each stage is 50 um further along."""
    made = []
    for index, (pin, cell, delay_ps) in enumerate(stages):
        arrival_ps = delay_ps + (made[-1].arrival_ps if made else 0)
        made.append(PathStage(pin, cell, delay_ps, arrival_ps, 30.0, "rise", 50.0 * index, 100.0))
    return EndpointPath(made[0].pin, made, 0.0, 300.0, 300.0)


def timed_report():
    """As of `--goal fastest --clocks`. The commonest violation is one that does not count."""
    report = sample_report()
    report.settings["goal"] = "fastest"
    report.violations += [Violation(f"n{i}", "fanout", "u/Y", 20, 10, "", "give --repair-fanout") for i in range(9)]
    report.nets[50].service = NetService(300.0, 1, (-420.0, -120.0))
    start = ("r/CK", "DFF", 0.0)
    before = path_of(start, ("r/Q", "DFF", 100), ("old/A", "BUF", 10), ("old/Y", "BUF", 300), ("u3/D", "DFF", 20))
    after = path_of(start, ("r/Q", "DFF2", 60), ("new/A", AWKWARD, 5), ("new/Y", AWKWARD, 40), ("u3/D", "DFF", 10))
    timing = report.timing
    timing.paths = [
        PathChange("u3/D", "n3", "setup", "slow", -420.0, -120.0, before, after),
        PathChange(AWKWARD, "n4", "hold", AWKWARD, None, 4.0, None, after),
    ]
    timing.histograms = [SlackHistogram("setup", [-500.0, -250.0, 0.0, 250.0], [9, 0, 1], [0, 1, 9])]
    timing.least_periods = [LeastPeriod(AWKWARD, 300.0, 800.0, 500.0, 1250.0, 2000.0)]
    latency = ClockLatency(200.0, 250.0, 50.0, "r/CK", "u3/CK", 2)
    timing.clocks = [ClockChange(AWKWARD, "slow", latency, latency)]
    return report
