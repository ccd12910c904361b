"""The connected pieces of some cells of a mesh."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .mesh import Mesh, number_rows


class Clusters:
    """Cells are joined by a vertex, or if `rigid` only by a facet, since a vertex is a hinge."""

    def __init__(self, mesh: Mesh, rigid: bool) -> None:
        self._joints = mesh.vertices
        if rigid:
            facets = mesh.cell.entities(mesh.dim - 1)
            columns: list[np.ndarray] = []
            for size in set(map(len, facets)):
                rows = mesh.cells[:, [facet for facet in facets if len(facet) == size]]
                start = max((column.max() + 1 for column in columns), default=0)
                columns.append(start + number_rows(rows.reshape(-1, size)).reshape(len(rows), -1))
            self._joints = np.hstack(columns)

    def __call__(self, solid: np.ndarray) -> np.ndarray:
        """A number from 1 for the piece of each `solid` cell, and 0 for the others."""
        joints, size = self._joints[solid], self._joints.max() + 1
        ends = np.repeat(joints[:, 0], joints.shape[1]), joints.ravel()
        graph = scipy.sparse.coo_array((np.ones(joints.size, bool), ends), (size, size))
        return (1 + connected_components(graph, directed=False)[1][self._joints[:, 0]]) * solid
