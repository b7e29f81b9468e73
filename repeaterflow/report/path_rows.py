"""A path before and after as one table, with a row for each cell, as the terminal and the page show it."""

from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from itertools import zip_longest

from repeaterflow.model.design import PORT, Pin
from repeaterflow.model.report import EndpointPath, PathChange, PathStage


@dataclass
class PathRow:
    """A cell that only one of the two paths passes is None on the other side."""

    before: PathStage | None
    after: PathStage | None

    @property
    def pin(self) -> str:
        stage = self.after or self.before
        assert stage
        return stage.pin


def path_rows(change: PathChange) -> list[PathRow]:
    before = _cell_by_cell(change.before)
    after = _cell_by_cell(change.after)
    prefix = _library_prefix(before + after)
    before = [replace(stage, cell=stage.cell.removeprefix(prefix)) for stage in before]
    after = [replace(stage, cell=stage.cell.removeprefix(prefix)) for stage in after]
    matcher = SequenceMatcher(None, [it.pin for it in before], [it.pin for it in after], autojunk=False)
    rows: list[PathRow] = []
    for tag, before_from, before_to, after_from, after_to in matcher.get_opcodes():
        old = before[before_from:before_to]
        new = after[after_from:after_to]
        if tag == "equal":
            rows += map(PathRow, old, new)
        else:
            rows += [PathRow(stage, None) for stage in old]
            rows += [PathRow(None, stage) for stage in new]
    return rows


def _library_prefix(stages: list[PathStage]) -> str:
    """Such as `sky130_fd_sc_hd__`, which would take a third of each row. Empty if the cells have several."""
    prefixes = {stage.cell.partition("__")[0] + "__" for stage in stages if "__" in stage.cell}
    return prefixes.pop() if len(prefixes) == 1 else ""


def _cell_by_cell(path: EndpointPath | None) -> list[PathStage]:
    """The start, each cell's output with the delay of the wire before it, and the endpoint."""
    if path is None:
        return []
    kept = path.stages[:1]
    for stage, following in zip_longest(path.stages[1:], path.stages[2:]):
        is_input = following is not None and _is_of_one_cell(stage, following)
        if not is_input or _is_of_one_cell(kept[-1], stage):
            kept.append(replace(stage, delay_ps=stage.arrival_ps - kept[-1].arrival_ps))
    return kept


def _is_of_one_cell(first: PathStage, second: PathStage) -> bool:
    return stage_pin(first)[0] == stage_pin(second)[0] != PORT


def stage_pin(stage: PathStage) -> Pin:
    if stage.cell.endswith(" port"):
        return PORT, stage.pin
    instance, _, name = stage.pin.rpartition("/")
    return instance, name
