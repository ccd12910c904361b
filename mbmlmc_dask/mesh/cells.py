"""The reference cells and their Lagrange elements of order 1 and 2, numbered as in Basix.

A vertex, edge or face of a cell is named by a *mask*, which has one bit for each of its vertices.
"""

import itertools
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

type Corners = tuple[tuple[int, ...], ...]


def mask_of(vertices: tuple[int, ...]) -> int:
    return sum(1 << v for v in vertices)


@dataclass(frozen=True, eq=False)
class Cell:
    name: str
    simplex_axes: int  # it is a simplex in this many axes, times an interval in each of the rest
    corners: Corners
    edges: Corners
    faces: Corners
    simplices: Corners  # that fill it

    @cached_property
    def vertices(self) -> np.ndarray:
        return np.array(self.corners, float)

    @property
    def dim(self) -> int:
        return len(self.corners[0])

    @property
    def is_simplex(self) -> bool:
        return self.simplex_axes == self.dim

    @property
    def whole(self) -> int:
        """The mask of the cell itself."""
        return 2 ** len(self.corners) - 1

    def entities(self, dim: int) -> Corners:
        """The vertices of each vertex, edge or face, or of the cell itself."""
        every = tuple(range(len(self.corners)))
        return (every,) if dim == self.dim else (tuple(zip(every)), self.edges, self.faces)[dim]

    @cached_property
    def dimensions(self) -> np.ndarray:
        """Of the entity with each mask; -1 where there is none."""
        table = np.full(self.whole + 1, -1)
        for dim in range(self.dim + 1):
            table[list(map(mask_of, self.entities(dim)))] = dim
        return table

    def simplices_of(self, mask: int) -> np.ndarray:
        """The vertices (simplex, corner) of simplices that fill an entity."""
        if mask == self.whole:
            return np.array(self.simplices)
        own = np.flatnonzero(mask >> np.arange(len(self.corners)) & 1)
        return own[np.array(QUADRILATERAL.simplices)] if len(own) == 4 else own[None]

    def nodes(self, order: int) -> Corners:
        """Each node is the centre of an entity, whose vertices these are."""
        if order == 1:
            return self.entities(0)
        inner = (e for dim in range(2, self.dim + 1) for e in self.entities(dim))
        tensor = [e for e in inner if len(e) == 2 ** self.dimensions[mask_of(e)]]
        return (*self.entities(0), *self.edges, *tensor)

    def node_masks(self, order: int) -> np.ndarray:
        return np.array(list(map(mask_of, self.nodes(order))))

    def node_points(self, order: int) -> np.ndarray:
        return np.array([self.vertices[list(node)].mean(axis=0) for node in self.nodes(order)])

    def find_nodes(self, points: np.ndarray, order: int) -> np.ndarray:
        """The node at each reference point (..., dim)."""
        return abs(points[..., None, :] - self.node_points(order)).sum(axis=-1).argmin(axis=-1)

    def basis(self, order: int, xi: np.ndarray) -> np.ndarray:
        """Values (..., node) at reference points (..., dim). Order 0 is the constant."""
        if order == 0:
            return np.ones((*xi.shape[:-1], 1))
        powers, coefficients = _lagrange(self, order)
        return _monomials(xi, powers) @ coefficients

    def derivatives(self, order: int, xi: np.ndarray) -> np.ndarray:
        """Of the basis along the reference axes, as (..., node, axis)."""
        powers, coefficients = _lagrange(self, order)
        lowered = (np.maximum(powers - step, 0) for step in np.eye(self.dim, dtype=int))
        slopes = [(_monomials(xi, p) * n) @ coefficients for p, n in zip(lowered, powers.T)]
        return np.stack(slopes, axis=-1)

    def clamp(self, xi: np.ndarray) -> np.ndarray:
        """A point of the cell near each reference point."""
        xi, k = np.clip(xi, 0, 1), self.simplex_axes
        xi[..., :k] /= np.maximum(xi[..., :k].sum(axis=-1, keepdims=True), 1)
        return xi

    @cached_property
    def children(self) -> np.ndarray:
        """The vertices (child, vertex, dim) of the cells into which halving each edge cuts it."""
        k = self.simplex_axes
        halves = halving(k) @ np.eye(k + 1, k, -1)
        weights = np.column_stack([1 - self.vertices[:, :k].sum(axis=1), self.vertices[:, :k]])
        return np.array(
            [
                np.hstack([weights @ half, (self.vertices[:, k:] + shift) / 2])
                for half in halves
                for shift in itertools.product([0, 1], repeat=self.dim - k)
            ]
        )


def _monomials(xi: np.ndarray, powers: np.ndarray) -> np.ndarray:
    table = np.stack([np.ones_like(xi), xi, xi * xi], axis=-1)
    result = table[..., 0, powers[:, 0]]
    for axis in range(1, xi.shape[-1]):
        result = result * table[..., axis, powers[:, axis]]
    return result


@cache
def _lagrange(cell: Cell, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The exponents of the element's monomials, and each basis function in terms of them."""
    every = itertools.product(range(order + 1), repeat=cell.dim)
    powers = np.array([p for p in every if sum(p[: cell.simplex_axes]) <= order])
    return powers, np.linalg.inv(_monomials(cell.node_points(order), powers)).round(12)


def _words(text: str) -> Corners:
    return tuple(tuple(map(int, word)) for word in text.split())


# The children of a simplex, each vertex as the middle of two of its parent's. Those of the
# tetrahedron follow Bey (1995), whose shapes do not degenerate, with their orientation kept.
_HALVED = {
    1: [_words("00 01"), _words("01 11")],
    2: [_words(child) for child in ("00 01 02", "01 11 12", "02 12 22", "12 02 01")],
    3: [
        *map(_words, ("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33")),
        *map(_words, ("01 02 03 13", "12 02 01 13", "02 03 13 23", "13 12 02 23")),
    ],
}


def halving(dim: int) -> np.ndarray:
    """The vertices of a simplex's children as weights (child, vertex, parent's vertex)."""
    return np.eye(dim + 1)[np.array(_HALVED[dim])].mean(axis=2)


def _cell(name: str, simplex_axes: int, *tables: str) -> Cell:
    return Cell(name, simplex_axes, *map(_words, tables))


TRIANGLE = _cell("triangle", 2, "00 10 01", "12 02 01", "", "012")
QUADRILATERAL = _cell("quadrilateral", 1, "00 10 01 11", "01 02 13 23", "", "013 032")
TETRAHEDRON = _cell(
    "tetrahedron", 3, "000 100 010 001", "23 13 12 03 02 01", "123 023 013 012", "0123"
)
PRISM = _cell(
    "prism",
    2,
    "000 100 010 001 101 011",
    "01 02 03 12 14 25 34 35 45",
    "012 0134 0235 1245 345",
    "0125 0154 0453",
)
HEXAHEDRON = _cell(
    "hexahedron",
    1,
    "000 100 010 110 001 101 011 111",
    "01 02 04 13 15 23 26 37 45 46 57 67",
    "0123 0145 0246 1357 2367 4567",
    "0137 0327 0267 0647 0457 0517",
)
CELLS = {cell.name: cell for cell in (TRIANGLE, QUADRILATERAL, TETRAHEDRON, PRISM, HEXAHEDRON)}
