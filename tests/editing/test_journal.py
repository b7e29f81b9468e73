"""Edits on top of each other, taken back in any order, judged by KLayout and the final check."""

import pickle
import random

import pytest
from congested import ROWS, Block, def_text, lef_text
from test_wiring import assert_sound

from repeaterflow.editing.draft import Refusal
from repeaterflow.editing.patch import Transaction
from repeaterflow.model.change import Changes


def random_edit(block, rng, row):
    route, places = block.route(row)
    return block.edit(row, route, rng.sample(places, 1))


def assert_as_it_was(block):
    assert not block.journal and block.journal.area_um2 == 0 and block.changes() == Changes()
    assert (block.layout.sites.state == block.layout.sites.initial).all()
    assert not block.layout.obstacles.index.added_near(block.design.die)


@pytest.mark.parametrize("seed", range(4))
def test_random_edits_are_clean_and_leave_no_trace(tmp_path, seed):
    block, rng = Block(tmp_path, lef_text("AREA 0.04 ;"), def_text(seed, 300)), random.Random(seed)
    depth = 0
    for step in range(1, 31):
        if block.builts and rng.random() < 0.25:
            block.journal.undo(rng.choice(block.builts))
        else:
            block.journal.apply(random_edit(block, rng, row) for row in rng.sample(range(ROWS), 2))
        depth = max([depth, *map(len, block.layout.history.values())])
        if step % 10 == 0:
            assert block.faults() == []
            assert_sound(block)
    assert depth > 1
    while block.builts:
        block.journal.undo(rng.choice(block.builts))
    assert_as_it_was(block)


def test_what_rests_on_a_transaction_goes_and_comes_with_it(tmp_path):
    block = Block(tmp_path, lef_text(), def_text(0, 0))
    first, apart, second = block.build_at(3, 6000), block.build_at(6, 6000), block.build_at(3, 16_000)
    version = block.journal.version
    assert block.journal.undo(first) == [first, second] and block.builts == [apart]
    first, second = pickle.loads(pickle.dumps([first, second]))
    assert not block.journal.redo(second)
    assert block.journal.redo(first) and block.journal.redo(second) and block.journal.version == version
    assert_sound(block)


def test_one_refused_edit_refuses_the_whole_set(tmp_path):
    block = Block(tmp_path, lef_text(), def_text(0, 0))
    (route, places), (other, _) = block.route(3), block.route(5)
    good, bad = block.edit(3, route, places[2:3]), block.edit(5, other, [0])
    assert isinstance(block.journal.apply([good, bad]), Refusal)
    assert_as_it_was(block)
    assert isinstance(block.journal.apply([good]), Transaction)
