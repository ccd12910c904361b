"""The fine model, which resolves everything, and the same with its mesh size halved or doubled."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..case import limits
from ..case.size import coarsest_refinement, fine_dofs
from ..fem.system import System
from ..media.pixels import PixelMedium
from ..media.samples import Draws
from ..mesh.parts import part_mesh
from . import costs
from .family import Recipe
from .material import Material
from .resolved import BlockModel, Meshed


class _PartModel(BlockModel):
    """On the mesh that came with the part, or on one of its CAD solid."""

    @cached_property
    def _meshed(self) -> Meshed:
        mesh = part_mesh(self.material.case, self.refine)
        return Meshed(System(self.material.case, mesh), mesh.points, np.zeros(len(mesh.cells)))

    def _mesh(self, draws: Draws, k: int, afresh: bool) -> Meshed:
        return self._meshed


def build(material: Material, refine: int = 0) -> BlockModel:
    kind = BlockModel if material.case.tiled else _PartModel
    return kind(material, material.everywhere, refine)


def is_remeshed(material: Material) -> bool:
    if not material.case.tiled or isinstance(material.medium, PixelMedium):
        return False
    return material.case.mesh.method == "remesh" or material.fine_mesh is None


def recipe(material: Material, refine: int) -> Recipe:
    case = material.case
    name, dofs = f"fine{refine:+d}" if refine else "fine", fine_dofs(case, refine)
    offer = replace(costs.solved(case, name, dofs, is_remeshed(material)), resolved=True)
    return Recipe(offer, None, partial(build, material, refine))


def recipes(material: Material) -> Iterator[Recipe]:
    yield replace(recipe(material, 0), role="fine")
    for k in range(1, 5):
        finer = recipe(material, k)
        yield replace(finer, role="finer" if finer.offer.dofs <= limits.DOFS else None)
    # A mesh coarser than the pixels is another material, not a worse mesh of this one.
    differs = not isinstance(material.medium, PixelMedium)
    for k in range(-1, max(-2, coarsest_refinement(material.case)) - 1, -1):
        coarser = recipe(material, k)
        differs &= coarser.offer.dofs < 0.7 * fine_dofs(material.case, k + 1)
        yield replace(coarser, role="coarser" if differs else None)
