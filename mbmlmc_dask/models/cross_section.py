"""Cheap models of an extruded case: those of its cross-section. They only have to correlate."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..case.checks import freedom
from ..case.model import QoI
from ..case.regions import ANYWHERE, Box, Disc, Point, Region, Selector, overlap
from . import condensed, fine, graded, linear
from .family import Family, Recipe
from .material import Material

PLANE_FAMILIES: list[Family] = [linear.recipes, condensed.recipes, graded.recipes]


def _flat_qoi(qoi: QoI, top: float) -> QoI:
    region: Region
    if isinstance(qoi.region, Point):
        region = Point(qoi.region.at[:2])
    elif isinstance(qoi.region, Disc):
        region = replace(qoi.region, center=qoi.region.center[:2], z=ANYWHERE)
    elif isinstance(qoi.region, Selector) and qoi.region.faces(top):
        region = Box(qoi.region.x, qoi.region.y)
    else:
        region = replace(qoi.region, z=ANYWHERE)
    field = qoi.field
    if "z" in field:  # the plane has no such component; take what it most depends on
        field = "u" if field.startswith(("grad", "flux")) else "strain_trace"
    return replace(qoi, field=field, region=region)


def _cross_section(material: Material, plane: str) -> Material | None:
    """None if the case is held or cooled through its flat faces, or has a QoI as a form."""
    case, top = material.case, material.case.domain.thickness
    assert top is not None
    if any(qoi.form for qoi in case.qois):
        return None
    source, boundaries = np.array(case.physics.source[:2]), []
    for boundary in case.boundaries:
        value, load = boundary.value[:2], np.array(boundary.load[:2])
        held = any(v is not None for v in value)
        if faces := boundary.on.faces(top):
            if held or boundary.transfer:
                return None
            if boundary.on.x == boundary.on.y == ANYWHERE:
                source = source + load * len(faces) / top
        share = overlap(boundary.on.z, 0, top) / top
        if share or held:
            on = replace(boundary.on, z=ANYWHERE)
            scaled = {"pressure": share * boundary.pressure, "transfer": share * boundary.transfer}
            boundaries.append(
                replace(boundary, on=on, value=value, load=tuple(share * load), **scaled)
            )
    flat = replace(
        case,
        domain=replace(case.domain, thickness=None),
        physics=replace(case.physics, plane=plane, source=tuple(source)),
        boundaries=tuple(boundaries),
        qois=tuple(_flat_qoi(qoi, top) for qoi in case.qois),
    )
    return None if freedom(flat) else Material(flat)


def recipes(material: Material) -> Iterator[Recipe]:
    case = material.case
    if case.dim == 2 or not case.tiled:
        return
    planes = {"plane-stress-": "stress", "plane-strain-": "strain"}
    if case.physics.kind == "heat":
        planes = {"plane-": "strain"}
    found: list[Recipe] = []
    for prefix, plane in planes.items():
        if flat := material.shared(_cross_section, plane):
            own = [r for family in PLANE_FAMILIES for r in family(flat) if r.role]
            own.sort(key=lambda recipe: recipe.offer.dofs)
            # A second plane only adds to the best model of the first.
            for recipe in own[-1:] if found else own:
                offer = replace(recipe.offer, name=prefix + recipe.offer.name, exact=False)
                found.append(replace(recipe, offer=offer))
    yield from found
    if found:  # the step from the plane to the fine solid
        yield replace(fine.recipe(material, -1), role="cheap")
