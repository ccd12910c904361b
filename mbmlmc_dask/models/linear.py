"""The first-order change of the QoIs with the microstructure: a control variate, of mean zero."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ..fem.estimates import density
from ..kernels.elimination import LANES
from ..kernels.frontal import Element, Elements
from ..kernels.work import frontal_seconds
from ..media.packing import PackingMedium
from ..media.pixels import PixelMedium
from ..media.samples import Draws, coverage
from ..protocol import Offer
from . import condensed, costs, graded, sensitivity
from .condensation import DEGREES, Condenser, exponents
from .family import Evaluator, Recipe
from .material import Material
from .sensitivity import Sensitivity, linear_elements, squares


def _linearized(system: Elements, occupancy: float) -> Elements:
    """The first-order change of the QoIs about the mean matrix, of the model without modes.

    It is linear in the features, whose means are known, so its own mean is exactly zero.
    """
    moments = [np.prod([(p + 1) % 2 / (p + 1) for p in power]) for power in exponents(DEGREES[0])]
    mean = np.array([1, *(occupancy * np.array(moments))])
    n, size = system.unknowns, system.unknowns + 1 + system.qois
    pairs = [e.unknowns[np.array(np.tril_indices(len(e.unknowns)))] for e in system.elements]
    # Diagonal entries are halved, so that each matrix is its triangle plus the transpose.
    halves = [
        system.coefficients[e.kind] / (1 + (i == j))[:, None]
        for e, (i, j) in zip(system.elements, pairs)
    ]
    entries = np.concatenate([c @ mean[: c.shape[1]] for c in halves])
    M = scipy.sparse.csc_array((entries, tuple(np.concatenate(pairs, axis=1))), (size, size))
    M = (M + M.T).tocsc()
    # Column 0 is the solution, and the others are minus the adjoints.
    z = np.eye(size, 1 + system.qois, -n)
    if n:
        z[:n] = -scipy.sparse.linalg.splu(M[:n, :n]).solve(M[:n, n:].toarray())
    elements: list[Element] = []
    coefficients = []
    rows = np.arange(1, 1 + system.qois)
    for element, c, (i, j) in zip(system.elements, halves, pairs):
        slopes = (z[i, :1] * z[j, 1:] + z[j, :1] * z[i, 1:]).T @ c
        slopes[:, 0] = -slopes[:, 1:] @ mean[1 : c.shape[1]]
        coefficients.append(np.zeros(((system.qois + 1) * (system.qois + 2) // 2, c.shape[1])))
        coefficients[-1][rows * (rows + 1) // 2] = slopes
        elements.append(Element(np.arange(1 + system.qois), len(elements), element.source))
    return replace(
        system, elements=elements, centers=0 * system.centers, coefficients=coefficients, unknowns=0
    )


class _FirstOrder(Evaluator):
    """The sum over cells of the change in their fraction times -grad u : dA/df (grad w - G).

    Where the mean of a fraction is not known, it is just one more cheap model.
    """

    dofs = 1.0

    def __init__(self, material: Material) -> None:
        found, medium = material.shared(Sensitivity), material.medium
        system, solution, mesh = found.system, found.solution, found.system.mesh
        ends = np.clip(found.fraction + np.array([-1e-3, 1e-3]), 0, 1)
        rate = np.diff(material.mix(ends), axis=0)[0] / np.ptp(ends)
        products = (
            system.space.energies(solution.u, w, None, density(system, goal))
            for w, goal in zip(solution.adjoints, solution.goals)
        )
        self._slopes = np.array([-E @ rate for E in products])
        triangles = mesh.points[mesh.cells]
        self._cover: Callable[[Any], np.ndarray] = np.ravel
        if isinstance(medium, PixelMedium):
            self._slopes = self._slopes @ medium.averaging(triangles)
            self._mean = self._slopes @ medium.mean.ravel()
        else:
            self._cover = coverage(medium, triangles)
            self._mean = self._slopes.sum(axis=1) * found.fraction
        self.seconds = _seconds(material, len(mesh.cells))

    def value(self, draws: Draws, k: int) -> np.ndarray:
        return self._slopes @ self._cover(draws.phase(k)).astype(float, copy=False) - self._mean


def _seconds(material: Material, cells: float) -> float:
    if isinstance(material.medium, PixelMedium):
        return 1e-5 + 1e-9 * math.prod(material.medium.shape)
    return costs.coverage_seconds(material, cells)


def _of_fractions(material: Material) -> Recipe:
    count = squares(material, sensitivity.level(material))
    seconds = _seconds(material, 2 * count)
    centered = isinstance(material.medium, PackingMedium | PixelMedium)
    offer = Offer("first-order", 1, seconds, sensitivity.SECONDS, centered=centered)
    return Recipe(offer, "cheap", lambda: _FirstOrder(material))


def recipes(material: Material) -> Iterator[Recipe]:
    if graded.applies(material):
        yield _of_fractions(material.shared(linear_elements))
    if not condensed.applies(material):
        return

    def build() -> Evaluator:
        assert material.lattice is not None
        elements = material.shared(Condenser).elements(0)
        return condensed.LatticeModel(_linearized(elements, material.lattice.occupancy))

    cells = condensed.count(material)
    # It is the cheapest, so it comes first and pays for the condensation.
    seconds, setup = frontal_seconds(30 * cells, 14 * cells), condensed.first_setup(material)
    yield Recipe(Offer("linear", 1, seconds, setup, centered=True, lanes=LANES), "cheap", build)
