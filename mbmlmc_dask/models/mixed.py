"""Cheap models for any microstructure: a regular mesh on which each cell mixes its own phases."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..case.size import segments
from ..fem.space import Space
from ..fem.substructures import Substructures, bordered, packed, substitute
from ..kernels.elimination import LANES
from ..kernels.frontal import Element, Elements, Frontal
from ..kernels.work import frontal_seconds
from ..media.pixels import PixelMedium
from ..media.samples import Draws, Medium, coverage
from ..mesh.blockwise import blockwise_mesh
from ..protocol import Batch, Offer
from . import condensed, costs
from .family import Evaluator, Recipe
from .material import Material


def _coverage_seconds(medium: Medium, cells: float) -> float:
    """To find the inclusion fraction of each cell of a mesh, and mix its moduli."""
    if isinstance(medium, PixelMedium):
        return 2e-5 + 3e-9 * medium.shape[0] * medium.shape[1] + 4e-8 * cells
    return 1.3e-3 + 1.5e-6 * cells


class _MixedModel(Evaluator):
    """Linear elements of `2**coarsening` times the fine size."""

    def __init__(self, material: Material, coarsening: int) -> None:
        self.material, case = material, material.case
        plane = blockwise_mesh(material.grid, material.everywhere, -coarsening).plane
        corners, cells = plane.points[plane.cells], len(plane.cells)
        self._cover = coverage(material.medium, corners)

        # A triangle's bordered matrix is affine in its moduli: assemble it at 0 and at each unit.
        apart, count = Substructures(case, plane, np.arange(cells)), material.phases.shape[1]
        space, width = Space(case, apart.mesh), 3 * case.components
        stack: list[np.ndarray] = []
        for moduli in np.eye(count + 1, count, -1):
            moduli = np.tile(moduli, (cells, 1))
            space.update(apart.mesh.points, moduli)
            entries = space.matrix().tocoo()
            K = np.zeros((cells, width, width))
            K[entries.row // width, entries.row % width, entries.col % width] = entries.data
            border, transfer = apart.border(apart.mesh.points, moduli)
            K[:, np.arange(width), np.arange(width)] += transfer.reshape(cells, width)
            stack.append(bordered(K, border.reshape(cells, width, -1)) - (stack[0] if stack else 0))

        values = apart.constraints()
        free = np.isnan(values)
        number = (np.cumsum(free).reshape(free.shape) - 1)[apart.origin].reshape(cells, width)
        border = free.sum() + np.arange(1 + len(case.qois))
        elements, coefficients = [], []
        for k, (M, given) in enumerate(
            zip(np.stack(stack, axis=1), values[apart.origin].reshape(cells, width))
        ):
            M, kept = substitute(M, given)
            coefficients.append(packed(M))
            elements.append(Element(np.append(number[k], border)[kept], k, count * k))
        centers = (
            (corners.min(axis=1) + corners.max(axis=1) - 2 * plane.points.min(axis=0)) / case.pitch
        ).round(6)
        recipe = np.array([(0, 0), *((0, m) for m in range(count))])
        self._frontal = Frontal(
            Elements(elements, centers, coefficients, recipe, int(free.sum()), len(case.qois))
        )
        self.dofs = float(free.size)
        self.seconds = self._frontal.seconds + _coverage_seconds(material.medium, cells)

    def evaluate(self, draws: Draws, indicators: bool = False) -> Batch:
        fractions = np.array([self._cover(draws.phase(k)) for k in range(len(draws))])
        return self.batch(self._frontal.solve(self.material.mix(fractions).reshape(len(draws), -1)))


def _linear(material: Material) -> Material:
    """The case on linear elements with the same spacing of nodes."""
    mesh = material.case.mesh
    linear = replace(mesh, order=1, fine=mesh.fine / mesh.order)
    return material if mesh.order == 1 else Material(replace(material.case, mesh=linear))


def recipes(material: Material) -> Iterator[Recipe]:
    if material.case.dim == 3 or not material.case.tiled or condensed.applies(material):
        return
    material = material.shared(_linear)
    case, offers = material.case, []
    for k in range(12):
        across = segments(case.pitch, case.mesh.fine * 2**k)
        squares = material.grid.shape.area * across**2
        products, sums = costs.dissection(case, squares, case.components)
        seconds = frontal_seconds(products, 2 * sums + 40 * squares * case.components**2)
        seconds += _coverage_seconds(material.medium, 2 * squares)
        dofs, setup = squares * case.components, 0.05 + 2.5e-4 * squares
        offers.append(Offer(f"mixed-{k}", dofs, seconds, setup, lanes=LANES))
        if across == 1 or squares < 64:
            break
    for k, offer in enumerate(offers):
        listed = len(offers) <= 6 or k % 2 == 0
        yield Recipe(offer, "cheap" if listed else None, partial(_MixedModel, material, k))
