"""Graded tetrahedra in a solid: bisected where the QoIs feel the material, solving as they grow."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..case.size import coarsest_refinement, fine_dofs, volume
from ..errors import InputError
from ..fem.quadrature import volumes
from ..mesh.bisection import bisected, tetrahedra
from ..mesh.mesh import Mesh
from ..mesh.parts import part_mesh
from .material import Material
from .sensitivity import Homogenized, feature_size

NODES = (5400, 1800, 600, 200)  # of the levels


def coarsest_mesh(material: Material, nodes: float) -> Mesh:
    """Linear tetrahedra with about so many nodes, unless the shape or its own mesh needs more."""
    case = material.case
    refine = max(coarsest_refinement(case), -40 if case.keeps_mesh else -1)
    if not case.keeps_mesh:
        size = max((volume(case) / nodes) ** (1 / 3), case.mesh.fine)
        blocks = replace(case.blocks, size=max(case.blocks.size, size))
        case = replace(case, blocks=blocks, mesh=replace(case.mesh, fine=size / 2))
    return tetrahedra(part_mesh(replace(case, mesh=replace(case.mesh, order=1)), refine))


def fewest_nodes(material: Material) -> float:
    case = material.case
    return fine_dofs(case, coarsest_refinement(case)) / case.components if case.keeps_mesh else 0


class SolidSensitivity:
    """As `Sensitivity`. The mesh of each level has about its number of NODES."""

    def __init__(self, material: Material) -> None:
        self.material, mesh = material, coarsest_mesh(material, 30)
        while True:
            try:
                self.uniform = Homogenized(material, mesh)
                break
            except InputError:  # so coarse a mesh may miss a support or a QoI
                if len(mesh.points) > 4 * NODES[0]:
                    raise
                mesh = bisected(mesh, np.ones(len(mesh.cells), bool))
        self._meshes: dict[int, Mesh] = {}
        for level in reversed(range(1, len(NODES))):
            self._meshes[level] = mesh = self._grown(mesh, NODES[level])
            self.uniform = Homogenized(material, mesh)

    def _grown(self, mesh: Mesh, nodes: float) -> Mesh:
        case, known, weight = self.material.case, self.uniform.centroids, self.uniform.weights()
        tree = KDTree(known)
        distance, near = tree.query(known, min(32, len(known)))
        weight = np.where(distance <= feature_size(case), weight[near], 0).max(axis=1)
        # A floor on the weight keeps the far field a mesh of the part.
        weight += 1e-3 * np.sqrt(np.average(weight**2, weights=self.uniform.volumes)) + 1e-300
        while len(mesh.points) < 0.9 * nodes:
            size = volumes(mesh, mesh.points)
            own = weight[tree.query(mesh.points[mesh.cells].mean(axis=1), 2)[1]].mean(axis=1)
            error = own * size ** (5 / 6) * (size > case.mesh.fine**3 / 4)
            if not error.any():
                break
            share = min(0.15, 0.2 * (nodes / len(mesh.points) - 1) + 0.01)
            mesh = bisected(mesh, (error >= np.quantile(error, 1 - share)) & (error > 0))
        return mesh

    def mesh(self, level: int) -> Mesh:
        if level not in self._meshes:
            self._meshes[level] = self._grown(self._meshes[1], NODES[level])
        return self._meshes[level]
