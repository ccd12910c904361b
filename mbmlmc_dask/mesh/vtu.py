"""A mesh with fields as a .vtu file, for ParaView."""

from pathlib import Path

import numpy as np

from .cells import HEXAHEDRON, PRISM, QUADRILATERAL, TETRAHEDRON, TRIANGLE
from .mesh import Mesh

# For each cell, meshio's names by order, and the vertices of each node in VTK's order.
VTK = {
    TRIANGLE: (("triangle", "triangle6"), "0 1 2 01 12 02"),
    QUADRILATERAL: (("quad", "quad9"), "0 1 3 2 01 13 23 02 0123"),
    TETRAHEDRON: (("tetra", "tetra10"), "0 1 2 3 01 12 02 03 13 23"),
    HEXAHEDRON: (
        ("hexahedron", "hexahedron27"),
        "0 1 3 2 4 5 7 6 01 13 23 02 45 57 67 46 04 15 37 26 "
        "0246 1357 0145 2367 0123 4567 01234567",
    ),
}


def _tetrahedra(prisms: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Three for each prism. VTK reversed its wedge, so no prism has a positive volume in all."""
    # With corners in the order of their numbers, neighbours cut a shared face alike.
    order = np.argsort(prisms[:, :3], axis=1)
    corners = np.take_along_axis(prisms, np.hstack([order, order + 3]), axis=1)
    cells = corners[:, [[0, 1, 2, 5], [0, 1, 5, 4], [0, 4, 5, 3]]].reshape(-1, 4)
    inverted = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[inverted] = cells[inverted][:, [1, 0, 2, 3]]
    return cells


def _cells(mesh: Mesh) -> tuple[str, np.ndarray]:
    cell = mesh.cell
    if cell is PRISM:
        linear = mesh.cells if mesh.order == 1 else mesh.cells[:, cell.find_nodes(cell.children, 2)]
        return "tetra", _tetrahedra(linear.reshape(-1, 6), mesh.points)
    names, nodes = VTK[cell]
    order = [cell.nodes(2).index(tuple(map(int, node))) for node in nodes.split()]
    return names[mesh.order - 1], mesh.cells[:, order[: mesh.cells.shape[1]]]


def write_vtu(
    path: Path, mesh: Mesh, nodal: dict[str, np.ndarray], cellwise: dict[str, np.ndarray]
) -> None:
    """`nodal` fields are (node, component)."""
    import meshio

    def padded(rows: np.ndarray) -> np.ndarray:
        return rows[:, 0] if rows.shape[1] == 1 else np.pad(rows, ((0, 0), (0, 3 - rows.shape[1])))

    def escaped(name: str) -> str:
        """meshio puts names into XML as they are."""
        return "".join(f"&#{ord(c)};" if c in '<>&"' or not c.isascii() else c for c in name)

    kind, cells = _cells(mesh)
    repeats = len(cells) // len(mesh.cells)
    meshio.Mesh(
        padded(mesh.points),
        [(kind, cells)],
        {escaped(name): padded(field) for name, field in nodal.items()},
        {escaped(name): [np.repeat(field, repeats)] for name, field in cellwise.items()},
    ).write(path)
