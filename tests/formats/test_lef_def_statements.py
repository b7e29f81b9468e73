"""Every LEF and DEF statement is obeyed, is known to be harmless, or puts something off limits and is named."""

import re

import pytest
from netlists import write_def
from test_lef_def import CELLS, M1, M2, SUPPLIES, TECH, V1, split_mid
from test_lef_def import DEF as COLOURED
from test_lef_def_real import assert_reads_as_klayout_does, layers_of

from repeaterflow.drc import shapes as s
from repeaterflow.drc.index import ShapeIndex
from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.def_.reader import read_def
from repeaterflow.model.technology import SpacingStep
from repeaterflow.routing.stack import Stack

FILES = {"top.def": re.sub(r"\) MASK \d+", ")", COLOURED), "tech.lef": TECH, "cells.lef": CELLS}
IN_M2, IN_V1, TOP = "WIDTH 0.12 ;", "TYPE CUT ;", "END UNITS"
IN_BUF, IN_Y, ON_MID, ON_B = "SIZE 0.8 BY 2 ;", "DIRECTION OUTPUT ;", "+ USE SIGNAL", "- b BUF"
ON_OUT, ON_VDD, SECTION = "+ NET mid", "( * VDD ) + USE POWER", "END FILLS"


@pytest.fixture
def read(tmp_path):
    def read(*edits, **options):
        """Takes pairs: a text of one of the files, and what to put after it."""
        files = dict(FILES)
        for old, more in zip(edits[::2], edits[1::2]):
            [name] = [name for name, text in FILES.items() if old in text]
            files[name] = files[name].replace(old, f"{old} {more} ", 1)
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return read_def(tmp_path / "top.def", [tmp_path / "cells.lef", tmp_path / "tech.lef"], **options)

    return read


def told(design):
    return " ".join(design.warnings + design.tech.warnings)


@pytest.mark.parametrize(
    ("place", "statement", "named"),
    [
        (TOP, "NEWRULE 3 ;", "NEWRULE"),
        ("MACRO note STRING ;", 'LIBRARY LEF58_METALWIDTHVIAMAP STRING "METALWIDTHVIAMAP VIA v1 1 V12 ;" ;', "VIAMAP"),
        (TOP, "SPACING SAMENET m1 v1 0.1 ; END SPACING", "SAMENET"),
        (IN_M2, 'PROPERTY LEF58_FORBIDDENSPACING "FORBIDDENSPACING 0.2 0.3 WIDTH 1 PRL 0 ;" ;', "FORBIDDEN"),
        (IN_M2, 'PROPERTY LEF58_SPACING "SPACING 0.1 ENDOFLINE 0.2 WITHIN 0.1 TOCONCAVECORNER ;" ;', "LEF58_SPACING"),
        (IN_M2, 'PROPERTY LEF58_MINSTEP "MINSTEP 0.1 MAXEDGES 1 MINBETWEENLENGTH 0.3 ;" ;', "LEF58_MINSTEP"),
        (IN_M2, 'PROPERTY LEF58_CORNERSPACING "CORNERSPACING CONCAVECORNER WIDTH 0 SPACING 1 ;" ;', "CORNERSPACING"),
        (IN_M2, "DIRECTION DIAG45 ;", "DIRECTION"),
        (IN_M2, "ANTENNALENGTHFACTOR 2 ;", "ANTENNALENGTHFACTOR"),
        (IN_V1, "SPACING 0.1 LAYER m2 ;", "SPACING"),
        (IN_V1, "SPACINGTABLE ORTHOGONAL WITHIN 0.1 SPACING 0.2 ;", "SPACINGTABLE"),
        ("END vt", 'LAYER tm TYPE MASTERSLICE ; PROPERTY LEF58_TRIMMEDMETAL "TRIMMEDMETAL m2 ;" ; END tm', "TRIMMED"),
        (IN_BUF, "GLOW 1 ;", "GLOW"),
        (IN_BUF, "PROPERTY dont_touch 1 ;", "dont_touch"),
        (IN_BUF, 'PROPERTY LEF58_OBSSPACING "OBSSPACING FULLDRC ;" ;', "LEF58_OBSSPACING"),
        ("OBS LAYER vt ;", "LAYER m1 ; CIRCLE 0 0 1 ;", "CIRCLE"),
        (IN_Y, "TAPERRULE fat ;", "TAPERRULE"),
        (IN_Y, "ANTENNAMETALLENGTH 4 ;", "ANTENNAMETALLENGTH"),
        ("NONDEFAULTRULE fat", "TWISTED ;", "TWISTED"),
        ("SPACING 150", "WIREEXT 400", "extension"),
        ("+ MINCUTS v1 2", '+ PROPERTY LEF58_USEVIACUTCLASS "x"', "USEVIACUTCLASS"),
        ("( 650 700 0 )", "MASK 1", "MASK"),
        (ON_MID, "+ PATTERN BALANCED", "PATTERN"),
        (ON_MID, "+ XTALK 2", "XTALK"),
        (ON_MID, "+ SACRED", "SACRED"),
        (ON_B, "+ SACRED", "SACRED"),
        (ON_B, "+ MASKSHIFT 10", "MASKSHIFT"),
        (ON_OUT, "+ SACRED", "SACRED"),
        ("- g f0 c", "b + SACRED", "SACRED"),
        (SECTION, "SACRED 3 ;", "SACRED"),
        (SECTION, "SACRED 1 ; - mid ; END SACRED", "SACRED"),
        (SECTION, "CONSTRAINTS 1 ; - NET mid + RISEMAX 1 ; END CONSTRAINTS", "CONSTRAINTS"),
        ("NET note STRING ;", "DESIGN dont_touch INTEGER 1 ;", "dont_touch"),
    ],
)
def test_what_cannot_be_kept_holds_the_net_and_is_named(read, place, statement, named):
    design = read(place, statement).design
    assert named in design.nets[1].frozen
    assert named in told(design)


