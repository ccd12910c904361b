"""Refusals that need the geometry of the whole case."""

from functools import lru_cache
from typing import Any

import numpy as np
import shapely

from . import solid
from .keys import Table
from .model import Case, QoI
from .outline import edges, from_cells, outline
from .regions import Box, Disc, Point, Selector, bounding_box, overlap, within
from .zoning import obstacle, oversize


def check_case(case: Case, root: Table) -> None:
    hindered = obstacle(case)
    if case.zoned and hindered:
        root.fail("mesh.zones", f"zones cannot be used: {hindered}")
    if case.effective and case.mesh.fields:
        root.fail("mesh.fields", "fields need a part with loads, not a cell of the material")
    if case.effective:
        return _check_whole(case, root, "")
    if not case.domain.is_solid:
        _check_scales(case, root)
    if hindered or case.mesh.zones == "off":
        _check_whole(case, root, hindered if case.is_composite else "")
    if not case.domain.is_solid:
        if (shape := _shape(case)).is_empty:
            root.fail("domain", "the holes leave nothing of the domain")
        if not isinstance(shape, shapely.Polygon):
            root.fail("domain", "the domain falls into separate pieces; it must be one body")
    for i, boundary in enumerate(case.boundaries, 1):
        if not len(_selected(case, boundary.on)):
            root.fail(f"boundary[{i}].on", "the selector matches no part of the boundary")
        if boundary.loaded and not _has_area(case, boundary.on):
            root.fail(f"boundary[{i}].on", "the selector matches no area for the load to act on")
    for i, qoi in enumerate(case.qois, 1):
        if cause := _qoi_fault(case, qoi):
            root.fail(f"qoi[{i}]", f"'{qoi.name}' {cause}")
    if cause := freedom(case):
        root.fail("boundary", cause)


def _check_whole(case: Case, root: Table, hindered: str) -> None:
    if found := oversize(case):
        root.fail(found[0], found[1] + (hindered and f". Nor can zones be used: {hindered}"))


@lru_cache(maxsize=1)
def _shape(case: Case) -> shapely.Geometry:
    return shapely.transform(outline(case), lambda points: from_cells(case, points))


def _check_scales(case: Case, root: Table) -> None:
    x0, y0, x1, y1 = case.domain.bounds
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


def _meets_thickness(case: Case, z: Any) -> bool:
    return case.domain.thickness is None or overlap(z, 0, case.domain.thickness) > 0


def _holds(case: Case, on: Selector, points: np.ndarray, dims: tuple[int, ...]) -> np.ndarray:
    """In the plane; of its groups, only the points or curves that `dims` names count."""
    ok = on.holds(points, case.slack)
    if on.groups:
        shapes = [case.domain.shape_of(on.groups, dim) for dim in dims]
        ok &= np.any([shapely.dwithin(s, shapely.points(points), case.slack) for s in shapes], 0)
    return ok


def _selected(case: Case, on: Selector) -> np.ndarray:
    """Points (n, 3) that span what a selector matches."""
    if (part := case.domain.part) and part.dim == 3:
        return solid.selected_points(case, part, on)
    shape = _shape(case)
    corners = edges(shape)[:, 0]
    if part and case.keeps_mesh:  # a mesh that is used as it is may be held within
        own = [g.simplices.reshape(-1, 2) for name in on.groups for g in part.named(name)]
        corners = np.concatenate([corners, *own])
    corners = corners[_holds(case, on, corners, (0, 1))]
    top = case.domain.thickness or 0.0
    heights = [z for z in np.clip(on.z, 0, top) if within(z, on.z, 1e-6 * top)]
    points = [(x, y, z) for x, y in corners for z in heights]
    for z in on.faces(case.domain.thickness):
        points += [(x, y, z) for x, y in shapely.get_coordinates(_clipped(shape, on))]
    return np.array(points).reshape(-1, 3)


def _has_area(case: Case, on: Selector) -> bool:
    if (part := case.domain.part) and part.dim == 3:
        return solid.has_area(case, part, on)
    shape = _shape(case)
    if on.faces(case.domain.thickness) and _clipped(shape, on).area > 0:
        return True
    sides = edges(shape)
    whole = _holds(case, on, sides, (1,)).all(axis=1)
    middles = _holds(case, Selector(groups=on.groups), sides[whole].mean(axis=1), (1,))
    return _meets_thickness(case, on.z) and bool(middles.any())


def _qoi_fault(case: Case, qoi: QoI) -> str | None:
    region = qoi.region
    if isinstance(region, Selector):
        # A named point or edge has a mean too.
        found = _has_area(case, region) or (region.groups and len(_selected(case, region)))
        return None if found else "is `on` no part of the boundary"
    if (part := case.domain.part) and part.dim == 3:
        return None if solid.meets(case, part, region) else "lies outside the domain"
    shape = _shape(case)
    if isinstance(region, Point):
        top = case.domain.thickness or 0.0
        # A mesh only approximates its curves, on which the point may lie.
        slack = max(case.slack, 0.1 * part.size if part and case.keeps_mesh else 0)
        inside = shape.distance(shapely.Point(region.at[:2])) <= slack
        inside &= all(-1e-6 * top <= z <= (1 + 1e-6) * top for z in region.at[2:])
    elif isinstance(region, Disc):
        reach = region.radius + region.taper - shape.distance(shapely.Point(region.center[:2]))
        inside = reach > case.slack and _meets_thickness(case, bounding_box(region, 3)[:, 2])
    else:
        area = case.domain.shape_of(region.groups, 2) & shape if region.groups else shape
        piece = _clipped(area, region) if area else area
        inside = piece.area > case.slack * piece.length and _meets_thickness(case, region.z)
    return None if inside else "lies outside the domain"


def freedom(case: Case) -> str | None:
    """Why the solution is not unique, if it is not."""
    if case.physics.kind == "heat":
        if any(b.held or b.transfer for b in case.boundaries):
            return None
        return "nothing fixes the temperature: give `value` or `convection` somewhere"
    spans = [(b.value, _selected(case, b.on)[:, : case.dim]) for b in case.boundaries if b.held]
    none = np.zeros((0, case.dim))
    return motion(
        [
            np.concatenate([none, *(points for value, points in spans if value[axis] is not None)])
            for axis in range(case.dim)
        ]
    )


def motion(held: list[np.ndarray]) -> str | None:
    """The rigid motion that is left, if any, given the points that are held along each axis."""
    for axis, points in zip("xyz", held):
        if not len(points):
            return f"the body is free to move along {axis}: give a `value` that holds it"
    every = np.concatenate(held)
    origin, size = every.min(axis=0), np.ptp(every, axis=0).max() or 1.0
    modes = np.concatenate([rigid_modes((p - origin) / size)[:, k] for k, p in enumerate(held)])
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
