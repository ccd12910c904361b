"""Heat conduction and elasticity on a grid of voxels."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu

from ..errors import RunError

VOIGT = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}


def assemble(labels: np.ndarray, tensors: np.ndarray, edges: np.ndarray) -> sparse.csr_array:
    dim, v = labels.ndim, tensors.shape[1]
    c = 1 if v == dim else dim
    corners = np.array(list(itertools.product((0, 1), repeat=dim)))
    signs, elements = 2 * corners - 1, 0.0
    for point in signs / np.sqrt(3):
        factors = (1 + signs * point) / 2
        B = (factors.prod(1)[:, None] / factors * signs / edges).T
        if c > 1:
            strain = np.zeros((v, 2**dim, c))
            for row, (a, b) in enumerate(VOIGT[dim]):
                strain[row, :, a], strain[row, :, b] = B[b], B[a]
            B = strain.reshape(v, -1)
        elements = elements + B.T @ tensors @ B * np.prod(edges) / 2**dim
    shape = np.add(labels.shape, 1)
    index = np.arange(shape.prod() * c, dtype=np.int32).reshape(*shape, c)
    dofs = np.concatenate(
        [index[tuple(slice(o, o + n) for o, n in zip(k, labels.shape))] for k in corners], -1
    ).reshape(labels.size, -1)
    n = dofs.shape[1]
    where = np.repeat(dofs, n, 1).ravel(), np.tile(dofs, n).ravel()
    return sparse.csr_array((np.asarray(elements)[labels].ravel(), where), (index.size,) * 2)


def solve_all(K: sparse.csr_array, loads: np.ndarray, dim: int) -> np.ndarray:
    u, live = np.zeros(loads.shape), np.flatnonzero(K.diagonal() > 0)
    K = K[live][:, live]
    if not len(live):
        return u
    if dim == 2:
        shifted = (K + sparse.diags_array(1e-12 * K.diagonal())).tocsc()
        u[live] = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(loads[live])
        return u
    for k, load in enumerate(loads[live].T):
        M = sparse.diags_array(1 / K.diagonal())
        u[live, k], failed = cg(K, load, rtol=1e-9, atol=1e-12 * abs(loads).max(), M=M)
        if failed:
            raise RunError("the voxel solver did not converge")
    return u


class Voxels:
    def __init__(
        self,
        labels: np.ndarray,
        tensors: np.ndarray,
        edges: np.ndarray,
        *,
        held: np.ndarray | None = None,
        diagonal: np.ndarray | None = None,
    ) -> None:
        self.K = assemble(labels, tensors, np.asarray(edges, float))
        if diagonal is not None:
            self.K = self.K + sparse.diags_array(diagonal.ravel())
        self.free = np.ones(self.K.shape[0], bool) if held is None else ~held.ravel()

    def solve(self, load: np.ndarray, given: np.ndarray | None = None) -> np.ndarray:
        free = self.free
        u = np.zeros(load.size) if given is None else np.where(free, 0.0, given.ravel())
        rest = (load.ravel() - self.K @ u)[free, None]
        u[free] = solve_all(self.K[free][:, free], rest, 3)[:, 0]
        return u.reshape(load.shape)