@pytest.mark.parametrize(
    ("edits", "reason"),
    [
        ((IN_Y, "MUSTJOIN A ;"), "MUSTJOIN"),
        (("PIN A DIRECTION INPUT ;", 'PROPERTY LEF58_MUSTJOINALLPORTS "MUSTJOINALLPORTS ;" ;'), "MUSTJOIN"),
        (("NETS 4 ;", "- MUSTJOIN ( b Y ) ;"), "MUSTJOIN"),
        ((ON_MID, "+ SHIELDNET VSS"), "shielded"),
        ((ON_VDD, "+ SHIELD mid m1 100 ( 700 1000 ) ( 4000 * )"), "shielded"),
        ((ON_MID, "+ FIXEDBUMP"), "bump"),
        ((ON_OUT, "+ USE ANALOG"), "analog"),
        ((SECTION, "SLOTS 1 ; - LAYER m1 RECT ( 900 680 ) ( 1200 720 ) ; END SLOTS"), "slots"),
        ((ON_MID, '+ PROPERTY note "x" DONT_TOUCH "true"'), "don't touch"),
        ((ON_B, "+ PROPERTY dontTouch 1"), "don't touch"),
        (("- g f0 c", "u/* + PROPERTY preserve 1"), "don't touch"),
        (("+ TYPE FENCE", "+ PROPERTY dont_touch 1", ON_B, "+ REGION pen"), "don't touch"),
        ((SECTION, "PINPROPERTIES 1 ; - b A + PROPERTY no_buffer 1 ; END PINPROPERTIES"), "don't touch"),
        ((SECTION, "PINPROPERTIES 1 ; - PIN out[1] + PROPERTY dont_touch 1 ; END PINPROPERTIES"), "don't touch"),
    ],
)
def test_protected_nets_give_their_reason(read, edits, reason):
    assert reason in next(net.frozen for net in read(*edits).design.nets if net.name == "mid")


