"""How alike the windows of one image are, since they overlap."""

import numpy as np

from ..media.moduli import tensors
from ..media.pixels import PixelMedium
from . import graded
from .material import Material
from .sensitivity import Homogenized, linear_elements


def widths(uniform: Homogenized, medium: PixelMedium) -> np.ndarray:
    """In pixels (qoi, axis), of what each QoI feels of its window."""
    tensor = tensors(uniform.solution.moduli[0], uniform.system.mesh.dim)
    weights = abs(uniform.slopes(tensor)) + 1e-300
    x = (uniform.centroids[:, : len(medium.shape)] - medium.corner) / medium.edges
    weights /= weights.sum(axis=1, keepdims=True)
    spread = np.maximum(weights @ x**2 - (weights @ x) ** 2, 0)
    return np.minimum(np.sqrt(12 * spread), medium.shape)


def overlaps_of(medium: PixelMedium, felt: np.ndarray) -> list[float]:
    """Per QoI, the mean correlation between two random windows, for an average over a box."""
    r = medium.offsets / np.hypot(felt, 2 * np.divide(medium.source.correlation, medium.edges))
    return np.where(r < 1, 1 - r / 3, 1 / r - 1 / (3 * r**2)).prod(axis=1).tolist()


def overlaps(material: Material) -> list[float]:
    medium = material.medium
    assert isinstance(medium, PixelMedium)
    if not graded.applies(material):
        return overlaps_of(medium, np.tile(medium.shape, (len(material.case.qois), 1)))
    uniform = graded.sensitivity_of(material.softened.shared(linear_elements)).uniform
    return overlaps_of(medium, widths(uniform, medium))
