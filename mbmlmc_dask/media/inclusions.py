"""One microstructure of discs, ellipses or spheres."""

from dataclasses import dataclass

import numpy as np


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

    def __getitem__(self, chosen: np.ndarray) -> "Inclusions":
        return Inclusions(self.centers[chosen], self.axes[chosen], self.angle[chosen])

    @property
    def maps(self) -> np.ndarray:
        """Matrices M such that `point @ M + center` takes the unit disc to each ellipse."""
        c, s = np.cos(self.angle), np.sin(self.angle)
        return self.axes[:, :, None] * np.array([[c, s], [-s, c]]).transpose(2, 0, 1)

    def meeting(self, box: np.ndarray) -> "Inclusions":
        """Those whose own bounding box meets this one."""
        reach = np.linalg.norm(self.maps, axis=1)
        kept = ((self.centers + reach > box[0, :2]) & (self.centers - reach < box[1, :2])).all(
            axis=1
        )
        return self[kept]

    def polygons(self, size: float, least: int, order: int = 1) -> list[np.ndarray]:
        """Polygons of the ellipses' exact areas, with edges of about `size`."""
        counts = np.maximum(least, np.ceil(2 * np.pi * self.axes.max(axis=1) / size)).astype(int)
        found, maps = [np.zeros(0)] * len(self), self.maps
        for n in np.unique(counts):
            alike = np.flatnonzero(counts == n)
            for k, polygon in zip(alike, unit_polygon(n, order) @ maps[alike]):
                found[k] = polygon + self.centers[k]
        return found


@dataclass(frozen=True)
class Spheres:
    """Spheres that do not overlap, and repeat with the period of a box."""

    corner: np.ndarray
    box: np.ndarray
    centers: np.ndarray  # (n, 3), from the corner, and within the box
    radius: np.ndarray
