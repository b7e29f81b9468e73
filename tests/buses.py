"""A made-up bus whose capacitance is known at every um, and the SPEF that different extractors would write for it."""

from collections import Counter
from dataclasses import replace

import numpy as np
from routes import design_of, wire

from repeaterflow.model.design import Net

PITCH, OHM_PER_UM = 200, 2.0
GROUND_FF, OPEN_SIDE_FF, COUPLING_FF = 0.03, 0.025, 0.08  # for one um; only the next track couples
HEAD = '*SPEF "IEEE 1481-1999"\n*DESIGN_FLOW "PIN_CAP NONE"\n*DELIMITER :\n*C_UNIT {ff} FF\n*R_UNIT {ohm} OHM\n'
EXTRACTORS = {  # a resistor's length in um, and the share of its coupling on its downstream node
    "lumps downstream": (1000, 1.0),
    "lumps upstream": (1000, 0.0),
    "halves": (1000, 0.5),
    "a few lumps": (70, 1.0),
    "fine": (5, 0.5),
}


class Bus:
    """Net i runs on track i, from the x of its driver to that of its sink, in um."""

    def __init__(self, ends):
        self.ends = ends
        cells, rows, nets = {}, [], []
        for i, (start, end) in enumerate(ends):
            cells |= {f"d{i}": (1000 * start, PITCH * i), f"s{i}": (1000 * end, PITCH * i)}
            rows.append((i, *wire(1000 * start, PITCH * i, 1000 * end, PITCH * i)[1:]))
            nets.append(Net(f"n{i}", [(f"d{i}", "Y"), (f"s{i}", "A")]))
        design = design_of(rows, **cells)
        design.instances.master[::2] = 0
        self.design = replace(design, nets=nets, wiring_start=np.arange(len(ends) + 1, dtype=np.int32))

    @classmethod
    def at_random(cls, rng, nets=24):
        return cls([(rng.randrange(150), rng.randrange(200, 350))[:: rng.choice((1, -1))] for _ in range(nets)])

    def cells(self, net):
        """The left end of each um, from the driver on."""
        start, end = self.ends[net]
        return range(start, end) if start < end else range(start - 1, end - 1, -1)

    def beside(self, net, x):
        return [other for other in (net - 1, net + 1) if 0 <= other < len(self.ends) and x in self.cells(other)]

    def ground_ff(self, net, x):
        return GROUND_FF + OPEN_SIDE_FF * (2 - len(self.beside(net, x)))

    def spef(self, extractor, couplings=True, ff=1, ohm=1):
        length, downstream = EXTRACTORS[extractor]

        def node(net, k):
            return f"d{net}:Y" if k == 0 else f"s{net}:A" if k * length >= len(self.cells(net)) else f"n{net}:{k}"

        def nodes(net, x):
            k = self.cells(net).index(x) // length
            return node(net, k), node(net, k + 1)

        lines = [HEAD.format(ff=ff, ohm=ohm)]
        for net in range(len(self.ends)):
            capacitors, resistors = Counter(), Counter()
            for x in self.cells(net):
                resistors[" ".join(nodes(net, x))] += OHM_PER_UM
                for own in nodes(net, x):
                    capacitors[own] += self.ground_ff(net, x) / 2
                for other in self.beside(net, x):
                    for own, far, share in zip(nodes(net, x), nodes(other, x), (1 - downstream, downstream)):
                        capacitors[f"{own} {far}" if couplings else own] += COUPLING_FF * share
            lines += [f"*D_NET n{net} {sum(capacitors.values()):.6f}", f"*CONN\n*I d{net}:Y O\n*I s{net}:A I"]
            for keyword, entries in (("*CAP", +capacitors), ("*RES", resistors)):
                lines += [keyword, *(f"{i} {ends} {value:.6f}" for i, (ends, value) in enumerate(entries.items(), 1))]
            lines.append("*END")
        return "\n".join(lines) + "\n"
