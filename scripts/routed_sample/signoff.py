"""A block on the same strip that fails sign-off in the ways that real ones do."""

from routed_sample.block import LEFT, RIGHT, Block
from routed_sample.technology import SIGNOFF_CELLS

SDC = """\
create_clock -name clk -period 2.2 [get_ports clk]
set_propagated_clock [get_clocks clk]
set_clock_uncertainty -hold 0.1 [get_clocks clk]
set_input_delay 0.6 -clock clk [get_ports {din go mode sel request}]
set_output_delay 0.2 -clock clk [all_outputs]
set_driving_cell -lib_cell BUF_X2 -pin Y [get_ports {din go mode sel request}]
set_load 0.01 [all_outputs]
"""


def build() -> Block:
    block, flops = Block("signoff_block", SIGNOFF_CELLS), []

    def flop(name: str, row: int, site: int) -> str:
        flops.append(block.place(name, "DFF_X1", row, site))
        return name

    # A shift register with nothing between its stages: hold fails at the fast corner.
    stages = [flop(f"shift{stage}", 0, 10 + 30 * stage) for stage in range(4)]
    block.trunk("din", 1, ("din", LEFT), (stages[0], "D"))
    for stage in range(3):
        block.trunk(f"stage{stage}", 2, (stages[stage], "Q"), (stages[stage + 1], "D"))

    # The weakest buffer on a wire from end to end: slew and capacitance fail, until it is wider.
    driver, capture = block.place("bus_driver", "BUF_X1", 1, 130), flop("capture", 1, 2900)
    output = block.place("out_driver", "BUF_X2", 1, 2930)
    block.trunk("stage3", 7, (stages[3], "Q"), (driver, "A"))
    block.trunk("bus", 12, (driver, "Y"), (capture, "D"))
    block.trunk("held", 10, (capture, "Q"), (output, "A"))
    block.trunk("dout", 9, (output, "Y"), ("dout", RIGHT))

    # More delay cells than hold ever needed: setup fails at the slow corner, until one goes.
    start, stop, gate = flop("start", 2, 1005), flop("stop", 2, 1110), block.place("merge", "NAND2_X1", 2, 1070)
    delays = [block.place(f"delay{at}", "DLYLONG_X1", 2, site) for at, site in enumerate((1030, 1050, 1090))]
    block.trunk("go", 17, ("go", LEFT), (start, "D"))
    block.trunk("early", 18, (start, "Q"), (delays[0], "A"))
    block.trunk("later", 18, (delays[0], "Y"), (delays[1], "A"))
    block.trunk("late", 18, (delays[1], "Y"), (gate, "A"))
    block.trunk("merged", 18, (gate, "Y"), (delays[2], "A"))
    block.trunk("last", 18, (delays[2], "Y"), (stop, "D"))
    block.trunk("stopped", 19, (stop, "Q"), (gate, "B"))

    # A small gate with three far sinks: slew, until it is wider or has a repeater.
    mode, decode = flop("mode_reg", 4, 160), block.place("decode", "NAND2_X1", 4, 190)
    flags = [flop(f"flag_reg{at}", 3, site) for at, site in enumerate((2400, 2550, 2700))]
    block.trunk("mode", 33, ("mode", LEFT), (mode, "D"))
    block.trunk("moded", 34, (mode, "Q"), (decode, "A"))
    block.trunk("sel", 35, ("sel", LEFT), (decode, "B"))
    block.trunk("enable", 30, (decode, "Y"), *((flag, "D") for flag in flags))
    for at, flag in enumerate(flags):
        block.trunk(f"flag[{at}]", 24 + 2 * at, (flag, "Q"), (f"flag[{at}]", RIGHT))

    # A long input with an antenna diode. Its driver is outside, so only a repeater helps its slew.
    far, diode = flop("far", 5, 2830), block.place("far_diode", "DIODE", 5, 2824)
    block.trunk("request", 38, ("request", LEFT), (far, "D"), (diode, "A"))
    block.trunk("grant", 41, (far, "Q"), ("grant", RIGHT))

    root = block.place("clock_root", "CLKBUF_X16", 5, 1510)
    block.trunk("clk", 44, ("clk", LEFT), (root, "A"))
    block.trunk("clock_tree", 22, (root, "Y"), *((name, "CK") for name in flops))
    block.nets["clk"].use = block.nets["clock_tree"].use = "CLOCK"
    block.fill()
    return block
