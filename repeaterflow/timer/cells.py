"""The Liberty files that a timer reads: cut down to the cells that it needs, as reading is a third of its start."""

import fnmatch
import re
from collections.abc import Iterable
from pathlib import Path

from repeaterflow.formats.liberty.reader import Library
from repeaterflow.formats.text import write_text

_LIBRARY_NAME = re.compile(r"\A\s*library\s*\([^)]*\)")
_CELL = re.compile(r"\bcell\s*\(")
# With these, an SDC may mean cells that its text does not spell out.
_HIDDEN_CELLS = re.compile(
    r"(?m)^\s*(?:source|include|read_sdc)\s|dont_?use|DontUse|avoid|(?:lib|base)_cells?\s*\]"
    r"|get_lib_\w+[^\]\n]*(?:[$\[]|-filt|-regexp|-nocase|-of)"
)


class CellFiles:
    """Numbered .lib files in `folder`, which never hold the cells `left_out`.

    Cells that are added later get a small library with the same header, which a running process can read.
    """

    def __init__(self, library: Library, folder: Path, cell_names: Iterable[str], left_out: set[str]) -> None:
        self._library = library
        self._folder = folder
        self._written = set(cell_names) | left_out
        self._files = 0
        for text in library.trimmed(self._written - left_out):
            self._write(text)

    def add(self, cell_names: Iterable[str]) -> None:
        new = {name for name in cell_names if name in self._library} - self._written
        if not new:
            return
        self._written |= new
        for text in self._library.trimmed(new):
            if _CELL.search(text):
                self._write(_LIBRARY_NAME.sub(f"library (repeaterflow_{self._files})", text, count=1))

    def _write(self, text: str) -> None:
        write_text(self._folder / f"{self._files}.lib", text)
        self._files += 1


def cells_named(text: str, library: Library) -> set[str]:
    """The library cells that an SDC, a script or a netlist may refer to."""
    if _HIDDEN_CELLS.search(text):
        return set(library.names())
    names = {word for word in set(re.findall(r"[\w.$-]+", text)) if word in library}
    for query in set(re.findall(r"get_lib_\w+((?:[^\]\n\\]|\\.)*)", text, re.DOTALL)):
        for word in re.findall(r"[\w.*?/]+", query):
            parts = word.split("/")  # [library/]cell[/pin]
            has_library = len(parts) > 2 or (len(parts) == 2 and parts[0] == "*")
            for pattern in parts[1:2] if has_library else parts:
                names.update(fnmatch.filter(library.names(), pattern))
    if re.search(r'-lib_cell\s+"?[$\[]', text):  # a driving cell that a variable names
        names.update(cell.name for cell in library.repeaters())
    return names


def modules_in(verilog_text: str) -> list[str]:
    return re.findall(r"(?m)^\s*module\s+\\?(\w+)", verilog_text)
