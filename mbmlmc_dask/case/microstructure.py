"""The `[microstructure]` table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .keys import Table

type Loader = Callable[[str], bytes]  # the content of a file that the case names


@dataclass(frozen=True)
class Lattice:
    """Discs near the centres of the sites x sites cells of each block."""

    sites: int = 1
    count: tuple[int, int] = (0, 0)
    radius: float = 0.0
    radius_jitter: float = 0.0
    center_jitter: float = 0.0


@dataclass(frozen=True)
class Sampler:
    """A user's function from a NumPy generator to rows (x, y, radius) or (x, y, a, b, angle)."""

    draw: Callable[..., Any]


type Microstructure = Lattice | Sampler


def read_microstructure(
    table: Table, block_size: float, extent: tuple[float, float], load: Loader
) -> Microstructure:
    """`extent` is the width and height of the domain's bounding box."""
    kind = table.choice("kind", ["lattice", "sampler", "none"])
    if kind == "lattice":
        return _lattice(table, block_size)
    if kind == "sampler":
        if not callable(table.allow("kind", "draw").get("draw")):
            table.fail("draw", "expected a Python function; pass it as load_case(..., sampler=)")
        return Sampler(table.get("draw"))
    table.allow("kind")
    return Lattice()


def _lattice(table: Table, block_size: float) -> Lattice:
    table.allow("kind", "sites", "count", "radius", "radius_jitter", "center_jitter")
    sites = table.integer("sites", 1, least=1)
    low, high = table.interval("count")
    if not (low.is_integer() and high.is_integer() and 0 <= low <= high <= sites**2):
        table.fail("count", f"expected whole numbers from 0 to sites^2 = {sites**2}")
    radius = table.positive("radius")
    dr, dc = table.number("radius_jitter", 0, least=0), table.number("center_jitter", 0, least=0)
    if dr >= radius:
        table.fail("radius_jitter", f"must be smaller than the radius, {radius:g}")
    half = block_size / sites / 2
    if radius + dr + dc >= half:
        table.fail(
            "radius",
            f"inclusions can overlap or touch: radius + radius_jitter + center_jitter is "
            f"{radius + dr + dc:g}, and must be below half the distance between sites, {half:g}",
        )
    return Lattice(sites, (int(low), int(high)), radius, dr, dc)
