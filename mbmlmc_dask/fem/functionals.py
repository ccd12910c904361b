"""The loads, constraints and QoIs of a case, as nodal vectors on one mesh."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from ..case import Case
from ..case.checks import motion
from ..case.model import Boundary, QoI
from ..case.regions import Box, Point, bounding_box
from ..errors import InputError
from ..media.mixture import Mixture
from ..media.moduli import tensors
from ..mesh.cells import QUADRILATERAL
from ..mesh.mesh import Mesh
from ..mesh.sets import selected_nodes
from .measures import Measure
from .physics import has_coefficient, physics_of
from .points import recovered
from .quadrature import Gradients, Weights, chunks, exact_degree
from .readings import Reading
from .strains import Strains, voigt


@dataclass(frozen=True)
class Goal:
    """A QoI, vector . u / measure + offset. Vector and measure add up over parts of a mesh."""

    vector: np.ndarray  # (node, component)
    measure: float
    # If it contains the coefficient A: vector . u is the integral of G : A grad u over `cells`.
    cells: np.ndarray | None = None
    G: np.ndarray | None = None  # (cell, function, component, axis); see `Gradients`
    size: float = 1.0  # the integral of |G|, over the measure
    offset: float = 0.0


class Functionals:
    """The nodes may move by up to `travel` from where the mesh has them."""

    def __init__(self, case: Case, mesh: Mesh, travel: float = 0.0) -> None:
        self.case, self.mesh, self.physics = case, mesh, physics_of(case)
        self.shape = (len(mesh.points), case.components)
        self._body = Measure(case, mesh, Box(), travel) if any(case.physics.source) else None
        self._faces = {
            k: Measure(case, mesh, boundary.on, travel)
            for k, boundary in enumerate(case.boundaries)
            if boundary.loaded
        }
        self._regions = [
            Measure(case, mesh, qoi.region, travel + self._band * (qoi.field == "heat_flow"))
            for qoi in case.qois
        ]
        self._readings = {
            k: Reading(case, mesh, qoi, region, travel)
            for k, (qoi, region) in enumerate(zip(case.qois, self._regions))
            if not qoi.is_linear
        }
        self._strains: tuple[np.ndarray, Strains] | None = None
        # If there are voids: the cells that have not dropped out.
        self.live: np.ndarray | None = None
        # Where a material with voids is homogenized: per cell, the share of its boundary and of its
        # volume that takes the loads.
        self.solid: np.ndarray | None = None
        self._slopes: dict[int, tuple[np.ndarray, Weights, np.ndarray, np.ndarray]] = {}

    @property
    def _sides(self) -> list[tuple[Boundary, Measure]]:
        """`case` may be replaced by one with the loads of a sample."""
        return [(self.case.boundaries[k], measure) for k, measure in self._faces.items()]

    @property
    def _band(self) -> float:
        """Half the width of the band across which a heat flow is taken."""
        return self.case.mesh.fine

    def constraints(self) -> np.ndarray:
        """The prescribed values, and NaN for free unknowns. A later entry wins where two meet."""
        values = np.full(self.shape, np.nan)
        for boundary in self.case.boundaries:
            if boundary.held:
                nodes = selected_nodes(self.mesh, boundary.on, self.case.slack)
                for k, value in enumerate(boundary.value):
                    if value is not None:
                        values[nodes, k] = value
        return values

    def check_supports(self, held: np.ndarray) -> None:
        """Raises InputError if the mesh has no nodes where the case is held, or no area to load."""
        case, mesh = self.case, self.mesh
        for i, boundary in enumerate(case.boundaries, 1):
            where = f"{case.name}: boundary[{i}].on: the selector matches"
            if boundary.held and not len(selected_nodes(mesh, boundary.on, case.slack)):
                raise InputError(f"{where} no node of the mesh; use a smaller mesh.fine, or a name")
            for loaded, measure in self._sides:
                weights = measure.weights(mesh.points)
                if loaded is boundary and (weights.normals is None or not weights.values.any()):
                    raise InputError(f"{where} no area of the mesh for the load to act on")
        if case.physics.kind != "heat" and (cause := motion([mesh.points[h] for h in held.T])):
            raise InputError(f"{case.name}: on this mesh, {cause}")

    def _scattered(self, cells: np.ndarray, local: np.ndarray) -> np.ndarray:
        """The sum at each node of the cells' shares (cell, node, component)."""
        nodes = self.mesh.cells[cells].ravel()
        columns = local.reshape(len(nodes), local.shape[2]).T
        return np.stack([np.bincount(nodes, c, self.shape[0]) for c in columns], axis=1) * 1.0

    def _spread(self, weights: Weights, density: np.ndarray) -> np.ndarray:
        return self._scattered(weights.cells, weights.values[..., None]) * density

    def _weights(self, measure: Measure, points: np.ndarray) -> Weights:
        weights = measure.weights(points)
        if self.live is None:
            return weights
        kept = self.live[weights.cells]
        return Weights(*(None if part is None else part[kept] for part in vars(weights).values()))  # type: ignore[arg-type]

    def _loaded(self, measure: Measure, points: np.ndarray) -> Weights:
        weights = self._weights(measure, points)
        if self.solid is None:
            return weights
        share, (cells, *parts) = (
            self.solid[weights.cells, int(measure is self._body)],
            vars(weights).values(),
        )
        return Weights(cells, *(None if part is None else (part.T * share).T for part in parts))  # type: ignore[arg-type]

    def anchored(self, cluster: np.ndarray, held: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The clusters of solid cells that the supports hold. Their cells become the `live` ones.

        `cluster` is 0 in voids. Raises InputError if a load is left with nothing to act on.
        """
        case, cells = self.case, self.mesh.cells
        touching = np.flatnonzero(held.any(axis=1)[cells].any(axis=1) & (cluster > 0))
        found = np.unique(cluster[touching])
        if case.physics.kind != "heat":
            order = touching[np.argsort(cluster[touching], kind="stable")]
            groups = np.split(order, np.searchsorted(cluster[order], found[1:]))
            nodes = (np.unique(cells[group]) for group in groups[: len(found)])
            free = [motion([points[own[h]] for h in held[own].T]) for own in nodes]
            found = found[np.array([cause is None for cause in free], bool)]
        acting = []
        for boundary, measure in self._sides:
            weights = measure.weights(points)
            acting.append(cluster[weights.cells[weights.values.any(axis=1)]])
            if boundary.transfer:
                found = np.union1d(found, acting[-1][acting[-1] > 0])
        self.live = np.isin(cluster, found)
        for (boundary, _), own in zip(self._sides, acting):
            if not boundary.transfer and not np.isin(own, found).any():
                raise InputError(
                    f"{case.name}: boundary[{case.boundaries.index(boundary) + 1}]: in this sample "
                    "no solid joins the load to a support, since the material does not percolate. "
                    "Prescribe a `value` in place of the load, or give the void a small modulus"
                )
        if not len(found):
            raise InputError(f"{case.name}: in this sample the supports hold nothing but voids")
        return found

    def loads(self, points: np.ndarray) -> np.ndarray:
        load = np.zeros(self.shape)
        if self._body:
            load += self._spread(
                self._loaded(self._body, points), np.array(self.case.physics.source)
            )
        for boundary, measure in self._sides:
            weights = self._loaded(measure, points)
            load += self._spread(weights, np.array(boundary.load))
            if boundary.pressure and weights.normals is not None:
                load -= boundary.pressure * self._scattered(weights.cells, weights.normals)
        return load

    def forces(self, points: np.ndarray, stress: np.ndarray) -> np.ndarray:
        """The load of a thermal `stress` (cell, entry)."""
        cells = np.arange(len(self.mesh.cells))
        if not self._strains or self._strains[0] is not points:
            self._strains = points, Strains(self.mesh, points, cells)
        return self._scattered(cells, self._strains[1].forces(stress, self.shape[1]))

    def convection(self, points: np.ndarray) -> scipy.sparse.csr_array | None:
        """What it adds to the matrix. For linear elements it is lumped, which is as accurate."""
        entries: list[tuple[np.ndarray, ...]] = []
        for boundary, measure in self._sides:
            if boundary.transfer:
                weights = self._loaded(measure, points)
                nodes = self.mesh.cells[weights.cells]
                if self.mesh.order == 1 or weights.products is None:
                    entries.append((boundary.transfer * weights.values, nodes, nodes))
                else:
                    pairs = np.broadcast_arrays(nodes[:, :, None], nodes[:, None])
                    entries.append((boundary.transfer * weights.products, *pairs))
        if not entries:
            return None
        values, rows, columns = (
            np.concatenate([a.ravel() for a in part]) for part in zip(*entries)
        )
        return scipy.sparse.csr_array((values, (rows, columns)), (self.shape[0],) * 2)

    def goal(self, index: int, points: np.ndarray, moduli: np.ndarray) -> Goal:
        qoi, region = self.case.qois[index], self._regions[index]
        if not qoi.is_linear and qoi.field.split("_")[0] != "u":
            return Goal(np.zeros(self.shape), 1.0)
        if qoi.field == "heat_flow":
            return self._heat_flow(qoi, region.near.cells, points, moduli)
        # A void has a flux, of zero, but no temperature or displacement to take the mean of.
        weights = region.weights(points)
        if self.live is not None and weights.values.any() and not has_coefficient(qoi.field):
            weights = self._weights(region, points)
            if not weights.values.any():
                raise InputError(
                    f"{self.case.name}: in this sample the region of QoI '{qoi.name}' lies in a "
                    "void or on a loose island, where there is no solution; make it larger"
                )
        measure = float(weights.values.sum())
        if qoi.field.split("_")[0] == "u":
            component = np.eye(self.shape[1])[max(0, "xyz".find(qoi.field[-1]))]
            return Goal(self._spread(weights, component), measure)
        if isinstance(qoi.region, Point) and self.mesh.order == 2 and measure:
            weights = recovered(self.mesh, points, moduli, weights.cells, np.array(qoi.region.at))
        cells, tensor = weights.cells, self.physics.tensor(qoi.field)
        w, slopes = self._against_gradient(index, points, weights)
        if not has_coefficient(qoi.field):
            return Goal(self._scattered(cells, slopes @ tensor.T), measure)
        local = slopes @ self.physics.apply(moduli[cells], tensor).swapaxes(1, 2)
        G = w[..., None] * tensor
        return Goal(self._scattered(cells, local), measure, cells, G, abs(tensor).sum())

    def _against_gradient(
        self, index: int, points: np.ndarray, weights: Weights
    ) -> tuple[np.ndarray, np.ndarray]:
        """The projected weight (cell, function, 1), and its integrals against each gradient."""
        known = self._slopes.get(index)
        if not known or known[0] is not points or known[1] is not weights:
            mesh, found = self.mesh, []
            lower = mesh.cell.basis(mesh.order - 1, mesh.cell.node_points(mesh.order))
            for part in chunks(len(weights.cells), len(lower)):
                gradients = Gradients(mesh, points, weights.cells[part], exact_degree(mesh))
                w = gradients.projected((weights.values[part] @ lower)[..., None])
                found.append((w, gradients.against(w[..., 0] @ gradients.lower.T)))
            w, slopes = map(np.concatenate, zip(*found))
            known = self._slopes[index] = points, weights, w, slopes
        return known[2:]

    def scaled_goal(self, index: int, points: np.ndarray, moduli: np.ndarray) -> Goal:
        """With a measure of 1."""
        goal = self.goal(index, points, moduli)
        if not goal.measure > 0:
            name = self.case.qois[index].name
            raise InputError(f"the region of QoI '{name}' meets no cell of the mesh")
        G = None if goal.G is None else goal.G / goal.measure
        return replace(goal, vector=goal.vector / goal.measure, measure=1.0, G=G)

    def reading(
        self, index: int, points: np.ndarray, moduli: np.ndarray, mixture: Mixture, u: np.ndarray
    ) -> float:
        """Of a QoI that is not linear."""
        return self._readings[index].value(points, moduli, mixture, u)

    def goal_at(
        self,
        index: int,
        points: np.ndarray,
        moduli: np.ndarray,
        mixture: Mixture | None,
        u: np.ndarray,
        linearized: bool = False,
    ) -> Goal:
        """One with the QoI's value at u. If that is not linear, it has a slope only if asked."""
        qoi, goal = self.case.qois[index], self.scaled_goal(index, points, moduli)
        if qoi.is_linear:
            if mixture is None or mixture.thermal is None or goal.cells is None or goal.G is None:
                return goal
            strains, B = Strains(self.mesh, points, goal.cells), voigt(*goal.G.shape[2:])
            G = np.einsum("cf,cfia,via->cv", strains.moments, goal.G, B)
            stress = mixture.thermal[goal.cells] * moduli[goal.cells].any(axis=1, keepdims=True)
            return replace(goal, offset=-float((G * stress).sum()))
        assert mixture is not None
        if linearized and qoi.field.split("_")[0] != "u":
            cells, slope, local = self._readings[index].slopes(points, moduli, mixture, u)
            goal = Goal(self._scattered(cells, local), 1.0, cells)
            if has_coefficient(qoi.field):
                B = voigt(self.shape[1], self.mesh.dim)
                compliance = np.linalg.pinv(tensors(moduli[cells], self.mesh.dim), hermitian=True)
                G = np.tensordot(
                    (compliance @ slope[..., None])[..., 0], (B.T / B.sum((1, 2))).T, 1
                )
                functions = len(self.mesh.cell.corners) if self.mesh.order == 2 else 1
                goal = replace(goal, G=np.repeat(G[:, None], functions, axis=1))
        value = self.reading(index, points, moduli, mixture, u)
        return replace(goal, offset=value - float((goal.vector * u).sum()))

    def _heat_flow(
        self, qoi: QoI, cells: np.ndarray, points: np.ndarray, moduli: np.ndarray
    ) -> Goal:
        """Test the flux with a function that falls from 1 to 0 across the edges of the box.

        As that function is one of the mesh's own, the result conserves heat exactly.
        """
        mesh, case = self.mesh, self.case
        box, (low, high) = bounding_box(qoi.region, mesh.dim), case.domain.box
        box[0, box[0] <= low + case.slack] = -np.inf
        box[1, box[1] >= high - case.slack] = np.inf
        nodes = points[mesh.cells[cells]]
        ramp = np.clip(0.5 + np.stack([nodes - box[0], box[1] - nodes]) / (2 * self._band), 0, 1)
        phi = (ramp.sum(axis=0) - 1).prod(axis=-1)
        varies = np.ptp(phi, axis=1) > 0
        cells, phi = cells[varies], phi[varies]
        # The paper's grids of squares go by each cell's mean gradient here too.
        grid = mesh.cell is QUADRILATERAL and mesh.order == 1 and case.tiled
        gradients = Gradients(mesh, points, cells, 0 if grid else exact_degree(mesh))
        slope = gradients.of(phi)
        moments = gradients.lower.T @ (gradients.dx[..., None] * slope)
        local = sum(
            gradients.against(slope[..., a])
            @ self.physics.apply(moduli[cells], unit).swapaxes(1, 2)
            for a, unit in enumerate(np.eye(mesh.dim)[:, None])
        )
        vector = self._scattered(cells, np.asarray(local))
        return Goal(
            vector, 1.0, cells, gradients.projected(moments)[:, :, None], abs(moments).sum()
        )
