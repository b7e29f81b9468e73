"""LEF and DEF on a small made-up design that uses each dialect."""

import gzip
import itertools
import random
import re

import numpy as np
import pytest
from netlists import write_def
from test_lef_def_real import assert_reads_as_klayout_does

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.def_.reader import read_def
from repeaterflow.formats.lef.shapes import maximal_rects
from repeaterflow.model.change import Changes, NetChange, NewCell, Piece
from repeaterflow.model.design import FS, PATCH, PORT, RULE_SHIFT, VIA_AT, VIRTUAL, WIRE, E, N, Row

TECH = """VERSION 5.8 ;
UNITS DATABASE MICRONS 1000 ; END UNITS
PROPERTYDEFINITIONS
MACRO note STRING ;
END PROPERTYDEFINITIONS
SITE core CLASS CORE ; SIZE 0.2 BY 2 ; END core
LAYER vt TYPE IMPLANT ; END vt
LAYER m1 TYPE ROUTING ; DIRECTION HORIZONTAL ; PITCH 0.2 ; WIDTH 0.1 ; SPACING 0.1 ; MAXWIDTH 5 ;
  ACCURRENTDENSITY PEAK FREQUENCY 1 2 ; WIDTH 0.4 0.8 ; TABLEENTRIES 1 2 3 4 ;
END m1
LAYER v1 TYPE CUT ; SPACING 0.1 ; END v1
LAYER m2 TYPE ROUTING ; DIRECTION VERTICAL ; PITCH 0.2 ; WIDTH 0.12 ; END m2
VIA V12 DEFAULT
  LAYER m1 ; RECT -0.08 -0.05 0.09 0.05 ; LAYER v1 ; RECT -0.04 -0.04 0.04 0.04 ;
  LAYER m2 ; RECT -0.06 -0.08 0.06 0.08 ;
END V12
NONDEFAULTRULE fat LAYER m1 WIDTH 0.3 ; SPACING 0.2 ; END m1 LAYER m2 WIDTH 0.4 ; END m2 END fat
END LIBRARY
"""
SUPPLIES = """  PIN VDD USE POWER ; PORT LAYER m1 ; RECT 0 1.9 0.2 2 ; END END VDD
  PIN VSS USE GROUND ; PORT LAYER m1 ; RECT 0 0 0.2 0.1 ; END END VSS"""
