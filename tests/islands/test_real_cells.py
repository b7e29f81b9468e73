"""Made-up top levels in real technologies, judged by the referee, and by KLayout on the cells' own layout."""

import json
import os
import shutil
import subprocess
import sys

import pytest
import support
from top_levels import CHIPS, by_name, referee_faults, run, written
from wells import DECKS, well_faults


@pytest.fixture(scope="module", params=[(tech, grid) for tech in CHIPS for grid in CHIPS[tech]], ids=", ".join)
def built(request, tmp_path_factory):
    tech, grid = request.param
    chip, pdk = CHIPS[tech][grid], support.shared("pdk", tech)
    design = written(tmp_path_factory.mktemp("top") / "design", chip)
    return tech, chip, design, pdk, run(design, pdk)


def faults_of(built, without=()):
    tech, chip, design, _, _ = built
    level = {strap.net: strap.start[1] / 1000 for strap in chip.straps if strap.start[0] == 0}
    return well_faults(design.parent / "out/top_level.gds", DECKS[tech], (5, level["VDD"]), (5, level["VSS"]), without)


def test_the_memorys_bus_gets_faster_and_within_its_limit(built):
    report = built[-1]
    shares = [net.delay_after_ps / net.delay_before_ps for name, net in by_name(report).items() if "data" in name]
    assert len(shares) == 8 and sum(shares) / 8 < 0.55
    assert max(shares) < 0.7  # the last nets of a bus may find no seat left for the widest cell
    assert [each for each in report.violations if each.kind == "capacitance"] == []
    assert not any("taken back" in net.reason for net in report.nets)


def test_the_referee_finds_no_fault(built):
    assert referee_faults(*built[2:4]) == []


def test_wells_are_tapped_and_implants_are_legal(built):
    assert faults_of(built) == []


def test_the_check_misses_the_taps_when_they_are_gone(built):
    faults = faults_of(built, without=("tap", "filltie", "endcap"))
    assert any("no n tap" in fault for fault in faults)
    assert any("no p tap" in fault for fault in faults)


def test_openroad_finds_no_new_violation(built):
    if not shutil.which(os.environ.get("OPENROAD", "openroad")):
        pytest.skip("needs OpenROAD")
    _, _, design, pdk, _ = built
    command = [sys.executable, "-B", support.shared("openroad"), design, design.parent / "out", "--pdk", pdk]
    done = subprocess.run([*command, "--only", "rules"], capture_output=True, text=True)
    assert done.stdout.startswith("{"), done.stderr
    assert json.loads(done.stdout)["faults"] == []
