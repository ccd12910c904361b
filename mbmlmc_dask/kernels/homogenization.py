"""The effective tensor of a cell of pixels or voxels."""

import numpy as np
from scipy import sparse

from .voxels import VOIGT, assemble, solve_all


def effective_tensor(
    labels: np.ndarray, tensors: np.ndarray, edges: np.ndarray, boundary: str
) -> np.ndarray:
    dim, v, edges = labels.ndim, tensors.shape[1], np.asarray(edges, float)
    c = 1 if v == dim else dim
    K, n = assemble(labels, tensors, edges), np.array(labels.shape)
    nodes = np.indices(tuple(n + 1)).reshape(dim, -1).T
    U = np.zeros((len(nodes), c, v))
    if c == 1:
        U[:, 0] = nodes * edges
    else:
        for row, (a, b) in enumerate(VOIGT[dim]):
            U[:, a, row] += nodes[:, b] * edges[b] / 2
            U[:, b, row] += nodes[:, a] * edges[a] / 2
    U = U.reshape(-1, v)
    ends = (nodes == 0) | (nodes == n)
    apart = boundary == "fixed" and c == 1
    for cases in [[a] for a in range(v)] if apart else [list(range(v))]:
        if boundary == "periodic":
            free, to = np.arange(len(nodes)), np.ravel_multi_index(tuple((nodes % n).T), tuple(n))
        else:
            free = to = np.flatnonzero(~(ends[:, cases[0]] if apart else ends.any(1)))
        P = sparse.csr_array((np.ones(len(free)), (free, to)), (len(nodes),) * 2)
        P = sparse.kron(P, sparse.eye_array(c), "csr")
        U[:, cases] -= P @ solve_all((P.T @ K @ P).tocsr(), P.T @ (K @ U[:, cases]), dim)
    found = U.T @ (K @ U) / np.prod(n * edges)
    found = np.diag(np.diag(found)) if apart else (found + found.T) / 2
    found[abs(found) < 1e-11 * abs(tensors).max()] = 0
    return found
