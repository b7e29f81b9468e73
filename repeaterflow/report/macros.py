"""Where the macros are, and the delays that rest on a guess about one, or on its tables beyond their end."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from repeaterflow.delay.evaluate import DRIVEN_FF, evaluate
from repeaterflow.goals.survey import Survey, signal_as_it_is
from repeaterflow.model.design import Design, oriented
from repeaterflow.model.report import Report
from repeaterflow.model.route import UnusableNet
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.pins import is_block, pin_name
from repeaterflow.nets.stages import Signal
from repeaterflow.report.wording import counted, figure


def macro_boxes_um(design: Design) -> dict[str, tuple[float, float, float, float]]:
    cells, dbu, boxes = design.instances, design.tech.dbu_per_um, {}
    blocks = [number for number, macro in enumerate(cells.masters) if is_block(macro) and not macro.is_physical_only]
    for index in np.flatnonzero(np.isin(cells.master, blocks) & (cells.orient >= 0)).tolist():
        macro, x, y = cells.masters[cells.master[index]], cells.x.item(index), cells.y.item(index)
        *_, width, height = oriented(
            (0, 0, macro.width, macro.height), cells.orient.item(index), macro.width, macro.height
        )
        boxes[cells.names[index]] = x / dbu, y / dbu, (x + width) / dbu, (y + height) / dbu
    return boxes


def mark_uncertain_delays(
    circuit: Circuit, surveyed: Survey, report: Report, signal_after: Callable[[int], Signal] | None = None
) -> None:
    pins = circuit.pins
    if not pins.black_boxes and not report.macros_um:
        return

    def beyond(signal: Signal, end_ff: float) -> float | None:
        load_ff = float(evaluate(signal.tree, circuit.cells.bank).nodes[0, 0, DRIVEN_FF])
        return load_ff / end_ff if load_ff > end_ff > 0 else None

    for root, net in surveyed.items():
        entry, driver = net.entry, circuit.links.driver[root]
        if not entry.sinks or driver is None:
            continue
        on_signal = (pin for stage in circuit.stages(root) for pin in circuit.design.nets[stage].pins)
        entry.guessed = list(map(pin_name, pins.guessed(on_signal))) or None
        if pins.is_of_block(driver) and (end_ff := pins.table_end_ff(driver)) < float("inf"):
            with suppress(UnusableNet):
                entry.extrapolated_before = beyond(signal_as_it_is(circuit, root)[0], end_ff)
                entry.extrapolated_after = entry.extrapolated_before
                if signal_after and (entry.repeaters or entry.change):
                    entry.extrapolated_after = beyond(signal_after(root), end_ff)
    before = [net.extrapolated_before for net in report.nets if net.extrapolated_before]
    after = [net.extrapolated_after for net in report.nets if net.extrapolated_after]
    if before or after:
        extent = f"{counted(len(before), 'net')}, at up to {figure(max(before + after))} times their last load"
        extent += f"; after the run, on {len(after):,}" if signal_after else ""
        report.warnings.append(f"delays are extrapolated beyond the driving macro's tables on {extent}")
