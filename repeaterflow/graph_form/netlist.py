"""The Verilog netlist of a design in the graph form."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import TYPE_CHECKING

from repeaterflow.graph_form.stages import is_repeater, stages_of

if TYPE_CHECKING:
    import networkx as nx

# Verilog's keywords are lower case, end in no digit but 0 or 1, and have an underscore only after these words.
MAY_BE_KEYWORD = re.compile(
    r"[a-z]+[01]?|(accept|always|first|ignore|illegal|join|pulsestyle|reject|s|sync|until|wait)_\w+"
)


class Names:
    """Gives out identifiers, none twice."""

    def __init__(self) -> None:
        self.used: set[str] = set()

    def new(self, wanted: str) -> str:
        base = name = re.sub(r"[^!-~]|[`\\\"]|/(?=[/*])", "_", wanted) or "_"
        while name in self.used:
            name = f"{base}_{len(self.used)}" if name == base else name + "_"
        self.used.add(name)
        is_plain = re.fullmatch(r"[A-Za-z_]\w*", name) and not MAY_BE_KEYWORD.fullmatch(name)
        return name if is_plain else f"\\{name} "


def graph_verilog(nets: dict[str, nx.Graph], name: str) -> str:
    """One module with a port NET_NODE for each driver and sink, and after it a model of each repeater cell."""
    modules, names = Names(), Names()
    top = modules.new(name)
    instances = {
        (net_name, node): names.new(str(node))
        for net_name, net in nets.items()
        for node in net
        if is_repeater(net, node)
    }
    cells: dict[tuple[str, bool], str] = {}
    ports, wires, body = [], [], []
    for net_name, net in nets.items():
        stages = stages_of(net)
        signal: dict[Hashable, str] = {}
        for node, source in stages.source.items():
            values = net.nodes[node]
            role = values.get("role")
            if role in ("driver", "sink"):
                signal[node] = names.new(f"{net_name}_{node}")
                ports.append(f"{'input' if role == 'driver' else 'output'} {signal[node]}")
                if node != source:  # a further driver of the same wire drives it too
                    driven, driver = (source, node) if role == "driver" else (node, source)
                    body.append(f"assign {signal[driven]} = {signal[driver]};")
            elif node == source:
                signal[node] = names.new(f"{node}_out" if role == "repeater" else f"{net_name}_{node}")
                wires.append(f"wire {signal[node]};")
            if role == "repeater":
                key = values["cell"], bool(values.get("inverting"))
                if key not in cells:
                    cells[key] = modules.new(key[0])
                feed = signal.get(stages.input_source(node), "")
                body.append(f"{cells[key]} {instances[net_name, node]} (.A({feed}), .Y({signal[node]}));")
    lines = [f"module {top} (", ",\n".join(f"  {port}" for port in ports), ");"]
    lines += [*(f"  {line}" for line in wires + body), "endmodule"]
    for (_, inverting), cell in cells.items():
        lines += ["", f"module {cell} (input A, output Y);", f"  assign Y = {'~A' if inverting else 'A'};", "endmodule"]
    return "\n".join(lines) + "\n"
