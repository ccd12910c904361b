"""The mesh of a part of one material: the one that it came with, or one of its CAD solid."""

from ..case import Case
from ..case.regions import Point
from ..case.size import coarsest_refinement
from .cad import mesh_solid
from .mesh import Mesh
from .operations import extruded, refined, with_order
from .sizes import Sizes, layer_heights


def part_mesh(case: Case, refine: int) -> Mesh:
    part, sizes = case.domain.part, Sizes.of(case, refine)
    assert part is not None
    if part.mesh is None:
        focus = [qoi.region.at for qoi in case.qois if isinstance(qoi.region, Point)]
        return mesh_solid(part.solid, case.mesh.fine, case.mesh.order, refine, focus)
    # The order comes last, so that new vertices lie on the curved edges of a quadratic mesh.
    mesh = part.mesh
    for _ in range(refine - coarsest_refinement(case)):
        mesh = refined(mesh)
    return extruded(with_order(mesh, case.mesh.order), layer_heights(case, sizes.fine))
