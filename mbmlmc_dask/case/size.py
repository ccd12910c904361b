"""How large a case's meshes are, before any is made."""

import math
from functools import lru_cache

import numpy as np

from ..errors import InputError
from . import limits
from .microstructure import Image, Lattice, RandomField, dimension
from .model import Case
from .outline import outline
from .regions import ANYWHERE, Selector
from .voxels import voxel_grid


def least_segments(case: Case, refine: int) -> int:
    """On an inclusion's boundary."""
    return max(4, int((8 if case.mesh.order == 1 else 6) * 2.0**refine))


@lru_cache(maxsize=2)
def volume(case: Case) -> float:
    """In 2D, the area."""
    part = case.domain.part
    own = part and not case.tiled and not case.domain.holes
    size = part.measure if part and own else outline(case).area * case.pitch**2
    return size * (case.domain.thickness or 1)


def coarsest_refinement(case: Case) -> int:
    """A mesh that came with the part is halved until it is fine enough, and is never coarsened."""
    part = case.domain.part
    if part is None or not case.keeps_mesh:
        return -40
    return -max(0, math.ceil(math.log2(part.size / case.mesh.fine) - 0.01))


def segments(length: float, size: float) -> int:
    """The number of equal parts that comes nearest to `size`."""
    return max(1, math.floor(length / size + 0.5 + 1e-6))


def _nodes(case: Case, refine: int) -> float:
    """In the plane, if the case is extruded."""
    h, part, order = case.mesh.fine / 2**refine, case.domain.part, case.mesh.order
    if part and case.keeps_mesh:
        # Halving the edges of a mesh, or raising its order, adds as many nodes as the cells do.
        mesh, steps = part.mesh, refine - coarsest_refinement(case) + order - 1
        per_cell = {"triangle": 1 / 2, "tetrahedron": 1 / 6, "prism": 1 / 2}.get(mesh.cell.name, 1)
        inner = (per_cell * len(mesh.cells)) ** (1 / part.dim)
        outer = max(len(mesh.points) ** (1 / part.dim) - inner * mesh.order, 0)
        return (inner * 2.0**steps + outer) ** part.dim
    if part and part.surface is not None:
        edges = np.diff(part.surface, axis=1)
        area = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1).sum() / 2
        return (
            0.8 * part.measure / h**3
            + 0.8 * area / h**2
            + 100 * 4.0**refine
            + 5 * len(part.groups) * 2.0**refine
        ) * order**2.7
    per_cell = 1.2 * segments(case.pitch, h) ** 2
    if isinstance(case.microstructure, Lattice) and case.microstructure.radius:
        per_cell += (8 if order == 1 else 11) * 2.0 ** min(refine, 0)
    if isinstance(case.microstructure, Image | RandomField):
        per_cell /= 1.2
    return volume(case) / (case.domain.thickness or 1) / case.pitch**2 * per_cell * order**2


def fine_dofs(case: Case, refine: int = 0) -> float:
    """The predicted number of unknowns of the fine model."""
    if grid := voxel_grid(case):
        return (
            math.prod(n * 2.0**refine + (not case.effective) for n in grid.shape) * case.components
        )
    heights = 1
    if thickness := case.domain.thickness:
        layers = segments(thickness, case.mesh.fine * case.mesh.order / 2**refine)
        heights += layers if case.mesh.order == 1 else 2 * max(layers, 2)
    return _nodes(case, refine) * heights * case.components


def is_modal(case: Case, dofs: float) -> bool:
    """Whether `fem.modal` is expected to solve for this many unknowns."""
    varies = any(b.transfer or (b.held and b.on.z != ANYWHERE) for b in case.boundaries)
    simple = dimension(case.microstructure) == 2 and case.physics.is_isotropic
    varies |= case.physics.has_voids or case.zoned or not simple
    return case.domain.thickness is not None and not varies and dofs > 6e4 / case.mesh.order


def _touched(case: Case) -> float:
    """The volume of the QoIs' regions and of the source, in bounding boxes."""
    box = case.domain.box
    qois = [qoi for qoi in case.qois if qoi.smoothing or not isinstance(qoi.region, Selector)]
    sides = (np.ptp(np.clip(qoi.box(case.dim), *box), axis=0) for qoi in qois)
    return any(case.physics.source) + sum((s / np.ptp(box, axis=0)).prod() for s in sides)


def solve_bytes(case: Case, dofs: float) -> float:
    """The predicted peak memory of a worker that solves for this many unknowns."""
    if voxel_grid(case):
        # A part has a mesh, too, of the voxels that its loads and QoIs touch.
        return 4e8 + dofs * (100 if case.effective else 130 + 700 * _touched(case))
    if is_modal(case, dofs):
        return 4e8 + dofs * 2500
    return 4e8 + dofs * (4000 * case.mesh.order if case.dim == 3 else 1800)


def most_dofs(case: Case) -> float:
    return limits.VOXEL_DOFS if voxel_grid(case) else limits.DOFS


def check_size(case: Case, refine: int = 0, memory: float = math.inf) -> None:
    """Refuse a mesh beyond the stated limit, or one that needs more than `memory` bytes."""
    dofs = fine_dofs(case, refine)
    need = solve_bytes(case, dofs)
    most = most_dofs(case)
    if dofs > most or need > memory:
        limit = f"the limit is {most:.0e} dofs"
        if dofs <= most:
            limit = f"this machine has {memory / 1e9:.1f} GB free"
        raise InputError(
            f"a mesh size of {case.mesh.fine / 2**refine:g} gives about {dofs:.2g} dofs and needs "
            f"{need / 1e9:.3g} GB; {limit}"
        )
