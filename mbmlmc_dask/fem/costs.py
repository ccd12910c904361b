"""Seconds, predicted from sizes alone so that no decision depends on a clock.

The constants are fitted on one core; benchmarks/cost_model.py compares them with measurements.
"""

from functools import cache

from ..case import Case
from ..media.lattice import LatticeMedium
from ..media.packing import PackingMedium
from ..media.pixels import PixelMedium
from ..media.samples import Medium


def solve_seconds(case: Case, dofs: float, remeshed: bool = False) -> float:
    """One sample in DOLFINx."""
    if case.dim == 3:
        seconds = dofs * 8e-6 * case.components * (dofs / 6e5) ** 0.1
    else:
        seconds = dofs * 1.9e-6 * case.components**0.7 * (dofs / 7e4) ** 0.12
    if remeshed:
        layers = 1 if case.domain.thickness is None else case.domain.thickness / case.mesh.fine + 1
        seconds += 0.01 + setup_seconds(dofs) / 2 + 4e-5 * dofs / case.components / layers
    return 1e-3 + seconds


def setup_seconds(dofs: float) -> float:
    return 0.02 + 1.2e-5 * dofs


def draw_seconds(medium: Medium) -> float:
    if isinstance(medium, LatticeMedium):
        return 1e-6 + 1.5e-8 * medium.width
    if isinstance(medium, PackingMedium):
        shape = 1 if medium.packing.aspect.high == 1 else 3
        return shape * (3.5e-3 + 5e-5 * medium.count) * (0.5 + 3.2 * medium.packing.fraction**2)
    if isinstance(medium, PixelMedium):
        return 5e-5 + 5e-9 * medium.shape[0] * medium.shape[1]
    return 5e-4


def coverage_seconds(medium: Medium, cells: float) -> float:
    """To find the inclusion fraction of each cell of a mesh, and mix its moduli."""
    if isinstance(medium, PixelMedium):
        return 2e-5 + 3e-9 * medium.shape[0] * medium.shape[1] + 4e-8 * cells
    return 1.3e-3 + 1.5e-6 * cells


def frontal_seconds(products: float, sums: float) -> float:
    """One sample of a lean model, from its counts of multiplications and of separate sums."""
    return 1e-6 + 1.1e-10 * products + 3.5e-10 * sums


@cache
def dissection_work(
    nx: int, ny: int, width: int, sides: tuple[int, int] = (0, 0)
) -> tuple[float, float]:
    """Those counts for nested dissection of nx x ny cells with `width` unknowns to a cell's edge.

    `sides` counts the upright and the level sides on which the rectangle has neighbours.
    """
    if nx < ny:
        return dissection_work(ny, nx, width, sides[::-1])
    if nx == 1:
        return 0.0, 0.0
    cut, rest = ny * width, (sides[0] * ny + sides[1] * nx) * width
    halves = [
        dissection_work(n, ny, width, (1 + outer, sides[1]))
        for n, outer in ((nx // 2, sides[0] > 0), (nx - nx // 2, sides[0] > 1))
    ]
    products = ((cut + rest) ** 3 - rest**3) / 6 + sum(half[0] for half in halves)
    return products, (cut + rest) ** 2 + sum(half[1] for half in halves)