CELLS = f"""MACRO BUF
  CLASS CORE ; ORIGIN 0.1 0 ; SIZE 0.8 BY 2 ; SITE core ; # END BUF
  PIN A DIRECTION INPUT ; PORT LAYER m1 ; POLYGON 0 0.4 0.3 0.4 0.3 0.5 0.1 0.5 0.1 1 0 1 ; END END A
  PIN Y DIRECTION OUTPUT ; PORT LAYER m1 ; RECT MASK 1 0.5 0.4 0.6 1 ; VIA 0.55 0.8 V12 ; END END Y
{SUPPLIES}
  OBS LAYER vt ; RECT 0 0 0.7 2 ; LAYER m2 ; RECT ITERATE 0 1.4 0.1 1.5 DO 2 BY 1 STEP 0.3 0 ; END
END BUF
MACRO FILL
  CLASS CORE SPACER ; SIZE 0.2 BY 2 ; SITE core ;
{SUPPLIES}
END FILL
"""
DEF = r"""VERSION 5.8 ;
DIVIDERCHAR "/" ;
BUSBITCHARS "[]" ;
DESIGN top ;
UNITS DISTANCE MICRONS 1000 ;
PROPERTYDEFINITIONS
  NET note STRING ;
END PROPERTYDEFINITIONS
DIEAREA ( 0 0 ) ( 20000 0 ) ( 20000 8000 ) ( 10000 8000 ) ( 10000 10000 ) ( 0 10000 ) ;
ROW r0 core 0 0 N DO 100 BY 1 STEP 200 0 ;
TRACKS X 100 DO 100 STEP 200 LAYER m1 m2 ;
VIAS 2 ;
  - made + VIARULE gen + CUTSIZE 80 80 + LAYERS m1 v1 m2 + CUTSPACING 100 120 + ENCLOSURE 10 20 30 40
    + ROWCOL 2 3 + ORIGIN 10 20 + OFFSET 2 4 6 8 ;
  - drawn + RECT m1 + MASK 1 ( -60 -60 ) ( 60 60 ) + RECT v1 ( -40 -40 ) ( 40 40 ) + RECT m2 ( -70 -70 ) ( 70 70 ) ;
END VIAS
NONDEFAULTRULES 1 ;
  - wide + LAYER m1 WIDTH 200 SPACING 150 + VIA made + MINCUTS v1 2 ;
END NONDEFAULTRULES
REGIONS 1 ;
  - pen ( 0 6000 ) ( 1000 8000 ) + TYPE FENCE ;
END REGIONS
COMPONENTS 5 ;
  - u/r\[0\] BUF + PLACED ( 0 0 ) N ;
  - b BUF + FIXED ( 8000 4000 ) E + HALO 10 20 30 40 ; # a comment ; with - marks
  - c BUF + SOURCE NETLIST + PLACED ( 12000 0 ) FN ;
  - f0 FILL + PLACED ( 4000 0 ) N ;
  - f1 FILL + PLACED ( 4200 0 ) N ;
END COMPONENTS
PINS 2 ;
  - in + NET in + DIRECTION INPUT + LAYER m2 ( -60 0 ) ( 60 200 ) + PLACED ( 100 9000 ) S ;
  - out[1] + NET mid + DIRECTION OUTPUT
    + PORT + LAYER m1 ( 0 -50 ) ( 200 50 ) + FIXED ( 19000 500 ) W
    + PORT + POLYGON m2 ( 0 0 ) ( 300 0 ) ( 300 100 ) ( 100 100 ) ( 100 300 ) ( 0 300 ) + FIXED ( 19000 900 ) FE ;
END PINS
BLOCKAGES 4 ;
  - LAYER m2 + SPACING 30 RECT ( 0 7000 ) ( 50 7050 ) ;
  - LAYER m2 + FILLS RECT ( 0 0 ) ( 900 900 ) ;
  - PLACEMENT RECT ( 15000 0 ) ( 16000 2000 ) ;
  - PLACEMENT + SOFT RECT ( 0 0 ) ( 900 900 ) ;
END BLOCKAGES
FILLS 1 ;
  - LAYER m2 RECT ( 17000 5000 ) ( 17500 5500 ) ;
END FILLS
SPECIALNETS 3 ;
  - VDD ( * VDD ) + USE POWER
    + ROUTED m1 200 + SHAPE FOLLOWPIN ( 0 2000 ) ( 18000 * ) ( * 3000 )
    NEW m1 0 ( 1000 2000 ) made DO 2 BY 2 STEP 1000 500
    + RECT m2 ( 3000 3000 ) ( 3300 3500 ) ;
  - VSS ( u/r\[0\] VSS ) ( b VSS ) ( f0 VSS )
    ( c VSS ) ( f1 VSS ) + FIXED m1 200 ( 0 0 ) ( 18000 0 ) ;
  - in + ROUTED m2 300 ( 100 8000 ) ( * 8900 ) ;
END SPECIALNETS
NETS 4 ;
  - in ( PIN in ) ( u/r\[0\] A ) ;
  - mid ( u/r\[0\] Y ) ( b A + SYNTHESIZED ) ( PIN out[1] ) + USE SIGNAL
    + ROUTED m1 ( 650 700 0 ) MASK 2 ( 5000 * ) MASK 031 V12 E ( * 4000 10 )
    NEW m1 TAPER ( 5000 700 ) ( 6000 * ) RECT ( -10 -20 30 40 )
    NEW m2 TAPERRULE fat ( 7000 700 ) ( * 1700 )
    NEW m2 ( 7000 1700 ) VIRTUAL ( 7100 1800 ) drawn
    + NONDEFAULTRULE wide + PROPERTY note "a ; + ROUTED # b" ;
  - held ( b Y ) ( c A ) + FIXED m1 ( 9000 700 ) ( 9900 * ) ;
  - VSS ;
END NETS
GROUPS 1 ;
  - g f0 c + REGION pen ;
END GROUPS
END DESIGN
"""
M1, V1, M2 = range(3)


