"""What is left to do, in the order in which the terminal and the page tell it: first what fails the verdict."""

from collections import Counter
from dataclasses import dataclass

from repeaterflow.model.report import Report
from repeaterflow.report.verdict import counts_against_closing
from repeaterflow.report.wording import Remainder, remainders, worst_first


@dataclass
class Remains:
    by_kind: dict[str, list[Remainder]]
    advice: list[tuple[str, int]]  # each with the violations that it is for; that for the worst one comes first


def remains_of(report: Report, *, counted: bool) -> Remains:
    """Either those that count against closing, or those that do not."""
    by_kind = {
        kind: rows for kind, rows in remainders(report).items() if counts_against_closing(report, kind) == counted
    }
    advice = Counter(it.advice for it in worst_first(report) if it.kind in by_kind and it.advice)
    return Remains(by_kind, list(advice.items()))
