"""Write the graph-form samples: `python scripts/make_graph_samples.py [DIRECTORY]`."""

import json
import sys
from pathlib import Path

import networkx as nx

from repeaterflow.graph_form.net_files import write_net

LONG_WIRE_TECH = """\
# A thin, resistive wire, and a unit inverter that may be drawn at any width.
[layers.thin]
resistance_ohm_per_um = 60.0
capacitance_ff_per_um = 0.16

[inverter]
resistance_ohm = 25_000.0
input_capacitance_ff = 0.02
parasitic_ratio = 1.0
"""

PAD_TECH = """\
# A thick top metal, where the load matters more than the wire.
[layers.top]
resistance_ohm_per_um = 0.04
capacitance_ff_per_um = 0.2

[inverter]
resistance_ohm = 9_000.0
input_capacitance_ff = 0.5
parasitic_ratio = 1.0
"""

BUS_LAYERS = """\
# Two layers and a fixed library of made-up cells.
[layers.trunk]
resistance_ohm_per_um = 1.8
capacitance_ff_per_um = 0.17

[layers.branch]
resistance_ohm_per_um = 4.5
capacitance_ff_per_um = 0.14
"""
BUS_CELLS = (  # name, ohms, input fF, intrinsic ps, um2, inverting
    ("buf_x1", 4400.0, 0.8, 16.0, 0.8, False),
    ("buf_x4", 1100.0, 1.7, 17.0, 1.9, False),
    ("buf_x12", 370.0, 4.6, 18.0, 5.0, False),
    ("inv_x4", 1100.0, 5.2, 5.0, 1.3, True),
    ("inv_x12", 370.0, 15.6, 5.0, 3.5, True),
)


def two_pin_net(driver_ohm: float, driver_ff: float, length_um: float, load_ff: float, sink: str) -> nx.Graph:
    net = nx.Graph()
    net.add_node("source", x=0.0, y=0.0, role="driver", resistance_ohm=driver_ohm, capacitance_ff=driver_ff)
    net.add_node(sink, x=length_um, y=0.0, role="sink", capacitance_ff=load_ff)
    net.add_edge("source", sink)
    return net


def bus_bit(bit: int) -> nx.Graph:
    """A trunk that passes four banks, alternately above and below it. The bits run side by side."""
    net, offset_um = nx.Graph(), 12.0 * bit
    net.add_node("source", x=0.0, y=offset_um, role="driver", resistance_ohm=2200.0, capacitance_ff=1.5)
    previous = "source"
    for bank, reach_um in enumerate((260.0, -180.0, 420.0, -300.0)):
        x_um, tap = 450.0 * (bank + 1) + offset_um, f"tap{bank}"
        net.add_node(tap, x=x_um, y=offset_um)
        net.add_node(f"bank{bank}", x=x_um, y=reach_um, role="sink", capacitance_ff=3.0 + 2.0 * bank)
        net.add_edge(previous, tap, layer="trunk")
        net.add_edge(tap, f"bank{bank}", layer="branch")
        previous = tap
    return net


def bus_tech() -> str:
    keys = ("name", "resistance_ohm", "input_capacitance_ff", "intrinsic_ps", "area_um2", "inverting")
    tables = ("".join(f"{key} = {json.dumps(value)}\n" for key, value in zip(keys, cell)) for cell in BUS_CELLS)
    return BUS_LAYERS + "".join(f"\n[[repeaters]]\n{table}" for table in tables)


def write_design(directory: Path, tech: str, nets: dict[str, nx.Graph]) -> None:
    (directory / "nets").mkdir(parents=True, exist_ok=True)
    (directory / "tech.toml").write_text(tech)
    for file_name, net in nets.items():
        path = directory / "nets" / file_name
        if path.suffix == ".json":
            path.write_text(json.dumps(nx.node_link_data(net, edges="edges"), indent=2) + "\n")
        else:
            write_net(net, path)


def write_samples(root: Path) -> None:
    write_design(root / "long_wire", LONG_WIRE_TECH, {"wire.json": two_pin_net(25_000.0, 0.02, 1000.0, 0.02, "load")})
    write_design(root / "branching_bus", bus_tech(), {f"data{bit}.graphml": bus_bit(bit) for bit in range(4)})
    write_design(root / "pad_driver", PAD_TECH, {"to_pad.json": two_pin_net(9000.0, 0.5, 400.0, 10_000.0, "pad")})


if __name__ == "__main__":
    write_samples(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parent.parent / "sample_designs")
