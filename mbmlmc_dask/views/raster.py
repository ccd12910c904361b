"""Triangles as an image, with a depth buffer: a browser is slow to draw a hundred thousand."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

_BATCH = 500_000  # pixels that are tested at once


def pieces(segments: np.ndarray, step: float) -> np.ndarray:
    """Segments (n, 2, dim), cut so that none is longer than `step`."""
    start, along = segments[:, 0], segments[:, 1] - segments[:, 0]
    counts = np.ceil(np.linalg.norm(along, axis=1) / step).astype(int)
    own, k = _spread(counts)
    shares = np.stack([k, k + 1], axis=1) / counts[own, None]
    return start[own, None] + shares[..., None] * along[own, None]


def _spread(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (i, k) with k < counts[i]."""
    own = np.repeat(np.arange(len(counts)), counts)
    return own, np.arange(len(own)) - (np.cumsum(counts) - counts)[own]


@dataclass(frozen=True)
class Raster:
    """What each pixel (row, column) shows; the first row is the lowest."""

    triangle: np.ndarray  # -1 for none
    weights: np.ndarray  # of its corners
    depth: np.ndarray  # greater is nearer

    @cached_property
    def covered(self) -> np.ndarray:
        return self.triangle >= 0

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """From the values (triangle, corner); NaN beside the triangles."""
        return np.where(self.covered, (values[self.triangle] * self.weights).sum(axis=-1), np.nan)


@dataclass(frozen=True)
class Camera:
    """A parallel projection. Its coordinates are rightwards, upwards and towards the viewer."""

    axes: np.ndarray  # (coordinate of the part, coordinate of the view)
    corner: np.ndarray
    pixel: float
    shape: tuple[int, int]

    @classmethod
    def on(cls, points: np.ndarray, towards: tuple[float, ...], most: tuple[int, int]) -> "Camera":
        """Seen from the direction `towards`, with z upwards, in at most so many (columns, rows)."""
        axes = np.eye(2, 3)
        if points.shape[-1] == 3:
            right = np.cross([0, 0, 1], towards)
            axes = np.column_stack([right, np.cross(towards, right), towards])
            axes = axes / np.linalg.norm(axes, axis=0)
        seen = points.reshape(-1, len(axes)) @ axes[:, :2]
        pixel = float((np.ptp(seen, axis=0) / most).max())
        columns, rows = np.ceil(np.ptp(seen, axis=0) / pixel).astype(int) + 4
        return cls(axes, seen.min(axis=0) - 2 * pixel, pixel, (rows, columns))

    @property
    def place(self) -> dict[str, float]:
        """Of an image, for Bokeh."""
        (x, y), (rows, columns) = self.corner.tolist(), self.shape
        return {"x": x, "y": y, "dw": columns * self.pixel, "dh": rows * self.pixel}

    def project(self, points: np.ndarray) -> np.ndarray:
        return (points @ self.axes)[..., :2]

    def render(self, triangles: np.ndarray) -> Raster:
        seen = triangles @ self.axes
        xy, size = (seen[..., :2] - self.corner) / self.pixel - 0.5, np.array(self.shape[::-1])
        low = np.clip(np.ceil(xy.min(axis=1)), 0, size).astype(int)
        span = np.clip(np.floor(xy.max(axis=1)) + 1, 0, size).astype(int) - low
        u, v = (xy[:, 1:] - xy[:, :1]).swapaxes(0, 1)
        area = u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]
        counts = span.prod(axis=1) * (abs(area) > 1e-9)
        shown, depth = np.full(size.prod(), -1), np.full(size.prod(), -np.inf)
        weights, cuts = np.zeros((size.prod(), 3)), np.diff(np.cumsum(counts) // _BATCH)
        for batch in np.split(np.arange(len(counts)), np.flatnonzero(cuts) + 1):
            t, k = _spread(counts[batch])
            t = batch[t]
            j, i = np.divmod(k, span[t, 0])
            i, j = i + low[t, 0], j + low[t, 1]
            x, y = i - xy[t, 0, 0], j - xy[t, 0, 1]
            b, c = (x * v[t, 1] - y * v[t, 0]) / area[t], (y * u[t, 0] - x * u[t, 1]) / area[t]
            hit = (b > -1e-9) & (c > -1e-9) & (b + c < 1 + 1e-9)
            t, at, w = t[hit], (j * size[0] + i)[hit], np.column_stack([1 - b - c, b, c])[hit]
            z = (seen[t, :, 2] * w).sum(axis=1)
            np.maximum.at(depth, at, z)
            front = z >= depth[at]
            shown[at[front]], weights[at[front]] = t[front], w[front]
        return Raster(
            shown.reshape(self.shape), weights.reshape(*self.shape, 3), depth.reshape(self.shape)
        )

    def sees(self, raster: Raster, points: np.ndarray) -> np.ndarray:
        """Whether nothing hides points (n, 3) of the surface: at their pixel or one beside it."""
        seen = points @ self.axes
        i, j = np.floor((seen[:, :2] - self.corner) / self.pixel).astype(int).T
        rows, columns = self.shape
        near = [
            raster.depth[np.clip(j + b, 0, rows - 1), np.clip(i + a, 0, columns - 1)]
            for a in (-1, 0, 1)
            for b in (-1, 0, 1)
        ]
        return seen[:, 2] > np.min(near, axis=0) - 2 * self.pixel

    def relief(self, triangles: np.ndarray, raster: Raster) -> tuple[np.ndarray, np.ndarray]:
        """The light on each pixel, from 0 to 1, and whether it is on a crease or an outline."""
        normals = np.cross(*np.diff(triangles @ self.axes, axis=1).swapaxes(0, 1))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
        normals = np.where(normals[:, 2:] < 0, -normals, normals)[raster.triangle]
        depth = np.where(raster.covered, raster.depth, 0)
        slope = np.where(raster.covered, 1 / np.maximum(normals[..., 2], 0.02), 1)
        lines = changes(raster.covered)
        for axis in (0, 1):
            bent = (normals * np.roll(normals, 1, axis)).sum(axis=-1) < 0.8
            step = 3 * self.pixel * np.maximum(slope, np.roll(slope, 1, axis))
            lines |= raster.covered & (bent | (abs(depth - np.roll(depth, 1, axis)) > step))
        return np.clip(normals @ [-0.36, 0.48, 0.8], 0, 1), lines


def changes(image: np.ndarray) -> np.ndarray:
    """The pixels that differ from the one below or to the left."""
    return (image != np.roll(image, 1, 0)) | (image != np.roll(image, 1, 1))


def bold(lines: np.ndarray) -> np.ndarray:
    """Two pixels wide, so that they survive a browser's shrinking."""
    return lines | np.roll(lines, -1, 0) | np.roll(lines, -1, 1)
