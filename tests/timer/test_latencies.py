"""Clock latencies, held against the clock network delays in the timer's own path reports."""

import pytest
from test_periods import one_clock, under
from timers import timers

pytestmark = pytest.mark.parametrize("timer", timers())
INPUTS = "set_input_delay 0.6 -clock clk {din go mode sel request}\n"


def test_the_latencies_are_those_of_the_paths_and_leave_out_the_edge(tmp_path, timer):
    shifted = "create_clock -name clk -period 2.2 -waveform {0.5 1.6} [get_ports clk]\nset_propagated_clock clk\n"
    with under(tmp_path / "in", timer, shifted + INPUTS) as timing:
        paths = timing.paths(0, "setup", list(timing.before[0].setup_ps))
        by_register = {pin[0]: path.capture_latency_ps for pin, path in paths.items()}
        ((clock, latency),) = timing.session(0).latencies().items()
    assert clock == "clk" and latency.pins == len(by_register)
    assert latency.earliest_ps == pytest.approx(min(by_register.values()), abs=0.5)
    assert latency.latest_ps == pytest.approx(by_register[latency.latest_pin.partition("/")[0]], abs=0.5)
    assert latency.skew_ps == pytest.approx(max(by_register.values()) - min(by_register.values()), abs=0.5)
    assert latency.skew_ps > 10


def test_each_propagated_clock_has_its_own_and_an_ideal_one_none(tmp_path, timer):
    second = "create_clock -name {second[0]} -period 5 -add [get_ports clk]\nset_propagated_clock [all_clocks]\n"
    ideal = "create_clock -name ideal -period 7 -add [get_ports clk]\n"
    late = "set_clock_latency -source 1 [get_clocks clk]\n"
    with under(tmp_path / "in", timer, one_clock(2.2) + second + ideal + late) as timing:
        latencies = timing.session(0).latencies()
    assert latencies.keys() == {"clk", "second[0]"}
    assert latencies["clk"].latest_ps == pytest.approx(latencies["second[0]"].latest_ps + 1000, abs=0.01)


def test_the_worst_paths_of_the_input_are_kept(tmp_path, timer):
    with under(tmp_path / "in", timer, one_clock(2.2) + INPUTS) as timing:
        kept = timing.first_paths[timing.corners[0], "setup"]
        assert kept == timing.paths(0, "setup", list(kept))
        slacks_ps = timing.before[0].setup_ps
    assert [slacks_ps[pin] for pin in kept] == sorted(slacks_ps.values())[:5]
    assert all(path.setup_time_ps > 0 and path.stages[0].edge in ("rise", "fall") for path in kept.values())
