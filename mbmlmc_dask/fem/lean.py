"""The cheap models of method "auto": a batch of samples at a time, with no call to DOLFINx."""

from dataclasses import replace

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ..media.samples import Draws, coverage
from . import costs
from .condensed import DEGREES, exponents
from .frontal import Element, Elements, Frontal
from .material import Material
from .meshing import fixed_mesh
from .pieces import Pieces, bordered, packed, substitute
from .space import Space


class LatticeModel:
    """Elements whose inputs are the states of the sites."""

    def __init__(self, system: Elements) -> None:
        self._frontal = Frontal(system)
        self.dofs, self.seconds = float(max(system.unknowns, 1)), self._frontal.seconds

    def values(self, draws: Draws) -> np.ndarray:
        return self._frontal.solve(draws.states.reshape(len(draws), -1))


def linearized(system: Elements, occupancy: float) -> Elements:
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


class MixedModel:
    """A regular mesh, `2**coarsening` times the fine size; each cell mixes at its own fraction."""

    def __init__(self, material: Material, coarsening: int) -> None:
        self.material, case = material, material.case
        section = fixed_mesh(material.grid, material.everywhere, -coarsening).section
        corners, cells = section.points[section.cells], len(section.cells)
        self._cover = coverage(material.medium, corners)

        # A triangle's bordered matrix is affine in its moduli: assemble it at 0 and at each unit.
        pieces, count = Pieces(case, section, np.arange(cells)), material.phases.shape[1]
        space, width = Space(case, pieces.section), 3 * case.components
        stack: list[np.ndarray] = []
        for moduli in np.eye(count + 1, count, -1):
            moduli = np.tile(moduli, (cells, 1))
            space.update(pieces.section.points, moduli)
            entries = space.matrix().tocoo()
            K = np.zeros((cells, width, width))
            K[entries.row // width, entries.row % width, entries.col % width] = entries.data
            border, transfer = pieces.border(pieces.section.points, moduli)
            K[:, np.arange(width), np.arange(width)] += transfer.reshape(cells, width)
            stack.append(bordered(K, border.reshape(cells, width, -1)) - (stack[0] if stack else 0))

        values = pieces.constraints()
        free = np.isnan(values)
        number = (np.cumsum(free).reshape(free.shape) - 1)[pieces.origin].reshape(cells, width)
        border = free.sum() + np.arange(1 + len(case.qois))
        elements, coefficients = [], []
        for k, (M, given) in enumerate(
            zip(np.stack(stack, axis=1), values[pieces.origin].reshape(cells, width))
        ):
            M, kept = substitute(M, given)
            coefficients.append(packed(M))
            elements.append(Element(np.append(number[k], border)[kept], k, count * k))
        centers = (
            (corners.min(axis=1) + corners.max(axis=1) - 2 * section.points.min(axis=0))
            / case.pitch
        ).round(6)
        recipe = np.array([(0, 0), *((0, m) for m in range(count))])
        self._frontal = Frontal(
            Elements(elements, centers, coefficients, recipe, int(free.sum()), len(case.qois))
        )
        self.dofs = float(free.size)
        self.seconds = self._frontal.seconds + costs.coverage_seconds(material.medium, cells)

    def values(self, draws: Draws) -> np.ndarray:
        fractions = np.array([self._cover(draws.phase(k)) for k in range(len(draws))])
        return self._frontal.solve(self.material.mix(fractions).reshape(len(draws), -1))
