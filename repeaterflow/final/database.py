"""OpenROAD's database, which OpenROAD makes from the new DEF."""

import os
import re
import shlex
import shutil
import subprocess
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from repeaterflow.final.view import LeftOut, RepairedDesign, write_view
from repeaterflow.formats.text import read_bytes

SCRIPT = "replace_def.tcl"
ARGUMENTS = ("-no_init", "-no_splash", "-exit", SCRIPT)
FROM_LEFS = "foreach lef [lsort -dictionary [glob *.lef]] { read_lef $lef }\nread_def new.def\nwrite_db new.odb\n"
PATIENCE_S = 120.0
PATIENCE_S_PER_MB = 10.0  # of the DEF
SCHEMA_BYTES = slice(8, 16)  # after the magic number: the major and the minor revision


def refresh_database(repaired: RepairedDesign, source: Path, target: Path) -> str:
    """On the old database's technology; or on the LEF files, as one release often cannot change another's database."""
    if not (openroad := shutil.which("openroad")):
        raise LeftOut("openroad is not on the PATH")
    old = read_bytes(source)
    with TemporaryDirectory(prefix="repeaterflow") as scratch:
        folder = Path(scratch)
        (folder / "old.odb").write_bytes(old)
        shutil.copyfile(repaired.def_file, folder / "new.def")
        try:
            new = _database(Path(openroad).absolute(), folder, _script())
        except LeftOut:
            _write_lefs(repaired.files.lef, folder)
            new = _database(Path(openroad).absolute(), folder, FROM_LEFS.encode())
    write_view(target, [new])
    note = "it lacks what a DEF does not hold, such as global-connect rules"
    if new[SCHEMA_BYTES] != old[SCHEMA_BYTES]:
        return f"{note}; it has another schema than the old one, so the flow's own OpenROAD may not read it"
    return note


def database_command(repaired: RepairedDesign, source: Path, target: Path, staging: Path) -> str:
    """Puts the script into the output, where an OpenROAD in a container can find it. `target` is relative to there."""
    (staging / SCRIPT).write_bytes(_script())
    variables = _variables(source.absolute(), Path(repaired.def_file.name), target)
    words = ["env", *(f"{name}={path}" for name, path in variables.items()), "openroad", *ARGUMENTS]
    return f"{shlex.join(['mkdir', '-p', str(target.parent)])} && {shlex.join(words)}"


def has_same_schema(first: Path, second: Path) -> bool:
    """OpenROAD reads the databases of earlier releases, but not those of later ones."""
    return read_bytes(first)[SCHEMA_BYTES] == read_bytes(second)[SCHEMA_BYTES]


def _script() -> bytes:
    return (files("repeaterflow") / "plugins" / SCRIPT).read_bytes()


def _variables(old: Path, def_file: Path, new: Path) -> dict[str, str]:
    return {"REPEATERFLOW_OLD_ODB": str(old), "REPEATERFLOW_DEF": str(def_file), "REPEATERFLOW_NEW_ODB": str(new)}


def _write_lefs(lefs: tuple[Path, ...], folder: Path) -> None:
    technology_first = sorted(map(read_bytes, lefs), key=lambda text: not re.search(rb"\bTYPE\s+ROUTING\b", text))
    for number, text in enumerate(technology_first):
        (folder / f"{number}.lef").write_bytes(text)


def _database(openroad: Path, folder: Path, script: bytes) -> bytes:
    (folder / SCRIPT).write_bytes(script)
    (folder / "new.odb").unlink(missing_ok=True)
    environment = os.environ | _variables(Path("old.odb"), Path("new.def"), Path("new.odb"))
    patience_s = PATIENCE_S + PATIENCE_S_PER_MB * (folder / "new.def").stat().st_size / 1e6
    try:
        run = subprocess.run(
            [str(openroad), *ARGUMENTS], cwd=folder, env=environment, input=b"", capture_output=True, timeout=patience_s
        )
    except OSError as error:
        raise LeftOut(f"openroad cannot be run ({error.strerror})") from None
    except subprocess.TimeoutExpired:
        raise LeftOut(f"openroad gave no answer in {patience_s:.0f} s and was ended") from None
    lines = (run.stdout + run.stderr).decode(errors="replace").strip().splitlines()
    errors = [line for line in lines if line.startswith(("[ERROR", "Signal "))]
    if errors or run.returncode or not (folder / "new.odb").exists():
        cause = errors[:1] or lines[-1:] or [f"status {run.returncode}"]
        raise LeftOut(f"openroad wrote no database ({cause[0][:200]})")
    return (folder / "new.odb").read_bytes()
