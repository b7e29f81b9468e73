"""One net of the graph form as a networkx graph: read from GraphML or node-link JSON, checked, and written."""

import io
import json
import re
import warnings
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from xml.parsers import expat

import networkx as nx

from repeaterflow.errors import input_error
from repeaterflow.formats.values import (
    LARGEST_VALUE,
    NOT_IN_XML,
    SMALLEST_POSITIVE,
    flag,
    name,
    number,
    read_unicode,
    shown,
)
from repeaterflow.model.graph_tech import Tech

MAX_BYTES = 1 << 28
MAX_XML_DEPTH = 64
NEEDED_BY_ROLE = {
    "driver": ("resistance_ohm",),
    "sink": ("capacitance_ff",),
    "repeater": ("resistance_ohm", "capacitance_ff", "intrinsic_ps"),
}
NODE_FIGURES = {  # the least value of each
    "x": -LARGEST_VALUE,
    "y": -LARGEST_VALUE,
    "required_ps": -LARGEST_VALUE,
    "resistance_ohm": 0.0,
    "capacitance_ff": 0.0,
    "intrinsic_ps": 0.0,
    "area_um2": 0.0,
    "width": SMALLEST_POSITIVE,
}
EDGE_FIGURES = ("length_um", "resistance_ohm", "capacitance_ff")
KEY_BY_STEM = {key.split("_")[0]: key for key in ("length_um", "resistance_ohm", "capacitance_ff", "required_ps")}


def read_net(path: Path, tech: Tech) -> nx.Graph:
    """The checked net in a `.graphml` or `.json` file, named by the file's stem. Its node ids are strings."""
    plain = Path(re.sub(r"(?i)\.gz$", "", path.name))
    text = read_unicode(path, MAX_BYTES)
    graph = _from_json(text, path) if plain.suffix.lower() == ".json" else _from_graphml(text, path)
    graph.graph["name"] = name(plain.stem, path, "the net's name")
    return checked_net(graph, tech, str(path))


def checked_net(graph: nx.Graph, tech: Tech, source: str) -> nx.Graph:
    """An undirected copy with floats for all figures, and `length_um` and `layer` on every edge.

    Loops, several drivers, no sink and loose parts are no errors: they are reasons to skip the net.
    """
    if not isinstance(graph, nx.Graph):
        raise input_error(source, f"is a {type(graph).__name__}", fix="give a networkx graph")
    net: nx.Graph = nx.Graph()
    net.graph.update(graph.graph)
    net.add_nodes_from((node, _checked_node(node, values, source)) for node, values in graph.nodes(data=True))
    if len({str(node) for node in net}) < len(net):
        raise input_error(source, "has two nodes whose ids read the same as text", fix="rename one")
    if not any(values.get("role") == "driver" for values in net.nodes.values()):
        raise input_error(source, "has no driver", fix='give one node role = "driver" and its resistance_ohm')
    for start, end, values in _wires(graph):
        edge = _checked_edge(net, start, end, values, tech, source)
        if net.has_edge(start, end):
            _add_parallel_wire(net, start, end, edge)
        else:
            net.add_edges_from([(start, end, edge)])
    return net


def write_net(graph: nx.Graph, path: Path) -> None:
    """Write GraphML. Attributes that it cannot hold, such as lists, are left out."""
    plain: nx.Graph = nx.Graph()
    plain.add_nodes_from((str(node), _writable(values)) for node, values in graph.nodes(data=True))
    plain.add_edges_from((str(start), str(end), _writable(values)) for start, end, values in graph.edges(data=True))
    content = io.BytesIO()
    nx.write_graphml_xml(plain, content, named_key_ids=False)  # named ids clash where nodes and edges share a key
    path.write_bytes(content.getvalue())


