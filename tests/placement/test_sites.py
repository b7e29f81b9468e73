"""Free sites, seating and refilling, against brute force."""

import random
import re
from collections import Counter

import numpy as np
import pytest
from congested import HEIGHT, PITCH, ROWS, SITES, Block, cells_of, def_text, lef_text, macro

from repeaterflow.editing.draft import Refusal
from repeaterflow.editing.patch import Transaction
from repeaterflow.model.design import FN, FS, N, S
from repeaterflow.model.route import PlannedRepeater

CAP = macro("CAP", 1, "ENDCAP PRE")


def crowded(seed, share=0.7):
    """Fillers at random become gates, fixed fillers or end caps; and a blockage lies across some."""
    rng = random.Random(seed)
    blockage = "BLOCKAGES 1 ;\n- PLACEMENT RECT ( 9050 1000 ) ( 12050 5000 ) ;\nEND BLOCKAGES"
    kinds = ("GATE + PLACED", "GATE + PLACED", "FILL4 + FIXED", "CAP + PLACED")
    text = def_text(seed, 0, sections=blockage)
    return re.sub(r"FILL4 \+ PLACED", lambda old: rng.choice(kinds) if rng.random() < share else old[0], text)


def covered(macros, cells):
    return Counter((y // HEIGHT, x // PITCH + i) for name, x, y in cells for i in range(macros[name].width // PITCH))


def old_cells(design, chosen):
    cells = design.instances
    return [(cells.masters[cells.master[i]].name, int(cells.x[i]), int(cells.y[i])) for i in chosen]


def free_sites(design):
    cells = design.instances
    blocked = {(row, site) for row in range(4) for site in range(45, 61)}
    for i, cell in enumerate(old_cells(design, range(len(cells.names)))):
        own = set(covered(design.tech.macros, [cell]))
        if cell[0] != "FILL4" or cells.fixed[i] or own & blocked:
            blocked |= own
    return {(row, site) for row in range(ROWS) for site in range(SITES)} - blocked


@pytest.mark.parametrize("screened", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_distances_equal_brute_force(tmp_path, seed, screened):
    block, rng = Block(tmp_path, lef_text(more=CAP), crowded(seed, 0.85), wire=False), random.Random(seed)
    if screened:
        block.layout.screen_seats([PlannedRepeater(0, "BUF", "A", "Y")])
    free, counts = free_sites(block.design), (1, 4, 9, 30)
    x, y = np.array([(rng.randrange(-9000, 40_000), rng.randrange(-9000, 30_000)) for _ in range(60)], np.int32).T
    found = block.layout.sites.distances(x, y, np.array(counts, np.int32) * PITCH)
    for k, count in enumerate(counts):
        seats = [
            (site * PITCH, row * HEIGHT) for row, site in free if all((row, site + i) in free for i in range(count))
        ]
        reach = (18 if screened and count == 4 else 8) * HEIGHT
        for i in range(len(x)):
            each = (max(a - x[i], x[i] - a - count * PITCH, 0) + max(b - y[i], y[i] - b - HEIGHT, 0) for a, b in seats)
            nearest = min(each, default=np.inf)
            assert found[i, k] == (nearest if nearest <= reach else np.inf)


@pytest.mark.parametrize("fillers", [(1, 4), (2, 3, 4), (2, 4), (4,)])
@pytest.mark.parametrize("seed", range(3))
def test_repeaters_take_free_sites_and_leave_no_hole(tmp_path, seed, fillers):
    block = Block(tmp_path, lef_text(fillers=fillers, more=CAP), crowded(seed, 0.4), wire=False).build_randomly(seed)
    for built in block.builts[::3]:
        block.journal.undo(built)
    changes, macros = block.changes(), block.design.tech.macros
    new = changes.repeaters + changes.added_fillers
    now = covered(macros, [(cell.master, cell.x, cell.y) for cell in new])
    assert len(changes.repeaters) >= 16 and set(now.values()) == {1} and set(now) <= free_sites(block.design)
    assert set(covered(macros, old_cells(block.design, changes.removed_fillers))) <= set(now)
    kept = set(range(len(block.design.instances.names))) - set(changes.removed_fillers)
    assert not set(now) & set(covered(macros, old_cells(block.design, kept)))
    assert all(cell.orient in ((FS, S) if cell.y // HEIGHT % 2 else (N, FN)) for cell in new)
    cells = block.design.instances
    assert all(cells.y[cells.index[cell.neighbour]] == cell.y for cell in changes.added_fillers)


def test_a_decap_comes_back_only_where_its_metal_is_clear(tmp_path):
    decap = macro("DECAP", 2, "CORE SPACER", "OBS LAYER M1 ; RECT 0.1 0.4 0.3 1.2 ; END\n")
    used = {}
    for crossed in (False, True):
        fills = "".join(f"- LAYER M1 RECT ( {x} 1250 ) ( {x + 100} 1300 ) ;\n" for x in range(0, 24_000, 100))
        text = def_text(0, 0, sections=f"FILLS 240 ;\n{fills}END FILLS" * crossed)
        text = text.replace("f7_0 FILL4", "f7_0 DECAP")
        block = Block(tmp_path / str(crossed), lef_text(more=decap), text, wire=False)
        sites = block.layout.sites
        seat = sites.seat(0, int(sites.rows[0, 3]) + 10, 800)
        sites.take(seat)
        _, added = block.layout.fillers.refill([seat], lambda: "f", block.layout.obstacles.clears)
        used[crossed] = [cell.master for cell in added]
    assert used == {False: ["DECAP"] * 2, True: ["FILL1"] * 4}


def test_a_full_design_has_no_seat_and_undo_frees_one(tmp_path):
    text = def_text(0, 0).replace("FILL4", "GATE").replace("f3_20 GATE", "f3_20 FILL4")
    block = Block(tmp_path, lef_text(), text, wire=False)
    first = block.build_at(3, 4000)
    assert isinstance(first, Transaction) and (cells_of(first)[0].x, cells_of(first)[0].y) == (4000, 3 * HEIGHT)
    assert isinstance(block.build_at(4, 4000), Refusal)
    block.journal.undo(first)
    assert isinstance(block.build_at(4, 4000), Transaction) and not block.journal.redo(first)


def test_only_cells_like_the_designs_own_can_be_seated(tmp_path):
    others = "LAYER LVT TYPE IMPLANT ; END LVT\n" + macro("FAST", 4, inside="OBS LAYER LVT ; RECT 0 0 0.8 1.6 ; END\n")
    others += macro("TALL", 4).replace("BY 1.6", "BY 3.2") + macro("OTHER_SUPPLY", 4).replace("VDD", "VCC")
    layout = Block(tmp_path, lef_text(more=others), def_text(0, 0)).layout
    assert [
        name for name in ("BUF", "FAST", "TALL", "OTHER_SUPPLY") if layout.can_seat(layout.design.tech.macros[name])
    ] == ["BUF"]
