"""The folder in OUT where a verification leaves its report, its markers and the tools' logs.

Its files join the output's manifest. The next run then drops them with the rest, so that no verdict outlives the layout
that it was about.
"""

import json
import shutil
from contextlib import suppress
from pathlib import Path

from repeaterflow.project.output_folder import MANIFEST, our_files

NAME = "verify"
REPORT = "verify.json"
MARKERS = "faults.lyrdb"
LOG_PATTERNS = ("deck-*.log", "extraction-*.log")


def discard_earlier(out: Path) -> None:
    """Before the checks, so that a verification that is broken off leaves no older verdict standing."""
    if (out / NAME).is_symlink():
        return
    for pattern in (REPORT, MARKERS, *LOG_PATTERNS):
        for path in (out / NAME).glob(pattern):
            with suppress(OSError):
                path.unlink()


def keep(out: Path, findings: Path) -> None:
    names = sorted(path.name for path in findings.iterdir())
    if (out / NAME).is_symlink():
        raise OSError(0, "it is a link")
    (out / NAME).mkdir(exist_ok=True)
    if listed := our_files(out):
        files = sorted(listed - {MANIFEST} | {f"{NAME}/{name}" for name in names})
        _replace(out / MANIFEST, json.dumps({"files": files}, indent=0).encode() + b"\n")
    for name in names:
        shutil.copyfile(findings / name, out / NAME / name)


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_name(path.name + ".new")
    draft.write_bytes(content)
    draft.replace(path)
