"""QoIs of a system made of small matrices, each a polynomial in a few random inputs.

The matrix is bordered by the load F and the QoIs Q: [[K, -F, Q], [-F', 0, 0], [Q', 0, 0]].
Eliminating the unknowns leaves Q' inv(K) F in the border, so no factor is ever stored.
"""

from dataclasses import dataclass

import numpy as np

from .elimination import LANES, eliminate
from .work import frontal_seconds

_LEAF_ENTRIES = 48  # elements that together have no more entries share one front


@dataclass(frozen=True)
class Element:
    """Its matrix is `coefficients[kind] @ features`, a lower triangle row by row."""

    unknowns: np.ndarray  # the border comes last: the load, then the QoIs
    kind: int
    source: int  # which of the inputs its features are made from


@dataclass(frozen=True)
class Elements:
    elements: list[Element]
    centers: np.ndarray  # (element, 2)
    coefficients: list[np.ndarray]  # kind -> (entry, feature)
    recipe: np.ndarray  # feature 0 is 1; feature k is feature recipe[k, 0] times input recipe[k, 1]
    unknowns: int  # without the border
    qois: int


def _aligned(rows: int) -> np.ndarray:
    raw = np.ones((rows + 1) * LANES)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + rows * LANES].reshape(rows, LANES)


class Frontal:
    """The order of elimination, by nested dissection of the elements' centres."""

    def __init__(self, system: Elements) -> None:
        self.system = system
        self._border = system.unknowns + np.arange(1 + system.qois)
        every = np.concatenate([element.unknowns for element in system.elements])
        self._uses = np.bincount(every, minlength=self._border[-1] + 1)
        self._uses[self._border] = -1  # never used up, so never eliminated
        self._entries = np.array([len(system.coefficients[e.kind]) for e in system.elements])
        self._offsets = np.cumsum([0, *(c.size for c in system.coefficients)])
        # A front: size, eliminated, first part, end of its parts, place of its result on the stack.
        self._fronts: list[tuple[int, ...]] = []
        # A part: size, start of its positions, its source, features (0 on the stack), input.
        self._parts: list[tuple[int, ...]] = []
        self._positions: list[int] = []
        self._dissect(np.arange(len(system.elements)), 0, self._border)

        fronts, parts = np.array(self._fronts), np.array(self._parts)
        size, rest = fronts[:, 0], fronts[:, 0] - fronts[:, 1]
        entries = parts[:, 0] * (parts[:, 0] + 1) / 2
        products = ((size**3 - rest**3) / 6).sum() + entries @ parts[:, 3]
        self.seconds = frontal_seconds(
            products, (size * (size + 1)).sum() + entries.sum() + parts[:, 3].sum()
        )
        coefficients = np.concatenate([c.ravel() for c in system.coefficients])
        self._tables = fronts, parts, np.array(self._positions, int), coefficients, system.recipe
        n, top = size.max(), (fronts[:, 4] + rest * (rest + 1) // 2).max()
        self._work = list(map(_aligned, (n * (n + 1) // 2, top, n, n, len(system.recipe))))
        del self._fronts, self._parts, self._positions

    def _dissect(
        self, chosen: np.ndarray, top: int, extra: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add these elements' fronts. Returns the unknowns left, and how often each was met."""
        centers = self.system.centers[chosen]
        extent = np.ptp(centers, axis=0)
        parts = []  # unknowns, times met, source, features, input
        if self._entries[chosen].sum() <= _LEAF_ENTRIES or not extent.any():
            for element in (self.system.elements[k] for k in chosen):
                features = self.system.coefficients[element.kind].shape[1]
                once = np.ones(len(element.unknowns))
                parts.append(
                    (element.unknowns, once, self._offsets[element.kind], features, element.source)
                )
        else:
            along = centers[:, extent.argmax()]
            middle = np.sort(along)[len(along) // 2]
            lower = along < middle if middle > along.min() else along <= middle
            at = top
            for half in (chosen[lower], chosen[~lower]):
                left, met = self._dissect(half, at, extra[:0])
                parts.append((left, met, at, 0, 0))
                at += len(left) * (len(left) + 1) // 2
        unknowns, where = np.unique(
            np.concatenate([*(p[0] for p in parts), extra]), return_inverse=True
        )
        where = where[: len(where) - len(extra)]
        met = np.bincount(where, np.concatenate([p[1] for p in parts]), len(unknowns))
        done = met == self._uses[unknowns]
        position = np.argsort(np.argsort(~done, kind="stable"))
        self._fronts.append(
            (len(unknowns), int(done.sum()), len(self._parts), len(self._parts) + len(parts), top)
        )
        at = len(self._positions)
        for own, _, source, features, given in parts:
            self._parts.append((len(own), at, source, features, given))
            at += len(own)
        self._positions += position[where].tolist()
        return unknowns[~done], met[~done]

    def solve(self, inputs: np.ndarray) -> np.ndarray:
        """The QoIs (sample, qoi) for `inputs` (sample, input)."""
        values = np.empty((len(inputs), self.system.qois))
        rows = np.arange(1, 1 + self.system.qois)
        lanes = np.empty((inputs.shape[1], LANES))
        for start in range(0, len(inputs), LANES):
            batch = inputs[start : start + LANES]
            lanes[:, : len(batch)] = batch.T
            lanes[:, len(batch) :] = batch[0, :, None]
            eliminate(*self._tables, lanes, *self._work)
            values[start : start + LANES] = self._work[1][rows * (rows + 1) // 2, : len(batch)].T
        # A cheap model may be wrong, which only costs time; it may not be undefined.
        return np.where(np.isfinite(values), values, 0)