def _writable(values: Mapping[Any, Any]) -> dict[str, Any]:
    kept: dict[str, Any] = {}
    for key, value in values.items():
        if not isinstance(key, str) or NOT_IN_XML.search(key):
            continue
        if isinstance(value, bool) or (isinstance(value, str) and not NOT_IN_XML.search(value)):
            kept[key] = value
        elif isinstance(value, float) or (isinstance(value, int) and abs(value) < 2**53):
            kept[key] = float(value)  # one type per key, and no numpy scalars
    return kept


def _given(values: Mapping[Any, Any], source: str, owner: str) -> dict[Any, Any]:
    """The attributes that are not blank. One in another unit is refused, or a default would quietly replace it."""
    given = {key: value for key, value in values.items() if value is not None and not _is_blank(value)}
    for key in given:
        meant = KEY_BY_STEM.get(re.sub(r"_[a-z]{1,5}$", "", str(key).strip().lower()))
        if meant and meant not in given:
            raise input_error(source, f"{owner} has {shown(key)}", fix=f"the key is {meant}, in that unit")
    return given


def _is_blank(value: Any) -> bool:
    return isinstance(value, str) and not value.strip()


def _checked_node(node: Hashable, values: Mapping[Any, Any], source: str) -> dict[Any, Any]:
    owner = f"node {name(str(node), source, 'a node id')}"
    checked = _given(values, source, owner)
    role = ""
    if "role" in checked:
        role = checked["role"] = str(checked["role"]).strip().lower()
        if role not in NEEDED_BY_ROLE:
            fix = "the roles are driver, sink and repeater; a point on the wire has none"
            raise input_error(source, f"{owner} has the unknown role {shown(role)}", fix=fix)
    needed = ("x", "y", *NEEDED_BY_ROLE.get(role, ()))
    for key, least in NODE_FIGURES.items():
        if key in needed or key in checked:
            checked[key] = number(checked, key, source, owner, least)
    if role == "repeater":
        checked["cell"] = name(checked.get("cell"), source, f"the cell of {owner}")
        checked["inverting"] = flag(checked, "inverting", source, owner)
    return checked


def _wires(graph: nx.Graph) -> Iterator[tuple[Any, Any, Mapping[Any, Any]]]:
    """Each wire once: `to_directed()` gives every edge a twin that runs the other way."""
    seen = set()
    for start, end, values in graph.edges(data=True):
        if graph.is_directed():
            if (end, start) in seen and graph.get_edge_data(end, start) == graph.get_edge_data(start, end):
                continue
            seen.add((start, end))
        yield start, end, values


def _checked_edge(
    net: nx.Graph, start: Hashable, end: Hashable, values: Mapping[Any, Any], tech: Tech, source: str
) -> dict[Any, Any]:
    owner = f"the edge from {start} to {end}"
    checked = _given(values, source, owner)
    checked |= {key: number(checked, key, source, owner) for key in EDGE_FIGURES if key in checked}
    checked.setdefault("length_um", sum(abs(net.nodes[start][axis] - net.nodes[end][axis]) for axis in "xy"))
    layers = f"the layers are {', '.join(tech.layers)}"
    if "layer" not in checked:
        states_values = "resistance_ohm" in checked and "capacitance_ff" in checked
        if not tech.layers or (len(tech.layers) > 1 and not states_values):
            raise input_error(source, f"{owner} has no layer", fix=layers)
        checked["layer"] = next(iter(tech.layers))
    layer = str(checked["layer"])
    checked["layer"] = layer if layer in tech.layers else layer.strip()
    if checked["layer"] not in tech.layers:
        raise input_error(source, f"{owner} is on the unknown layer {shown(layer)}", fix=layers)
    return checked


def _add_parallel_wire(net: nx.Graph, start: Hashable, end: Hashable, edge: dict[Any, Any]) -> None:
    """A plain graph holds one edge per pair of nodes, so a second goes through a new node and the loop is kept."""
    bend = f"{end}~{len(net)}"
    while bend in net:
        bend += "~"
    net.add_node(bend, x=net.nodes[end]["x"], y=net.nodes[end]["y"])
    net.add_edges_from([(start, bend, edge), (bend, end, {"length_um": 0.0, "layer": edge["layer"]})])