@pytest.fixture
def read(tmp_path):
    def read(layout=DEF, tech=TECH, cells=CELLS):
        for name, text in (("top.def", layout), ("tech.lef", tech), ("cells.lef", cells)):
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode("latin-1"))
        return read_def(tmp_path / "top.def", [tmp_path / "cells.lef", tmp_path / "tech.lef"])

    return read


def summary(design):
    arrays = design.wiring, design.special_wiring, design.instances.x, design.instances.orient
    tech = design.tech
    return (
        [a.tolist() for a in arrays],
        design.nets,
        design.ports,
        design.rows,
        tech.layers,
        tech.vias,
        dict(tech.macros),
    )


def split_mid(design):
    """Puts a repeater in the place of the first filler, before `b` and the port."""
    rows = design.wiring_of(1)
    pieces = [
        Piece("mid", [("u/r[0]", "Y"), ("rep", "A")], rows[:3]),
        Piece("far", [("rep", "Y"), ("b", "A"), (PORT, "out[1]")], rows[3:]),
    ]
    repeater = NewCell("rep", "BUF", 4000, 0, FS, "f0")
    return Changes([NetChange(1, pieces, [repeater])], [3], [NewCell("pad", "FILL", 4800, 0, N, "f1")])


def test_geometry_is_klayouts(read, tmp_path):
    # KLayout heeds a net's rule only where it comes before the wiring.
    read(DEF.replace("+ NONDEFAULTRULE wide", "").replace("+ USE SIGNAL", "+ NONDEFAULTRULE wide"))
    assert_reads_as_klayout_does(tmp_path / "top.def", [tmp_path / "tech.lef", tmp_path / "cells.lef"])


def test_wiring_rows(read):
    assert read().design.wiring_of(1)[:, 1:].tolist() == [
        [WIRE, M1, 650, 700, 5000, 700, 200, 0, 100, -1, 2],
        [VIA_AT, M1, 5000, 700, 5000, 700, E, 0, 0, 0, 0x031],
        [WIRE, M2, 5000, 700, 5000, 4000, 120, 60, 10, -1, 0],
        [WIRE, M1, 5000, 700, 6000, 700, 100, 50, 50, -1, 1 << RULE_SHIFT],
        [PATCH, M1, 5990, 680, 6030, 740, 0, 6000, 700, -1, 1 << RULE_SHIFT],
        [WIRE, M2, 7000, 700, 7000, 1700, 400, 200, 200, -1, 2 << RULE_SHIFT],
        [VIRTUAL, M2, 7000, 1700, 7100, 1800, 0, 0, 0, -1, 0],
        [VIA_AT, M1, 7100, 1800, 7100, 1800, N, 0, 0, 2, 0],
    ]


def test_nets_and_floorplan(read):
    design = read().design
    assert [(net.use, net.frozen) for net in design.nets] == [
        ("SIGNAL", "it has special wiring"),
        ("SIGNAL", "it needs a layer with a rule that cannot be kept: MASK on m1"),
        ("SIGNAL", "its wiring is fixed"),
        ("GROUND", ""),
    ]
    assert design.nets[1].pins == [("u/r[0]", "Y"), ("b", "A"), (PORT, "out[1]")]
    assert design.rows == [Row("core", 0, 0, N, 100, 200)]
    assert design.routing_blockages == [((M2, 0, 7000, 50, 7050), 30)]
    outside, fence, halo = (10000, 8000, 20000, 10000), (0, 6000, 1000, 8000), (7980, 3970, 10040, 4810)
    assert design.placement_blockages == [outside, halo, (15000, 0, 16000, 2000)]
    assert [region.rects for region in design.regions if region.kind == "FENCE"] == [[fence]]
    assert design.tech.unenforced == ["m1: MAXWIDTH", "m1: CURRENTDENSITY", "m1: MASK", "v1: MASK"]
    assert design.tech.macros["BUF"].implants == {"vt"}


