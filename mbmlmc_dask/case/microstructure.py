"""The `[microstructure]` table."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import limits
from .distributions import Distribution, read_distribution
from .images import read_phases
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


@dataclass(frozen=True)
class Packing:
    """Ellipses that keep a gap. `radius` is that of the disc of equal area; angles are degrees."""

    fraction: float
    radius: Distribution
    aspect: Distribution
    angle: Distribution
    gap: float


@dataclass(frozen=True, eq=False)
class Image:
    """Random windows of `phases[i, j]`, which is true in inclusions; i runs along x, j along y."""

    pixel: float
    phases: np.ndarray


@dataclass(frozen=True)
class RandomField:
    """Inclusions are where a Gaussian field with covariance exp(-(d / correlation)^2) is high."""

    pixel: float
    fraction: float
    correlation: tuple[float, ...]


type Microstructure = Lattice | Packing | Image | RandomField | Sampler


def window(extent: tuple[float, float], pixel: float) -> tuple[int, int]:
    """Pixels along x and y that cover the domain."""
    return math.ceil(extent[0] / pixel - 1e-4), math.ceil(extent[1] / pixel - 1e-4)


def read_microstructure(
    table: Table, block_size: float, extent: tuple[float, float], load: Loader, accepted: bool
) -> Microstructure:
    """`extent` is the width and height of the domain's bounding box; see `read_phases`."""
    kind = table.choice("kind", ["lattice", "packing", "image", "random_field", "sampler", "none"])
    if kind == "lattice":
        return _lattice(table, block_size)
    if kind == "packing":
        return _packing(table, extent)
    if kind == "image":
        return _image(table, block_size, extent, load, accepted)
    if kind == "random_field":
        return _random_field(table, block_size, extent)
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


def _fraction(table: Table) -> float:
    if (fraction := table.positive("fraction")) >= 1:
        table.fail("fraction", f"must be below 1, not {fraction:g}; write 30% as 0.3")
    return fraction


def _packing(table: Table, extent: tuple[float, float]) -> Packing:
    table.allow("kind", "fraction", "radius", "aspect", "angle", "gap")
    packing = Packing(
        _fraction(table),
        read_distribution(table, "radius", None),
        read_distribution(table, "aspect", Distribution("uniform", 1, 1)),
        read_distribution(table, "angle", Distribution("uniform", 0, 180)),
        table.number("gap", 0, least=0),
    )
    if packing.radius.low < 1 / limits.MAGNITUDE:
        table.fail("radius", "must be positive; give a normal distribution a `low`")
    if packing.aspect.low < 1:
        table.fail("aspect", "is the long axis over the short one, so it is at least 1")
    longest = 2 * packing.radius.high * math.sqrt(packing.aspect.high) + packing.gap
    if longest > min(extent) / 2:
        table.fail(
            "radius", f"an inclusion and its gap can be {longest:g} long, over half the domain"
        )
    count = packing.fraction * extent[0] * extent[1] / packing.radius.mean_square / math.pi
    if count > limits.INCLUSIONS:
        table.fail(
            "radius", f"this gives {count:.2g} inclusions; the limit is {limits.INCLUSIONS:,}"
        )
    return packing


def _pixel(table: Table, block_size: float, extent: tuple[float, float]) -> float:
    pixel = table.positive("pixel")
    if (count := math.prod(window(extent, pixel))) > limits.PIXELS:
        table.fail("pixel", f"the domain takes {count:.2g} pixels; the limit is {limits.PIXELS:,}")
    ratio = block_size / pixel
    if ratio < 0.5 or abs(ratio - round(ratio)) > 1e-4:
        table.fail("pixel", f"blocks.size must be a whole number of pixels, not {ratio:g}")
    return block_size / round(ratio)


def _image(
    table: Table, block_size: float, extent: tuple[float, float], load: Loader, accepted: bool
) -> Image:
    table.allow("kind", "file", "pixel", "inclusion", "threshold")
    image = Image(
        _pixel(table, block_size, extent), read_phases(table, load(table.text("file")), accepted)
    )
    need, have = window(extent, image.pixel), image.phases.shape
    if need[0] > have[0] or need[1] > have[1]:
        cause = f"the image is {have[0]} x {have[1]} pixels; the domain needs {need[0]} x {need[1]}"
        table.fail("file", cause)
    return image


def _random_field(table: Table, block_size: float, extent: tuple[float, float]) -> RandomField:
    table.allow("kind", "fraction", "correlation", "pixel")
    if isinstance(table.get("correlation"), list | tuple):
        correlation = table.vector("correlation", 2)
    else:
        correlation = (table.number("correlation"),) * 2
    if min(correlation) < 1 / limits.MAGNITUDE:
        table.fail("correlation", "must be positive")
    return RandomField(_pixel(table, block_size, extent), _fraction(table), correlation)
