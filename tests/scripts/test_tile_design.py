"""A tiled design is valid, and is so many copies of the original."""

import json
import subprocess
import sys

import pytest
from support import shared, tool
from tile_design import files_in, tile_design

from repeaterflow.formats.def_.reader import read_def


def referee(design, pdk):
    command = [sys.executable, "-B", shared("referee"), design, design, "--pdk", pdk]
    verdict = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1]
    return json.loads(verdict.removeprefix("PASS"))["before"]


def test_tiles_time_as_the_original_does(tmp_path):
    tool("sta"), tool("yosys")
    small, pdk = shared("designs", "nangate45", "gcd"), shared("pdk", "nangate45")
    tile_design(small, tmp_path, 2, 2, [pdk])
    one, four = (read_def(*files_in([path], ".def"), files_in([pdk], ".lef")).design for path in (small, tmp_path))
    for count in (lambda d: d.instances.names, lambda d: d.nets, lambda d: d.wiring, lambda d: d.special_wiring):
        assert len(count(four)) == 4 * len(count(one))
    assert four.special_names == one.special_names
    before, after = referee(small, pdk), referee(tmp_path, pdk)
    assert after["setup_worst_ps"] == before["setup_worst_ps"]
    assert after["setup_tns_ps"] == pytest.approx(4 * before["setup_tns_ps"], abs=1)
    assert after["spef_complaints"] == 0
