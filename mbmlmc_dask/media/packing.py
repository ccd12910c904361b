"""Random packings of ellipses, periodic over the domain's bounding box.

They start at random places, are pushed apart, and are then shaken by random moves.
"""

import numpy as np

from ..case.microstructure import Packing
from ..errors import InputError
from .inclusions import Inclusions
from .random import generator

_ATTEMPTS = 4
_SHIFTS = np.array([0, -1, 1])
_SWEEPS = 8  # of random moves, which loosen the contacts that pushing leaves
_DENSEST = 0.9069  # the hexagonal packing of equal discs


class PackingMedium:
    def __init__(self, packing: Packing, bounds: tuple[float, ...]) -> None:
        self.packing, self.corner = packing, np.array(bounds[:2])
        self.box = np.array(bounds[2:]) - self.corner
        self.count = packing.fraction * self.box.prod() / (np.pi * packing.radius.mean_square)

    def _shapes(self, rng: np.random.Generator) -> Inclusions:
        packing, area = self.packing, self.packing.fraction * self.box.prod() / np.pi
        radius = np.zeros(0)
        while (radius**2).sum() <= area:
            radius = np.append(radius, packing.radius.quantile(rng.random(int(self.count) + 8)))
        # Rounding the last inclusion at random makes the mean fraction exact.
        filled = np.cumsum(radius**2)
        n = int(np.searchsorted(filled, area, side="right"))
        n += bool(rng.random() > (filled[n] - area) / radius[n] ** 2)
        stretch = np.sqrt(packing.aspect.quantile(rng.random(n)))
        axes = radius[:n, None] * np.stack([stretch, 1 / stretch], axis=1)
        return Inclusions(np.zeros((n, 2)), axes, np.radians(packing.angle.quantile(rng.random(n))))

    def periodic(self, rng: np.random.Generator) -> Inclusions:
        """Each inclusion once, with its centre in the bounding box."""
        from ..kernels.packing import push_apart, shake  # only now, as it loads Numba

        shapes, gap = self._shapes(rng), self.packing.gap
        if not len(shapes):
            return shapes
        swollen = np.pi * (shapes.axes + self.packing.gap / 2).prod(axis=1).sum() / self.box.prod()
        rows = np.column_stack([shapes.axes, np.cos(shapes.angle), np.sin(shapes.angle)])
        room = min(1.0, max(0.05, np.sqrt(_DENSEST / self.packing.fraction) - 1))
        step = shapes.axes[:, 1].mean() * room / 2
        for _ in range(_ATTEMPTS if swollen < _DENSEST else 0):
            centers = rng.random((len(shapes), 2)) * self.box
            if push_apart(centers, rows, self.box, gap):
                moves = rng.uniform(-step, step, (_SWEEPS, *centers.shape))
                shake(centers, rows, self.box, gap, moves)
                return Inclusions(self.corner + centers % self.box, shapes.axes, shapes.angle)
        raise InputError(
            "microstructure.fraction: the inclusions jam before they fill "
            f"{self.packing.fraction:g} of the area ({swollen:.2f} with their gaps); lower the "
            "fraction, the gap or the aspect"
        )

    def draw(self, seed: int, stream: str, index: int) -> Inclusions:
        """All that reach into the bounding box: one that leaves it enters on the other side."""
        once = self.periodic(generator(seed, stream, index))
        local, reach = once.centers - self.corner, np.linalg.norm(once.maps, axis=1)
        # Whether each reaches in when shifted by 0, -1 or 1 boxes, along x and along y.
        x, y = np.array([local >= -1, local + reach > self.box, local < reach]).transpose(2, 0, 1)
        i, j, k = np.nonzero(x[:, None] & y)
        centers = once.centers[k] + self.box * _SHIFTS[np.column_stack([i, j])]
        return Inclusions(centers, once.axes[k], once.angle[k])
