"""A verification as a table, as JSON and as KLayout markers."""

import json
import shlex
import textwrap
from collections import Counter
from dataclasses import asdict
from pathlib import Path

from repeaterflow.formats.text import printable
from repeaterflow.report.terminal import table
from repeaterflow.report.wording import counted, listed
from repeaterflow.verify.outcome import FAILED, PASSED, UNAVAILABLE, UNFINISHED, Fault, Outcome, Verification
from repeaterflow.version import VERSION

SCHEMA = 1
FAULTS_SHOWN_OF_A_KIND = 3
FAULTS_SHOWN = 20
DETAIL_COLUMNS = 80
STATUS_WORDS = {PASSED: "passed", FAILED: "FAILED", UNAVAILABLE: "could not run", UNFINISHED: "DID NOT FINISH"}


def verification_text(verification: Verification) -> str:
    rows = []
    for outcome in verification.outcomes:
        has_run = outcome.status in (PASSED, FAILED)
        counts = [f"{count:,}" if has_run else "" for count in (len(outcome.faults), outcome.old_faults)]
        first, *rest = textwrap.wrap(outcome.detail, DETAIL_COLUMNS, break_long_words=False, break_on_hyphens=False)
        rows.append((outcome.check, STATUS_WORDS[outcome.status], *counts, first))
        rows += [("", "", "", "", line) for line in rest]
    paragraphs = [
        [f"{verification.design}: the result against its input"],
        table(("check", "result", "new", "old", "what was checked, or why not"), rows, "<<>><"),
        *(_fault_lines(outcome) for outcome in verification.outcomes),
        [f"note, {outcome.check}: {note}" for outcome in verification.outcomes for note in outcome.notes],
        [f"warning: {warning}" for warning in verification.warnings],
        [_verdict_line(verification)],
    ]
    if verification.markers and verification.layout:
        viewing = ["klayout", str(verification.layout.absolute()), "-m", str(verification.markers.absolute())]
        paragraphs[-1].append(f"To see the faults: {shlex.join(viewing)}")
    return "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs if lines)


def verification_json(verification: Verification) -> str:
    values = {
        "schema": SCHEMA,
        "version": VERSION,
        "design": verification.design,
        "verdict": verification.verdict,
        "exit_status": verification.exit_status,
        "checks": [asdict(outcome) for outcome in verification.outcomes],
        "layout": verification.layout and str(verification.layout),
        "markers": verification.markers and str(verification.markers),
        "warnings": verification.warnings,
    }
    return json.dumps(values, indent=1)


def write_fault_markers(path: Path, verification: Verification) -> None:
    """A category for each check, and in it one for each kind of fault."""
    import klayout.db as db
    import klayout.rdb as rdb

    database = rdb.ReportDatabase("")
    database.description = f"RepeaterFlow: new faults of {printable(verification.design)}"
    database.top_cell_name = printable(verification.design)
    cell = database.create_cell(database.top_cell_name)
    for outcome in verification.outcomes:
        if not outcome.faults:
            continue
        group = database.create_category(outcome.check)
        kinds = sorted({fault.kind for fault in outcome.faults})
        categories = {kind: database.create_category(group, printable(kind)) for kind in kinds}
        for fault in outcome.faults:
            item = database.create_item(cell.rdb_id(), categories[fault.kind].rdb_id())
            item.add_value(printable(fault.text))
            for box in fault.boxes_um:
                item.add_value(db.DBox(*box))
    database.save(str(path))


def _fault_lines(outcome: Outcome) -> list[str]:
    """A few of each kind, so that one rule's hundreds do not hide another's one."""
    shown: list[Fault] = []
    seen: Counter[str] = Counter()
    for fault in outcome.faults:
        seen[fault.kind] += 1
        if seen[fault.kind] <= FAULTS_SHOWN_OF_A_KIND and len(shown) < FAULTS_SHOWN:
            shown.append(fault)
    rows = [(fault.kind, _place(fault), fault.text) for fault in shown]
    return table((outcome.check, "at, in um", "new fault"), rows, "<<<", len(outcome.faults))


def _place(fault: Fault) -> str:
    if not fault.boxes_um:
        return ""
    left, bottom, right, top = fault.boxes_um[0]
    return f"({(left + right) / 2:.2f}, {(bottom + top) / 2:.2f})"


def _verdict_line(verification: Verification) -> str:
    parts = []
    if failed := verification.checks_with(FAILED):
        fault_count = sum(len(outcome.faults) for outcome in verification.outcomes)
        parts.append(f"{counted(fault_count, 'new fault')} in {listed(failed)}")
    if passed := verification.checks_with(PASSED):
        parts.append(f"nothing new in {listed(passed)}")
    if unfinished := verification.checks_with(UNFINISHED):
        parts.append(f"{listed(unfinished)} did not finish")
    if unavailable := verification.checks_with(UNAVAILABLE):
        parts.append(f"{listed(unavailable)} could not run")
    return f"{verification.verdict.capitalize()}: {'; '.join(parts)}."
