"""The effective tensor of the microstructure as the fine model meshes it."""

import numpy as np

from ...case import Case
from ...case.microstructure import Lattice
from ...case.outline import to_cells
from ...case.voxels import Grid
from ...case.zoning import specimen
from ...fem.quadrature import volumes
from ...fem.strains import affine_fields, mean_strains
from ...media.moduli import tensors
from ...media.samples import Draws
from ...mesh.bisection import tetrahedra
from ...mesh.mesh import Mesh
from ...mesh.voxel import voxel_mesh
from ..first_order import FirstOrder, rates
from ..material import Material
from ..resolved import BlockModel, Sampled, Systems
from ..sensitivity import mean_fractions


class Specimen:
    """A square or cube, strained through its faces, whose flux and strain are averaged well within.

    There the mean flux is the effective tensor times the mean strain, whatever the faces do.
    """

    def __init__(self, case: Case, refine: int = 0) -> None:
        self.material = material = Material(specimen(case))
        self._systems, self._extent = Systems(material.case), material.case.domain.box[1]
        self._plane = BlockModel(material, material.everywhere, refine) if case.dim == 2 else None
        if case.dim == 3:
            self._cube = self._tetrahedra(case.mesh.fine / 2**refine)
            self._cover = material.cover(self._cube)
        self._variate: FirstOrder | None = None
        self.guess = tensors(material.mix(material.shared(mean_fractions)), case.dim)

    def _tetrahedra(self, size: float) -> Mesh:
        shape = np.maximum(np.round(self._extent / size), 4).astype(int)
        grid = Grid(
            0 * self._extent, self._extent / shape, tuple(shape), np.array([[0 * shape, shape]])
        )
        return tetrahedra(voxel_mesh(self.material.case, grid, np.arange(shape.prod()))[0])

    def _weights(self, mesh: Mesh, points: np.ndarray) -> np.ndarray:
        """Per volume, of each cell. On a lattice they are even over each block."""
        case, x = self.material.case, points[mesh.vertices].mean(axis=1)
        if isinstance(case.microstructure, Lattice):
            x[:, :2] = (to_cells(case, x[:, :2]) // case.sites + 0.5) * case.blocks.size
        depth = np.minimum(x, self._extent - x) / self._extent
        rise = np.clip((depth - (0.08 if case.dim == 2 else 0.14)) / 0.16, 0, 1)
        return (np.sin(np.pi / 2 * rise) ** 2).prod(axis=1)

    def excess(self, samples: Draws, k: int, A0: np.ndarray) -> np.ndarray:
        """A matrix whose mean is the effective tensor less `A0`, at the inputs of sample k."""
        material, case = self.material.at(samples, k), self.material.case
        draws = samples.elsewhere(material.medium, "specimen", k)
        if self._plane:
            sample = self._plane.sampled(draws, 0)
        else:
            sample = Sampled(self._cube, self._cube.points, self._cover(draws.phase(0)))
        mesh, points, moduli = sample.mesh, sample.points, material.moduli(sample.fraction)
        system = self._systems(sample)
        fields = system.extended(points, moduli, affine_fields(points, case.components))
        if system.functionals.live is not None:
            moduli = moduli * system.functionals.live[:, None]
        cells = np.flatnonzero(weights := self._weights(mesh, points))
        strains, size = mean_strains(mesh, points, cells, fields)
        share = weights[cells] * size / (weights[cells] @ size)
        flux = np.einsum(
            "c,cij,kcj->ik", share, tensors(moduli[cells], case.dim) - A0, strains, optimize=True
        )
        return (flux + flux.T) / 2 - self._first_order(draws, mesh)

    def _first_order(self, draws: Draws, mesh: Mesh) -> np.ndarray:
        """What the sample's own fractions explain. Its mean is zero."""
        material, A0 = self.material, self.guess
        if self._variate is None:
            if self._plane:  # a mesh that is the same whichever sample came first
                first = Draws(material.medium, 0, "specimen", range(1))
                mesh = BlockModel(material, material.everywhere, -1).sampled(first, 0).mesh
            share = self._weights(mesh, mesh.points) * volumes(mesh, mesh.points)
            cells = np.flatnonzero(share)
            slopes = rates(material).reshape(len(material.phases) - 1, -1, 1) * share[cells]
            self._variate = FirstOrder(material, mesh, cells, slopes / share.sum())
        return self._variate(draws, 0).reshape(A0.shape) * steepening(material, A0)


def steepening(material: Material, A0: np.ndarray) -> float:
    """How much faster than Hashin and Shtrikman's the effective tensor moves from the matrix's."""
    dim = material.case.dim
    mixture = tensors(material.mix(material.shared(mean_fractions)), dim)
    matrix = np.trace(tensors(material.reference, dim))
    gap = np.trace(mixture) - matrix
    return float(np.clip((np.trace(A0) - matrix) / gap, 0.5, 3)) if gap else 1.0
