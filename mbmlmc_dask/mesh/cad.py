"""CAD geometry, through gmsh's OpenCASCADE kernel."""

from collections.abc import Sequence
from typing import Any

from .mesh import Mesh


def mesh_solid(
    solid: Any, size: float, order: int, refine: int, focus: Sequence[tuple[float, ...]]
) -> Mesh:
    raise NotImplementedError
