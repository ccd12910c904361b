"""One microstructure of discs or ellipses."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def polygon_areas(polygons: np.ndarray) -> np.ndarray:
    """Signed areas of polygons (n, corners, 2)."""
    local = polygons - polygons[:, :1]
    return cross(local[:, 1:-1], local[:, 2:]).sum(axis=1) / 2


def unit_polygon(n: int, order: int = 1) -> np.ndarray:
    """The regular n-gon with the area of the unit disc; for order 2, with parabolas as sides."""
    step = 2 * np.pi / n
    angles = step * (np.arange(n) + 0.5)
    bulge = 8 / 3 * np.sin(step / 2) * (1 - np.cos(step / 2)) * (order - 1)
    radius = np.sqrt(step / (np.sin(step) + bulge))
    return radius * np.stack([np.cos(angles), np.sin(angles)], axis=1)


def _within_unit_disc(polygons: np.ndarray) -> np.ndarray:
    """The area of each polygon inside the unit disc.

    Each edge spans a triangle with the origin. Its part inside the disc is a triangle on the
    chord that the disc cuts from the edge, and a sector on either side.
    """
    p = polygons
    q = np.roll(polygons, -1, axis=1)
    d = q - p
    a, b, c = (d * d).sum(-1), (p * d).sum(-1), (p * p).sum(-1) - 1
    root = np.sqrt(np.maximum(b * b - a * c, 0))
    enter, leave = (p + np.clip((s * root - b) / a, 0, 1)[..., None] * d for s in (-1, 1))
    sectors = sum(np.arctan2(cross(u, v), (u * v).sum(-1)) for u, v in ((p, enter), (leave, q)))
    return np.abs((cross(enter, leave) + sectors).sum(axis=1)) / 2


@dataclass(frozen=True)
class Inclusions:
    """Ellipses that do not overlap. `angle` turns the first semi-axis from x, in radians."""

    centers: np.ndarray  # (n, 2)
    axes: np.ndarray  # (n, 2)
    angle: np.ndarray  # (n,)

    @classmethod
    def from_rows(cls, rows: np.ndarray) -> "Inclusions":
        """From rows (x, y, radius) or (x, y, a, b, angle)."""
        if rows.shape[1] == 3:
            return cls(rows[:, :2], rows[:, [2, 2]], np.zeros(len(rows)))
        return cls(rows[:, :2], rows[:, 2:4], rows[:, 4])

    def __len__(self) -> int:
        return len(self.angle)

    @property
    def maps(self) -> np.ndarray:
        """Matrices M such that `point @ M + center` takes the unit disc to each ellipse."""
        c, s = np.cos(self.angle), np.sin(self.angle)
        return self.axes[:, :, None] * np.array([[c, s], [-s, c]]).transpose(2, 0, 1)

    def polygons(self, size: float, least: int, order: int = 1) -> list[np.ndarray]:
        """Polygons of the ellipses' exact areas, with edges of about `size`."""
        counts = np.maximum(least, np.ceil(2 * np.pi * self.axes.max(axis=1) / size)).astype(int)
        return [unit_polygon(n, order) @ M + c for n, M, c in zip(counts, self.maps, self.centers)]

    def fractions(self, polygons: np.ndarray) -> np.ndarray:
        """The exact share of each convex polygon (n, corners, 2) that the inclusions cover."""
        if not len(self):
            return np.zeros(len(polygons))
        middle = polygons.mean(axis=1)
        reach = np.linalg.norm(polygons - middle[:, None], axis=2).max(axis=1)
        radius = self.axes.max(axis=1)
        pairs = KDTree(middle).sparse_distance_matrix(
            KDTree(self.centers), reach.max() + radius.max(), output_type="ndarray"
        )
        pairs = pairs[pairs["v"] < reach[pairs["i"]] + radius[pairs["j"]]]
        i, j = pairs["i"], pairs["j"]
        local = (polygons[i] - self.centers[j, None]) @ np.linalg.inv(self.maps)[j]
        covered = np.bincount(i, _within_unit_disc(local) * self.axes.prod(1)[j], len(polygons))
        return np.clip(covered / np.abs(polygon_areas(polygons)), 0, 1)
