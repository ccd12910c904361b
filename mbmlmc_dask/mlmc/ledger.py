"""The samples that have come in. Only the gap-free prefix of a series ever counts."""

from collections.abc import Generator
from typing import TypeVar

import numpy as np

from ..protocol import Batch, Series
from ..sums import merged

T = TypeVar("T")
# A procedure yields how many samples of which series it needs, and goes on once they are there.
Steps = Generator[dict[Series, int], None, T]


def _extended(buffer: np.ndarray | None, count: int, rows: np.ndarray) -> np.ndarray:
    if buffer is None or len(buffer) < count + len(rows):
        grown = np.empty((max(2 * count, count + len(rows)), *rows.shape[1:]))
        if buffer is not None:
            grown[:count] = buffer[:count]
        buffer = grown
    buffer[count : count + len(rows)] = rows
    return buffer


class Track:
    """One series. Using whatever finished first would favour the easy samples."""

    def __init__(self, series: Series) -> None:
        self.series, self.count = series, 0
        self.dofs: list[float] = []
        self.seconds: list[float] = []
        self._values: np.ndarray | None = None
        self._indicators: np.ndarray | None = None
        self._inputs: np.ndarray | None = None
        self.sums: np.ndarray | None = None  # over all `count` samples; replaced, never changed
        self._early: dict[int, Batch] = {}

    def add(self, start: int, batch: Batch) -> None:
        if start >= self.count:
            self._early[start] = batch
        while self.count in self._early:
            batch = self._early.pop(self.count)
            if self.count == 0:
                self.dofs, self.seconds = batch.dofs, batch.seconds
            self._values = _extended(self._values, self.count, batch.values)
            if batch.indicators is not None:
                self._indicators = _extended(self._indicators, self.count, batch.indicators)
            if batch.inputs is not None:
                self._inputs = _extended(self._inputs, self.count, batch.inputs)
            if batch.sums is not None:
                self.sums = batch.sums if self.sums is None else merged(self.sums, batch.sums)
            self.count += len(batch.values)

    def samples(self, count: int | None = None) -> Batch:
        """The first `count`, or all. These rows never change again."""
        count = self.count if count is None else count
        assert self._values is not None and count <= self.count
        eta, x = (None if a is None else a[:count] for a in (self._indicators, self._inputs))
        sums = self.sums if count == self.count else None
        return Batch(self._values[:count], self.dofs, self.seconds, eta, x, sums)


class Ledger(dict[str, Track]):
    generation = 1  # see `Series.path`

    def track(self, series: Series) -> Track:
        if series.name not in self:
            self[series.name] = Track(series)
        return self[series.name]
