"""The mesh of one subdomain, shared by all of its shape, and how its nodes follow a disc."""

import itertools
from dataclasses import dataclass

import numpy as np
import shapely

from ..media.inclusions import cross, polygon_areas, unit_polygon
from .triangulate import triangulate

_LEAST_AREA = 0.05  # of a moved triangle, as a share of its nominal area


class Folded(Exception):
    """The ranges of the microstructure are too wide for one mesh to follow."""


@dataclass(frozen=True)
class Template:
    points: np.ndarray  # the nodes on its edges first, ring after ring
    cells: np.ndarray
    inside: np.ndarray
    motion: np.ndarray | None = None  # (node, 2, 3): displacement per (dx, dy, dr) of the state


def _face(rings: list[np.ndarray]) -> list[np.ndarray]:
    return np.split(np.arange(sum(map(len, rings))), np.cumsum(list(map(len, rings)))[:-1])


def plain(rings: list[np.ndarray], size: float) -> Template:
    points, cells, _ = triangulate(np.concatenate(rings), [_face(rings)], size, graded=True)
    return Template(points, cells, np.zeros(len(cells), bool))


def pixelated(rings: list[np.ndarray]) -> Template | None:
    """Two triangles to each square, if the subdomain is a rectangle with evenly matched nodes."""
    ring = rings[0]
    (xs, i), (ys, j) = (np.unique(ring[:, k].round(9), return_inverse=True) for k in (0, 1))
    nx, ny = len(xs), len(ys)
    on_rim = (i % (nx - 1) == 0) | (j % (ny - 1) == 0)
    if len(rings) > 1 or len(ring) != 2 * (nx + ny - 2) or not on_rim.all():
        return None
    number = np.zeros((nx, ny), int)
    number[i, j] = np.arange(len(ring))
    number[1:-1, 1:-1] = len(ring) + np.arange((nx - 2) * (ny - 2)).reshape(nx - 2, ny - 2)
    points = np.concatenate(
        [ring, np.array(list(itertools.product(xs[1:-1], ys[1:-1]))).reshape(-1, 2)]
    )
    quads = np.stack([number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]], -1)
    # Alternating diagonals favour no direction.
    odd = np.indices((nx - 1, ny - 1)).sum(axis=0) % 2 == 1
    quads[odd] = np.roll(quads[odd], 1, axis=1)
    cells = quads.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return Template(points, cells, np.zeros(len(cells), bool))


def _first_hit(rays: np.ndarray, rings: list[np.ndarray]) -> np.ndarray:
    """How far each unit ray from the origin goes before it meets an edge."""
    ray, a = rays[:, None], np.concatenate(rings)
    along = np.concatenate([np.roll(ring, -1, axis=0) for ring in rings]) - a
    with np.errstate(divide="ignore", invalid="ignore"):
        distance, share = cross(a, along) / cross(ray, along), cross(a, ray) / cross(ray, along)
        hit = (distance > 0) & (share > -1e-9) & (share < 1 + 1e-9)
        return np.where(hit, distance, 1e9).min(axis=1)


def with_disc(
    rings: list[np.ndarray], size: float, radius: float, sides: int, jitter: np.ndarray, order: int
) -> Template:
    """A subdomain with a disc at the origin. Raises Folded if `jitter` would crush a triangle."""
    room = shapely.Polygon(rings[0], rings[1:]).boundary.distance(shapely.Point(0, 0))
    # The corners of the polygon stick out of the circle; more of them stick out less.
    while np.linalg.norm(unit_polygon(sides, order)[0]) * radius > (radius + room) / 2:
        sides += 2
    disc = radius * unit_polygon(sides, order)
    *outer, rim = _face([*rings, disc])
    points, cells, face = triangulate(
        np.concatenate([*rings, disc]), [[*outer, rim], [rim]], size, graded=True
    )

    # The disc shifts and scales. Outside it, that falls linearly along each ray to zero at the
    # first edge of the subdomain that the ray meets.
    rho, rim_radius = np.linalg.norm(points, axis=1) + 1e-300, np.linalg.norm(disc[0])
    rays = np.array_split(points / rho[:, None], 1 + len(points) // 2000)
    reach = np.concatenate([_first_hit(part, rings) for part in rays])
    weight = np.clip((reach - rho) / (reach - rim_radius), 0, 1)
    weight[: rim[0]] = 0
    radial = points / radius * np.minimum(1, rim_radius / rho)[:, None]
    unit = np.concatenate([np.broadcast_to(np.eye(2), (len(points), 2, 2)), radial[..., None]], 2)
    motion = weight[:, None, None] * unit * jitter

    nominal = polygon_areas(points[cells])
    for state in itertools.product([-1, 0, 1], repeat=3):
        if (polygon_areas((points + motion @ state)[cells]) < _LEAST_AREA * nominal).any():
            raise Folded
    return Template(points, cells, face == 1, motion)
