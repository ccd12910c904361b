"""The models that a case offers, and their cost as far as it can be told without making them."""

import math
from dataclasses import replace

from ..case import Case, limits
from ..case.size import fine_dofs, segments, solve_bytes
from ..media.pixels import PixelMedium
from ..protocol import Offer, Survey
from . import costs
from .condensed import DEGREES, exponents, fit_size
from .cross_section import cross_section
from .lanes import LANES
from .material import Material
from .meshing import grid_steps
from .models import rescales


def planes(case: Case) -> dict[str, Case]:
    """The 2D cases behind the lean models, by the prefix of those models' names."""
    if case.dim == 2:
        return {"": case}
    kinds = (
        {"plane-": "strain"}
        if case.physics.kind == "heat"
        else {"plane-stress-": "stress", "plane-strain-": "strain"}
    )
    return {prefix: flat for prefix, plane in kinds.items() if (flat := cross_section(case, plane))}


def _solved(case: Case, name: str, dofs: float, remeshed: bool = False) -> Offer:
    seconds = costs.solve_seconds(case, dofs, remeshed)
    return Offer(name, dofs, seconds, costs.setup_seconds(dofs), solve_bytes(case, dofs))


def _coarse(material: Material) -> list[Offer]:
    case, grid = material.case, material.grid
    offers = [Offer("global", 1, 1e-4)] if rescales(case) else []
    for step in grid_steps(grid):
        nx, ny = grid.nx // step, grid.ny // step
        offers.append(_solved(case, f"grid-{nx}x{ny}", (nx + 1) * (ny + 1) * case.components))
    nodes = 1.3 * grid.area.sum() / min(case.mesh.coarse, case.blocks.size) ** 2 + 4
    return [
        *offers,
        _solved(case, "homogenized", nodes * case.components * (3 if case.dim == 3 else 1)),
    ]


def _dissection(material: Material, cells: float, width: int) -> tuple[float, float]:
    x0, y0, x1, y1 = material.case.domain.bounds
    ny = max(1, round(math.sqrt(cells * (y1 - y0) / (x1 - x0))))
    return costs.dissection_work(max(1, round(cells / ny)), ny, width)


def _condensed(material: Material, flat: Case, prefix: str) -> list[Offer]:
    mesh = material.fine_mesh
    offers: list[Offer] = []
    assert mesh is not None
    cells, width = len(mesh.site), flat.components
    shapes = len(set(mesh.template[mesh.site >= 0]))
    inner_nodes = segments(flat.pitch, flat.mesh.fine) - 1
    setup = 0.2 + 4e-6 * fine_dofs(flat)
    for modes, degree in DEGREES.items():
        if offers and modes > 2 * inner_nodes:
            break
        used = min(modes, inner_nodes)
        entries = cells * (4 * (1 + used) * width) ** 2 / 2
        products, sums = _dissection(material, cells, (1 + used) * width)
        seconds = costs.frontal_seconds(
            products + entries * len(exponents(degree)), 2 * sums + entries
        )
        per_point = 4e-3 + shapes * (1.5e-3 + 2e-6 * (fine_dofs(flat) / cells) ** 1.3)
        setup += 4e-4 * cells + fit_size(degree) * per_point * 0.6
        offers.append(
            Offer(
                f"{prefix}condensed-{modes}",
                cells * (1 + 2 * used) * width,
                seconds,
                setup,
                resolved=True,
            )
        )
        setup = 0
    control = Offer(
        f"{prefix}linear",
        1,
        costs.frontal_seconds(30 * cells, 14 * cells),
        1e-4 * cells,
        centered=True,
    )
    # Whichever comes first pays for the snapshots.
    return [
        replace(control, setup=offers[0].setup),
        replace(offers[0], setup=control.setup),
        *offers[1:],
    ]


def _mixed(material: Material, flat: Case, prefix: str) -> list[Offer]:
    offers = []
    for k in range(12):
        squares = material.grid.shape.area * segments(flat.pitch, flat.mesh.fine * 2**k) ** 2
        products, sums = _dissection(material, squares, flat.components)
        seconds = costs.frontal_seconds(products, 2 * sums + 40 * squares * flat.components**2)
        seconds += costs.coverage_seconds(material.medium, 2 * squares)
        offers.append(
            Offer(f"{prefix}mixed-{k}", squares * flat.components, seconds, 0.05 + 2.5e-4 * squares)
        )
        if segments(flat.pitch, flat.mesh.fine * 2**k) == 1 or squares < 64:
            break
    return offers if len(offers) <= 6 else offers[::2]


def survey(material: Material) -> Survey:
    case, lattice = material.case, material.lattice
    pixels, moves = isinstance(material.medium, PixelMedium), material.fine_mesh is not None
    remeshed = not pixels and (not moves or case.mesh.method == "remesh")
    notes = list(case.notes)
    if lattice is not None and not moves and case.mesh.method == "move":
        notes.append("The ranges of the lattice would fold a cell, so each sample is remeshed.")
    meshes = {
        k: replace(
            _solved(case, f"fine{k:+d}" if k else "fine", fine_dofs(case, k), remeshed),
            resolved=True,
        )
        for k in range(-2, 5)
    }
    cheap = []
    for n, (prefix, flat) in enumerate(planes(case).items()):
        if lattice is not None and len(lattice) and moves:
            offers = _condensed(material, flat, prefix)
        else:
            offers = _mixed(material, flat, prefix)
        offers = [replace(offer, lanes=LANES) for offer in offers]
        # A second plane only adds to the best model of the first.
        cheap += offers[-1:] if n else offers
    if case.dim == 3 and cheap:
        cheap.append(meshes[-1])
    return Survey(
        qois=[qoi.name for qoi in case.qois],
        fine=meshes[0],
        coarse=_coarse(material),
        cheap=sorted(
            (o for o in cheap if o.seconds < meshes[0].seconds / 2), key=lambda o: o.seconds
        ),
        blocks=material.grid.count,
        finer=[meshes[k] for k in range(1, 5) if meshes[k].dofs <= limits.DOFS],
        # A mesh coarser than the pixels is another material, not a worse mesh of this one.
        coarser=[]
        if pixels
        else [meshes[k] for k in (-1, -2) if meshes[k].dofs < 0.7 * meshes[k + 1].dofs],
        overhead=costs.draw_seconds(material.medium),
        random=material.is_random,
        dim=case.dim,
        notes=notes,
        polygons=material.grid.polygons,
    )
