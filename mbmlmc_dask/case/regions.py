"""Parts of the domain and of its boundary, where loads act and QoIs are taken."""

from dataclasses import dataclass

import numpy as np

from .keys import Table

type Interval = tuple[float, float]
ANYWHERE: Interval = (-np.inf, np.inf)


@dataclass(frozen=True)
class Box:
    x: Interval = ANYWHERE
    y: Interval = ANYWHERE
    z: Interval = ANYWHERE


@dataclass(frozen=True)
class Disc:
    """Weight 1 within the radius, falling as cos^2 to 0 over the taper. A cylinder in 3D."""

    center: tuple[float, ...]
    radius: float
    taper: float = 0.0
    z: Interval = ANYWHERE


@dataclass(frozen=True)
class Point:
    at: tuple[float, ...]


@dataclass(frozen=True)
class Selector:
    """The points of the boundary at which all of these conditions hold."""

    x: Interval = ANYWHERE
    y: Interval = ANYWHERE
    z: Interval = ANYWHERE
    circle: tuple[float, ...] | None = None

    def holds(self, points: np.ndarray, slack: float) -> np.ndarray:
        """Whether the conditions in the plane hold at `points` (..., 2)."""
        ok = within(points[..., 0], self.x, slack) & within(points[..., 1], self.y, slack)
        if self.circle:
            distance = np.linalg.norm(points - self.circle[:2], axis=-1)
            ok &= abs(distance - self.circle[2]) <= slack
        return ok

    def faces(self, thickness: float | None) -> list[float]:
        """The z of those flat faces of an extruded body of which it selects an area."""
        if thickness is None or self.circle or self.x[0] == self.x[1] or self.y[0] == self.y[1]:
            return []
        return [z for z in (0.0, thickness) if within(np.array(z), self.z, 1e-6 * thickness)]


type Region = Box | Disc | Point | Selector


def within(values: np.ndarray, interval: Interval, slack: float) -> np.ndarray:
    return (values >= interval[0] - slack) & (values <= interval[1] + slack)


def overlap(interval: Interval, low: float, high: float) -> float:
    return max(0.0, min(interval[1], high) - max(interval[0], low))


def read_box(table: Table, dim: int) -> Box:
    table.allow(*"xyz"[:dim])
    ranges = {axis: table.interval(axis) for axis in table.data}
    for axis, (low, high) in ranges.items():
        if low == high:
            table.fail(axis, "a box needs a range [low, high]; for a point use `at`")
    return Box(**ranges)


def read_volume(table: Table, dim: int) -> Box | Disc:
    if not {"center", "radius", "taper"} & set(table.data):
        return read_box(table, dim)
    table.allow("center", "radius", "taper", *"xyz"[2:dim])
    z = table.interval("z") if "z" in table else ANYWHERE
    disc = Disc(
        table.vector("center", 2), table.number("radius", least=0), table.number("taper", 0, 0), z
    )
    if disc.radius + disc.taper == 0:
        table.fail("radius", "must be positive; for a point use `at`")
    return disc


def read_selector(table: Table, dim: int) -> Selector:
    table.allow(*"xyz"[:dim], "circle")
    x, y, z = (table.interval(axis) if axis in table else ANYWHERE for axis in "xyz")
    return Selector(x, y, z, table.vector("circle", 3) if "circle" in table else None)
