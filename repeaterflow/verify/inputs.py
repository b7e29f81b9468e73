"""The check that the input is still the one that the result was made from."""

import json
import os
from pathlib import Path

from repeaterflow.errors import input_error
from repeaterflow.formats.text import read_bytes
from repeaterflow.report.wording import counted
from repeaterflow.verify.outcome import INPUT_CHECK, Fault, Outcome, judged
from repeaterflow.verify.record import RECORD, RUN_AGAIN, Record, file_hash


def relocated(record: Record, folders: tuple[Path, ...]) -> Record:
    """Finds under `folders`, by name and hash, the files that are no longer as they were recorded."""
    if not folders:
        return record
    namesakes: dict[str, list[Path]] = {}
    for folder in folders:
        if not folder.is_dir():
            raise input_error(folder, "is no directory", fix="give --input the design's or the PDK's new place")
        for parent, _, names in sorted(os.walk(folder.resolve())):
            for name in names:
                namesakes.setdefault(name, []).append(Path(parent, name))
    moved = {}
    for name, digest in record.hashes.items():
        path = Path(name)
        candidates = [path, *namesakes.get(path.name, [])]
        moved[path] = next((candidate for candidate in candidates if _hash_now(candidate) == digest), path)
    # A PDK's folder has moved along with the files in it.
    for folder in record.settings.pdk:
        for old, new in list(moved.items()):
            inside = old.relative_to(folder).parts if folder in old.parents else ()
            if inside and old != new and new.parts[-len(inside) :] == inside:
                moved[folder] = new.parents[len(inside) - 1]
    return record.with_paths(lambda path: moved.get(path, path))


def check_inputs(out: Path, record: Record) -> Outcome:
    faults = []
    for name, digest in record.hashes.items():
        digest_now = _hash_now(Path(name))
        if digest_now is None:
            faults.append(Fault("missing", f"{name} cannot be read; if it has moved, give its new folder with --input"))
        elif digest_now != digest:
            faults.append(Fault("changed", f"{name} has changed since the run; restore it, or run again"))
    recorded = set(record.hashes.values())
    for name, digest in _reported_hashes(out).items():
        if digest not in recorded:
            faults.append(Fault("changed", f"report.json and {RECORD} are of different versions of {name}"))
    return judged(INPUT_CHECK, f"the hashes of {counted(len(record.hashes), 'file')}", faults)


def read_report(out: Path) -> dict:
    path = out / "report.json"
    try:
        report = json.loads(read_bytes(path))
    except (ValueError, RecursionError) as error:
        raise input_error(path, f"is damaged ({error})", fix=RUN_AGAIN) from None
    if not isinstance(report, dict) or not isinstance(report.get("inputs"), dict):
        raise input_error(path, "has no hashes of the input", fix=RUN_AGAIN)
    return report


def _reported_hashes(out: Path) -> dict[str, str]:
    return {name: str(digest) for name, digest in read_report(out)["inputs"].items()}


def _hash_now(path: Path) -> str | None:
    try:
        return file_hash(path) if path.is_file() else None
    except OSError:
        return None
