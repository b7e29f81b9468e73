"""Seats from which no stub finds a way are learnt, and the index of shapes may be dropped and built again."""

import numpy as np
from congested import Block, def_text, lef_text

from repeaterflow.editing.patch import Transaction
from repeaterflow.routing.obstacles import NO_NET


def first_seat(block):
    built = block.build_at(3, 4000)
    block.journal.undo(built)
    (cell,) = built.cells.values()
    return cell.seat


def test_a_seat_is_dead_only_once_enough_traps_are_learnt(tmp_path):
    block = Block(tmp_path, lef_text(), def_text(0, 0))
    dead_seats = block.layout.router.dead_seats
    seat = first_seat(block)
    for net, orient in [(1, 0), (1, 4), (2, 0), (2, 0)]:
        dead_seats.note(seat, net, orient)
    dead_seats.learn(dead_seats.take_news())
    dead_seats.note(seat, 2, 4)
    assert first_seat(block) == seat
    dead_seats.learn(dead_seats.take_news())
    assert first_seat(block) != seat


def test_a_plan_does_not_count_on_a_dead_seat(tmp_path):
    block = Block(tmp_path, lef_text(), def_text(0, 0))
    sites = block.layout.sites
    seat = first_seat(block)
    x1, y1, x2, _ = seat.box
    sites.open_seats[x2 - x1] = np.array([(seat.first, seat.sites, *seat.box)])
    query = np.array([x1]), np.array([y1]), np.array([x2 - x1])
    assert sites.distances(*query).item() == 0
    sites.mark_dead(seat.first, x2 - x1)
    assert sites.distances(*query).item() == np.inf
    assert seat.first not in [each.first for each in sites.few_seats(x2 - x1, 10_000)]


def test_released_obstacles_come_back_with_the_edits(tmp_path):
    block = Block(tmp_path, lef_text(), def_text(0, 100), may_change=True)
    obstacles = block.layout.obstacles
    assert isinstance(block.build_at(3, 4000), Transaction)
    before = obstacles.around(block.design.die, NO_NET, [], [])
    obstacles.release_memory()
    assert (obstacles.around(block.design.die, NO_NET, [], []) == before).all()
