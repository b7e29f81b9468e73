"""The islands that have been opened so far, how much of each is spoken for, and the design with all of them."""

from dataclasses import replace

import numpy as np

from repeaterflow.editing.islands import supply_wiring
from repeaterflow.islands.siting import Siting, Supply, rail_shape
from repeaterflow.model import design as d
from repeaterflow.model.design import Design, Floats, Ints
from repeaterflow.model.island import Island
from repeaterflow.placement.site_kernels import REACH_ROWS

X1, Y1, X2, Y2, FREE, ISLAND = range(6)  # a bay's columns
# Stubs need tracks, and the goal may seat the cells in another order, so a bay is not promised to its last site.
ROWS_PER_REPEATER = 1.5
TILE_ROWS = 4


class Offer:
    def __init__(self, siting: Siting) -> None:
        self.siting, self.height = siting, siting.height
        self._islands: list[Island] = []
        self._used: set[int] = set()
        self._bays: dict[Supply, Ints] = {}
        self._no_room: dict[tuple[Supply, int, int], str] = {}  # by tile: why no island fits near it

    @property
    def islands(self) -> list[Island]:
        """Those that some net has a use for."""
        return sorted((self._islands[at] for at in self._used), key=lambda island: island.bays[0][1::-1])

    def distances(self, x: Ints, y: Ints, widths: Ints, supply: Supply) -> Floats:
        """From each point to the nearest bay with room for each width; inf where none is near."""
        bays, ways = self._near(x, y, supply)
        fits = self._bays_of(supply)[bays, FREE, None] >= widths
        return np.where(fits, ways[:, :, None], np.inf).min(axis=1, initial=np.inf)

    def promise(self, x: int, y: int, width: int, supply: Supply) -> None:
        bays, ways = self._near(np.array([x]), np.array([y]), supply)
        table = self._bays_of(supply)
        ways = np.where(table[bays, FREE] >= width, ways[0], np.inf)
        if np.isfinite(ways).any():
            bay = table[bays[np.argmin(ways)]]
            bay[FREE] -= max(width, int(ROWS_PER_REPEATER * self.height))
            self._used.add(int(bay[ISLAND]))

    def obstacle(self, x: int, y: int, supply: Supply) -> str:
        """Why no further island fits near the point, if that is known."""
        return self._no_room.get(self._tile(x, y, supply), "")

    def look(self, x: int, y: int, width: int, supply: Supply) -> Island | None:
        found = self.obstacle(x, y, supply) or self.siting.island_near(x, y, supply, width)
        if isinstance(found, str):
            self._no_room[self._tile(x, y, supply)] = found
            return None
        return found

    def open(self, island: Island, supply: Supply) -> None:
        bays = []
        for x1, y1, x2, y2 in island.bays:
            seats, width = list(self.siting.open_seats(island.row, (x1, x2))), self.siting.sample_width
            if len(seats) < (x2 - x1) // width:
                x1, x2 = (seats[0][0], seats[-1][2]) if seats else (x1, x1)
            bays.append((x1, y1, x2, y2, min(x2 - x1, (len(seats) + 1) * width - 1), len(self._islands)))
        self._bays[supply] = np.vstack([self._bays_of(supply), np.array(bays, np.int32)])
        self._islands.append(self.siting.claim(island))

    def ground(self) -> Design:
        """The design as if every island were built at its greatest length."""
        design, islands = self.siting.design, self.islands
        feeds = [(feed, self.siting.body(island)[::2]) for island in islands for feed in island.feeds]
        wiring = [design.special_wiring]
        for net, rows in supply_wiring(design.tech, feeds).items():
            rows[:, d.NET] = design.special_names.index(net)
            wiring.append(rows)
        return replace(
            design,
            rows=design.rows + [island.row for island in islands if island.is_new_row],
            special_wiring=np.vstack(wiring),
            island_bays=[bay for island in islands for bay in island.bays],
            island_rails=[rail_shape(feed, span)[1:] for feed, span in feeds],
        )

    def _bays_of(self, supply: Supply) -> Ints:
        return self._bays.get(supply, np.empty((0, ISLAND + 1), np.int32))

    def _near(self, x: Ints, y: Ints, supply: Supply) -> tuple[Ints, Floats]:
        """The bays within reach of some point, and by point and bay the distance."""
        table, reach = self._bays_of(supply), REACH_ROWS * self.height
        low, high = (x.min() - reach, y.min() - reach), (x.max() + reach, y.max() + reach)
        bays = np.flatnonzero(((table[:, X2:FREE] >= low) & (table[:, :X2] <= high)).all(axis=1))
        points = np.stack([x, y], axis=1)[:, None]
        ways = np.maximum(np.maximum(table[bays, :X2] - points, points - table[bays, X2:FREE]), 0).sum(axis=2)
        near = (ways <= reach).any(axis=0)
        return bays[near].astype(np.int32), np.where(ways <= reach, ways, np.inf)[:, near]

    def _tile(self, x: int, y: int, supply: Supply) -> tuple[Supply, int, int]:
        return supply, x // (TILE_ROWS * self.height), y // (TILE_ROWS * self.height)
