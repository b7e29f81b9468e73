"""Layer maps, in the stream-out form and in KLayout's."""

import gzip
import random

import pytest
from support import shared

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.gds.layer_map import FILL, PIN, VIA, read_layer_map

STREAM = (
    "# µ\nM1 NET, SPNET,PIN,VIA 8 0\nM1\tPIN 8 2 # too\nM1 FILL 8 22\nNAME M1/NET 8 9\nNAME M1/PIN 8 25\nV1 VIA 19 0\n"
)
TECHNOLOGY = (
    "<?xml version='1.0'?><technology><lefdef><layer-map>layer_map('M1.drawing : 8/0';'M1.net : 8/23';"
    "&apos;M1.pin : 8/2&apos;;'M1.FILL : fill (8/22)';'M1.label : 8/25';'V1 : 19/0')</layer-map></lefdef></technology>"
)


@pytest.mark.parametrize("text", [STREAM, TECHNOLOGY])
def test_both_forms_in_any_encoding(text, tmp_path):
    for data in (text.encode("latin-1"), text.replace("\n", "\r\n").encode("utf-8-sig"), gzip.compress(text.encode())):
        (tmp_path / "map").write_bytes(data)
        found = read_layer_map(tmp_path / "map")
        assert (found.metal("m1"), found.metal("M1", PIN)) == ([(8, 0)], [(8, 0), (8, 2)])
        assert (found.metal("M1", FILL), found.label("M1")) == ([(8, 22)], [(8, 25)])
        assert (found.metal("V1", VIA), found.metal("M2")) == ([(19, 0)], [])


@pytest.mark.parametrize(
    ("pattern", "metal", "cut", "expected"),
    [
        ("asap7/*.lyt*", "M2", "V1", [(20, 0), (20, 2), (21, 0), (235, 0)]),
        ("gf180mcu/*.lyt*", "Metal2", "Via1", [(36, 0), (36, 0), (35, 0), (0, 0)]),
        ("gf180mcu/*.layermap*", "Metal2", "Via1", [(36, 0), (36, 10), (35, 0), (0, 0)]),
        ("ihp-sg13g2/*.lyt*", "Metal2", "Via1", [(10, 0), (10, 25), (19, 0), (189, 4)]),
        ("nangate45/*.lyt*", "metal2", "via1", [(13, 0), (13, 0), (12, 0), (235, 0)]),
        ("sky130hd/*.lyt*", "met1", "mcon", [(68, 20), (68, 5), (67, 44), (235, 4)]),
    ],
)
def test_real_maps(pattern, metal, cut, expected):
    found = read_layer_map(next(shared("pdk").glob(pattern)))
    assert found.metal(metal) + found.label(metal) + found.metal(cut, VIA) + found.outline() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [("\nM1 NET 8", "map:2: is no line"), ("M1 NET 70000 0", "map:1: 70000/0"), (TECHNOLOGY[:-9], "no whole KLayout")],
)
def test_errors_name_the_place(text, message, tmp_path):
    (tmp_path / "map").write_text(text)
    with pytest.raises(RepeaterFlowError, match=message):
        read_layer_map(tmp_path / "map")


def test_damage_raises_only_our_error(tmp_path):
    rng, refused = random.Random(1), 0
    for text in [STREAM, TECHNOLOGY] * 300:
        at = rng.randrange(len(text))
        junk = "".join(rng.choices("'/:;,.<> \n\0²9-", k=rng.randrange(4)))
        (tmp_path / "map").write_text(text[:at] + junk + text[at + rng.randrange(9) :], encoding="latin-1")
        try:
            read_layer_map(tmp_path / "map")
        except RepeaterFlowError:
            refused += 1
    assert 0 < refused < 600