@pytest.mark.parametrize(
    ("wiring", "reason"),
    [
        ("+ ROUTED m1 ( 0 0 ) ( 5 5 )", "slanted"),
        ("+ ROUTED m1 STYLE 1 ( 0 0 ) ( 5 * )", "STYLE"),
        ("+ SUBNET s ( c Y ) ( VPIN v ) ROUTED m1 ( 0 0 ) ( 5 * ) NEW m2 ( 0 0 ) V12", "subnets"),
    ],
)
def test_nets_that_cannot_be_rewritten_keep_their_metal(read, wiring, reason):
    design = read(DEF.replace("+ FIXED m1 ( 9000 700 ) ( 9900 * )", wiring)).design
    assert reason in design.nets[2].frozen
    assert design.wiring_of(2)[0, 1:6].tolist() == [WIRE, M1, 0, 0, 5]


def lower_keywords(text):
    return re.sub(
        r"\b[A-Z]{2,}\b", lambda word: word[0] if word[0] in ("BUF", "FILL", "VDD", "VSS") else word[0].lower(), text
    )


def without_comments(text):
    return re.sub(r"; #.*", ";", text)


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace(" ", "\t"),
        lambda text: without_comments(text).replace("\n", " "),
        lambda text: without_comments(text).replace(" ", "\n"),
        lambda text: text.replace(" ;", ";"),
        lambda text: ("\ufeff" + text.replace("\n", ' # Å à 5" ;\n')).encode(),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("DESIGN top ;", 'DESIGN top ;\nHISTORY a 5" #1 ;\nBEGINEXT "x" END ; ENDEXT'),
        lambda text: re.sub(r"(?<!\\)\[(\d?)\]", r"<\1>", text).replace("/", "|"),
        lower_keywords,
    ],
)
def test_spelling_changes_nothing(read, respell):
    expected, file = read(), read(respell(DEF), respell(TECH), respell(CELLS))
    assert summary(file.design) == summary(expected.design)
    changes = split_mid(file.design)
    assert summary(read(write_def(file, changes)).design) == summary(read(write_def(expected, changes)).design)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("- c BUF", "- c NAND", "unknown cell NAND"),
        ("- c BUF", "- b BUF", "defined twice"),
        ("NEW m2 ( 7000", "NEW m9 ( 7000", "unknown layer 'm9'"),
        ("1800 ) drawn", "1800 ) lost", "unknown via 'lost'"),
        ("( c A )", "( d A )", "unknown instance d"),
        ("( c A )", "( c Q )", "no pin Q"),
        ("( c VSS )", "( d VSS )", "unknown instance d"),
        ("( PIN in )", "( PIN on )", "unknown top-level pin on"),
        ("NONDEFAULTRULE wide", "NONDEFAULTRULE thin", "unknown non-default rule"),
        ("( 9900 * )", "( 99000000000 * )", "bad number"),
        ("( 4200 0 )", "( nan 0 )", "out of range"),
        ("DO 2 BY 2", "DO 99999 BY 99999", "bad number"),
        ("ROW r0 core", "ROW r0 pad", "unknown site"),
        ("END DESIGN", "", "no END DESIGN"),
    ],
)
def test_faults_name_their_line(read, old, new, cause):
    line = DEF[: DEF.index(old)].count("\n") + 1
    with pytest.raises(RepeaterFlowError, match=f"top.def:{line}: .*{cause}"):
        read(DEF.replace(old, new))


