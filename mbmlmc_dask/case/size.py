"""How large a case's meshes are, before any is made."""

import math

from ..errors import InputError
from . import limits
from .microstructure import Image, Lattice, RandomField
from .model import Case
from .outline import outline

LEAST_SEGMENTS = 8  # on an inclusion's boundary


def segments(length: float, size: float) -> int:
    """The number of equal parts that comes nearest to `size`."""
    return max(1, math.floor(length / size + 0.5 + 1e-6))


def fine_dofs(case: Case, refine: int = 0) -> float:
    """The predicted number of unknowns of the fine model."""
    h = case.mesh.fine / 2**refine
    cells = outline(case).area
    per_cell = 1.2 * segments(case.pitch, h) ** 2
    if isinstance(case.microstructure, Lattice) and case.microstructure.radius:
        per_cell += LEAST_SEGMENTS * 2.0 ** min(refine, 0)
    if isinstance(case.microstructure, Image | RandomField):
        per_cell /= 1.2
    layers = 1 if case.domain.thickness is None else segments(case.domain.thickness, h) + 1
    return cells * per_cell * layers * case.components


def solve_bytes(case: Case, dofs: float) -> float:
    """The predicted peak memory of a worker that solves for this many unknowns."""
    return 4e8 + dofs * (4000 if case.dim == 3 else 1800)


def check_size(case: Case, refine: int = 0, memory: float = math.inf) -> None:
    """Refuse a mesh beyond the stated limit, or one that needs more than `memory` bytes."""
    dofs = fine_dofs(case, refine)
    need = solve_bytes(case, dofs)
    if dofs > limits.DOFS or need > memory:
        limit = f"the limit is {limits.DOFS:.0e} dofs"
        if dofs <= limits.DOFS:
            limit = f"this machine has {memory / 1e9:.1f} GB free"
        raise InputError(
            f"a mesh size of {case.mesh.fine / 2**refine:g} gives about {dofs:.2g} dofs and needs "
            f"{need / 1e9:.3g} GB; {limit}"
        )