@pytest.mark.parametrize(
    ("place", "statement"),
    [
        (TOP, "NAMESCASESENSITIVE ON ; USEMINSPACING OBS ON ; FIXEDMASK ; EDGERATETHRESHOLD1 0.1 ;"),
        (TOP, "CLEARANCEMEASURE EUCLIDEAN ; SPACING SAMENET v1 v1 0.05 ; SAMENET m1 v1 0 STACK ; END SPACING"),
        (IN_M2, "HEIGHT 1 ; DIAGWIDTH 0.2 ; MINIMUMDENSITY 20 ; SLOTWIDTH 1 ; PROPERTY routingPitch 0.2 ;"),
        (
            IN_BUF,
            "EEQ FILL ; SOURCE USER ; FOREIGN BUF ; PROPERTY dont_touch 0 ; DENSITY LAYER m1 ; RECT 0 0 1 1 5 ; END",
        ),
        (IN_BUF, "TIMING FROMPIN A ; TOPIN Y ; END TIMING"),
        (IN_Y, 'SHAPE FEEDTHRU ; NETEXPR "a b" ; CAPACITANCE 0.1 ; PORT CLASS CORE ; LAYER m1 EXCEPTPGNET ; END'),
        (ON_MID, '+ SOURCE TEST + WEIGHT 2 + PATTERN STEINER + ESTCAP 1 + PROPERTY dont_touch "false"'),
        (ON_B, "+ SOURCE USER + WEIGHT 2 + EEQMASTER BUF + MASKSHIFT 00 + PROPERTY size 1"),
        (ON_OUT, '+ NETEXPR "a b"'),
        (ON_VDD, "+ VOLTAGE 1800 + SOURCE USER"),
        (SECTION, "SCANCHAINS 1 ; - s + START PIN in + STOP PIN out[1] ; END SCANCHAINS GCELLGRID X 0 DO 2 STEP 9 ;"),
        (SECTION, "SLOTS 0 ; CONSTRAINTS 0 ; END CONSTRAINTS END STYLES ;"),
        (SECTION, "BLOCKAGES 1 ; - PLACEMENT + PARTIAL 50 RECT ( 0 0 ) ( 9 9 ) ; END BLOCKAGES"),
        (SECTION, "TRACKS X 0 DO 2 STEP 9 MASK 1 SAMEMASK LAYER m9 ;"),
        ("COMPONENTS 5 ;", ";"),
        ("PINS 2 ;", ";"),
        ("NETS 4 ;", ";"),
    ],
)
def test_harmless_statements_change_nothing(read, place, statement):
    def outcome(design):
        return design.nets, design.ports, design.placement_blockages, design.tech.macros["BUF"].pins, told(design)

    expected, file = outcome(read().design), read(place, statement)
    assert outcome(file.design) == expected and not file.design.nets[1].frozen
    assert "- far ( rep Y )" in write_def(file, split_mid(file.design))


UPPER = """LAYER v2 TYPE CUT ; END v2 LAYER m3 TYPE ROUTING ; WIDTH 0.1 ; PITCH 0.2 ; ODDRULE 1 ; END m3"""


def test_a_closed_layer_holds_only_the_nets_that_reach_it(read):
    design = read("END m2\n", UPPER).design
    assert not design.nets[1].frozen and "m3: ODDRULE" in design.tech.unenforced
    assert [level.layer for level in Stack(design, -1).levels] == [M1, M2]
    higher = ("END m2\n", UPPER, "( 7100 1800 ) drawn", "NEW m3 ( 0 0 ) ( 500 * )")
    assert "ODDRULE on m3" in read(*higher).design.nets[1].frozen
    assert not read(*higher, for_wiring=False).design.nets[1].frozen


def test_backside_layers_keep_their_metal_and_take_no_stub(read):
    backside = 'LAYER b1 TYPE ROUTING ; WIDTH 1 ; PROPERTY LEF58_BACKSIDE "BACKSIDE ;" ; ODDRULE ; END b1'
    design = read("END vt", backside, ON_VDD, "+ RECT b1 ( 0 0 ) ( 900 900 )").design
    assert [design.tech.layers[level.layer].name for level in Stack(design, -1).levels] == ["m1", "m2"]
    assert 0 in design.special_wiring[:, 2] and not design.nets[1].frozen


def test_stubs_take_no_via_that_is_off_limits(read):
    def names(design):
        return {design.tech.vias[choice.via].name for choice in Stack(design, -1).levels[0].vias}

    assert "V12" in names(read().design)
    assert "V12" not in names(read("VIA V12 DEFAULT", "TOPOFSTACKONLY").design)
    design = read("VIA V12 DEFAULT", "ODD 1 ;").design
    assert "V12" not in names(design) and "ODD" in told(design)


WIDE = (IN_M2, "SPACING 0.1 ; SPACING 0.5 RANGE 2 100 ;")


