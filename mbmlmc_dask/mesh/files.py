"""A Part from a file or from boxes: the `PartReader` of `parse_case`. Imports come when needed."""

from ..case.part import Part


def read(name: str, content: bytes, unit: str) -> Part:
    raise NotImplementedError


def fuse(boxes: tuple[tuple[float, ...], ...]) -> Part:
    raise NotImplementedError
