"""`repeaterflow view`, in real KLayout on a virtual screen."""

import json
import os
import shlex
import subprocess
import sys

import gdstk
import pytest
from click.testing import CliRunner
from report_samples import sample_report
from support import tool

from repeaterflow.cli import main
from repeaterflow.formats.gds.layer_styles import write_lyp
from repeaterflow.project.output_folder import staged
from repeaterflow.report.markers import write_markers

# KLayout runs this once it has loaded the files of its command line, and then ends.
PROBE = """
import json, pya
view = pya.LayoutView.current()
layers = [layer.name for layer in view.each_layer()]
print(json.dumps([view.active_cellview().cell_name, layers, view.rdb(0).num_items()]), flush=True)
pya.Application.instance().exit(0)
"""


@pytest.fixture
def out(tmp_path):
    with staged(tmp_path / "-out [é]") as directory:
        library = gdstk.Library()
        library.new_cell("top").add(gdstk.rectangle((0, 0), (9, 9), 1), gdstk.rectangle((1, 1), (2, 2), 200))
        library.write_gds(directory / "top.gds")
        write_lyp(directory / "top.lyp", [("m<1>", 1, 0), ("repeaters", 200, 0)])
        write_markers(directory / "top.lyrdb", sample_report(), "top")
    (tmp_path / "-out [é]" / "mine.gds").write_text("the user's own")
    return tmp_path / "-out [é]"


def test_klayout_loads_the_layout_its_styles_and_its_markers(out, tmp_path):
    (tmp_path / "probe.py").write_text(PROBE)
    wrapper = tmp_path / "klayout"
    wrapper.write_text(f'#!/bin/sh\nexec timeout -s KILL 60 {shlex.quote(tool("klayout"))} "$@" -nc -r probe.py\n')
    wrapper.chmod(0o755)
    command = [tool("xvfb-run"), "-a", sys.executable, "-m", "repeaterflow", "view", out, "--klayout", wrapper]
    environment = os.environ | {"KLAYOUT_HOME": str(tmp_path / "home"), "LC_ALL": "C.UTF-8"}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=90)
    assert result.returncode == 0, result.stdout + result.stderr
    assert json.loads(result.stdout.splitlines()[-1]) == ["top", ["m<1> 1/0", "repeaters 200/0"], 15]


def test_what_is_missing_is_named(out):
    no_display = dict.fromkeys(("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    cases = [
        ([out / "nowhere"], "is no directory"),
        ([out.parent], "has no .gds files"),
        ([out, "--klayout", out / "nothing"], "install KLayout"),
        *[([out, "--klayout", sys.executable], "no display")] * (sys.platform == "linux"),
    ]
    for arguments, message in cases:
        result = CliRunner(env=no_display).invoke(main, ["view", *map(str, arguments)])
        assert result.exit_code == 1 and message in result.output
