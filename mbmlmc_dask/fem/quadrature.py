"""Integrals of the nodal basis functions over the part of each cell that a region covers."""

import numpy as np

from ..case.regions import Box, Disc, Interval, Selector
from ..media.inclusions import cross, polygon_areas


def basis_at(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Values (n, corner) of the basis of each triangle or upright rectangle at its point."""
    if corners.shape[1] == 3:
        ray = corners - points[:, None]
        areas = cross(ray[:, [1, 2, 0]], ray[:, [2, 0, 1]])
        return areas / areas.sum(axis=1, keepdims=True)
    s, t = ((points - corners[:, 0]) / (corners[:, 2] - corners[:, 0])).T
    return np.stack([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t], axis=1)


def mean_gradients(corners: np.ndarray) -> np.ndarray:
    """The cell means (n, corner, 2) of the gradients of the basis."""
    chord = np.roll(corners, -1, axis=1) - np.roll(corners, 1, axis=1)
    return chord[..., ::-1] * [1, -1] / (2 * polygon_areas(corners))[:, None, None]


def _triangles(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if corners.shape[1] == 3:
        return corners, np.arange(len(corners))
    return corners[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3, 2), np.arange(2 * len(corners)) // 2


def _clip(
    triangles: np.ndarray, cell: np.ndarray, depth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Keep the part where `depth`, linear and given at the corners, is positive."""
    inside = depth > 0
    count = inside.sum(axis=1)
    cut = np.flatnonzero(count % 3)
    # Turn each cut triangle so that the corner which is alone on its side comes first.
    turn = (np.argmax(inside[cut] == (count[cut, None] == 1), axis=1)[:, None] + np.arange(3)) % 3
    (a, b, c), (da, db, dc) = (
        triangles[cut[:, None], turn].swapaxes(0, 1),
        depth[cut[:, None], turn].T,
    )
    ab, ac = a + (da / (da - db))[:, None] * (b - a), a + (da / (da - dc))[:, None] * (c - a)
    tip = count[cut] == 1
    parts = [
        np.stack([a, ab, ac], 1)[tip],
        np.stack([ab, b, c], 1)[~tip],
        np.stack([ab, c, ac], 1)[~tip],
    ]
    owners = [cell[cut[tip]], cell[cut[~tip]], cell[cut[~tip]]]
    return np.concatenate([triangles[count == 3], *parts]), np.concatenate(
        [cell[count == 3], *owners]
    )


def _resolve_rim(
    triangles: np.ndarray, cell: np.ndarray, disc: Disc
) -> tuple[np.ndarray, np.ndarray]:
    """Quarter the triangles that meet the disc's rim until they resolve it."""
    outer = disc.radius + disc.taper
    enough = max(disc.taper / 3, outer / 32)
    done = []
    while len(cell):
        middle = triangles.mean(axis=1)
        reach = np.linalg.norm(triangles - middle[:, None], axis=2).max(axis=1)
        rho = np.linalg.norm(middle - disc.center, axis=1)
        meets = rho - reach < outer
        split = meets & (rho + reach > disc.radius) & (2 * reach > enough)
        done.append((triangles[meets & ~split], cell[meets & ~split]))
        nodes = triangles[split]
        nodes = np.concatenate([nodes, (nodes + np.roll(nodes, -1, axis=1)) / 2], axis=1)
        triangles = nodes[:, [0, 3, 5, 3, 1, 4, 5, 4, 2, 3, 4, 5]].reshape(-1, 3, 2)
        cell = np.repeat(cell[split], 4)
    return np.concatenate([triangles, *(t for t, _ in done)]), np.concatenate(
        [cell, *(c for _, c in done)]
    )


def area_weights(
    corners: np.ndarray, region: Box | Disc | Selector
) -> tuple[np.ndarray, np.ndarray]:
    """Cells, with repeats, and the integrals (n, corner) of their basis. Exact for boxes."""
    triangles, cell = _triangles(corners)
    if isinstance(region, Disc):
        triangles, cell = _resolve_rim(triangles, cell, region)
        if not region.taper:
            depth = region.radius - np.linalg.norm(triangles - region.center, axis=2)
            triangles, cell = _clip(triangles, cell, depth)
    else:
        for axis, ends in enumerate([region.x, region.y]):
            for sign, end in zip((1, -1), ends):
                if np.isfinite(end):
                    triangles, cell = _clip(triangles, cell, sign * (triangles[..., axis] - end))
    weights = np.zeros((len(cell), corners.shape[1]))
    third, parents = polygon_areas(triangles) / 3, corners[cell]
    for k in range(3):  # the midpoints of the edges integrate quadratics exactly
        point, weight = (triangles[:, k] + triangles[:, k - 1]) / 2, third
        if isinstance(region, Disc) and region.taper:
            beyond = (np.linalg.norm(point - region.center, axis=1) - region.radius) / region.taper
            weight = third * np.cos(np.pi / 2 * np.clip(beyond, 0, 1)) ** 2
        weights += weight[:, None] * basis_at(parents, point)
    return cell, weights


def height_weights(z: np.ndarray | None, interval: Interval) -> tuple[np.ndarray, np.ndarray]:
    """Weights of the heights of nodes and of the layers of cells, for a range or a single z."""
    if z is None:
        return np.ones(1), np.ones(1)
    low, high = (np.clip(end, z[:-1], z[1:]) for end in interval)
    layer = high - low
    if interval[0] == interval[1]:
        layer = 1.0 * (abs(low - interval[0]) <= 1e-6 * z[-1])
        layer /= max(layer.sum(), 1)
    upper = layer * ((low + high) / 2 - z[:-1]) / np.diff(z)
    return np.append(layer - upper, 0) + np.append(0, upper), layer
