"""The 50% delay of real nets, against ngspice."""

import check_delay_model
import pytest
from support import shared, tool


@pytest.mark.parametrize("name", ["nangate45/busbank", "asap7/crossbar", "sky130hd/wb_interconnect"])
def test_the_longest_nets_are_within_five_percent(name):
    tool("ngspice")
    trees = list(check_delay_model.long_nets(shared("designs", name), shared("pdk", name.split("/")[0]), 5))
    assert len(trees) == 5
    for errors in map(check_delay_model.errors_of, trees):
        assert max(abs(errors.ramp), abs(errors.step), errors.every_sink) < 0.05
        assert abs(errors.mos_stage) < 0.1
