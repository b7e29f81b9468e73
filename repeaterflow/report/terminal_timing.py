"""The terminal's tables of checks, paths, clocks, and what the nets did for the checks."""

from heapq import nlargest

from repeaterflow.model.report import PathChange, Report
from repeaterflow.report import timing_words, wording
from repeaterflow.report.path_rows import PathRow, path_rows
from repeaterflow.report.text_table import filled_table, fits, table
from repeaterflow.report.timing_words import from_to
from repeaterflow.report.wording import LIMIT_KINDS, Cell, figure

NET_ROWS = 5
NOTHING = "0"


def check_tables(report: Report) -> list[list[str]]:
    """A row for each corner. Where that is too wide, the limits go in a second table, of the corners that break any."""
    titles, corners = wording.check_table(report)
    if report.timing:
        titles = [title for title in titles if not title.startswith("total") or _has_news(corners, title)]
    whole = _check_table(report, titles, corners)
    if fits(whole):
        return [whole]
    limits = [title for title in titles if title in LIMIT_KINDS and _has_news(corners, title)]
    breaking = {
        name: cells for name, cells in corners.items() if any(_has_news({name: cells}, title) for title in limits)
    }
    slacks = [title for title in titles if title not in LIMIT_KINDS]
    return [_check_table(report, slacks, corners), _check_table(report, limits, breaking)]


def _has_news(corners: dict[str, dict[str, Cell]], title: str) -> bool:
    column = [cells[title] for cells in corners.values() if title in cells]
    return any(cell.before != NOTHING or cell.after != NOTHING for cell in column)


def _check_table(report: Report, titles: list[str], corners: dict[str, dict[str, Cell]]) -> list[str]:
    unnamed = "default" if report.timing else "violations"
    columns = [_column(report, [cells.get(title) for cells in corners.values()]) for title in titles]
    rows = list(zip([name or unnamed for name in corners], *columns))
    return table(("corner" if report.timing else "", *titles), rows, "<" + ">" * len(titles))


def _column(report: Report, cells: list[Cell | None]) -> list[str]:
    """With the arrows one above the other."""
    if report.command != "run":
        return [cell.after if cell else "" for cell in cells]
    width = max((len(cell.after) for cell in cells if cell), default=0)
    return [f"{cell.before} -> {cell.after:>{width}}" if cell else "" for cell in cells]


def clock_table(report: Report) -> list[str]:
    changes = report.timing.clocks if report.timing else []
    return table(timing_words.CLOCK_TITLES, list(map(timing_words.clock_row, changes)), "<<>>>>")


def useful_nets(report: Report) -> list[str]:
    useful = timing_words.most_useful(report)
    rows = [
        (net.name, from_to(service.setup_ps), from_to(service.hold_ps), str(service.limits_cleared or ""))
        for net, service in useful[:NET_ROWS]
    ]
    header = ("net that did most", "setup slack through it (ps)", "hold slack through it (ps)", "limits cleared")
    return filled_table(header, rows, "<>>>", len(useful))


def worst_failing_path(report: Report, most_rows: int) -> list[str]:
    failing = timing_words.failing_paths(report)
    if not failing:
        return []
    lines = path_table(failing[0], most_rows)
    if len(failing) > 1:
        lines.append(f"  report.html has {len(failing):,} failing paths, each also on the die")
    return lines


def path_table(change: PathChange, most_rows: int | None = None) -> list[str]:
    rows = path_rows(change)
    shown_rows = _slowest(rows, most_rows) if most_rows else rows
    cells = [
        (
            row.pin,
            _cells_of(row),
            *(figure(stage.delay_ps) if stage else "-" for stage in (row.before, row.after)),
            *(figure(stage.arrival_ps) if stage else "-" for stage in (row.before, row.after)),
        )
        for row in shown_rows
    ]
    title = timing_words.path_title(change)
    if len(shown_rows) < len(rows):
        title += f"; the slowest of {len(rows)} stages"
    header = ("pin", "cell", "delay (ps) before", "after", "arrival before", "after")
    return [title, *table(header, cells, "<<>>>>")]


def _slowest(rows: list[PathRow], count: int) -> list[PathRow]:
    """In their order, and with the endpoint and each side's start."""
    starts_before = [index for index, row in enumerate(rows) if row.before][:1]
    starts_after = [index for index, row in enumerate(rows) if row.after][:1]
    ends = {*starts_before, *starts_after, len(rows) - 1}
    kept = nlargest(count, range(len(rows)), key=lambda index: (index in ends, _weight_ps(rows[index])))
    return [rows[index] for index in sorted(kept)]


def _weight_ps(row: PathRow) -> float:
    return max(stage.delay_ps for stage in (row.before, row.after) if stage)


def _cells_of(row: PathRow) -> str:
    return " -> ".join(dict.fromkeys(stage.cell for stage in (row.before, row.after) if stage))
