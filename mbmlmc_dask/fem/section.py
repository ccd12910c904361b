"""A mesh as plain arrays: cells in the plane, and in 3D the heights of its layers of nodes."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Section:
    """Fields on it have the shape (node, height, component), with one height in 2D."""

    points: np.ndarray  # (node, 2)
    cells: np.ndarray  # (cell, 3 or 4), anticlockwise
    block: np.ndarray  # of each cell
    inside: np.ndarray  # whether each cell lies in the outline of an inclusion
    boundary: np.ndarray  # (edge, 2): a cell, and the corner at which its outer edge starts
    z: np.ndarray | None = None

    @property
    def heights(self) -> int:
        return 1 if self.z is None else len(self.z)

    @property
    def thicknesses(self) -> np.ndarray:
        """Of the layers of cells; one layer of unit thickness in 2D."""
        return np.ones(1) if self.z is None else np.diff(self.z)

    @property
    def outer_edges(self) -> np.ndarray:
        """The nodes (edge, 2) of the boundary, with the domain on their left."""
        cell, corner = self.boundary.T
        return self.cells[cell[:, None], (corner[:, None] + [0, 1]) % self.cells.shape[1]]

    def split(self, group: np.ndarray) -> tuple["Section", np.ndarray]:
        """Give each group of cells its own nodes, and drop the cells of negative groups.

        Nodes are sorted by group. Also returns the node that each new one copies.
        """
        kept = np.flatnonzero(group >= 0)
        n = len(self.points)
        copies, cells = np.unique(group[kept, None] * n + self.cells[kept], return_inverse=True)
        cell, corner = self.boundary[group[self.boundary[:, 0]] >= 0].T
        pieces = replace(
            self,
            points=self.points[copies % n],
            cells=cells.reshape(len(kept), -1),
            block=self.block[kept],
            inside=self.inside[kept],
            boundary=np.stack([np.searchsorted(kept, cell), corner], axis=1),
        )
        return pieces, copies % n


def outer_boundary(cells: np.ndarray) -> np.ndarray:
    """The edges that belong to one cell only, in the form of `Section.boundary`."""
    a, b = cells.astype(np.int64), np.roll(cells, -1, axis=1)
    keys = np.minimum(a, b) * (a.max() + 1) + np.maximum(a, b)
    _, first, count = np.unique(keys, return_index=True, return_counts=True)
    return np.stack(np.divmod(first[count == 1], cells.shape[1]), axis=1)
