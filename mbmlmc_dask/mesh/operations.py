"""One mesh from another: of another order, refined, extruded or taken apart. Sets follow."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from .cells import HEXAHEDRON, PRISM, TETRAHEDRON, TRIANGLE
from .mesh import Entities, Mesh, number_rows


def carried(mesh: Mesh, carry: Callable[[Entities], Entities]) -> dict[str, Any]:
    sets = {name: carry(entities) for name, entities in mesh.sets.items()}
    return {"boundary": carry(mesh.boundary), "sets": sets}


def interpolation(mesh: Mesh) -> scipy.sparse.csr_array:
    """The matrix that gives every node the linear interpolant of the values at the vertices."""
    first = np.unique(mesh.cells, return_index=True)[1]
    cell, node = np.divmod(first, mesh.cells.shape[1])
    weights = mesh.cell.basis(1, mesh.cell.node_points(mesh.order))[node]
    row, k = np.nonzero(weights)
    return scipy.sparse.csr_array(
        (weights[row, k], (row, mesh.cells[cell[row], k])), (len(mesh.points),) * 2
    )


def with_order(mesh: Mesh, order: int) -> Mesh:
    """Going up adds nodes on straight edges, after the others. Going down drops them."""
    if order == mesh.order:
        return mesh
    assert mesh.heights is None
    if order == 1:
        kept, cells = np.unique(mesh.vertices, return_inverse=True)
        return replace(mesh, points=mesh.points[kept], cells=cells.reshape(len(mesh.cells), -1))
    columns, points = [mesh.cells], [mesh.points]
    for size in (2, 4, 8):
        if alike := [node for node in mesh.cell.nodes(2) if len(node) == size]:
            rows = mesh.cells[:, alike].reshape(-1, size)
            numbers = number_rows(rows)
            columns.append(sum(map(len, points)) + numbers.reshape(len(mesh.cells), -1))
            points.append(mesh.points[rows[np.unique(numbers, return_index=True)[1]]].mean(axis=1))
    return replace(mesh, points=np.concatenate(points), cells=np.hstack(columns))


def refined(mesh: Mesh) -> Mesh:
    """With every edge halved. Curved cells keep their shape."""
    cell, parent = mesh.cell, with_order(mesh, 2)
    nodes, count = cell.find_nodes(cell.children, 2), len(cell.children)

    def carry(entities: Entities) -> Entities:
        masks = parent.members(entities)[:, nodes] @ 2 ** np.arange(nodes.shape[1])
        k, child = np.nonzero(cell.dimensions[masks] == mesh.dimensions(entities)[:, None])
        return Entities(entities.cells[k] * count + child, masks[k, child])

    result = Mesh(
        cell,
        parent.points,
        parent.cells[:, nodes].reshape(-1, nodes.shape[1]),
        block=np.repeat(mesh.block, count),
        inside=np.repeat(mesh.inside, count),
        **carried(mesh, carry),
    )
    if mesh.order == 2:
        result = with_order(result, 2)
        xi = cell.basis(1, cell.node_points(2)) @ cell.children
        weights = cell.basis(2, xi.reshape(-1, cell.dim))
        result.points[result.cells.reshape(len(mesh.cells), -1)] = weights @ mesh.points[mesh.cells]
    return result


def extruded(plane: Mesh, z: np.ndarray | None) -> Mesh:
    """Prisms or hexahedra between the heights `z`; the plane mesh itself if there are none."""
    if z is None:
        return plane
    cell, order, layers = PRISM if plane.cell is TRIANGLE else HEXAHEDRON, plane.order, len(z) - 1
    heights = np.interp(np.arange(order * layers + 1) / order, np.arange(len(z)), z)
    xi = cell.node_points(order)
    below = plane.cells[:, None, plane.cell.find_nodes(xi[:, :2], order)]
    level = order * np.arange(layers)[:, None] + (order * xi[:, 2]).round().astype(int)
    shift = len(plane.cell.corners)

    def carry(entities: Entities) -> Entities:
        cells = entities.cells[:, None] * layers + np.arange(layers)
        return Entities(cells.ravel(), np.repeat(entities.masks | entities.masks << shift, layers))

    sides = carried(plane, carry)
    bottom, flat = np.arange(len(plane.cells)) * layers, np.full(len(plane.cells), plane.cell.whole)
    faces = Entities(bottom, flat), Entities(bottom + layers - 1, flat << shift)
    mesh = Mesh(
        cell,
        plane.points,
        (below * len(heights) + level).reshape(-1, len(xi)),
        Entities.joined([sides["boundary"], *faces]),
        np.repeat(plane.block, layers),
        np.repeat(plane.inside, layers),
        sides["sets"],
        heights,
    )
    return replace(mesh, points=mesh.lifted(plane.points))


def split(mesh: Mesh, group: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """Give each group of cells its own nodes, and drop the cells of negative groups.

    Nodes are sorted by group. Also returns the node that each new one copies.
    """
    kept, n = np.flatnonzero(group >= 0), len(mesh.points)
    copies, cells = np.unique(group[kept, None] * n + mesh.cells[kept], return_inverse=True)

    def carry(entities: Entities) -> Entities:
        left = entities[group[entities.cells] >= 0]
        return Entities(np.searchsorted(kept, left.cells), left.masks)

    apart = Mesh(
        mesh.cell,
        mesh.points[copies % n],
        cells.reshape(len(kept), -1),
        block=mesh.block[kept],
        inside=mesh.inside[kept],
        **carried(mesh, carry),
    )
    return apart, copies % n


def of_simplices(points: list[list[float]], cells: list[list[int]]) -> Mesh:
    """Linear triangles or tetrahedra, from plain lists."""
    cell = TRIANGLE if len(points[0]) == 2 else TETRAHEDRON
    return Mesh.of(cell, np.array(points), np.array(cells))
