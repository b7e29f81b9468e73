"""Opens an output directory in KLayout."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from repeaterflow.errors import RepeaterFlowError, input_error
from repeaterflow.project.output_folder import our_files

MACOS_PROGRAM = "/Applications/KLayout/klayout.app/Contents/MacOS/klayout"  # its installer leaves the PATH alone
DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
# Left to itself, KLayout draws each cell as an empty box, buries the die in labels, and opens with a tip on editing.
STARTUP_MACRO = """import pya
app = pya.Application.instance()
app.set_config("full-hierarchy-new-cell", "true")
app.set_config("text-visible", "false")
app.set_config("tip-window-hidden", "editor-mode=0," + app.get_config("tip-window-hidden"))
"""


def view(out: Path | str, klayout: str = "klayout") -> None:
    """Show the layout, with its layer styles and markers, and return when KLayout is closed."""
    out = Path(out)
    arguments = klayout_arguments(out)
    program = shutil.which(klayout) or (klayout == "klayout" and shutil.which(MACOS_PROGRAM))
    if not program:
        raise RepeaterFlowError(
            f"{klayout}: no such program; install KLayout from klayout.de or your system's packages (pip's klayout "
            f"has no window), name it with --klayout, or open {out / 'report.html'} in a browser"
        )
    if sys.platform == "linux" and not any(map(os.environ.get, DISPLAY_VARIABLES)):
        by_hand = shlex.join(["klayout", *arguments])
        raise RepeaterFlowError(f"there is no display for KLayout; connect with ssh -X, or on a desktop run: {by_hand}")
    with TemporaryDirectory(prefix="repeaterflow-") as scratch:
        macro = Path(scratch, "startup.py")
        macro.write_text(STARTUP_MACRO, encoding="ascii")
        # -t keeps the macro's settings out of the user's configuration file.
        status = subprocess.run([program, "-t", "-rm", str(macro), *arguments], check=False).returncode
    if status:
        raise RepeaterFlowError(f"{program} ended with status {status}; its own messages are above")


def klayout_arguments(out: Path) -> list[str]:
    """The paths are absolute, so that none can be taken for an option or a URL."""
    fix = "name the output directory of `repeaterflow run`"
    if not out.is_dir():
        raise input_error(out, "is no directory", fix=fix)
    present = sorted(path for path in out.resolve().iterdir() if path.is_file())
    ours = our_files(out)  # None in a copy that left the hidden file behind

    def only(extension: str) -> str:
        found = [path for path in present if path.suffix == extension and (ours is None or path.name in ours)]
        if len(found) != 1:
            raise input_error(out, f"has {len(found) or 'no'} {extension} files from repeaterflow", fix=fix)
        return str(found[0])

    # -lx adds the layers that the PDK's styles leave out.
    return [only(".gds"), "-l", only(".lyp"), "-lx", "-m", only(".lyrdb")]
