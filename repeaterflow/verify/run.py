"""`verify`, top to bottom."""

from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.progress import Progress
from repeaterflow.verify import folder
from repeaterflow.verify.inputs import check_inputs, relocated
from repeaterflow.verify.options import CHECKS, Options
from repeaterflow.verify.outcome import FAILED, UNAVAILABLE, UNFINISHED, Outcome, Unavailable, Unfinished, Verification
from repeaterflow.verify.pdk import pdk_of
from repeaterflow.verify.record import read_record
from repeaterflow.verify.results import verification_json, write_fault_markers
from repeaterflow.verify.subject import Subject
from repeaterflow.verify.timing.check import check_timing

if TYPE_CHECKING:
    from repeaterflow.verify.geometry import Geometry

STAGES = {
    "lvs": "Tracing the metal",
    "wells": "Tracing the wells",
    "deck": "Running the deck",
    "timing": "Extracting and timing",
}


def verify(out: Path, options: Options, progress: Progress) -> Verification:
    """Judges the output directory `out`, and leaves the findings and the tools' logs in a folder of it."""
    record = relocated(read_record(out), options.input_folders)
    chosen = [check for check in CHECKS if check in (options.only or CHECKS)]
    folder.discard_earlier(out)
    with TemporaryDirectory(prefix="repeaterflow-") as scratch:
        findings = Path(scratch, "findings")
        findings.mkdir()
        checks = _Checks(Subject(out, record, Path(scratch)), options, findings)
        outcomes = [check_inputs(out, record)]
        verification = Verification(out.resolve().name, outcomes, options.strict or bool(options.only))
        if outcomes[0].status == FAILED:
            outcomes += [Outcome(check, UNAVAILABLE, "the input is not as it was") for check in chosen]
        else:
            verification.design = checks.subject.before.name
            for check in chosen:
                progress.stage(STAGES[check])
                outcomes.append(checks.outcome_of(check))
            verification.layout = checks.judged_layout()
        _keep_findings(out, findings, verification)
    return verification


class _Checks:
    """The checks of the GDS import KLayout's Python package, which is optional, so they are imported late."""

    def __init__(self, subject: Subject, options: Options, logs: Path) -> None:
        self.subject = subject
        self._options = options
        self._logs = logs

    def outcome_of(self, check: str) -> Outcome:
        try:
            return self._run(check)
        except Unavailable as reason:
            return Outcome(check, UNFINISHED if self._was_asked_for(check) else UNAVAILABLE, str(reason))
        except (Unfinished, RepeaterFlowError) as reason:
            return Outcome(check, UNFINISHED, str(reason))

    def judged_layout(self) -> Path | None:
        try:
            return self.subject.gds_after
        except RepeaterFlowError:
            return None

    def _run(self, check: str) -> Outcome:
        if check == "timing":
            return check_timing(self.subject, pdk_of(self.subject.record), self._options, self._logs)
        geometry = self._geometry
        from repeaterflow.verify.deck.check import check_deck
        from repeaterflow.verify.lvs.check import check_lvs
        from repeaterflow.verify.wells import check_wells

        if check == "deck":
            return check_deck(geometry, pdk_of(self.subject.record), self._options, self._logs)
        return check_lvs(geometry) if check == "lvs" else check_wells(geometry)

    def _was_asked_for(self, check: str) -> bool:
        options = self._options
        if check == "deck":
            return bool(options.deck or options.switches or options.klayout)
        return check == "timing" and bool(options.rcx_rules or options.openroad or options.timer)

    @cached_property
    def _geometry(self) -> "Geometry":
        if find_spec("klayout") is None:
            raise Unavailable("KLayout's Python package is not installed; run: pip install 'repeaterflow[klayout]'")
        from repeaterflow.verify.geometry import Geometry

        return Geometry(self.subject)


def _keep_findings(out: Path, findings: Path, verification: Verification) -> None:
    has_places = any(fault.boxes_um for outcome in verification.outcomes for fault in outcome.faults)
    if has_places and find_spec("klayout"):
        write_fault_markers(findings / folder.MARKERS, verification)
        verification.markers = out / folder.NAME / folder.MARKERS
    (findings / folder.REPORT).write_text(verification_json(verification) + "\n", encoding="ascii")
    try:
        folder.keep(out, findings)
    except OSError as error:
        verification.markers = None
        verification.warnings.append(f"{out / folder.NAME} cannot be written ({error.strerror}), so nothing is kept")
