"""A region of a case as weights on a mesh. Loads and QoIs are both integrals against these."""

from dataclasses import dataclass

import numpy as np

from ..case import Case
from ..case.regions import Disc, Point, Region, Selector, overlap
from ..media.inclusions import cross
from .quadrature import area_weights, basis_at, height_weights
from .section import Section


@dataclass(frozen=True)
class Term:
    """A product of weights in the plane and weights along z."""

    cells: np.ndarray  # (n,), with repeats
    nodes: np.ndarray  # (n, k)
    weights: np.ndarray  # (n, k)
    heights: np.ndarray
    layers: np.ndarray
    normal: np.ndarray | None = None  # (n, 3), outward, on the boundary

    @property
    def total(self) -> float:
        return float(self.weights.sum() * self.layers.sum())

    def add_to(self, field: np.ndarray, density: np.ndarray) -> None:
        """Add the integral of `density` (component,) or (n, component) against the basis."""
        density = np.broadcast_to(density, (len(self.cells), field.shape[2]))
        for k in np.flatnonzero(density.any(axis=0)):
            plane = np.bincount(
                self.nodes.ravel(), (self.weights * density[:, k, None]).ravel(), len(field)
            )
            field[:, :, k] += plane[:, None] * self.heights


def bounding_box(region: Region) -> np.ndarray:
    """Rows (lower left, upper right)."""
    if isinstance(region, Disc):
        return np.array(region.center) + np.array([[-1], [1]]) * (region.radius + region.taper)
    if isinstance(region, Point):
        return np.array([region.at[:2]] * 2)
    return np.array([region.x, region.y]).T


class Measure:
    """A region on one mesh, whose nodes may move by up to `travel`."""

    def __init__(self, case: Case, section: Section, region: Region, travel: float) -> None:
        self.section, self.region, self.slack = section, region, case.slack
        self.fixed: list[Term] = []
        self.spans = [(region.at[-1],) * 2 if isinstance(region, Point) else region.z]
        if isinstance(region, Selector):
            self.spans = [(z, z) for z in region.faces(case.domain.thickness)]
            if section.z is None or overlap(region.z, 0, section.z[-1]) > 0:
                self.fixed = [self._side(region)]
        self.near = np.zeros(0, int)
        if self.spans:
            low, high = bounding_box(region) + np.array([[-1], [1]]) * (travel + self.slack)
            beyond = np.packbits(np.hstack([section.points < low, section.points > high]), axis=1)
            self.near = np.flatnonzero(np.bitwise_and.reduce(beyond[section.cells, 0], axis=1) == 0)

    def _side(self, selector: Selector) -> Term:
        section = self.section
        chosen = selector.holds(section.points[section.outer_edges], self.slack).all(axis=1)
        nodes = section.outer_edges[chosen]
        dx, dy = (section.points[nodes[:, 1]] - section.points[nodes[:, 0]]).T
        length = np.hypot(dx, dy)[:, None]
        normal = np.stack([dy, -dx, 0 * dx], axis=1) / length
        along_z = height_weights(section.z, selector.z)
        return Term(section.boundary[chosen, 0], nodes, length * [0.5, 0.5], *along_z, normal)

    def terms(self, points: np.ndarray) -> list[Term]:
        if not self.spans:
            return self.fixed
        corners = points[self.section.cells[self.near]]
        if isinstance(self.region, Point):
            # On an edge or at a node, every cell that touches the point has an equal say.
            at, side = np.array(self.region.at[:2]), np.roll(corners, -1, axis=1) - corners
            depth = cross(side, at - corners) / np.linalg.norm(side, axis=2)
            cell = np.flatnonzero((depth >= -self.slack).all(axis=1))
            weights = basis_at(corners[cell], np.tile(at, (len(cell), 1)))
        else:
            cell, weights = area_weights(corners, self.region)
        cells, z = self.near[cell], self.section.z
        normals = (np.array([[0, 0, 1 if span[0] else -1]]) for span in self.spans)
        return self.fixed + [
            Term(cells, self.section.cells[cells], weights, *height_weights(z, span), normal)
            for span, normal in zip(self.spans, normals)
        ]