def test_lef_faults_name_their_line(read):
    with pytest.raises(RepeaterFlowError, match="tech.lef:12: -0.12 is negative"):
        read(tech=TECH.replace("WIDTH 0.12", "WIDTH -0.12"))
    with pytest.raises(RepeaterFlowError, match="cells.lef:9: 'MACRO FILL' never ends"):
        read(cells=CELLS[:-20])
    with pytest.raises(RepeaterFlowError, match="no routing layer"):
        read(tech="")


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_writer_changes_only_what_it_must(read, newline):
    before = read(DEF.replace("\n", newline))
    changes = split_mid(before.design)
    text = write_def(before, changes)
    assert text.count("\n") == text.count(newline)
    old, new = DEF.splitlines(), text.splitlines()
    mid = next(at for at, line in enumerate(old) if "- mid" in line)
    gone = [line.split()[:2] for line in old[:mid] + old[mid + 6 :] if line not in new]
    assert gone == [
        ["COMPONENTS", "5"],
        ["-", "f0"],
        ["-", "out[1]"],
        ["-", "VSS"],
        ["(", "c"],
        ["NETS", "4"],
        ["-", "g"],
    ]
    assert {"COMPONENTS 6 ;", "NETS 5 ;"} <= set(new)
    assert "f0" not in text and "( rep VSS )" in text and "( pad VSS )" in text and "( rep VDD )" not in text
    assert text.count('+ USE SIGNAL + NONDEFAULTRULE wide + PROPERTY note "a ; + ROUTED # b"') == 2
    assert r"- mid ( u/r\[0\] Y ) ( rep A )" in text and "( b A + SYNTHESIZED )" in text
    after = read(text).design
    assert after.ports["out[1]"].net == "far"
    for index, piece in enumerate(changes.nets[0].pieces, 1):
        assert (after.nets[index].name, after.nets[index].pins) == (piece.name, piece.pins)
        assert np.array_equal(after.wiring_of(index)[:, 1:], piece.wiring[:, 1:])


def test_unrouted_pieces_and_narrow_stubs(read):
    before = read()
    changes = split_mid(before.design)
    changes.nets[0].pieces[0].wiring = None
    changes.nets[0].pieces[1].wiring = np.array([[1, WIRE, M1, 0, 0, 90, 0, 100, 50, 50, -1, 0]], np.int32)
    after = read(write_def(before, changes)).design
    assert len(after.wiring_of(1)) == 0
    assert after.wiring_of(2)[:, 7:10].tolist() == [[100, 50, 50]]


def test_a_wildcard_does_not_capture_a_repeater(read):
    before = read(
        DEF.replace("( b A + SYNTHESIZED )", "").replace("( u/r\\[0\\] A )", "( * A )").replace("( c A )", "")
    )
    assert before.design.nets[0].pins == [(PORT, "in"), ("u/r[0]", "A"), ("b", "A"), ("c", "A")]
    changes = split_mid(before.design)
    changes.nets[0].pieces[1].pins.remove(("b", "A"))
    assert read(write_def(before, changes)).design.nets[0].pins == before.design.nets[0].pins


def test_maximal_rectangles_equal_brute_force():
    rng = random.Random(1)
    for _ in range(40):
        columns = [(rng.randint(0, 2), rng.randint(3, 5)) for _ in range(5)]
        lower, upper = (
            [(x + dx, column[side]) for x, column in enumerate(columns) for dx in (0, 1)] for side in (0, 1)
        )
        spans = list(itertools.combinations(range(6), 2))
        inside = [
            (x1, y1, x2, y2)
            for (x1, x2), (y1, y2) in itertools.product(spans, spans)
            if all(low <= y1 and y2 <= high for low, high in columns[x1:x2])
        ]
        covers = [[b[0] <= a[0] and b[1] <= a[1] and a[2] <= b[2] and a[3] <= b[3] for b in inside] for a in inside]
        assert sorted(maximal_rects(lower + upper[::-1])) == sorted(a for a, by in zip(inside, covers) if sum(by) == 1)


def damaged(text, rng):
    words = re.split("( )", text)
    for _ in range(rng.randint(1, 3)):
        odd = ["", ";", "+", "-", "(", ")", "*", '"', "#", "END", "-1", "0", "nan", "1e99", "999999999", "\xb2", "\0"]
        words[rng.randrange(0, len(words), 2)] = rng.choice(odd if rng.random() < 0.6 else words)
    return "".join(words[: rng.randrange(len(words))] if rng.random() < 0.05 else words)


def test_damage_raises_only_our_error(read, rounds=400):
    rng, refused = random.Random(2), 0
    for _ in range(rounds):
        texts = [DEF, TECH, CELLS]
        which = rng.choice([0, 0, 1, 2])
        texts[which] = damaged(texts[which], rng)
        try:
            read(*texts)
        except RepeaterFlowError:
            refused += 1
    assert rounds // 3 < refused < rounds
