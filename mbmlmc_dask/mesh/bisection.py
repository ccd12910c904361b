"""Any solid mesh as tetrahedra, and simplices refined where they are marked. Sets follow."""

from dataclasses import replace

import numpy as np

from .cells import TETRAHEDRON
from .mesh import Entities, Mesh, determinants
from .operations import carried, with_order


def tetrahedra(mesh: Mesh) -> Mesh:
    """Cones from each cell's vertex of least number, so that neighbours cut a face alike."""
    mesh = with_order(replace(mesh, heights=None), 1)
    if (cell := mesh.cell) is TETRAHEDRON:
        return mesh
    apex, parts = mesh.cells.argmin(axis=1), []
    for face in map(np.array, cell.faces):
        own = np.flatnonzero(~np.isin(apex, face))
        triangles = [np.tile(face, (len(own), 1))]
        if len(face) == 4:  # opposite corners have places that add up to 3
            k = mesh.cells[own][:, face].argmin(axis=1)
            triangles = [face[np.column_stack([k, 3 - k, k ^ side])] for side in (1, 2)]
        parts += [np.column_stack([own, apex[own], triangle]) for triangle in triangles]
    rows = np.concatenate(parts)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    parent, local, count = rows[:, 0], rows[:, 1:], len(rows) // len(mesh.cells)
    corners = mesh.points[mesh.cells[parent[:, None], local]]
    inverted = determinants(corners[:, 1:] - corners[:, :1]) < 0
    local[inverted] = local[inverted][:, [1, 0, 2, 3]]

    def carry(entities: Entities) -> Entities:
        children = entities.cells[:, None] * count + np.arange(count)
        on = entities.masks[:, None, None] >> local[children] & 1
        kept = on.sum(axis=2) == 1 + mesh.dimensions(entities)[:, None]
        return Entities(children[kept], (on @ [1, 2, 4, 8])[kept])

    cells = mesh.cells[parent[:, None], local]
    block, inside = mesh.block[parent], mesh.inside[parent]
    return Mesh(TETRAHEDRON, mesh.points, cells, block=block, inside=inside, **carried(mesh, carry))


def _split(mesh: Mesh, chosen: np.ndarray, ends: np.ndarray, middles: np.ndarray) -> Mesh:
    """Each `chosen` cell is cut at one edge, whose `ends` are places in the cell."""
    rows, (a, b) = np.arange(len(chosen)), ends.T
    cells, second = mesh.cells.copy(), mesh.cells[chosen]
    cells[chosen, b], second[rows, a] = middles, middles
    place = np.full(len(cells), -1)
    place[chosen] = rows

    def carry(entities: Entities) -> Entities:
        k = place[entities.cells]
        has_a, has_b = ((k >= 0) & (entities.masks >> end[k] & 1 == 1) for end in (a, b))
        moved = Entities(len(cells) + k[has_b], entities.masks[has_b])
        return Entities.joined([entities[has_a | ~has_b], moved])

    block, inside = (np.append(v, v[chosen]) for v in (mesh.block, mesh.inside))
    both = np.vstack([cells, second])
    return Mesh(mesh.cell, mesh.points, both, block=block, inside=inside, **carried(mesh, carry))


def bisected(mesh: Mesh, marked: np.ndarray) -> Mesh:
    """The longest edge of each `marked` cell is halved, and what keeps the mesh conforming.

    A cell that has any edge halved has its longest halved first, so shapes do not degenerate.
    """
    ends, count = np.array(mesh.cell.edges), len(mesh.points)
    span = 2**31

    def keys(cells: np.ndarray) -> np.ndarray:
        a, b = cells[:, ends[:, 0]].astype(np.int64), cells[:, ends[:, 1]]
        return np.minimum(a, b) * span + np.maximum(a, b)

    edges, own = np.unique(keys(mesh.cells), return_inverse=True)
    first, last = (mesh.points[end] for end in np.divmod(edges, span))
    rank = np.argsort(np.argsort(((last - first) ** 2).sum(axis=1).astype(np.float32), stable=True))
    longest = own[np.arange(len(own)), rank[own].argmax(axis=1)]
    cut, new = np.zeros(len(edges), bool), longest[marked]
    while len(new):
        cut[new] = True
        new = longest[cut[own].any(axis=1) & ~cut[longest]]
    chosen = np.flatnonzero(cut[own].any(axis=1))
    points = np.vstack([mesh.points, (first[cut] + last[cut]) / 2])
    mesh, edges, rank = replace(mesh, points=points), edges[cut], rank[cut]
    while len(chosen):
        found = keys(mesh.cells[chosen])
        at = np.minimum(np.searchsorted(edges, found), len(edges) - 1)
        ranks = np.where(edges[at] == found, rank[at], -1)
        left, which = ranks.max(axis=1) >= 0, ranks.argmax(axis=1)
        chosen, which, before = chosen[left], which[left], len(mesh.cells)
        if len(chosen):
            mesh = _split(mesh, chosen, ends[which], count + at[left, which])
            chosen = np.append(chosen, np.arange(before, len(mesh.cells)))
    return mesh
