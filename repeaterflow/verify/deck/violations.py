"""A deck's report as shapes in the top cell, and which of them are new."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import klayout.db as db
import klayout.rdb as rdb

from repeaterflow.verify.layouts import Drawing
from repeaterflow.verify.outcome import Unfinished


@dataclass
class Violations:
    rule_count: int
    descriptions: dict[str, str] = field(default_factory=dict)
    shapes: dict[str, set[db.Polygon]] = field(default_factory=lambda: defaultdict(set))  # by rule
    placeless: Counter[tuple[str, str]] = field(default_factory=Counter)  # by rule and text

    def __len__(self) -> int:
        return sum(map(len, self.shapes.values())) + self.placeless.total()

    def touching(self, region: db.Region) -> "Violations":
        found = Violations(self.rule_count, self.descriptions, placeless=self.placeless)
        for rule, polygons in self.shapes.items():
            found.shapes[rule] = set(_unmerged(polygons).interacting(region).each())
        return found

    def without_those_in(self, box: db.Box) -> "Violations":
        found = Violations(self.rule_count, self.descriptions, placeless=self.placeless)
        for rule, polygons in self.shapes.items():
            found.shapes[rule] = {polygon for polygon in polygons if not polygon.bbox().inside(box)}
        return found

    def not_in(self, old: "Violations") -> "Violations":
        """A violation is old where the same rule marked all of its place before: an edit may have shortened it."""
        found = Violations(self.rule_count, self.descriptions, placeless=self.placeless - old.placeless)
        for rule, polygons in self.shapes.items():
            old_polygons = old.shapes.get(rule, set())
            found.shapes[rule] = set(
                _unmerged(polygons - old_polygons).not_inside(db.Region(list(old_polygons))).each()
            )
        return found


def read_violations(report: Path, drawing: Drawing) -> Violations:
    database = rdb.ReportDatabase("")
    try:
        database.load(str(report))
    except RuntimeError as error:
        raise Unfinished(f"the deck's report cannot be read ({error})") from None
    found = Violations(sum(1 for _ in database.each_category()))
    places: dict[int, list[db.ICplxTrans]] = {}
    for item in database.each_item():
        category = database.category_by_id(item.category_id())
        rule = category.name() if category.parent() is None else category.path()
        found.descriptions[rule] = " ".join(category.description.split())
        if item.cell_id() not in places:
            places[item.cell_id()] = _places_of(database.cell_by_id(item.cell_id()).name(), drawing)
        polygons = [_polygon_of(value, drawing.layout.dbu) for value in item.each_value()]
        shapes = [polygon for polygon in polygons if polygon is not None]
        if not shapes or not places[item.cell_id()]:
            found.placeless[rule, " ".join(str(value) for value in item.each_value())] += 1
        found.shapes[rule].update(shape.transformed(place) for shape in shapes for place in places[item.cell_id()])
    return found


def _unmerged(polygons: set[db.Polygon]) -> db.Region:
    region = db.Region(list(polygons))
    region.merged_semantics = False
    return region


def _places_of(cell_name: str, drawing: Drawing) -> list[db.ICplxTrans]:
    """A hierarchical run reports a violation once, in the coordinates of the cell that holds it."""
    cell = drawing.layout.cell(cell_name) or drawing.layout.cell(cell_name.partition("$VAR")[0])
    if cell is None:
        return []
    if cell.cell_index() == drawing.top.cell_index():
        return [db.ICplxTrans()]
    instances = drawing.top.begin_instances_rec()
    instances.targets = [cell.cell_index()]
    return [each.trans() * each.inst_trans() for each in instances.each()]


def _polygon_of(value: rdb.RdbItemValue, unit_um: float) -> db.Polygon | None:
    """With some area, so that an edge or a point can be compared like the rest."""
    if value.is_polygon():
        polygon = value.polygon().to_itype(unit_um)
    elif value.is_edge_pair():
        polygon = value.edge_pair().to_itype(unit_um).normalized().polygon(1)
    elif value.is_path():
        polygon = value.path().polygon().to_itype(unit_um)
    elif value.is_box():
        polygon = db.Polygon(value.box().to_itype(unit_um).enlarged(1, 1))
    elif value.is_edge():
        polygon = db.Polygon(value.edge().bbox().to_itype(unit_um).enlarged(1, 1))
    else:
        return None
    if polygon.is_empty() and value.is_edge_pair():
        return db.Polygon(value.edge_pair().bbox().to_itype(unit_um).enlarged(1, 1))
    return polygon if polygon.area() else db.Polygon(polygon.bbox().enlarged(1, 1))
