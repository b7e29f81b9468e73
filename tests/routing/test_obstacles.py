"""The index of shapes may be dropped and built again."""

from congested import Block, def_text, lef_text

from repeaterflow.editing.patch import Transaction
from repeaterflow.routing.obstacles import NO_NET


def test_released_obstacles_come_back_with_the_edits(tmp_path):
    block = Block(tmp_path, lef_text(), def_text(0, 100), may_change=True)
    obstacles = block.layout.obstacles
    assert isinstance(block.build_at(3, 4000), Transaction)
    before = obstacles.around(block.design.die, NO_NET, [], [])
    obstacles.release_memory()
    assert (obstacles.around(block.design.die, NO_NET, [], []) == before).all()
