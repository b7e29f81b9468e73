"""OpenROAD's database, made by OpenROAD from the old one's technology and the new DEF."""

import os
import shutil
import subprocess
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from repeaterflow.final.view import LeftOut, RepairedDesign, write_view
from repeaterflow.formats.text import read_bytes
from repeaterflow.timer.log import last_words

PATIENCE_S = 120.0
PATIENCE_S_PER_MB = 10.0  # of the DEF
SCHEMA_BYTES = slice(8, 16)  # after the magic number: the major and the minor revision


def refresh_database(repaired: RepairedDesign, source: Path, target: Path) -> str:
    if not (openroad := shutil.which("openroad")):
        raise LeftOut("openroad is not on the PATH")
    old = read_bytes(source)
    with TemporaryDirectory(prefix="repeaterflow") as scratch:
        folder = Path(scratch)
        (folder / "old.odb").write_bytes(old)
        shutil.copyfile(repaired.def_file, folder / "new.def")
        (folder / "replace.tcl").write_bytes((files("repeaterflow") / "plugins" / "replace_def.tcl").read_bytes())
        _run(Path(openroad).absolute(), folder)
        new = (folder / "new.odb").read_bytes()
    write_view(target, [new])
    note = "it lacks what a DEF does not hold, such as global-connect rules"
    if new[SCHEMA_BYTES] != old[SCHEMA_BYTES]:
        return f"{note}; it is of a newer schema than the flow's, which the flow's own OpenROAD may not read"
    return note


def has_same_schema(first: Path, second: Path) -> bool:
    """OpenROAD reads the databases of earlier releases, but not those of later ones."""
    return read_bytes(first)[SCHEMA_BYTES] == read_bytes(second)[SCHEMA_BYTES]


def _run(openroad: Path, folder: Path) -> None:
    paths = {"REPEATERFLOW_OLD_ODB": "old.odb", "REPEATERFLOW_DEF": "new.def", "REPEATERFLOW_NEW_ODB": "new.odb"}
    patience_s = PATIENCE_S + PATIENCE_S_PER_MB * (folder / "new.def").stat().st_size / 1e6
    command = [str(openroad), "-no_init", "-no_splash", "-exit", "replace.tcl"]
    try:
        run = subprocess.run(
            command, cwd=folder, env=os.environ | paths, input=b"", capture_output=True, timeout=patience_s
        )
    except OSError as error:
        raise LeftOut(f"openroad cannot be run ({error.strerror})") from None
    except subprocess.TimeoutExpired:
        raise LeftOut(f"openroad gave no answer in {patience_s:.0f} s and was ended") from None
    log = (run.stdout + run.stderr).decode(errors="replace")
    # It only warns of a cell that the old database's libraries lack, and goes on without it.
    if complaint := next((line for line in log.splitlines() if line.startswith(("[ERROR", "[WARNING ODB"))), None):
        raise LeftOut(f"openroad could not read the old database or the new DEF ({complaint[:200]})")
    if run.returncode or not (folder / "new.odb").exists():
        raise LeftOut(f"openroad wrote no database ({last_words(log)})")
