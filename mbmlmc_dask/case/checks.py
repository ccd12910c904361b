"""Refusals that need the geometry of the whole case."""

import math

import numpy as np
import shapely

from ..errors import InputError
from . import limits
from .keys import Table
from .model import Case, QoI
from .outline import edges, from_cells, outline
from .regions import Box, Disc, Point, Selector, overlap, within
from .size import check_size


def check_case(case: Case, root: Table) -> None:
    _check_scales(case, root)
    shape = outline(case)
    if shape.is_empty:
        root.fail("domain", "the holes leave nothing of the rectangles")
    if not isinstance(shape, shapely.Polygon):
        root.fail("domain", "the domain falls into separate pieces; it must be one body")
    try:
        check_size(case)
    except InputError as error:
        root.fail("mesh.fine", str(error))
    shape = shapely.transform(shape, lambda points: from_cells(case, points))
    for i, boundary in enumerate(case.boundaries, 1):
        loaded = any(boundary.load) or boundary.pressure or boundary.transfer
        if not len(_selected(case, shape, boundary.on)):
            root.fail(f"boundary[{i}].on", "the selector matches no part of the boundary")
        if loaded and not _has_area(case, shape, boundary.on):
            root.fail(f"boundary[{i}].on", "the selector matches no area for the load to act on")
    for i, qoi in enumerate(case.qois, 1):
        if cause := _qoi_fault(case, shape, qoi):
            root.fail(f"qoi[{i}]", f"'{qoi.name}' {cause}")
    if cause := freedom(case):
        root.fail("boundary", cause)


def _check_scales(case: Case, root: Table) -> None:
    x0, y0, x1, y1 = case.domain.bounds
    count = math.ceil((x1 - x0) / case.blocks.size) * math.ceil((y1 - y0) / case.blocks.size)
    if count > limits.BLOCKS:
        root.fail("blocks.size", f"this gives {count:.3g} blocks; the limit is {limits.BLOCKS:,}")
    if count * case.sites**2 > limits.INCLUSIONS:
        cause = f"this gives {count * case.sites**2:.3g} sites; the limit is {limits.INCLUSIONS:,}"
        root.fail("microstructure.sites", cause)
    smallest = 1e-4 * case.pitch
    if any(min(c - a, d - b) < smallest for a, b, c, d in case.domain.rectangles):
        root.fail("domain.rectangles", f"a side is below {smallest:g}, too small for these blocks")
    if max(map(abs, case.domain.bounds)) > 1e9 * case.pitch:
        root.fail("domain.rectangles", "the domain is too far from the origin for its size")
    for i, (x, y, r) in enumerate(case.domain.holes, 1):
        if not smallest < r < 1e6 * case.pitch:
            root.fail(f"domain.holes[{i}]", "the radius is out of all proportion to the blocks")
        if shapely.box(x0, y0, x1, y1).distance(shapely.Point(x, y)) >= r:
            root.fail(f"domain.holes[{i}]", "the hole lies outside the domain")


def _clipped(shape: shapely.Polygon, region: Box | Selector) -> shapely.Geometry:
    x0, y0, x1, y1 = shape.bounds
    (a, c), (b, d) = np.clip(region.x, x0, x1), np.clip(region.y, y0, y1)
    return shape.intersection(shapely.box(a, b, c, d)) if a < c and b < d else shapely.Polygon()


def _meets_thickness(case: Case, z: tuple[float, float]) -> bool:
    return case.domain.thickness is None or overlap(z, 0, case.domain.thickness) > 0


def _selected(case: Case, shape: shapely.Polygon, on: Selector) -> np.ndarray:
    """Points (n, 3) that span what a selector matches."""
    corners = edges(shape)[:, 0]
    corners = corners[on.holds(corners, case.slack)]
    top = case.domain.thickness or 0.0
    heights = [z for z in np.clip(on.z, 0, top) if within(z, on.z, 1e-6 * top)]
    points = [(x, y, z) for x, y in corners for z in heights]
    for z in on.faces(case.domain.thickness):
        points += [(x, y, z) for x, y in shapely.get_coordinates(_clipped(shape, on))]
    return np.array(points).reshape(-1, 3)


def _has_area(case: Case, shape: shapely.Polygon, on: Selector) -> bool:
    if on.faces(case.domain.thickness) and _clipped(shape, on).area > 0:
        return True
    return _meets_thickness(case, on.z) and bool(on.holds(edges(shape), case.slack).all(1).any())


def _qoi_fault(case: Case, shape: shapely.Polygon, qoi: QoI) -> str | None:
    region = qoi.region
    if isinstance(region, Selector):
        return None if _has_area(case, shape, region) else "is `on` no part of the boundary"
    if isinstance(region, Point):
        top = case.domain.thickness or 0.0
        inside = shape.distance(shapely.Point(region.at[:2])) <= case.slack
        inside &= all(-1e-6 * top <= z <= (1 + 1e-6) * top for z in region.at[2:])
    elif isinstance(region, Disc):
        reach = region.radius + region.taper - shape.distance(shapely.Point(region.center))
        inside = reach > case.slack and _meets_thickness(case, region.z)
    else:
        part = _clipped(shape, region)
        inside = part.area > case.slack * part.length and _meets_thickness(case, region.z)
    return None if inside else "lies outside the domain"


def freedom(case: Case) -> str | None:
    """Why the solution is not unique, if it is not."""
    if case.physics.kind == "heat":
        if any(b.value[0] is not None or b.transfer for b in case.boundaries):
            return None
        return "nothing fixes the temperature: give `value` or `convection` somewhere"
    shape = shapely.transform(outline(case), lambda points: from_cells(case, points))
    x0, y0, x1, y1 = shape.bounds
    rows = []
    for axis in range(case.dim):
        held = [_selected(case, shape, b.on) for b in case.boundaries if b.value[axis] is not None]
        if not sum(map(len, held)):
            return f"the body is free to move along {'xyz'[axis]}: give a `value` that holds it"
        points = (np.concatenate(held) - (x0, y0, 0)) / max(x1 - x0, y1 - y0)
        rows.append(rigid_modes(points[:, : case.dim])[:, axis])
    modes = np.concatenate(rows)
    if np.linalg.matrix_rank(modes, rtol=1e-7) < modes.shape[1]:
        return "the body is free to rotate: give a `value` at more points or in more directions"
    return None


def rigid_modes(points: np.ndarray) -> np.ndarray:
    """Translations and rotations at `points`, as (point, component, mode)."""
    n, dim = points.shape
    planes = [(0, 1), (1, 2), (2, 0)][: 2 * dim - 3]
    modes = np.zeros((n, dim, dim + len(planes)))
    modes[:, :, :dim] = np.eye(dim)
    for k, (a, b) in enumerate(planes, dim):
        modes[:, a, k], modes[:, b, k] = -points[:, b], points[:, a]
    return modes
