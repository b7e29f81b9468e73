"""Runs RepeaterFlow on the real designs in ../shared, has the referee judge each result, and prints a row for each.

    python scripts/sweep.py --goals delay,limits,timing,signoff,short
    python scripts/sweep.py busbank 'asap7/*' --only logic,placement --goals timing -- --max-area 120

The goal `short` is `limits` with so low a --max-length that thousands of repeaters are built. What follows `--` goes
to `repeaterflow run`. The exit status is 1 if any row fails.
"""

import argparse
import json
import re
import sys
import tempfile
from collections import defaultdict
from itertools import product
from pathlib import Path

from check_reasons import false_statements
from measuring import PROGRAM, SETS, SHARED, Design, Failed, Table, measure, shared_designs

from repeaterflow.formats.text import read_text

COLUMNS = ("design", "goal", "verdict", "seconds", "repeaters", "area um2", "  worst delay ps  ", "summed gain ps")
TIMING_COLUMNS = {
    "setup_worst_ps": "   worst setup ps   ",
    "setup_tns_ps": "    total negative ps    ",
    "hold_worst_ps": "  worst hold ps  ",
    "slew_violations": "slew violations",
}
FULL_COLUMNS = ("gain kept", "other nets changed", "wire kept", "analyze OUT off", "run OUT adds", "jobs 1 = 2")
UNROUTED_CHECKS = "logic,verilog,placement"
UNTIMED_CHECKS = "logic,verilog,placement,connectivity,power,rules,parasitics"
TIMED_GOALS = ("timing", "signoff", "fastest")
MORE_THAN_REPEATERS = {"signoff", "fastest", "--repair-antennas", "--resize", "--islands", "--clocks"}
SHORT_NETS = 600  # the goal `short` takes the length that this many nets exceed


def run(folder: Path, design: Design, out: Path, options: list[str]) -> tuple[dict, float]:
    finished = measure(*PROGRAM, "run", folder, "--pdk", design.pdk, "-o", out, "--quiet", *options)
    return json.loads((out / "report.json").read_text()), finished.seconds


def judged(judge: str, design: Design, out: Path, *options: str) -> dict:
    finished = measure(
        sys.executable, "-B", SHARED / judge, design.folder, out, "--pdk", design.pdk, *options, check=False
    )
    if not finished.stdout.startswith("{"):
        raise Failed(f"{judge} stopped: {finished.stderr.strip()[-600:]}")
    return json.loads(finished.stdout)


def referee(design: Design, out: Path, checks: str | None, *options: str) -> dict:
    """With several corners, `before` and `after` are of the slowest."""
    options += ("--only", checks) if checks else ()
    verdict = judged("referee", design, out, "--json", *options, *["--corners"] * design.has_corners)
    return verdict | min(verdict.get("corners", {}).values(), key=lambda c: c["before"]["setup_worst_ps"], default={})


def goal_options(design: Design, goal: str) -> list[str]:
    if goal != "short":
        return ["--goal", goal]
    nets = json.loads(measure(*PROGRAM, "analyze", design.folder, "--pdk", design.pdk, "--json").stdout)["nets"]
    lengths = sorted((net["length_um"] for net in nets if net["status"] != "skipped"), reverse=True) or [100.0]
    return ["--goal", "limits", "--max-length", f"{max(lengths[min(SHORT_NETS, len(lengths) // 4)] / 1.5, 5):.0f}"]


def summed_gain_ps(report: dict) -> float:
    return sum(net["delay_before_ps"] - net["delay_after_ps"] for net in report["nets"] if net["status"] == "buffered")


def def_nets(folder: Path) -> dict[str, str]:
    """Each net's statement by its unescaped name, cut from the text without RepeaterFlow's DEF reader."""
    (path,) = [*folder.glob("*.def"), *folder.glob("*.def.gz")]
    body = re.search(r"(?ms)^[ \t]*NETS\s+\d+\s*;(.*?)^[ \t]*END\s+NETS", read_text(path))[1]
    return {entry.split()[1].replace("\\", ""): entry.strip() for entry in body.split(";") if entry.strip()}


