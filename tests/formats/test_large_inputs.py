"""The short cuts for large nets and files, each against the plain way."""

import gzip
import random

import pytest
from routes import DRIVER, M2, RC, design_of, via, wire

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats import text
from repeaterflow.model.parasitics import Parasitics
from repeaterflow.nets import touches, wire_graph
from repeaterflow.nets.rc.by_layer import by_layer
from repeaterflow.nets.rc.stretches import MOST_CHAINS_ON_AN_EDGE, stretches_of
from repeaterflow.nets.trace import trace_route


def random_shapes(rng, count, field):
    corners = [(rng.randrange(2), rng.randrange(field), rng.randrange(field)) for _ in range(count)]
    return [(layer, x, y, x + rng.choice((0, 3, 40)), y + rng.choice((0, 3, 40))) for layer, x, y in corners]


def meet(one, other):
    return one[0] == other[0] and all(one[i] <= other[i + 2] and other[i] <= one[i + 2] for i in (1, 2))


@pytest.mark.parametrize("seed", range(3))
def test_touching_shapes_are_those_of_all_pairs(seed):
    rng = random.Random(seed)
    shapes = random_shapes(rng, 400, 300)
    islands = [0] * 100 + [rng.randrange(1, 50) for _ in range(300)]
    expected = [
        (i, [j for j, other in enumerate(shapes) if islands[i] != islands[j] and meet(shapes[i], other)])
        for i in range(100, 400)
    ]
    assert touches._neighbours(shapes, islands) == expected and any(found for _, found in expected)


def test_points_in_a_pin_are_those_in_any_of_its_shapes():
    rng, hits = random.Random(1), 0
    points = sorted({shape[:3] for shape in random_shapes(rng, 600, 60)})
    design = design_of([wire(x, y, x, y, layer) for layer, x, y in rng.sample(points, len(points))], d=(0, 0))
    cells = design.instances
    cells.x[0], cells.y[0], pin = 7, -4, cells.macro_of(DRIVER[0]).pins[DRIVER[1]]
    for _ in range(50):
        shapes = random_shapes(rng, rng.randrange(5), 50)
        pin.shapes, pin.packed = shapes, {}
        expected = [
            i for i, (on, x, y) in enumerate(points) if any(meet(s, (on, x - 7, y + 4, x - 7, y + 4)) for s in shapes)
        ]
        graph = wire_graph.wire_graph(design, design.wiring, [DRIVER])
        assert (graph.points, [point for _, point, _ in graph.contacts]) == (points, expected)
        hits += len(expected)
    assert hits


def test_a_star_of_resistors_on_a_long_comb_keeps_its_totals_and_stays_small():
    sinks = {f"s{i}": (2000 * i, 3000) for i in range(1, 601)}
    teeth = [row for x, y in sinks.values() for row in (via(x, 0), wire(x, 0, x, y, M2), via(x, y))]
    design = design_of([wire(0, 0, 1_200_000, 0), *teeth], d=(0, 0), **sinks)
    route, nodes = trace_route(design, 0, DRIVER), range(1, 601)
    pins = {DRIVER: 0} | {(name, "A"): node for name, node in zip(sinks, nodes)}
    star = Parasitics(pins, [1.0] * 601, [(0, node, 2.0) for node in nodes], [(node, 0.5, node) for node in nodes])
    stretches, _ = stretches_of(route, by_layer(design, route, RC)[0], star)
    assert sum(stretch.ohm for stretch in stretches) == pytest.approx(1200)
    assert len(route.parent) - 1 <= len(stretches) < MOST_CHAINS_ON_AN_EDGE * len(route.parent)


@pytest.mark.parametrize("chunk_bytes", [1, 7, 1000, 100_000])
def test_gzip_members_and_padding_unpack_in_any_steps(tmp_path, monkeypatch, chunk_bytes):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk_bytes)
    monkeypatch.setattr(text, "PACKED_CHUNK_BYTES", 3 * chunk_bytes)
    first, second, path = random.Random(1).randbytes(3000), b"a" * 20_000, tmp_path / "file"
    packed = gzip.compress(first) + gzip.compress(b"") + b"\0\0" + gzip.compress(second)
    for whole in (packed, packed + b"\0" * 9):
        path.write_bytes(whole)
        assert text.read_bytes(path) == first + second
    for damaged in (packed[:-1], packed[:2000], packed + b"rest", packed[:-6] + b"abcdef"):
        path.write_bytes(damaged)
        with pytest.raises(RepeaterFlowError, match="truncated or damaged"):
            text.read_bytes(path)
    text.write_text(path, iter(["caf\xe9" * 50, "", "\r\n"]))
    assert path.read_bytes() == b"caf\xe9" * 50 + b"\r\n"