def _from_json(text: str, path: Path) -> nx.Graph:
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise input_error(path, f"is not valid JSON ({error.msg})", line=error.lineno, fix="correct it") from None
    except (ValueError, RecursionError):
        raise input_error(path, "is nested too deeply, or has a number that is too long") from None
    content = content if isinstance(content, dict) else {}
    nodes, edges = content.get("nodes"), content.get("edges", content.get("links"))
    if not (isinstance(nodes, list) and isinstance(edges, list)):
        raise input_error(path, "is not a node-link graph", fix='give the lists "nodes" and "edges"')

    def node_id(entry: Any, key: str) -> str:
        if not isinstance(entry, dict) or entry.get(key) is None:
            raise input_error(path, f'the entry {shown(entry)} has no "{key}"', fix="add it")
        return str(tuple(entry[key]) if isinstance(entry[key], list) else entry[key])

    graph: nx.Graph = nx.MultiDiGraph() if content.get("directed") is True else nx.MultiGraph()
    for entry in nodes:
        node = node_id(entry, "id")
        if node in graph:
            raise input_error(path, f"has two nodes with the id {shown(node)}", fix="rename one")
        graph.add_nodes_from([(node, {key: value for key, value in entry.items() if key != "id"})])
    for entry in edges:
        ends = node_id(entry, "source"), node_id(entry, "target")
        for node in ends:
            if node not in graph:
                raise input_error(path, f"an edge ends at the unknown node {shown(node)}", fix="add the node")
        values = {key: value for key, value in entry.items() if key not in ("source", "target", "key")}
        graph.add_edges_from([(*ends, values)])
    return graph


def _from_graphml(text: str, path: Path) -> nx.Graph:
    text = re.sub(r"\A\s*<\?xml[^>]*\?>", "", text)  # already decoded, whatever encoding it declares
    _check_xml(text, path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of keys with no type, which are read as text and converted later
            graph = nx.read_graphml(io.BytesIO(text.encode()), force_multigraph=True)
    except (nx.NetworkXError, ParseError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise input_error(path, f"is not valid GraphML ({error})", fix="check its keys and their types") from None
    for kind, items in (("node_default", graph.nodes.values()), ("edge_default", graph.edges.values())):
        defaults = graph.graph.get(kind)
        if isinstance(defaults, dict):
            for values in items:
                values.update(defaults | values)
    graph.graph.clear()
    return graph


def _check_xml(text: str, path: Path) -> None:
    """Refuse what networkx would expand, merge or drop without a word."""
    parser = expat.ParserCreate()
    nodes: set[str] = set()
    ends: dict[str, int] = {}
    depth = graphs = 0

    def refuse(cause: str, fix: str) -> None:
        raise input_error(path, cause, line=parser.CurrentLineNumber, fix=fix)

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, graphs
        depth += 1
        tag = tag.rpartition(":")[2]
        graphs += tag == "graph"
        if depth > MAX_XML_DEPTH or graphs > 1:
            refuse(f"holds several graphs, or is nested over {MAX_XML_DEPTH} deep", "give one flat graph per file")
        if tag == "node":
            if "id" not in attributes or attributes["id"] in nodes:
                refuse(f"has a node with a missing or repeated id {shown(attributes.get('id', ''))}", "rename it")
            nodes.add(attributes["id"])
        if tag == "edge":
            ends.update({attributes.get(key, ""): parser.CurrentLineNumber for key in ("source", "target")})

    def leave(tag: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.EntityDeclHandler = lambda *_: refuse("declares an XML entity, and these are not expanded", "write it out")
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = f"is not well-formed XML ({expat.ErrorString(error.code)})"
        raise input_error(path, cause, line=error.lineno, fix="correct it, or copy the file again") from None
    for node, line in ends.items():
        if node not in nodes:
            raise input_error(path, f"an edge ends at the unknown node {shown(node)}", line=line, fix="add the node")
