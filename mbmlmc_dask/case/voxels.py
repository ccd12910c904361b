"""The grid of voxels on which a cell, or a 3D microstructure in a union of boxes, is solved."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .microstructure import Image, RandomField, dimension, window
from .model import Case


@dataclass(frozen=True, eq=False)
class Grid:
    """It fills the bounding box of the domain."""

    origin: np.ndarray
    edges: np.ndarray
    shape: tuple[int, ...]
    boxes: np.ndarray  # (box, low and high, axis), in voxels: their union is the domain

    def refined(self, times: int) -> "Grid | None":
        """With edges halved, or doubled if `times` is negative. None if the boxes do not fit it."""
        boxes = self.boxes * 2.0**times
        if (boxes % 1).any():
            return None
        shape = tuple(int(n * 2.0**times) for n in self.shape)
        return Grid(self.origin, self.edges / 2.0**times, shape, boxes.astype(int))

    def inside(self) -> np.ndarray:
        mask = np.zeros(self.shape, bool)
        for low, high in self.boxes:
            mask[tuple(map(slice, low, high))] = True
        return mask


def _boxes(case: Case) -> np.ndarray | None:
    domain = case.domain
    if domain.boxes:
        return np.reshape(domain.boxes, (-1, 2, 3))
    if domain.holes or not domain.rectangles:
        return None
    boxes = np.reshape(domain.rectangles, (-1, 2, 2))
    if domain.thickness is None:
        return boxes
    return np.dstack([boxes, np.tile([0, domain.thickness], (len(boxes), 1))])


@lru_cache(maxsize=1)
def voxel_grid(case: Case) -> Grid | None:
    """None unless the domain is a union of boxes that fit the voxels of the fine model."""
    source, boxes = case.microstructure, _boxes(case)
    if boxes is None or case.tiled or case.zoned or case.domain.window or not case.is_composite:
        return None
    if not case.effective:
        groups = [name for on in case.selectors for name in on.groups]
        plain = all(name.startswith("face") for name in groups) and case.mesh.order == 1
        if not plain or any(qoi.form for qoi in case.qois):
            return None
    origin, extent = case.domain.box[0], np.ptp(case.domain.box, axis=0)
    edges = extent / np.maximum(np.floor(extent / case.mesh.fine + 0.5), 1)
    if isinstance(source, Image | RandomField):
        parts = min(source.edges) / case.mesh.fine
        if abs(parts - round(parts)) > 1e-4 or parts < 0.5:
            return None
        edges[: dimension(source)] = np.divide(source.edges, round(parts))
        if case.effective:  # of whole pixels
            shape = np.multiply(window(extent, source.edges), round(parts))
            extent[: len(shape)] = shape * edges[: len(shape)]
            boxes = origin + np.array([[0 * extent, extent]])
    corners = (boxes - origin) / edges
    if abs(corners - corners.round()).max() > 1e-4:
        return None
    whole = corners.round().astype(int)
    return Grid(origin, edges, tuple(whole.max(axis=(0, 1)).tolist()), whole)
