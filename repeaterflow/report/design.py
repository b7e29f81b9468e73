"""The part of a routed design's report that `run` and `analyze` share."""

from repeaterflow.drc.rules import unenforced
from repeaterflow.goals import net_entry
from repeaterflow.goals.survey import Survey, warnings_of
from repeaterflow.model.report import Report, Violation
from repeaterflow.model.settings import DesignFiles, Settings
from repeaterflow.nets.circuit import Circuit
from repeaterflow.report import files as writing
from repeaterflow.version import VERSION

UNTIMED = "setup and hold were not checked, and a faster net can break hold; --sta checks both"


def report_of(
    circuit: Circuit, files: DesignFiles, settings: Settings, surveyed: Survey, violations: list[Violation]
) -> Report:
    design, entries = circuit.design, [net.entry for net in surveyed.values()]
    x1, y1, x2, y2 = (value / design.tech.dbu_per_um for value in design.die)
    summary = net_entry.summarise(entries)
    summary.violations = len(violations)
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
        gain_against_area=net_entry.gain_against_area(entries),
        violations=violations,
    )
