"""A project as Caravel's users keep it: one folder for each view, with the files of every block."""

import gzip
import shutil

import pytest
import support

import repeaterflow
from repeaterflow.model.settings import Settings
from repeaterflow.project.discovery.design_files import find_files

SAMPLE = support.SAMPLES / "top_level"


@pytest.fixture
def project(tmp_path):
    root = shutil.copytree(SAMPLE, tmp_path / "project")
    (root / "repeaterflow.toml").unlink()
    netlist, spef = (root / "verilog/gl/top_level.v").read_text(), (root / "spef/top_level.spef").read_text()
    others = {
        "def/controller.def": "DESIGN controller ;\nEND DESIGN\n",
        "lef/top_level.lef": "MACRO top_level\n CLASS BLOCK ;\nEND top_level\n",
        "lef/unused.lef": "MACRO unused\n CLASS BLOCK ;\nEND unused\n",
        "lib/top_level.lib": "library (x) { cell (top_level) { } }\n",
        "lib/unused.lib": "library (x) { cell (unused) { } }\n",
        "gds/top_level.gds": "not read",
        "spef/controller.spef": "another block's",
        "spef/unused.spef": "another block's",
        "spef/multicorner/top_level.max.spef": spef + "\n",
        "verilog/gl/controller.v": "module controller (); endmodule\n",
        "verilog/gl/top_level.nl.v": netlist.replace("VDD", "left_out"),
        "verilog/rtl/top_level.v": "module top_level (); endmodule\n",
        "openlane/controller/base.sdc": "create_clock -period 1 clk\n",
        "openlane/unused/base.sdc": "create_clock -period 2 clk\n",
    }
    for name, text in others.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    (root / "lef/memory.lef.gz").write_bytes(gzip.compress((root / "lef/memory.lef").read_bytes()))
    (root / "lef/memory.lef").unlink()
    return root


def test_naming_the_top_def_finds_its_files_and_its_macros_and_no_others(project):
    files = find_files(project, Settings(def_file=project / "def/top_level.def", pdk=(project / "pdk",)))
    found = [*files.lef, *files.liberty, *files.verilog, *files.gds, files.spef]
    assert sorted(str(path.relative_to(project)) for path in found) == [
        *("lef/controller.lef", "lef/memory.lef.gz", "lib/memory.lib"),
        *("pdk/cells.lef", "pdk/cells.lib", "pdk/technology.lef"),
        *("spef/top_level.spef", "verilog/gl/top_level.v"),
    ]
    assert files.sdc is None


def test_the_def_may_stand_for_the_design(project):
    report = repeaterflow.analyze(project / "def/top_level.def", pdk=project / "pdk")
    assert (report.design, report.parasitics_source) == ("top_level", "SPEF")
