"""The part of a routed design's report that `run` and `analyze` share."""

from math import inf

from repeaterflow.delay.gates import MAX_LOAD_FF
from repeaterflow.drc.rules import unenforced
from repeaterflow.goals import net_entry
from repeaterflow.goals.survey import Survey, warnings_of
from repeaterflow.model.design import PORT
from repeaterflow.model.report import Report
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.pins import pin_name
from repeaterflow.report import files as writing
from repeaterflow.report.macros import macro_boxes_um
from repeaterflow.report.wording import figure
from repeaterflow.version import VERSION

UNTIMED = "setup and hold were not checked, and a faster net can break hold; --sta checks both"


def report_of(circuit: Circuit, files: DesignFiles, settings: Settings, surveyed: Survey) -> Report:
    design, entries = circuit.design, [net.entry for net in surveyed.values()]
    x1, y1, x2, y2 = (value / design.tech.dbu_per_um for value in design.die)
    summary = net_entry.summarise(entries)
    warnings = [*files.notes, *warnings_of(circuit, surveyed)] + ([] if files.spef else circuit.layer_rc.warnings)
    warnings += [*design.tech.warnings, *design.warnings]  # only now, as cells are read on first use
    if summary.repeaters and not settings.needs_timer:
        warnings.append(UNTIMED + ("" if files.sdc else ", given an SDC"))
    return Report(
        design.name,
        "routed",
        VERSION,
        summary,
        entries,
        parasitics_source="SPEF" if files.spef else circuit.layer_rc.source,
        inputs=writing.input_hashes(writing.input_files(files, settings)),
        settings=writing.reported_settings(settings),
        warnings=warnings,
        unenforced_rules=unenforced(design.tech),
        die_um=(x1, y1, x2, y2),
        macros_um=macro_boxes_um(design),
        gain_against_area=net_entry.gain_against_area(entries),
    )


def explain_limits(circuit: Circuit, surveyed: Survey, report: Report) -> None:
    """Gives their cause to the violations that no edit could clear, and to the nets that were left for it."""
    broken = {violation.net for violation in report.violations if violation.kind in ("slew", "capacitance")}
    heavy, quickest_ps = dict[str, str](), circuit.cells.quickest_slew_ps
    for root, net in surveyed.items():
        entry, is_refused = net.entry, net.entry.reason.startswith(("no repeater makes", "no repeater clears"))
        if entry.status != "skipped" and (entry.name in broken or is_refused) and (cause := _too_heavy(circuit, root)):
            heavy[entry.name] = cause
            entry.reason = cause if is_refused else entry.reason
    input_slews_ps = _input_slews_ps(circuit, surveyed)
    for violation in report.violations:
        if violation.kind == "slew" and (input_ps := input_slews_ps.get(violation.net, 0.0)) >= violation.limit:
            violation.reason = f"its port's input transition is over the limit already: {input_ps:.0f} ps in the SDC"
        elif violation.kind == "slew" and violation.limit < quickest_ps < inf:
            violation.reason = f"no cell can meet this limit: the quickest edge is {quickest_ps:.0f} ps"
        elif violation.kind in ("slew", "capacitance"):
            violation.reason = heavy.get(violation.net, "")


def _input_slews_ps(circuit: Circuit, surveyed: Survey) -> dict[str, float]:
    """By signal: the slew with which it enters the design, where the SDC gives one and no cell to drive it."""
    drivers = circuit.pins.constraints.drivers
    slews_ps = {}
    for root, net in surveyed.items() if drivers else ():
        pin = circuit.links.driver[root]
        if pin and pin[0] == PORT and pin[1] in drivers and not drivers[pin[1]].cell:
            slews_ps[net.entry.name] = drivers[pin[1]].slew_ps
    return slews_ps


def _too_heavy(circuit: Circuit, root: int) -> str:
    """Repeaters can part a net's sinks, but not the load of one."""
    if not circuit.cells.usable:
        return ""
    most_ff = float(circuit.cells.bank[: circuit.cells.usable, MAX_LOAD_FF].max())
    pins = (pin for net in circuit.stages(root) for pin in circuit.design.nets[net].pins)
    load_ff, pin = max((circuit.pins.facts(pin).load_ff, pin) for pin in pins)
    if load_ff <= most_ff:
        return ""
    return (
        f"no cell may drive this load: {pin_name(pin)} alone has {figure(load_ff)} fF, "
        f"and the strongest repeater's limit is {figure(most_ff)} fF"
    )