def wire_spans(statements: list[str]) -> dict[tuple, list[tuple[int, int]]]:
    """The wire seen from above, as sorted spans for each (is horizontal, track). A via may change a path's layer."""
    spans = defaultdict(list)
    paths = (path for text in statements for path in re.split(r"\s(?:NEW|ROUTED|FIXED|COVER)\s", text)[1:])
    for path in paths:
        x = y = None
        for word, new_x, new_y in re.findall(r"(RECT|VIRTUAL)?\s*\(\s*([-\d*]+)\s+([-\d*]+)[-\d\s]*\)", path):
            if word == "RECT":
                continue
            old_x, old_y = x, y
            x, y = x if new_x == "*" else int(new_x), y if new_y == "*" else int(new_y)
            if old_x is not None and not word:
                ends = (old_x, x) if y == old_y else (old_y, y)
                spans[y == old_y, y if y == old_y else x].append((min(ends), max(ends)))
    for track, found in spans.items():
        merged = []
        for low, high in sorted(found):
            if merged and low <= merged[-1][1]:
                merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
            else:
                merged.append((low, high))
        spans[track] = merged
    return spans


def wire_kept(old_statements: list[str], new_statements: list[str]) -> float:
    old, new = wire_spans(old_statements), wire_spans(new_statements)
    total = sum(high - low for spans in old.values() for low, high in spans)
    pairs = ((one, other) for track in old for one in old[track] for other in new[track])
    return sum(max(0, min(one[1], other[1]) - max(one[0], other[0])) for one, other in pairs) / total if total else 1.0


def contents(folder: Path) -> dict[Path, bytes]:
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def full_measures(design: Design, out: Path, report: dict, options: list[str]) -> tuple[list[str], list[str]]:
    """The cells under FULL_COLUMNS, and the faults among them."""

    def beside(tag: str) -> Path:
        return out.with_name(f"{out.name}.{tag}")

    predicted_ps = summed_gain_ps(run(design.folder, design, beside("unrouted"), [*options, "--no-route"])[0])
    gain_kept = summed_gain_ps(report) / predicted_ps if predicted_ps else 1.0

    buffered = {net["name"].replace("\\", ""): net for net in report["nets"] if net["status"] == "buffered"}
    before, after = def_nets(design.folder), def_nets(out)
    touched = [name for name, text in before.items() if name not in buffered and after.get(name) != text]
    new_statements = [text for name, text in after.items() if before.get(name) != text]
    kept = wire_kept([before[name] for name in buffered], new_statements)

    analysis = json.loads(measure(*PROGRAM, "analyze", out, "--json").stdout)
    found_ps = {net["name"]: net["delay_after_ps"] for net in analysis["nets"]}
    off = {
        net["name"]: abs(found_ps.get(net["name"], 0) - net["delay_after_ps"]) / max(net["delay_after_ps"], 1.0)
        for net in report["nets"]
    }
    worst = max(off, key=off.__getitem__)

    added = run(out, design, beside("again"), options)[0]["summary"]["repeaters"]
    run(design.folder, design, beside("jobs1"), [*options, "--jobs", "1"])
    run(design.folder, design, beside("jobs2"), [*options, "--jobs", "2"])
    one, two = contents(beside("jobs1")), contents(beside("jobs2"))
    differing = sorted(str(name) for name in one.keys() | two.keys() if one.get(name) != two.get(name))

    over = sum(value > 0.01 for value in off.values())
    faults = {
        f"only {gain_kept:.1%} of the predicted gain is kept": gain_kept < 0.8,
        f"nets with no repeater changed: {touched[:5]}": touched,
        f"only {kept:.1%} of the changed nets' wire is kept": kept < 0.95,
        f"analyze OUT is over 1% off on {over} nets, most on {worst}": over,
        f"run OUT adds {added} repeaters": added and added >= 0.02 * report["summary"]["repeaters"],
        f"--jobs 1 and 2 differ in {differing}": differing,
    }
    cells = [f"{gain_kept:.1%}", str(len(touched)), f"{kept:.1%}", f"{off[worst]:.2%}", str(added)]
    return [*cells, "no" if differing else "yes"], [fault for fault, present in faults.items() if present]


