"""The order of a multifrontal elimination, by nested dissection of the elements' centres."""

import numpy as np
from numba import njit

_LEAF_ENTRIES = 48  # elements that together have no more entries share one front
_compiled = njit(cache=True, nogil=True)


@_compiled
def _cut(along: np.ndarray, aligned: bool) -> float:
    """Where the upper half begins. In a quadtree, a round number is a straight line of edges."""
    ordered = np.sort(along)
    low, middle, high = ordered[0], ordered[len(along) // 2], ordered[-1]
    if aligned:
        least, most = ordered[int(0.33 * len(along))], ordered[int(0.67 * len(along))]
        step = 2.0 ** np.ceil(np.log2(high - low))
        while least < most:
            cut = np.floor(most / step) * step
            if cut > least:
                return cut
            step /= 2
    return middle if middle > low else ordered[np.searchsorted(ordered, low, side="right")]


@_compiled
def _tree(centers: np.ndarray, entries: np.ndarray, aligned: bool) -> tuple[np.ndarray, np.ndarray]:
    """The elements in a new order, and the nodes (first, last, is a leaf), children first."""
    order, waiting = np.arange(len(centers)), [(0, len(centers))]
    nodes, count = np.empty((2 * len(centers), 3), np.int64), 0
    while waiting:
        first, last = waiting.pop()
        chosen = order[first:last].copy()
        x, y = centers[chosen, 0], centers[chosen, 1]
        along = x if x.max() - x.min() >= y.max() - y.min() else y
        is_leaf = entries[chosen].sum() <= _LEAF_ENTRIES or along.max() == along.min()
        nodes[count, 0], nodes[count, 1], nodes[count, 2] = first, last, is_leaf
        count += 1
        if not is_leaf:
            lower = along < _cut(along, aligned)
            middle = first + lower.sum()
            order[first:middle], order[middle:last] = chosen[lower], chosen[~lower]
            waiting.append((first, middle))
            waiting.append((middle, last))
    return order, nodes[:count][::-1]


@_compiled
def dissect(
    elements: np.ndarray,
    unknowns: np.ndarray,
    centers: np.ndarray,
    border: np.ndarray,
    aligned: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tables of `elimination.eliminate`, for the arrays of a `frontal.Table`.

    A front is (size, eliminated, first part, end of its parts, place of its result on the stack).
    A part is (size, start of its positions, its source, features or 0 on the stack, input).
    """
    sizes = elements[:, 0]
    order, nodes = _tree(centers, sizes * (sizes + 1) // 2, aligned)
    uses = np.zeros(border[-1] + 1, np.int64)
    for unknown in unknowns:
        uses[unknown] += 1
    uses[border] = -1  # never used up, so never eliminated
    met, position = np.zeros_like(uses), np.zeros_like(uses)
    fronts = np.empty((len(nodes), 5), np.int64)
    parts, count = np.empty((len(elements) + len(nodes), 5), np.int64), 0
    positions, at = np.empty(2 * len(unknowns) + 1, np.int64), 0
    # The unknowns of the results that wait on the stack, and how often each has been met.
    held, end = np.empty((len(unknowns) + len(border), 2), np.int64), 0
    waiting, depth, top = np.empty(len(nodes), np.int64), 0, 0
    for n in range(len(nodes)):
        first, start = count, end
        if nodes[n, 2]:
            for e in order[nodes[n, 0] : nodes[n, 1]]:
                for k in range(5):
                    parts[count, k] = elements[e, k]
                for k in range(sizes[e]):
                    held[end + k, 0], held[end + k, 1] = unknowns[elements[e, 1] + k], 1
                count, end = count + 1, end + sizes[e]
        else:
            for k in (1, 0):
                depth -= 1
                size = waiting[depth]
                start, top = start - size, top - size * (size + 1) // 2
                parts[count + k] = 0
                parts[count + k, 0], parts[count + k, 2] = size, top
            count += 2
        stop = end
        for unknown in border if n == len(nodes) - 1 else border[:0]:
            held[stop, 0], held[stop, 1], stop = unknown, 1, stop + 1
        every, done = np.unique(held[start:stop, 0].copy()), 0
        for k in range(start, stop):
            met[held[k, 0]] += held[k, 1]
        for unknown in every:
            if met[unknown] == uses[unknown]:
                position[unknown], done = done, done + 1
        left = 0
        for unknown in every:
            if met[unknown] != uses[unknown]:
                position[unknown], left = done + left, left + 1
        if at + end - start > len(positions):
            positions = np.concatenate((positions, positions))
        for k in range(start, end):
            positions[at + k - start] = position[held[k, 0]]
        for k in range(first, count):
            parts[k, 1], at = at, at + int(parts[k, 0])
        for unknown in every:
            k = position[unknown] - done
            if k >= 0:
                held[start + k, 0], held[start + k, 1] = unknown, met[unknown]
            met[unknown] = 0
        for k, value in enumerate((len(every), done, first, count, top)):
            fronts[n, k] = value
        waiting[depth], depth, end = left, depth + 1, start + left
        top += left * (left + 1) // 2
    return fronts, parts[:count], positions[:at]
