"""The one mesh type: cells of one shape and order, in 2D or 3D, with named sets."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .cells import Cell, mask_of


@dataclass(frozen=True, eq=False)
class Entities:
    """Vertices, edges, faces or whole cells, each as a cell and a mask (see `cells`)."""

    cells: np.ndarray
    masks: np.ndarray

    @classmethod
    def joined(cls, parts: "list[Entities]") -> "Entities":
        none = np.zeros(0, int)
        return cls(
            np.concatenate([none, *(part.cells for part in parts)]),
            np.concatenate([none, *(part.masks for part in parts)]),
        )

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, chosen: Any) -> "Entities":
        return Entities(self.cells[chosen], self.masks[chosen])


@dataclass(frozen=True, eq=False)
class Mesh:
    """Isoparametric: its nodes are those of the finite element space. Fields are (node, ...)."""

    cell: Cell
    points: np.ndarray  # (node, dim)
    cells: np.ndarray  # (cell, node), the vertices first
    boundary: Entities  # the facets that belong to one cell only
    block: np.ndarray  # of each cell
    inside: np.ndarray  # whether each cell lies within the outline of an inclusion
    sets: dict[str, Entities] = field(default_factory=dict)
    # If it is extruded, the z of its nodes. Nodes and cells then count upwards first.
    heights: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        cell: Cell,
        points: np.ndarray,
        cells: np.ndarray,
        block: np.ndarray | None = None,
        inside: np.ndarray | None = None,
    ) -> "Mesh":
        """Finds the boundary. By default there is one block, and no inclusion."""
        block = np.zeros(len(cells), int) if block is None else block
        inside = np.zeros(len(cells), bool) if inside is None else inside
        return cls(cell, points, cells, outer_facets(cell, cells), block, inside)

    @property
    def dim(self) -> int:
        return self.cell.dim

    @property
    def order(self) -> int:
        return 1 if self.cells.shape[1] == len(self.cell.corners) else 2

    @property
    def vertices(self) -> np.ndarray:
        """Of each cell."""
        return self.cells[:, : len(self.cell.corners)]

    @property
    def layers(self) -> int:
        """Of cells, if it is extruded; else 1."""
        return 1 if self.heights is None else (len(self.heights) - 1) // self.order

    @cached_property
    def boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the largest coordinates (cell, dim) of each cell's nodes."""
        nodes = self.points[self.cells.T]
        return nodes.min(axis=0), nodes.max(axis=0)

    def named(self, names: tuple[str, ...]) -> Entities:
        """The union of these sets."""
        every = Entities.joined([self.sets[name] for name in names])
        return Entities(*np.divmod(np.unique(every.cells * 256 + every.masks), 256))

    def dimensions(self, entities: Entities) -> np.ndarray:
        return self.cell.dimensions[entities.masks]

    def members(self, entities: Entities) -> np.ndarray:
        """Whether each node (entity, node) of an entity's cell lies on that entity."""
        return self.cell.node_masks(self.order) & ~entities.masks[:, None] == 0

    def nodes(self, entities: Entities) -> np.ndarray:
        return np.unique(self.cells[entities.cells][self.members(entities)])

    def among(self, entities: Entities, marked: np.ndarray) -> np.ndarray:
        """Whether all vertices of each entity are `marked`, which has one entry a node."""
        vertices = self.vertices[entities.cells]
        return entities.masks & ~(marked[vertices] @ 2 ** np.arange(vertices.shape[1])) == 0

    def lifted(self, plane: np.ndarray) -> np.ndarray:
        """The nodes above these positions of those in the plane."""
        if self.heights is None:
            return plane
        z = np.tile(self.heights, len(plane))
        return np.column_stack([np.repeat(plane, len(self.heights), axis=0), z])

    def jacobians(self, nodes: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """dx / dxi as (cell, point, x, xi), of cells with these nodes (cell, node, dim).

        The reference points are (point, dim) for all cells, or (cell, point, dim).
        """
        slopes = self.cell.derivatives(self.order, xi)
        local = nodes - nodes[:, :1]  # so that a distant origin costs no digits
        if xi.ndim == 3:
            return local.swapaxes(1, 2)[:, None] @ slopes
        return np.tensordot(local, slopes, (1, 1)).swapaxes(1, 2)


def adjugates(J: np.ndarray) -> np.ndarray:
    """det(J) times the inverse, of a stack of 2 x 2 or 3 x 3 matrices."""
    if J.shape[-1] == 2:
        return J[..., ::-1, ::-1].swapaxes(-1, -2) * [[1, -1], [-1, 1]]
    columns = J.swapaxes(-1, -2)
    return np.cross(columns[..., [1, 2, 0], :], columns[..., [2, 0, 1], :])


def determinants(J: np.ndarray) -> np.ndarray:
    if J.shape[-1] == 2:
        return J[..., 0, 0] * J[..., 1, 1] - J[..., 0, 1] * J[..., 1, 0]
    return (np.cross(J[..., 0], J[..., 1]) * J[..., 2]).sum(axis=-1)


def number_rows(rows: np.ndarray) -> np.ndarray:
    """Numbers from 0 for rows of whole numbers; those with the same entries get the same."""
    rows = np.sort(rows, axis=1).astype(np.int64)
    numbers, span = rows[:, 0], rows.max(initial=0) + 1
    for column in rows.T[1:]:
        numbers = np.unique(numbers * span + column, return_inverse=True)[1]
    return numbers


def outer_facets(cell: Cell, cells: np.ndarray) -> Entities:
    facets, parts = cell.entities(cell.dim - 1), []
    for size in sorted(set(map(len, facets))):
        alike = [facet for facet in facets if len(facet) == size]
        numbers = number_rows(cells[:, alike].reshape(-1, size))
        owner, k = np.divmod(np.flatnonzero(np.bincount(numbers)[numbers] == 1), len(alike))
        parts.append(Entities(owner, np.array(list(map(mask_of, alike)))[k]))
    return Entities.joined(parts)
