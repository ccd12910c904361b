"""Random packings of ellipses, periodic over the domain's bounding box."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from ..case.microstructure import Packing
from ..errors import InputError
from .inclusions import Inclusions
from .random import generator

_STEPS = 1500  # of pushing apart, after which the packing counts as jammed
_ATTEMPTS = 4
_SWEEPS = 8  # of random moves, which loosen the contacts that pushing leaves
_DENSEST = 0.9069  # the hexagonal packing of equal discs


class _Contacts:
    """The pairs of inclusions that can meet while none moves farther than `skin`."""

    def __init__(
        self, shapes: Inclusions, centers: np.ndarray, box: np.ndarray, reach: float, skin: float
    ) -> None:
        self.box, self.anchor, self.skin = box, centers, skin
        long = shapes.axes[:, 0]
        tree = KDTree(centers % box % box, boxsize=box)
        i, j = tree.query_pairs(2 * (long.max() + skin) + reach, output_type="ndarray").T
        d = centers[j] - centers[i]
        near = np.hypot(*(d - box * np.round(d / box)).T) < long[i] + long[j] + reach + 2 * skin
        order = np.lexsort((j[near], i[near]))
        self.i, self.j = i, j = i[near][order], j[near][order]
        self.radii = long[i] + long[j] if (long == shapes.axes[:, 1]).all() else None
        if self.radii is None:
            maps = shapes.maps
            self.maps = maps[i], maps[j]
            stretch = maps.swapaxes(1, 2) @ (maps / shapes.axes[:, :, None])
            self.metric = np.linalg.matrix_power(stretch[i] + stretch[j], -2)

    def stale(self, centers: np.ndarray) -> bool:
        return bool(((centers - self.anchor) ** 2).sum(axis=1).max() > self.skin**2)

    def gaps(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A lower bound of each pair's distance, exact for discs, and the direction it is taken in.

        It is the gap between the two shadows on one line, which is safe for any line.
        """
        d = second[self.j] - first[self.i]
        d -= self.box * np.round(d / self.box)
        if self.radii is not None:
            distance = np.hypot(*d.T)
            return distance - self.radii, d / distance[:, None]
        guess = np.einsum("nab,nb->na", self.metric, d)
        angle = np.arctan2(guess[:, 1], guess[:, 0])[:, None] + [0, -0.3, -0.12, 0.12, 0.3]
        normals = np.stack([np.cos(angle), np.sin(angle)], axis=1)
        gaps = (d[:, None] @ normals)[:, 0] - sum(
            np.linalg.norm(M @ normals, axis=1) for M in self.maps
        )
        best = np.arange(len(d)), gaps.argmax(axis=1)
        return gaps[best], normals[best[0], :, best[1]]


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

    def _push_apart(self, shapes: Inclusions, centers: np.ndarray) -> np.ndarray | None:
        n, gap, size = len(shapes), self.packing.gap, float(shapes.axes[:, 1].mean())
        margin = 0.02 * size  # aiming past the gap reaches it in finitely many steps
        velocity, contacts, record = np.zeros((n, 2)), None, np.inf
        for step in range(_STEPS):
            if contacts is None or contacts.stale(centers):
                contacts = _Contacts(shapes, centers, self.box, gap + margin, size)
            gaps, normals = contacts.gaps(centers, centers)
            if (gaps > gap).all():
                return centers
            push = np.maximum(gap + margin - gaps, 0)[:, None] * normals
            if step % 100 == 0:
                if (energy := (push**2).sum()) > 0.95 * record:
                    break
                record = energy
            force = np.stack(
                [np.bincount(contacts.j, p, n) - np.bincount(contacts.i, p, n) for p in push.T], 1
            )
            velocity = 0.8 * velocity + 0.5 * force
            centers = centers + velocity
        return None

    def _shake(
        self, shapes: Inclusions, centers: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        size = float(shapes.axes[:, 1].mean())
        step = size * min(1.0, max(0.05, np.sqrt(_DENSEST / self.packing.fraction) - 1)) / 2
        contacts = None
        for _ in range(_SWEEPS):
            if contacts is None or contacts.stale(centers):
                contacts = _Contacts(
                    shapes, centers, self.box, self.packing.gap + 3 * step, 3 * step
                )
            trial = centers + rng.uniform(-step, step, centers.shape)
            # A move stands only if it is clear of each neighbour, whether that moves or not.
            both, first, second = (
                contacts.gaps(a, b)[0] <= self.packing.gap
                for a, b in ((trial, trial), (trial, centers), (centers, trial))
            )
            refused = np.concatenate([contacts.i[both | first], contacts.j[both | second]])
            trial[refused] = centers[refused]
            centers = trial
        return centers

    def periodic(self, rng: np.random.Generator) -> Inclusions:
        """Each inclusion once, with its centre in the bounding box."""
        shapes = self._shapes(rng)
        if not len(shapes):
            return shapes
        swollen = np.pi * (shapes.axes + self.packing.gap / 2).prod(axis=1).sum() / self.box.prod()
        for _ in range(_ATTEMPTS if swollen < _DENSEST else 0):
            centers = self._push_apart(shapes, rng.random((len(shapes), 2)) * self.box)
            if centers is not None:
                centers = self.corner + self._shake(shapes, centers, rng) % self.box
                return Inclusions(centers, shapes.axes, shapes.angle)
        raise InputError(
            "microstructure.fraction: the inclusions jam before they fill "
            f"{self.packing.fraction:g} of the area ({swollen:.2f} with their gaps); lower the "
            "fraction, the gap or the aspect"
        )

    def draw(self, seed: int, stream: str, index: int) -> Inclusions:
        """All that reach into the bounding box: one that leaves it enters on the other side."""
        once = self.periodic(generator(seed, stream, index))
        centers = (
            once.centers
            + self.box * np.array(list(itertools.product([0, -1, 1], repeat=2)))[:, None]
        )
        reach = self.box / 2 + np.linalg.norm(once.maps, axis=1)
        copy, k = np.nonzero((abs(centers - self.corner - self.box / 2) < reach).all(axis=2))
        return Inclusions(centers[copy, k], once.axes[k], once.angle[k])
