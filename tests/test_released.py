"""What release b0a196e promised. `released/` holds its public surface, and two output directories that it wrote.

Those lack the HTML pages and ECO scripts, which nothing reads, and name their technology files by relative paths.
"""

import json
import shutil
from importlib.util import find_spec

import public_surface
import pytest
from support import ROOT, require

import repeaterflow
from repeaterflow.report.viewer import klayout_arguments

RELEASED = ROOT / "tests/released"
SURFACE = json.loads((RELEASED / "surface.json").read_text())
OUTPUTS = ["routed_block", "branching_bus"]


def test_calls_keep_working():
    now = public_surface.signatures()
    for name, released in SURFACE["signatures"].items():
        positional = [parameter for parameter in released if parameter.startswith("POSITIONAL")]
        assert now[name][: len(positional)] == positional, name
        assert set(released) <= set(now[name]), name
        assert all("=" in added for added in set(now[name]) - set(released)), name


@pytest.mark.parametrize("part", ["options", "report_fields"])
def test_no_option_or_field_is_gone(part):
    now = getattr(public_surface, part)()
    assert {name: set(released) - set(now[name]) for name, released in SURFACE[part].items()} == dict.fromkeys(
        SURFACE[part], set()
    )


def test_no_make_variable_is_gone():
    assert set(SURFACE["make_variables"]) <= set(public_surface.make_variables())


def test_no_librelane_variable_is_gone():
    require(find_spec("librelane"), "the package librelane")
    assert set(SURFACE["librelane_variables"]) <= set(public_surface.librelane_variables())


@pytest.mark.parametrize("name", OUTPUTS)
def test_a_released_output_has_the_delays_that_it_reported(name):
    stored = json.loads((RELEASED / name / "report.json").read_text())
    found = {net.name: net.delay_before_ps for net in repeaterflow.analyze(RELEASED / name).nets}
    assert found == pytest.approx({net["name"]: net["delay_after_ps"] for net in stored["nets"]}, rel=1e-3, abs=0.01)


@pytest.mark.parametrize("name", OUTPUTS)
def test_a_released_output_is_run_again_and_replaced(tmp_path, name):
    out = shutil.copytree(RELEASED / name, tmp_path / "out")
    stored = json.loads((out / "report.json").read_text())
    assert any(str(word).endswith(f"{name}.gds") for word in klayout_arguments(out))
    report = repeaterflow.run(RELEASED / name, output=out, jobs=1)
    assert report.summary.repeaters == 0
    assert all(report.settings[key] == stored["settings"][key] for key in ("dont_touch", "dont_use"))
    assert stored.keys() - {"timing"} <= json.loads((out / "report.json").read_text()).keys()
