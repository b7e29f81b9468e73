"""Extracts a DEF's parasitics with OpenRCX."""

import re
from dataclasses import dataclass
from pathlib import Path

from repeaterflow.formats.spef.reader import read_spef
from repeaterflow.formats.text import read_text, write_text
from repeaterflow.timer.program import Program
from repeaterflow.verify.outcome import Unfinished
from repeaterflow.verify.tools import run_logged, shortened

DONE = "extraction is complete"
# Only names of our own stand in the script, and the folder is spelled in hex, so no user's text is ever read as Tcl.
SCRIPT = """\
cd [encoding convertfrom utf-8 [binary format H* {folder_hex}]]
foreach lef {{{lefs}}} {{ read_lef $lef }}
read_def design.def
define_process_corner -ext_model_index 0 corner
extract_parasitics -ext_model_file wires.rules {flags}
write_spef extracted.spef
puts "{done}"
"""
_ROUTING_LAYER = re.compile(r"\bTYPE\s+ROUTING\b", re.IGNORECASE)
_UNITS = re.compile(r"^\s*UNITS\b.*?\bEND\s+UNITS\b", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Extraction:
    rules: Path
    lefs: tuple[Path, ...]
    resistance_from_lef: bool  # as LibreLane and OpenLane extract; otherwise from the rules file


def extract(
    openroad: Program, extraction: Extraction, def_file: Path, folder: Path, log: Path, timeout_s: float
) -> Path:
    """Works in `folder`, which it makes, and returns the SPEF."""
    folder.mkdir()
    lefs = _copied_lefs(extraction.lefs, folder)
    write_text(folder / "design.def", read_text(def_file))
    write_text(folder / "wires.rules", read_text(extraction.rules))
    flags = "-lef_res" if extraction.resistance_from_lef else ""
    script = folder / "extract.tcl"
    write_text(script, SCRIPT.format(folder_hex=bytes(folder).hex(), lefs=" ".join(lefs), flags=flags, done=DONE))
    failure = run_logged(openroad.running(script), folder, log, timeout_s)
    lines = read_text(log).splitlines()
    spef = folder / "extracted.spef"
    if errors := [line for line in lines if line.startswith(("[ERROR", "Error"))]:
        failure = shortened(errors[0])
    elif not failure and DONE not in lines:
        failure = "it stopped early"
    elif not failure and not (spef.is_file() and read_spef(spef).names):
        failure = "it extracted no net"
    if failure:
        raise Unfinished(f"OpenROAD did not extract {def_file.name} with {extraction.rules.name}: {failure}")
    return spef


def _copied_lefs(lefs: tuple[Path, ...], folder: Path) -> list[str]:
    """Unpacked, and in the order that OpenROAD needs: the technology first."""
    texts = sorted(map(read_text, lefs), key=lambda text: -len(_ROUTING_LAYER.findall(text)))
    names = [f"{number}.lef" for number in range(len(texts))]
    write_text(folder / names[0], texts[0])
    for name, text in zip(names[1:], texts[1:]):
        # OpenROAD refuses a macro whose units are finer than the technology's, although it only reads its pins.
        write_text(folder / name, _UNITS.sub("", text))
    return names
