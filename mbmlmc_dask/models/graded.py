"""Cheap models for any microstructure: a mesh that is fine where the QoIs feel the material.

Each cell has the Hashin-Shtrikman moduli of its own fractions of the phases.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..case import Case
from ..fem.physics import physics_of
from ..fem.space import Space
from ..fem.substructures import Substructures, bordered
from ..kernels.elimination import LANES
from ..kernels.frontal import Frontal, Table
from ..kernels.mixing import mixed
from ..kernels.work import frontal_seconds
from ..media.moduli import shift
from ..media.pixels import PixelMedium
from ..media.samples import Draws
from ..mesh.blockwise import blockwise_mesh
from ..mesh.mesh import Mesh
from ..protocol import Batch, Offer
from . import condensed, costs
from .family import Evaluator, Recipe
from .first_order import cover_of
from .material import Material
from .sensitivity import Sensitivity, linear_elements, squares
from .solid_sensitivity import NODES, SolidSensitivity, fewest_nodes

_FEWEST = 40  # squares of a model
_MOST_LEVELS = 6
_MOST_DOFS = 6000  # in a solid, whose fronts grow fast


def _cell_matrices(apart: Substructures, count: int) -> np.ndarray:
    """Bordered, as (cell, 1 + modulus, row, column): at zero moduli, and per unit of each."""
    case, mesh = apart.case, apart.mesh
    space, cells, width = Space(case, mesh), len(mesh.cells), mesh.cells.shape[1] * case.components
    stack: list[np.ndarray] = []
    for unit in np.eye(count + 1, count, -1):
        moduli, K = np.tile(unit, (cells, 1)), np.zeros((cells, width, width))
        if unit.any():
            space.update(mesh.points, moduli)
            entries = space.matrix().tocoo()
            K[entries.row // width, entries.row % width, entries.col % width] = entries.data
        border, convection = apart.border(mesh.points, moduli)
        K[:, np.arange(width), np.arange(width)] += convection.reshape(cells, width)
        stack.append(bordered(K, border.reshape(cells, width, -1)) - (stack[0] if stack else 0))
    return np.stack(stack, axis=1)


def table(case: Case, mesh: Mesh) -> Table:
    """Its inputs are the moduli of each cell."""
    cells, count = len(mesh.cells), len(physics_of(case).moduli)
    apart = Substructures(case, mesh, np.arange(cells))
    M, values = _cell_matrices(apart, count), apart.constraints()
    free, width = np.isnan(values), mesh.cells.shape[1] * case.components
    # A prescribed value moves its row and column into those of the load.
    given = np.nan_to_num(values)[apart.origin].reshape(cells, width)
    lifted = np.flatnonzero(given.any(axis=1))
    change = np.tile(np.eye(M.shape[-1]), (len(lifted), 1, 1, 1))
    change[:, 0, :width, width] = given[lifted]
    M[lifted] = change.swapaxes(2, 3) @ M[lifted] @ change

    kept = np.hstack([free[apart.origin].reshape(cells, width), M[..., width:].any(axis=(1, 2))])
    number = (np.cumsum(free).reshape(free.shape) - 1)[apart.origin].reshape(cells, width)
    border = np.tile(free.sum() + np.arange(1 + len(case.qois)), (cells, 1))
    rows, columns = np.tril_indices(M.shape[-1])
    coefficients = M[:, :, rows, columns].swapaxes(1, 2)[kept[:, rows] & kept[:, columns]]
    sizes = kept.sum(axis=1)
    lengths = sizes * (sizes + 1) // 2 * (1 + count)
    starts = (np.cumsum(n) - n for n in (sizes, lengths))
    elements = [sizes, *starts, np.full(cells, 1 + count), count * np.arange(cells)]
    # Two triangles of one square have one centre, in units of the quadtree.
    centers = (np.mean(mesh.boxes, axis=0) - case.domain.box[0]) / case.mesh.fine
    return Table(
        np.column_stack(elements),
        np.hstack([number, border])[kept],
        coefficients.ravel(),
        centers.round(6),
        np.array([(0, 0), *((0, m) for m in range(count))]),
        int(free.sum()),
        len(case.qois),
        aligned=case.dim == 2 and not case.zoned,
    )


def sensitivity_of(material: Material) -> Sensitivity | SolidSensitivity:
    return (
        material.shared(Sensitivity) if material.case.tiled else material.shared(SolidSensitivity)
    )


def lane_moduli(material: Material, fractions: np.ndarray) -> np.ndarray:
    """Both have the samples last."""
    if material.case.physics.is_isotropic:
        return mixed(fractions, material.phases, shift(material.reference, material.case.dim))
    return material.moduli(fractions.swapaxes(1, 2)).swapaxes(1, 2)


class _GradedModel(Evaluator):
    def __init__(self, material: Material, level: int) -> None:
        if _is_exact(material, level):
            mesh = blockwise_mesh(material.grid, material.everywhere).plane
        else:
            mesh = sensitivity_of(material).mesh(level)
        self.material, self._frontal = material, Frontal(table(material.case, mesh))
        self._cover = cover_of(material, mesh)
        self.dofs = len(mesh.points) * material.case.components
        self.seconds = self._frontal.seconds + costs.coverage_seconds(material, len(mesh.cells))

    def evaluate(self, draws: Draws, indicators: bool = False) -> Batch:
        def lanes(start: int) -> np.ndarray:
            chosen = range(start, min(start + LANES, len(draws)))
            moduli = lane_moduli(self.material, self._cover.lanes(list(map(draws.phase, chosen))))
            return self._frontal.solve(moduli.reshape(-1, len(chosen)).T)

        return self.batch(np.concatenate(list(map(lanes, range(0, len(draws), LANES)))))


def _is_exact(material: Material, level: int) -> bool:
    """Whether it has the mesh and the moduli of the fine model on linear elements."""
    return level == 0 and isinstance(material.medium, PixelMedium) and material.case.tiled


def applies(material: Material) -> bool:
    case = material.case
    if not case.tiled:
        small = fewest_nodes(material) <= NODES[0]
        return material.is_random and small and not case.effective and material.lattice is None
    return case.dim == 2 and material.is_random and not condensed.applies(material)


def _in_solid(material: Material) -> Iterator[Recipe]:
    case, width = material.case, material.case.components
    for level, nodes in enumerate(NODES):
        if nodes * width > _MOST_DOFS or nodes < fewest_nodes(material) / 3:
            continue
        products, sums = costs.dissection(case, nodes, width)
        seconds = frontal_seconds(products, 2 * sums + 150 * nodes * width**2)
        seconds += costs.coverage_seconds(material, 5 * nodes)
        offer = Offer(f"graded-{level}", nodes * width, seconds, 3e-4 * nodes * width, lanes=LANES)
        yield Recipe(offer, "cheap", partial(_GradedModel, material, level))


def recipes(material: Material) -> Iterator[Recipe]:
    if not applies(material):
        return
    linear = material.softened.shared(linear_elements)
    if not material.case.tiled:
        yield from _in_solid(linear)
        return
    case, width = linear.case, linear.case.components
    levels = [k for k in range(30) if k == 0 or squares(linear, k) >= _FEWEST]
    for k in levels[:: 1 + len(levels) // (_MOST_LEVELS + 1)]:
        count, exact = squares(linear, k), _is_exact(linear, k)
        products, sums = costs.dissection(case, count, width)
        seconds = frontal_seconds(products, 2 * sums + 40 * count * width**2)
        seconds += costs.coverage_seconds(linear, 2 * count)
        setup = 0.03 + 3e-5 * count * width
        exact &= linear is material
        offer = Offer(
            f"graded-{k}", count * width, seconds, setup, resolved=exact, lanes=LANES, exact=exact
        )
        sizes = None if exact else lambda k=k: linear.shared(Sensitivity).block_sizes(k)
        yield Recipe(offer, "cheap", partial(_GradedModel, linear, k), sizes)