def sweep_design(design: Design, out: Path, arguments: argparse.Namespace, options: list[str]) -> tuple[list, list]:
    report, seconds = run(design.folder, design, out, options)
    checks = arguments.only or (UNROUTED_CHECKS if "--no-route" in options else None)
    checks = checks or (None if report.get("timing") else UNTIMED_CHECKS)
    edits = ["--edits"] * bool(MORE_THAN_REPEATERS.intersection(options))
    verdict = {"faults": {}} if checks == "none" else referee(design, out, checks, *edits)
    faults = [f"{check} ({len(found)}): {sorted(found)[:4]}" for check, found in verdict["faults"].items() if found]
    faults += false_statements(report)[:5]
    if arguments.openroad:
        faults += judged("openroad", design, out, "--only", "rules")["faults"]
    summary = report["summary"]
    cells = [f"{seconds:.1f}", summary["repeaters"], f"{summary['repeater_area_um2']:.1f}"]
    cells += [f"{summary['worst_delay_before_ps']:.0f} -> {summary['worst_delay_after_ps']:.0f}"]
    cells += [f"{summed_gain_ps(report):.0f}"]
    for key in TIMING_COLUMNS:
        cells.append(f"{verdict['before'][key]} -> {verdict['after'][key]}" if "after" in verdict else "")
    if "after" in verdict and (ours := report.get("timing")):
        slacks = [(side, key) for side in ("before", "after") for key in TIMING_COLUMNS]
        wrong = [(side, key) for side, key in slacks if abs(ours[side][key] - verdict[side][key]) > 0.5]
        faults += [f"the report has {ours[side][key]} for {key} {side}" for side, key in wrong]
    if arguments.full:
        more_cells, more_faults = full_measures(design, out, report, options)
        cells, faults = cells + more_cells, faults + more_faults
    return ["FAIL" if faults else "PASS" if verdict["faults"] else "-", *cells], faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("designs", nargs="*", help=f"NAME, TECH/NAME, a glob, or one of {SETS} (default: all)")
    parser.add_argument("--goals", default="delay", help="each is run where the design's files allow it")
    parser.add_argument("--openroad", action="store_true", help="also OpenROAD's rule, antenna and placement checks")
    parser.add_argument("--only", help="the referee's checks, or 'none' (default: all that apply)")
    parser.add_argument("--full", action="store_true", help="also " + ", ".join(FULL_COLUMNS) + " (five more runs)")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the outputs, as DIR/GOAL/NAME")
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    arguments, options = parser.parse_intermixed_args(sys.argv[1:split]), sys.argv[split + 1 :]

    designs = shared_designs(arguments.designs, SETS)
    table = Table(*COLUMNS, *TIMING_COLUMNS.values(), *(FULL_COLUMNS if arguments.full else ()))
    failed = False
    with tempfile.TemporaryDirectory() as scratch:
        for goal, design in product(arguments.goals.split(","), designs):
            if (goal in TIMED_GOALS or "--sta" in options) and not design.has(".sdc"):
                continue
            out = (arguments.keep or Path(scratch)) / goal / design.folder.name
            try:
                cells, faults = sweep_design(design, out, arguments, [*goal_options(design, goal), *options])
            except Failed as failure:
                cells, faults = ["ERROR"], [str(failure)]
            table.row(design.name, goal, *cells)
            for fault in faults:
                print(f"    {fault}", file=sys.stderr, flush=True)
            failed |= bool(faults)
    sys.exit(failed)


if __name__ == "__main__":
    main()
