"""A Section as a DOLFINx mesh with its spaces and compiled forms, kept from sample to sample."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from ..case import Case
from ..errors import InputError
from .physics import physics_of
from .runtime import compile_form
from .section import Section


def volume_cells(section: Section) -> tuple[str, np.ndarray]:
    """The cell type, and its corners among the nodes of all heights, in DOLFINx's order."""
    if section.z is None:
        if section.cells.shape[1] == 3:
            return "triangle", section.cells
        return "quadrilateral", section.cells[:, [0, 1, 3, 2]]
    lower = section.cells[:, None] * section.heights + np.arange(section.heights - 1)[:, None]
    return "prism", np.concatenate([lower, lower + 1], axis=2).reshape(-1, 6)


def volume_points(section: Section, points: np.ndarray) -> np.ndarray:
    if section.z is None:
        return points
    return np.column_stack(
        [np.repeat(points, section.heights, axis=0), np.tile(section.z, len(points))]
    )


class Space:
    """Takes and returns arrays in the Section's numbering; DOLFINx has its own."""

    def __init__(self, case: Case, section: Section) -> None:
        self.section, self.physics = section, physics_of(case)
        self.shape = (len(section.points), section.heights, case.components)
        kind, cells = volume_cells(section)
        geometry = basix.ufl.element("Lagrange", kind, 1, shape=(case.dim,))
        points = volume_points(section, section.points)
        self.mesh = mesh.create_mesh(MPI.COMM_SELF, cells.astype(np.int64), geometry, points)
        self.V = fem.functionspace(self.mesh, ("Lagrange", 1, (case.components,)))
        self._cellwise = fem.functionspace(self.mesh, ("DG", 0, (len(self.physics.moduli),)))

        source = np.asarray(self.mesh.geometry.input_global_indices)
        self._plane_node = source // section.heights
        node = np.empty(len(points), int)
        node[source[self.mesh.geometry.dofmaps[0]]] = self.V.dofmap.list
        self.dofs = (node[:, None] * case.components + np.arange(case.components)).reshape(
            self.shape
        )
        self._cell = np.empty(len(cells), int)
        self._cell[self._cellwise.dofmap.list[:, 0]] = self.mesh.topology.original_cell_index
        self._plane_cell = self._cell // len(section.thicknesses)

        self.moduli = fem.Function(self._cellwise)
        # Degree 2 is exact on upright prisms and rectangles; on triangles gradients are constant.
        self._dx = ufl.dx(self.mesh, degree=0 if kind == "triangle" else 2)
        u, v = ufl.TrialFunction(self.V), ufl.TestFunction(self.V)
        self.stiffness = compile_form(self._energy(self.moduli, ufl.grad(u), ufl.grad(v)))
        self._forms: dict[Callable[..., Any], Any] = {}

    def _energy(self, weights: Any, a: Any, b: Any) -> Any:
        return sum(weights[m] * e for m, e in enumerate(self.physics.energies(a, b))) * self._dx

    def update(self, points: np.ndarray, moduli: np.ndarray) -> None:
        self.mesh.geometry.x[:, :2] = points.take(self._plane_node, axis=0)
        self.moduli.x.array[:] = moduli.take(self._plane_cell, axis=0).ravel()

    def matrix(self) -> scipy.sparse.csr_array:
        """The stiffness matrix without constraints."""
        order = self.dofs.ravel()
        return scipy.sparse.csr_array(fem.assemble_matrix(self.stiffness).to_scipy())[order][
            :, order
        ]

    @cached_property
    def _density(self) -> tuple[list[Any], Any]:
        tensors = fem.functionspace(self.mesh, ("DG", 0, (self.shape[2], self.physics.dim)))
        a, Ga, b, Gb = fields = [fem.Function(space) for space in (self.V, tensors) * 2]
        test = ufl.TestFunction(self._cellwise)
        return fields, compile_form(self._energy(test, ufl.grad(a) - Ga, ufl.grad(b) - Gb))

    def energies(
        self,
        a: np.ndarray,
        b: np.ndarray,
        Ga: np.ndarray | None = None,
        Gb: np.ndarray | None = None,
    ) -> np.ndarray:
        """The energy product of grad a - Ga and grad b - Gb, per unit modulus: (cell, modulus).

        Ga and Gb are (cell, layer, component, axis). The layers above a cell are summed.
        """
        fields, form = self._density
        for k, (nodal, G) in enumerate([(a, Ga), (b, Gb)]):
            fields[2 * k].x.array[self.dofs] = nodal
            fields[2 * k + 1].x.array[:] = (
                0 if G is None else G.reshape(len(self._cell), -1)[self._cell].ravel()
            )
        products = fem.assemble_vector(form).array.reshape(len(self._cell), -1)
        return np.stack([np.bincount(self._plane_cell, column) for column in products.T], axis=1)

    def functional(self, name: str, form: Callable[..., Any]) -> np.ndarray:
        """The vector of a user's QoI `form(u, x)`."""
        if form not in self._forms:
            v = ufl.TestFunction(self.V)
            try:
                linear = form(v[0] if self.shape[2] == 1 else v, ufl.SpatialCoordinate(self.mesh))
                if not isinstance(linear, ufl.Form) or len(linear.arguments()) != 1:
                    raise TypeError("it must return an integral, such as u * ufl.dx")
                self._forms[form] = compile_form(linear)
            except (Exception, ufl.algorithms.check_arities.ArityMismatch) as error:
                raise InputError(
                    f"the form of QoI '{name}' is not linear UFL in u: {error}"
                ) from None
        return fem.assemble_vector(self._forms[form]).array[self.dofs]
