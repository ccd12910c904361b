"""How alike the windows of one image are, since they overlap."""

import numpy as np

from ..case.microstructure import Image
from ..media.pixels import PixelMedium
from . import graded
from .material import Material
from .sensitivity import linear_elements


def _correlation_lengths(image: Image) -> np.ndarray:
    """In pixels: the integral of the correlation, were it exponential, from its first step."""
    piece = image.phases[(slice(256),) * image.phases.ndim]
    shares = np.bincount(piece.ravel()) / piece.size
    steps = [np.count_nonzero(np.diff(piece, axis=a)) / piece.size for a in range(piece.ndim)]
    return np.minimum(2 * (1 - shares @ shares) / np.maximum(steps, 1e-9), image.phases.shape)


def _felt(material: Material, medium: PixelMedium) -> np.ndarray:
    """The width in pixels (qoi, axis) of what each QoI feels of its window."""
    whole = np.tile(1.0 * np.array(medium.shape), (len(material.case.qois), 1))
    if not graded.applies(material):
        return whole
    uniform = graded.sensitivity_of(material.softened.shared(linear_elements)).uniform
    weights = abs(uniform.slopes * uniform.solution.moduli).sum(axis=2) + 1e-300
    x = (uniform.centroids[:, : whole.shape[1]] - medium.corner) / medium.edges
    weights /= weights.sum(axis=1, keepdims=True)
    return np.minimum(np.sqrt(12 * np.maximum(weights @ x**2 - (weights @ x) ** 2, 0)), whole)


def overlaps(material: Material) -> list[float]:
    """Per QoI, the mean correlation between two random windows, for an average over a box."""
    medium = material.medium
    assert isinstance(medium, PixelMedium) and isinstance(medium.source, Image)
    r = np.array(medium.offsets) / np.hypot(
        _felt(material, medium), _correlation_lengths(medium.source)
    )
    return np.where(r < 1, 1 - r / 3, 1 / r - 1 / (3 * r**2)).prod(axis=1).tolist()
