"""The loads, constraints and QoIs of a case, as nodal vectors on one mesh."""

from dataclasses import dataclass

import numpy as np

from ..case import Case
from ..case.model import QoI
from ..case.regions import Box, within
from ..media.inclusions import polygon_areas
from .measures import Measure, bounding_box
from .physics import has_coefficient, physics_of
from .quadrature import height_weights, mean_gradients
from .section import Section


@dataclass(frozen=True)
class Goal:
    """A QoI, q(u) = vector . u / measure. Vector and measure add up over parts of a mesh."""

    vector: np.ndarray  # (node, height, component)
    measure: float
    # If it contains the coefficient A: vector . u is the sum of G : mean(A grad u) over `cells`.
    cells: np.ndarray | None = None
    G: np.ndarray | None = None  # (n, layer, component, axis)


class Functionals:
    def __init__(self, case: Case, section: Section, travel: float = 0.0) -> None:
        self.case, self.section, self.physics = case, section, physics_of(case)
        self.shape = (len(section.points), section.heights, case.components)
        self._sides = [
            (boundary, Measure(case, section, boundary.on, travel))
            for boundary in case.boundaries
            if any(boundary.load) or boundary.pressure or boundary.transfer
        ]
        self._regions = [
            Measure(case, section, qoi.region, travel + case.mesh.fine * (qoi.field == "heat_flow"))
            for qoi in case.qois
        ]

    def constraints(self) -> np.ndarray:
        """The prescribed values, and NaN for free unknowns. A later entry wins where two meet."""
        section, case = self.section, self.case
        values = np.full(self.shape, np.nan)
        z = np.zeros(1) if section.z is None else section.z
        outer = np.zeros(self.shape[:2], bool)
        outer[section.outer_edges] = True
        if section.z is not None:
            outer[:, [0, -1]] = True
        for boundary in case.boundaries:
            in_plane = boundary.on.holds(section.points, case.slack)
            held = outer & in_plane[:, None] & within(z, boundary.on.z, 1e-6 * z[-1])
            for k, value in enumerate(boundary.value):
                if value is not None:
                    values[held, k] = value
        return values

    def loads(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The load vector, and the diagonal that convection adds to the matrix."""
        load, transfer = np.zeros(self.shape), np.zeros(self.shape)
        if any(self.case.physics.source):
            cells = self.section.cells
            share = np.repeat(polygon_areas(points[cells]) / cells.shape[1], cells.shape[1])
            heights = height_weights(self.section.z, Box().z)[0]
            volume = np.outer(np.bincount(cells.ravel(), share, len(points)), heights)
            load += volume[..., None] * self.case.physics.source
        for boundary, measure in self._sides:
            for term in measure.terms(points):
                term.add_to(load, np.array(boundary.load))
                if boundary.pressure and term.normal is not None:
                    term.add_to(load, -boundary.pressure * term.normal[:, : self.case.dim])
                # Lumped, which is as accurate as the elements and keeps the matrix's pattern.
                term.add_to(transfer, np.array([boundary.transfer]))
        return load, transfer

    def goal(self, index: int, points: np.ndarray, moduli: np.ndarray) -> Goal:
        qoi, region = self.case.qois[index], self._regions[index]
        if qoi.field == "heat_flow":
            return self._heat_flow(qoi, region.near, points, moduli)
        terms = region.terms(points)
        measure = sum(term.total for term in terms)
        if qoi.field.split("_")[0] == "u":
            vector = np.zeros(self.shape)
            for term in terms:
                term.add_to(vector, np.eye(self.shape[2])[max(0, "xyz".find(qoi.field[-1]))])
            return Goal(vector, measure)
        cells = np.concatenate([term.cells for term in terms])
        weights = np.concatenate([np.outer(t.weights.sum(axis=1), t.layers) for t in terms])
        G = weights[:, :, None, None] * self.physics.tensor(qoi.field)
        if not has_coefficient(qoi.field):
            return Goal(self._against_gradient(cells, G, points), measure)
        flux = (
            weights[:, :, None, None]
            * self.physics.apply(moduli[cells], self.physics.tensor(qoi.field))[:, None]
        )
        return Goal(self._against_gradient(cells, flux, points), measure, cells, G)

    def _heat_flow(
        self, qoi: QoI, cells: np.ndarray, points: np.ndarray, moduli: np.ndarray
    ) -> Goal:
        """Test the flux with a function that falls from 1 to 0 across the edges of the box.

        As that function is one of the mesh's own, the result conserves heat exactly.
        """
        box = bounding_box(qoi.region)
        x0, y0, x1, y1 = self.case.domain.bounds
        box[0, box[0] <= np.array([x0, y0]) + self.case.slack] = -np.inf
        box[1, box[1] >= np.array([x1, y1]) - self.case.slack] = np.inf
        corners = points[self.section.cells[cells]]
        depth = np.stack([corners - box[0], box[1] - corners])
        ramp = np.clip(0.5 + depth / (2 * self.case.mesh.fine), 0, 1)
        phi = (ramp.sum(axis=0) - 1).prod(axis=-1)
        slope = np.einsum("nc,nca,n->na", phi, mean_gradients(corners), polygon_areas(corners))
        G = np.zeros((len(cells), len(self.section.thicknesses), 1, self.case.dim))
        G[:, :, 0, :2] = slope[:, None] * self.section.thicknesses[:, None]
        return Goal(
            self._against_gradient(cells, G * moduli[cells, :, None, None], points), 1.0, cells, G
        )

    def _against_gradient(self, cells: np.ndarray, G: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The vector of u -> the sum over `cells` and their layers of G : mean(grad u)."""
        nodes = self.section.cells[cells]
        local = np.einsum("nlka,nca->nclk", G[..., :2], mean_gradients(points[nodes]))
        if self.section.z is not None:
            rise = (G[..., 2] / self.section.thicknesses[:, None] / nodes.shape[1])[:, None]
            lower, upper = local / 2 - rise, local / 2 + rise
            local = np.zeros((*nodes.shape, *self.shape[1:]))
            local[:, :, :-1] += lower
            local[:, :, 1:] += upper
        width = self.shape[1] * self.shape[2]
        dofs = nodes[..., None] * width + np.arange(width)
        return (
            np.bincount(dofs.ravel(), local.ravel(), np.prod(self.shape)).reshape(self.shape) * 1.0
        )
