"""Where the microstructure matters, from forward and adjoint solutions in a uniform material."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.spatial import KDTree

from ..case.microstructure import Image, Lattice, Packing, RandomField
from ..case.outline import to_cells
from ..case.size import volume
from ..fem.estimates import density
from ..fem.quadrature import volumes
from ..fem.system import Solution, System
from ..media.pixels import PixelMedium
from ..media.samples import Draws
from ..mesh.graded import Quadtree, graded_mesh
from ..mesh.mesh import Mesh
from .material import Material

_SQUARES = 1500  # of the meshes for these solutions
SECONDS = 0.25  # to set it up


def linear_elements(material: Material) -> Material:
    """The case on linear elements with the same spacing of nodes."""
    mesh = material.case.mesh
    linear = replace(mesh, order=1, fine=mesh.fine / mesh.order)
    return material if mesh.order == 1 else Material(replace(material.case, mesh=linear))


def squares(material: Material, coarsening: int) -> float:
    """Of a uniform mesh with 2^coarsening times the fine size."""
    return volume(material.case) / (material.case.mesh.fine * 2**coarsening) ** 2


def level(material: Material) -> int:
    """Of the meshes for the forward and adjoint solutions."""
    return max(0, round(math.log(squares(material, 0) / _SQUARES, 4)))


class Sensitivity:
    """Of a plane case on linear elements. The mesh of each level has `squares` of them."""

    def __init__(self, material: Material) -> None:
        self.material, self._tree = material, Quadtree(material.grid, material.case.mesh.fine)
        self.level = level(material)
        self._meshes: dict[int, Mesh] = {}
        # The first mesh is uniform; the second can see a QoI that is smaller than its cells.
        self._weight = np.ones(self._tree.inside.shape)
        for _ in range(2):
            self._meshes.clear()
            self.system = System(material.case, self.mesh(self.level))
            mesh = self.system.mesh
            moduli = material.mix(np.full(len(mesh.cells), self.fraction))
            self.solution: Solution = self.system.solve(mesh.points, moduli, adjoint=True)
            self._weight = self._weigh()
        self._meshes.clear()

    @cached_property
    def fraction(self) -> float:
        """About the mean fraction of inclusion."""
        material, source = self.material, self.material.case.microstructure
        if isinstance(source, Packing | RandomField):
            return source.fraction
        if isinstance(source, Image):
            return float(source.phases.mean())
        draws = Draws(material.medium, 0, "sensitivity", range(8))
        blocks = np.mean([material.block_fractions(draws, k) for k in range(8)], axis=0)
        return float(np.average(blocks, weights=material.grid.area))

    def _radius(self) -> float:
        """Of a feature of the microstructure, which feels the solutions that far away."""
        source = self.material.case.microstructure
        if isinstance(source, Packing):
            return math.sqrt(source.radius.mean_square)
        if isinstance(source, RandomField):
            return max(source.correlation)
        return source.radius if isinstance(source, Lattice) else 3 * self._tree.unit

    def _weigh(self) -> np.ndarray:
        """|grad u| |grad w|, in the energy norm, on the quadtree's raster. QoIs count alike."""
        system, solution, mesh = self.system, self.solution, self.system.mesh
        area = volumes(mesh, mesh.points)

        def norms(field: np.ndarray, G: np.ndarray | None = None) -> np.ndarray:
            energies = system.space.energies(field, field, G, G) * solution.moduli
            return np.sqrt(np.maximum(energies.sum(axis=1), 0) / area)

        forward, weight = norms(solution.u), np.zeros(len(area))
        for w, goal in zip(solution.adjoints, solution.goals):
            product = forward * norms(w, density(system, goal))
            weight = np.maximum(weight, product / (np.sqrt(area @ product**2) or 1))
        tree, centroids = self._tree, mesh.points[mesh.cells].mean(axis=1)
        raster = weight[KDTree(centroids).query(tree.centers)[1]]
        # Cells that are smaller than the raster's squares must not be passed over.
        index = ((centroids - tree.centers[0, 0]) / tree.step).round().astype(int)
        np.maximum.at(raster, tuple(np.clip(index, 0, np.array(raster.shape) - 1).T), weight)
        return maximum_filter(raster, 1 + 2 * round(self._radius() / tree.step))

    def _leaves(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        # Cells below the size of a pixel would be nearer the continuum, not the fine model.
        finest = 0 if isinstance(self.material.medium, PixelMedium) else -1
        return self._tree.leaves(self._weight, level, finest)

    def mesh(self, level: int) -> Mesh:
        if level not in self._meshes:
            self._meshes[level] = graded_mesh(self._tree, self._leaves(level))
        return self._meshes[level]

    def block_sizes(self, level: int) -> list[float]:
        """The mesh size of a level in each block, for drawing."""
        grid, (corners, sizes) = self.material.grid, self._leaves(level)
        middles = grid.case.domain.box[0] + (corners + sizes[:, None] / 2) * self._tree.unit
        centers = (grid.squares + 0.5) * grid.case.sites
        nearest = sizes[KDTree(to_cells(grid.case, middles)).query(centers)[1]] * self._tree.unit
        return (np.bincount(grid.of_square, nearest) / np.bincount(grid.of_square)).tolist()
