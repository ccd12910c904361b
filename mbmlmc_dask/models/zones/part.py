"""The homogenized part: its tensor, its solutions, and what they say of a zone's surroundings."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...case import Case
from ...case.microstructure import Image, Lattice, dimension
from ...case.regions import Point, Selector
from ...case.zoning import core, feature_size
from ...errors import InputError
from ...fem.system import System
from ...media.mixture import Mixture
from ...media.moduli import all_fractions, isotropic_part, tensors, triangles
from ...media.pixels import PixelMedium
from ...media.samples import Draws
from ...mesh.background import Background
from ...mesh.mesh import Mesh, determinants
from ...mesh.surround import distance
from ..cover import Cover
from ..first_order import rates
from ..sensitivity import Homogenized, mean_fractions
from ..solid_sensitivity import first_solved, grown
from .tensor import Specimen, steepening

_SPECIMENS = 3  # for the first value of the tensor, which each run then corrects
_NODES = (300, 900, 2700)  # that the meshes have beyond the first
_ANISOTROPY = 0.04  # below which that value is taken as isotropic


def _gap(a: np.ndarray, b: np.ndarray) -> float:
    return abs(float(np.log(np.linalg.norm(a) / np.linalg.norm(b))))


class Part:
    """`case` has tensors for moduli if the effective material is anisotropic."""

    def __init__(self, case: Case) -> None:
        specimen, dim = Specimen(case), case.dim
        draws = Draws(None, 0, "first", range(_SPECIMENS))
        found = [specimen.excess(draws, k, specimen.guess) for k in range(_SPECIMENS)]
        A = specimen.guess + np.mean(found, axis=0)
        if np.linalg.eigvalsh(A)[0] < 1e-3 * np.linalg.eigvalsh(specimen.guess)[0]:
            raise InputError(
                f"{case.name}: the material barely percolates, so zones cannot be used"
            )
        self.moduli, size = isotropic_part(triangles(A), dim), np.linalg.norm(A)
        if (
            not case.physics.is_isotropic
            or np.linalg.norm(tensors(self.moduli, dim) - A) > _ANISOTROPY * size
        ):
            self.moduli, case = (
                triangles(A),
                replace(case, physics=replace(case.physics, as_tensors=True)),
            )
            specimen = Specimen(case)
        self.case, self.specimen, self.material = case, specimen, specimen.material
        self.loaded = self.material.with_case(case)
        self.fractions = self.material.shared(mean_fractions)
        self.tensor = specimen.guess = tensors(self.moduli, dim)
        # The mean square of its relative error.
        self.doubt = (
            ((self.tensor - A) ** 2).sum() + np.var(found, axis=0, ddof=1).sum() / _SPECIMENS
        ) / size**2
        self.rates = rates(self.material) * steepening(self.material, self.tensor)
        self.background = Background(case, 30)
        mesh, self.uniform = first_solved(self.background, self._round_qois(), self.homogenized)
        self.meshes, start = [mesh], len(mesh.points)
        for nodes in _NODES:
            self.meshes.append(grown(self.background, self.meshes[-1], start + nodes, self.uniform))
            self.uniform = self.homogenized(self.background.placed(self.meshes[-1]))

    @cached_property
    def solid(self) -> np.ndarray | None:
        """As a row of `Functionals.solid`. The discs of a lattice keep off the boundary."""
        if not self.case.physics.has_voids:
            return None
        share = all_fractions(self.material.shared(mean_fractions)) @ self.material.phases.any(
            axis=1
        )
        return np.array([1.0 if self.material.lattice else share, share])

    def homogenized(self, mesh: Mesh) -> Homogenized:
        return Homogenized(System(self.case, mesh), *self.effective(), self.solid)

    def effective(self, draws: Draws | None = None, k: int = 0) -> tuple[np.ndarray, Mixture]:
        """The moduli and the mixture of a cell outside: at the mean inputs, or those of sample k.

        They follow Hashin and Shtrikman's, over which the excess is of second order.
        """
        material, fractions = self.loaded, self.fractions
        mixed = material.mix(fractions)
        excess = self.moduli - mixed
        if draws is not None and draws.inputs is not None:
            size, gap = np.linalg.norm(mixed), _gap(mixed, material.reference)
            material = material.at(draws, k)
            fractions = fractions if draws.fractions is None else draws.fractions[k : k + 1]
            mixed = material.mix(fractions)
            growth = min(_gap(mixed, material.reference) / gap, 1.5) if gap else 1.0
            excess = excess * growth**2 * np.linalg.norm(mixed) / size
        return mixed + excess, Mixture(material.laws, fractions, excess)

    def refined(
        self, mesh: Mesh, boxes: np.ndarray, size: float, growth: float, hollow: bool = False
    ) -> Mesh:
        """Cells of this `size` in the boxes, or if `hollow` on their faces, and growing beyond."""
        simplex = 2 if mesh.dim == 2 else 6  # to a square or a cube
        while True:
            corners = self.background.placed(mesh).points[mesh.cells]
            middle = corners.mean(axis=1)
            gap, reach = distance(middle, boxes), abs(corners - middle[:, None]).max(axis=(1, 2))
            wanted = size + growth * np.maximum((abs(gap) if hollow else gap) - reach, 0)
            volume = abs(determinants(corners[:, 1:] - corners[:, :1])) / simplex
            if not (marked := volume > 1.44 * wanted**mesh.dim / simplex).any():
                return mesh
            mesh = self.background.bisected(mesh, marked)

    def _round_qois(self) -> Mesh:
        """No adjoint can show a QoI that is far smaller than the cells."""
        mesh = self.background.first
        for box in (core(self.case, qoi) for qoi in self.case.qois):
            size = max(np.ptp(box, axis=0).max() / 2, 2 * feature_size(self.case))
            mesh = self.refined(mesh, box[None], size, 2.0)
        return mesh

    @cached_property
    def reference(self) -> tuple[np.ndarray, np.ndarray]:
        """The QoIs on quadratic elements, and their error."""
        meshes = (self.background.placed(mesh, 2) for mesh in self.meshes[-2:])
        coarse, fine = (self.homogenized(mesh).solution.values for mesh in meshes)
        return fine, abs(fine - coarse) / 2

    def outside(self, boxes: np.ndarray) -> np.ndarray:
        """About the share of each cell of `uniform` that lies outside the boxes."""
        mesh = self.uniform.system.mesh
        points = (mesh.points[mesh.cells] + self.uniform.centroids[:, None]) / 2
        return (distance(points, boxes) > 0).mean(axis=1)

    @cached_property
    def indicators(self) -> np.ndarray:
        """(qoi, cell): what each cell adds to the variance, up to a factor."""
        return (self.uniform.slopes(self.rates) ** 2).sum(axis=0) / self.uniform.volumes + 1e-300

    @cached_property
    def _energies(self) -> np.ndarray:
        """(qoi, cell): |grad u| |W| in the energy norm, per volume."""
        norms = np.sqrt(((self.uniform.strains @ self.tensor) * self.uniform.strains).sum(axis=2))
        return norms[0] * norms[1:]

    @cached_property
    def _contrast(self) -> float:
        """How far the effective tensor is from the matrix's, from 0 to 1."""
        matrix = tensors(self.material.reference, self.case.dim)
        return float(
            np.linalg.norm(self.tensor - matrix) / max(map(np.linalg.norm, (self.tensor, matrix)))
        )

    @cached_property
    def _peaking(self) -> np.ndarray:
        """A peak in the microstructure is some times the homogenized one, and so are its errors."""
        return np.array([1.0 if qoi.statistic == "mean" else 3.0 for qoi in self.case.qois])

    def layer(self, boxes: np.ndarray) -> np.ndarray:
        """What the boundary outside the boxes may add to each QoI.

        Along it the material is not the effective one, to the depth of a feature. A load on it
        also meets each phase in turn, as in Reuss's bound.
        """
        case, mesh = self.case, self.uniform.system.mesh
        depth = max(feature_size(case), case.pitch / 2 * isinstance(case.microstructure, Lattice))
        x = mesh.points[mesh.cells[mesh.boundary.cells][mesh.members(mesh.boundary)]].reshape(
            -1, mesh.dim, mesh.dim
        )
        sides = x[:, 1:] - x[:, :1]
        area = np.sqrt(np.linalg.det(sides @ sides.swapaxes(1, 2))) / (mesh.dim - 1)
        area *= (distance((x + x.mean(axis=1, keepdims=True)) / 2, boxes) > 0).mean(axis=1)
        found = self._contrast * self._energies[:, mesh.boundary.cells] @ area
        if not self.material.lattice:
            shares = all_fractions(self.material.shared(mean_fractions))
            sizes = np.trace(tensors(self.material.phases, case.dim), axis1=1, axis2=2)
            softer = np.trace(self.tensor) * (shares[sizes > 0] / sizes[sizes > 0]).sum() - 1
            loads = np.linalg.norm(self.uniform.solution.load, axis=1) * (
                distance(mesh.points, boxes) > 0
            )
            adjoint = np.zeros((len(case.qois), len(mesh.points)))
            adjoint[:, mesh.cells] = np.linalg.norm(self.uniform.strains[1:], axis=2)[..., None]
            rim = mesh.nodes(mesh.boundary)
            found += max(softer, 0) * adjoint[:, rim] @ loads[rim]
        return depth * found * self._peaking

    @cached_property
    def drift(self) -> np.ndarray:
        """(qoi, cell): what an image that covers the part adds, as it is not uniform."""
        source, mesh = self.case.microstructure, self.uniform.system.mesh
        if (
            not isinstance(source, Image)
            or (medium := PixelMedium(source, self.case.domain.box)).repeats
        ):
            return 0 * self.indicators
        cells = mesh.points[mesh.cells] if mesh.dim == 2 else mesh
        averaging = Cover(medium, len(self.material.phases), cells).averaging
        means = enumerate(self.material.shared(mean_fractions), 1)
        changes = np.array([averaging @ medium.mean(p).ravel() - mean for p, mean in means])
        return (self.uniform.slopes(self.rates) * changes[:, None]).sum(axis=0)

    def floor(self, boxes: np.ndarray) -> np.ndarray:
        """The bias that no difference between zones can show, beside the `layer`."""
        case, outside = self.case, self.outside(boxes)
        values, mesh_error = self.reference
        # The tensor is corrected to first order, and from specimens of a finite size.
        box = np.ptp(self.material.case.domain.box, axis=0)[: dimension(case.microstructure)]
        finite = 4 * self._contrast**2 * (2 * feature_size(case) / box).prod()
        weight = abs(self.uniform.slopes(self.tensor) @ outside) + abs(values)
        found = (
            mesh_error
            + (self.doubt + finite) * weight * outside.any()
            + abs(self.drift @ outside) / 3
        )
        for q, (qoi, goal) in enumerate(zip(case.qois, self.uniform.solution.goals)):
            # A gradient on the boundary, or in the solid alone, is not the homogenized one.
            skin = isinstance(qoi.region, Selector | Point) and qoi.field.split("_")[0] != "u"
            if skin or (case.physics.has_voids and qoi.field.startswith(("grad", "strain"))):
                size = np.linalg.norm(goal.vector, axis=1)
                share = size @ (distance(self.uniform.system.mesh.points, boxes) > 0) / size.sum()
                found[q] += share * self._contrast * abs(values[q])
        return found * self._peaking
