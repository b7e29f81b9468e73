"""Other clock periods, each held against an SDC that is written with them."""

from contextlib import closing

import pytest
from test_scenarios import CORNERS, started
from timers import timers

from repeaterflow.errors import RepeaterFlowError

pytestmark = pytest.mark.parametrize("timer", timers())
INPUT = frozenset(), None
PORTS = "set_input_delay 0.6 -clock {0} {{din go mode sel request}}\nset_output_delay 0.2 -clock {0} [all_outputs]\n"
PROPAGATED = "set_propagated_clock [get_clocks clk]\nset_clock_uncertainty 0.07 clk\n"


def one_clock(clk):
    return f"create_clock -name clk -period {clk} -waveform {{0 {0.3 * clk}}} [get_ports clk]\n{PROPAGATED}"


# Each gives an SDC for some periods in ns.
SDCS = {
    "plain": lambda clk=2.2: one_clock(clk) + PORTS.format("clk"),
    "half a cycle": lambda clk=2.2: one_clock(clk) + "set_input_delay 1.5 -clock clk -clock_fall din\n",
    "pulse width": lambda clk=20: one_clock(clk) + "set_min_pulse_width 3 [get_clocks clk]\n",
    "virtual": lambda clk=2.2, io=4.4: one_clock(clk) + f"create_clock -name io -period {io}\n" + PORTS.format("io"),
    "generated": lambda clk=2.2: (
        one_clock(clk)
        + "create_generated_clock -name half -source clk -divide_by 2 far/Q\n"
        + "set_output_delay 9 -clock half -clock_fall dout\nset_max_delay 0.01 -to shift1/D\n"
    ),
    "unrelated": lambda clk=2.2, other=5: (
        one_clock(clk)
        + f"create_clock -name other -period {other} [get_pins far/CK]\nset_output_delay 0.2 -clock other grant\n"
    ),
}


def under(folder, timer, text, corners=CORNERS[1:5:3]):
    folder.mkdir()
    (folder / "top.sdc").write_text(text)
    return closing(started(timer, folder, corners, sdc=folder / "top.sdc")[1])


def worst_ps(timings):
    setup_ps = [ps for it in timings for pin, ps in it.setup_ps.items() if pin != ("shift1", "D")]
    return min(setup_ps + [ps for it in timings for ps in it.pulse_violations.values()])


@pytest.mark.parametrize("kind", SDCS)
def test_the_least_periods_are_met_and_none_can_be_shorter(tmp_path, timer, kind):
    with under(tmp_path / "given", timer, SDCS[kind]()) as given:
        least_ps = given.least_periods(*INPUT)
        assert least_ps.keys() == given.period_ps.keys()
        changed = given.with_periods(*INPUT, least_ps)
        for clocks in [[clock] for clock in least_ps] if kind == "unrelated" else [least_ps]:
            shorter_ps = least_ps | {clock: least_ps[clock] * 0.998 for clock in clocks}
            assert worst_ps(given.with_periods(*INPUT, shorter_ps)) < 0
    if kind == "virtual":
        assert least_ps["io"] == pytest.approx(2 * least_ps["clk"])
    with under(tmp_path / "least", timer, SDCS[kind](**{name: ps / 1e3 for name, ps in least_ps.items()})) as written:
        assert worst_ps(written.before) > -0.01
        for ours, theirs in zip(changed, written.before):
            assert ours.setup_ps == pytest.approx(theirs.setup_ps, abs=0.02)
            assert ours.hold_ps == pytest.approx(theirs.hold_ps, abs=0.02)


def test_a_scenario_that_binds_only_at_a_shorter_period_is_found(tmp_path, timer):
    """The slow corner is worst at the SDC's period. But the fast one's early clock leaves an input less time."""
    text = one_clock(1.0) + "set_input_delay 2.5 -clock clk -clock_fall din\nset_output_delay 2.5 -clock clk grant\n"
    text += "set_clock_uncertainty 0 clk\nset_timing_derate -late -cell_check 0.01\n"
    with under(tmp_path / "given", timer, text, (CORNERS[4], CORNERS[8])) as given:
        least_ps = given.least_periods(*INPUT)
        slow, fast = given.with_periods(*INPUT, least_ps)
        assert given.corners[0].name == "ss_max" and -1e-3 < worst_ps([fast]) < 1 < worst_ps([slow])
        with pytest.raises(RepeaterFlowError, match="creates no clock other"):
            given.with_periods(*INPUT, {"other": 1.0})