@pytest.mark.parametrize(
    ("edits", "point", "margin"),
    [
        (("OBS LAYER vt ;", "LAYER m2 SPACING 0.7 ; RECT 0.5 1.7 0.6 1.8 ;"), (650, 1750), 700),
        ((*WIDE, "OBS LAYER vt ;", "LAYER m2 DESIGNRULEWIDTH 3 ; RECT 0.5 1.7 0.6 1.8 ;"), (650, 1750), 500),
        (("+ DIRECTION INPUT + LAYER m2", "MASK 1 SPACING 450"), (100, 8950), 450),
        ((*WIDE, "+ DIRECTION INPUT + LAYER m2", "DESIGNRULEWIDTH 3000"), (100, 8950), 500),
        ((IN_M2, "FILLACTIVESPACING 0.8 ;"), (17100, 5100), 800),
        ((ON_VDD, "+ SPACING m2 350"), (3100, 3100), 350),
    ],
)
def test_the_router_sees_a_shapes_own_spacing(read, edits, point, margin):
    design = read(*edits).design
    index = ShapeIndex(design, s.Metal(design), 2000)
    found = index.original(point * 2, -2, [])
    assert set(found[found[:, s.LAYER] == M2, s.MARGIN].tolist()) == {margin}
    assert index.widest_margin >= margin


def test_styled_wires_are_fenced(read):
    style = "STYLES 1 ; - STYLE 1 ( 300 0 ) ( 0 300 ) ( -300 0 ) ( 0 -300 ) ; END STYLES"
    design = read(SECTION, style, "+ FIXED m1 ( 9000 700 ) ( 9900 * )", "NEW m2 STYLE 1 ( 9000 700 ) ( * 900 )").design
    assert ((M2, 8700, 400, 9300, 1200), -1) in design.routing_blockages and "STYLE" in told(design)


def test_rules_that_are_taken_more_strictly(read):
    rules = "SPACING 0.1 ; SPACING 0.15 NOTCHLENGTH 0.3 ; SPACINGTABLE INFLUENCE WIDTH 2 WITHIN 0.9 SPACING 0.4 ;"
    rules += 'MINSTEP 0.05 MAXEDGES 2 ; MINSTEP 0.07 MAXEDGES 1 ; PROPERTY LEF58_WIDTH "WIDTH 0.3 WRONGDIRECTION ;" ;'
    design = read(IN_M2, rules, TOP, "SPACING SAMENET v1 v1 0.13 ; END SPACING").design
    layer = design.tech.layers[M2]
    assert (layer.spacing, layer.spacing_steps) == (150, [SpacingStep(1999, -1, 900)])
    assert (layer.min_step, layer.min_step_max_edges, layer.width, layer.off_limits) == (70, 1, 120, "")
    assert design.tech.layers[V1].spacing == 130 and not Stack(design, -1).levels[1].wrong_way


def test_a_via_pattern_leaves_out_the_cuts_that_klayout_does(read, tmp_path):
    design = read("+ ROWCOL 2 3", "+ PATTERN 1_A_1_R16", "( PIN out[1] )", "+ NONDEFAULTRULE wide").design
    assert sum(shape[0] == V1 for shape in design.tech.vias[1].shapes) == 4
    assert_reads_as_klayout_does(tmp_path / "top.def", [tmp_path / "tech.lef", tmp_path / "cells.lef"])


def test_fillers_that_are_protected_or_own_a_blockage_stay(read):
    blockage = "- LAYER m2 + COMPONENT f1 RECT ( 0 0 ) ( 9 9 ) ;"
    assert read().design.instances.fixed[3:].tolist() == [False, False]
    assert read("- f0 FILL", "+ PROPERTY dont_touch 1", "BLOCKAGES 4 ;", blockage).design.instances.fixed[3:].all()


def test_rows_that_cannot_be_kept_are_not_used(read):
    design = read("SITE core CLASS CORE ;", "ROWPATTERN a N b FS ;").design
    assert not design.rows and "ROWPATTERN" in told(design)


def test_region_members(read):
    more = "- h u/r\\[%\\] f* + REGION lax ; - old b + REGION ( 0 0 ) ( 9 9 ) ;"
    regions = read("REGIONS 1 ;", "- lax ( 0 0 ) ( 5 5 ) ;", "GROUPS 1 ;", more, ON_B, "+ REGION pen").design.regions
    found = [(region.kind, region.members.tolist(), region.groups) for region in regions]
    assert found == [("", [0, 3, 4], ["h"]), ("FENCE", [1, 2, 3], ["g"]), ("", [1], ["old"])]


