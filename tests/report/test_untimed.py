"""What was not checked is named in the verdict's own line, and is not closed where the slacks would be worthless."""

import re
import shutil

import pytest
from support import SAMPLES
from timers import timers

import repeaterflow

pytestmark = pytest.mark.parametrize("timer", timers())
BLOCK = SAMPLES / "signoff_block"
# The sample meets these as it is.
CLOCK = "create_clock -name clk -period 20 [get_ports clk]\nset_propagated_clock [all_clocks]\n"
INPUTS = "set_input_delay 2 -clock clk [get_ports {din go mode sel request}]\n"
OUTPUTS = "set_output_delay 0.2 -clock clk [all_outputs]\n"
EASY = CLOCK + INPUTS + OUTPUTS


def run(tmp_path, timer, sdc, *, further_sdc=None, edit=None, **settings):
    block = shutil.copytree(BLOCK, tmp_path / "block")
    next(block.rglob("*.sdc")).write_text(sdc)
    for liberty in block.rglob("*.lib"):
        liberty.write_text(re.sub(r"(max_transition|max_capacitance) *: *[\d.]+", r"\1 : 50", liberty.read_text()))
    if edit:
        edit(block)
    if further_sdc:
        (tmp_path / "scan.sdc").write_text(further_sdc)
        settings["further_sdc"] = [tmp_path / "scan.sdc"]
    settings |= {"goal": "signoff", "max_area": 0, "timer": timer, "pdk": [block / "pdk"], "jobs": 1}
    settings["corners"] = {
        cells: {"liberty": next(block.rglob(f"*__{cells}_*.lib")), "spef": next(block.rglob(f"*.{wires}.spef"))}
        for cells, wires in (("ss", "max"), ("tt", "nom"), ("ff", "min"))
    }
    return repeaterflow.run(block / "final", dry_run=True, **settings)


def test_constants_and_false_paths_are_no_blind_spots(tmp_path, timer):
    sdc = CLOCK + INPUTS.replace("go ", "").replace("din ", "") + OUTPUTS.replace("[all_outputs]", "flag*")
    sdc += "set_case_analysis 0 din\nset_false_path -from [get_ports go]\nset_false_path -to grant\n"
    report = run(tmp_path, timer, sdc)
    assert report.verdict.closed and report.timing.untimed.timed_registers == 12
    assert "Not timed: 1 unconstrained endpoint (dout)." in report.verdict.line
    assert ("2019" in report.verdict.line) == report.timing.timer.startswith("OpenSTA 2.0")


def test_a_clock_on_no_port_is_not_closed(tmp_path, timer):
    one_path = "set_max_delay 9 -from sel -to flag_reg0/D\n"  # a design with none at all is refused
    verdict = run(tmp_path, timer, f"create_clock -name clk -period 20 [get_ports wb_clk]\n{one_path}").verdict
    assert verdict.faults == ["no register is timed"] and not verdict.closed
    assert "1 clock whose port does not exist (wb_clk); 12 registers with no clock (capture, far, ...)" in verdict.line


def test_a_register_that_one_mode_times_is_timed(tmp_path, timer):
    def only(register):
        return f"create_clock -name clk -period 20 [get_pins {register}/CK]\n{INPUTS}{OUTPUTS}"

    report = run(tmp_path, timer, only("far"), further_sdc=only("shift0"))
    assert report.verdict.line.startswith("Closed") and "at all 3 corners, in all 2 modes." in report.verdict.line
    assert "10 registers with no clock" in report.verdict.line and "as ideal (clk)" in report.verdict.line
    assert not {"far", "shift0"} & set(report.timing.untimed.unclocked_registers)


def test_a_mode_that_fails_keeps_the_design_open(tmp_path, timer):
    report = run(tmp_path, timer, EASY, further_sdc=EASY + "set_clock_uncertainty -hold 0.5 clk\n")
    assert report.verdict.line.startswith("Not closed: hold slack")
    assert {check.corner.partition("@")[2] for check in report.checks if check.failing_after} == {"scan"}


def test_a_short_pulse_is_not_closed(tmp_path, timer):
    report = run(tmp_path, timer, EASY + "set_min_pulse_width 11 [get_pins far/CK]\n")
    assert re.fullmatch(r"pulse width or period slack -[\d,.]+ ps \(1 pin, worst at far/CK\)", *report.verdict.faults)
    worst_ps = [check.worst_after_ps for check in report.checks if check.kind == "pulse"]
    assert worst_ps == pytest.approx([-1000] * 3, abs=100)


def test_a_short_period_is_not_closed(tmp_path, timer):
    def add_least_period(block):
        table = "".join(f'{edge}_constraint (scalar) {{ values ("25"); }}\n' for edge in ("rise", "fall"))
        group = f'clock : true;\ntiming () {{\nrelated_pin : "CK";\ntiming_type : minimum_period;\n{table}}}\n'
        for liberty in block.rglob("*.lib"):
            liberty.write_text(liberty.read_text().replace("clock : true;", group + "min_period : 25;"))

    report = run(tmp_path, timer, EASY, edit=add_least_period)
    assert report.verdict.line.startswith("Not closed: pulse width or period slack -5,000 ps (12 pins")


@pytest.mark.parametrize(
    ("wires", "factor", "closed"), [("*", 0.01, False), ("min", 0.01, False), ("min", 0.4, True), ("*", 9, True)]
)
def test_a_net_with_the_capacitance_of_another_route_is_named_and_left(tmp_path, timer, wires, factor, closed):
    def scale_bus(block):
        for spef in block.rglob(f"*.{wires}.spef"):
            text = spef.read_text()
            token = (re.search(r"(?m)^(\*\d+) bus$", text) or [None, "bus"])[1]
            total = rf"(?<=\*D_NET {re.escape(token)} )\S+"
            spef.write_text(re.sub(total, lambda found: str(float(found[0]) * factor), text))

    report = run(tmp_path, timer, EASY, edit=scale_bus)
    assert [net.name for net in report.nets if "SPEF" in net.reason] == ["bus"]
    assert report.verdict.closed == closed and "SPEF" in report.verdict.line
