"""Plain ASCII tables."""

from collections.abc import Sequence

from repeaterflow.formats.text import printable

WIDTH = 100  # columns that a terminal is taken to have


def table(header: Sequence[str], rows: Sequence[Sequence[str]], align: str, total: int = 0) -> list[str]:
    """Lines of columns, each aligned by its `<` or `>`; `total` counts the rows that there were to choose from."""
    if not rows:
        return []
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    lines = ["  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, align, widths)) for row in cells]
    if total > len(rows):
        lines.append(f"and {total - len(rows):,} more")
    return ["  " + line.rstrip() for line in lines]


def filled_table(header: Sequence[str], rows: Sequence[Sequence[str]], align: str, total: int = 0) -> list[str]:
    """Without the columns that are empty."""
    kept = [column for column in range(len(header)) if any(row[column] for row in rows)]
    kept_rows = [[row[column] for column in kept] for row in rows]
    return table([header[column] for column in kept], kept_rows, "".join(align[column] for column in kept), total)


def fits(lines: list[str]) -> bool:
    return all(len(line) <= WIDTH for line in lines)