def test_edge_types(read):
    table = (
        'LIBRARY LEF58_CELLEDGESPACINGTABLE STRING "CELLEDGESPACINGTABLE EDGETYPE a b 0.4 EDGETYPE b DEFAULT 0.2 ;" ;'
    )
    types = 'PROPERTY LEF58_EDGETYPE "EDGETYPE LEFT a ; EDGETYPE RIGHT b ;" ;'
    tech = read("MACRO note STRING ;", table, IN_BUF, types).design.tech
    left, right = tech.macros["BUF"].edge_types
    assert [tech.edge_gap(right, other) for other in (left, right, frozenset())] == [400, 0, 200]


def test_a_block_is_a_filler_by_its_shape_and_pins(read):
    well = "PIN body PORT LAYER nwell ; RECT 0 1 0.2 2 ; END END body"
    sizes = {"ONE": "0.2 BY 2", "TALL": "0.2 BY 4", "LOGO": "0.4 BY 2"}
    blocks = "".join(f"MACRO {n} CLASS BLOCK ; SIZE {size} ; {SUPPLIES} {well} END {n} " for n, size in sizes.items())
    macros = read("END vt", "LAYER nwell TYPE MASTERSLICE ; END nwell", "END FILL\n", blocks).design.tech.macros
    assert [macros[name].is_filler for name in sizes] == [True, False, False]
    assert (macros["ONE"].pins["body"].use, macros["ONE"].site) == ("POWER", "core")


def test_a_diodes_pin_without_use_is_a_signal(read):
    diode = "MACRO D SIZE 0.2 BY 2 ; PIN I DIRECTION INPUT ;\n    PORT LAYER m1 ; RECT 0 1 0.1 1.1 ;\n    END\n  END I"
    assert read("END FILL\n", f"{diode} {SUPPLIES} END D").design.tech.macros["D"].pins["I"].use == "SIGNAL"


def test_later_definitions_add_antenna_data_or_are_named(read):
    more = "MACRO BUF PIN A ANTENNAGATEAREA 0.5 ; END A END BUF LAYER m2 ANTENNAAREARATIO 70 ; END m2"
    design = read("END FILL\n", more + " MACRO FILL SIZE 0.4 BY 2 ; END FILL").design
    assert design.tech.macros["BUF"].pins["A"].gate_area_um2 == 0.5
    assert design.tech.layers[M2].antenna.area_ratio == 70
    assert design.tech.macros["FILL"].width == 200 and "FILL differs" in told(design)


def test_shapes_on_undefined_layers_are_named(read):
    via = "VIA up LAYER m2 ; RECT 0 0 1 1 ; LAYER rdl ; RECT 0 0 1 1 ; END up"
    design = read("OBS LAYER vt ;", "LAYER lig ; RECT 0 0 1 1 ; LAYER M1 ; RECT 0 0 0.1 0.1 ;", "END V12", via).design
    assert "lig" in told(design) and "rdl" in told(design) and not design.nets[1].frozen
    assert (M1, 100, 0, 200, 100) in design.tech.macros["BUF"].obstructions


def test_a_pin_listed_twice_follows_its_net_in_both_places(read):
    file = read("PINS 2 ;", "- out[1] + NET mid + LAYER m1 ( 0 0 ) ( 9 9 ) + FIXED ( 0 0 ) N ;")
    assert len(file.design.ports["out[1]"].shapes) == 4
    assert write_def(file, split_mid(file.design)).count("+ NET far") == 2
    with pytest.raises(RepeaterFlowError, match="different nets"):
        read("PINS 2 ;", "- out[1] + NET in ;")


@pytest.mark.parametrize(
    ("foreign", "shift"), [("", (100, 0)), ("FOREIGN g ;", (100, 0)), ("FOREIGN g ( -0.3 2 ) N ;", (300, -2000))]
)
def test_foreign_offset(read, foreign, shift):
    assert read(IN_BUF, foreign).design.tech.macros["BUF"].gds_shift == shift


@pytest.mark.parametrize("technology", ["asap7", "gf180mcu", "ihp-sg13g2", "nangate45", "sky130hd"])
def test_nothing_of_an_open_technology_is_off_limits(technology):
    _, tech = layers_of(technology)
    macros = list(tech.macros.values())
    assert not any(part.off_limits for part in (*tech.layers, *tech.vias, *macros)) and not tech.warnings
    diodes = [macro for macro in macros if re.search("antenna|diode", macro.name, re.IGNORECASE)]
    assert not any(macro.is_physical_only for macro in diodes)
