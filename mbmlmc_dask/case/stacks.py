"""Which pages of a TIFF file are the slices of one volume, and their grey levels."""

import io
import json
import math
import re
import struct
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from . import limits, rasters

MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_COMPOSITE = 8  # channels, the most that ImageJ shows together
_AXES = {"C": "channels", "T": "time points"}


def read_tiff(
    raw: bytes, accepted: bool
) -> tuple[tuple[int, int, int], Callable[[], Iterator[np.ndarray]]]:
    """The numbers of pages, rows and columns, and a function that decodes page after page."""
    import tifffile

    file = tifffile.TiffFile(io.BytesIO(raw))
    pages = _pages(file, raw, accepted)
    first, count = pages[0], len(pages) * pages[0].imagedepth
    described = _described(file, first, count)
    if first.imagedepth > 1 and len(pages) > 1:
        raise ValueError(f"it holds {len(pages)} volumes; save one")
    # ImageJ gives only the first slice of a large stack a header, and tifffile may do so too.
    headless = described > count
    shape = (max(count, described), *rasters.page_size(first)[::-1])
    if shape[0] > 1:
        rasters.check_size(*shape[::-1])
    if headless:
        end = first.dataoffsets[0] + described * first.nbytes
        if count > 1 or not first.is_contiguous or not rasters.is_plain(first) or end > len(raw):
            raise ValueError(f"{rasters.CUT_SHORT}: it should have {described} pages")
    elif first.imagedepth > 1 and first.nbytes > limits.IMAGE_BYTES:
        raise ValueError(f"its one page unpacks to over {limits.IMAGE_BYTES // 2**20} MiB")

    def saved() -> Iterator[tuple[Any, np.ndarray]]:
        if headless:
            dtype = first.dtype.newbyteorder(file.byteorder)
            data = np.frombuffer(raw, dtype, described * first.size, first.dataoffsets[0])
            yield from ((first, planes[:, 0]) for planes in data.reshape(-1, *first.shaped))
            return
        for page in pages:
            planes = page.asarray(squeeze=False, maxworkers=1)
            yield from ((page, planes[:, k]) for k in range(page.imagedepth))

    def decoded() -> Iterator[np.ndarray]:
        if not rasters.is_plain(first):
            if first.imagedepth > 1:
                raise ValueError("its colours are neither grey nor RGB; save it in grey")
            return (rasters.other_colours(page, raw) for page in pages)
        black = None
        if shape[0] > 1 and rasters.is_inverted(first) and first.dtype.kind == "f":
            black = max(1.0, *(float(planes.max()) for _, planes in saved()))
        return (rasters.page_levels(page, planes, black) for page, planes in saved())

    return shape, decoded


def _kind(page: Any) -> str:
    colours = getattr(page.photometric, "name", page.photometric)
    return f"{page.samplesperpixel} x {page.bitspersample} bits ({page.dtype}, {colours})"


def _pages(file: Any, raw: bytes, accepted: bool) -> list[Any]:
    """Without thumbnails and masks."""
    pages: list[Any] = []
    for k in range(total := len(file.pages)):
        try:
            page = file.pages[k].aspage()
        except (ValueError, IndexError, struct.error) as error:
            raise ValueError(f"{rasters.CUT_SHORT}, or damaged at page {k + 1}: {error}") from None
        # tifffile ends the list quietly at a link that leads past the end of the file.
        if k == total - 1 and not accepted and _links_on(file, page, raw):
            raise ValueError(f"{rasters.CUT_SHORT} after page {total}")
        if total > 1 and (page.is_reduced or page.is_mask):
            continue
        rasters.check_page(page, raw)
        pages.append(page)
        if len(pages) > 1:
            _check_alike(pages[0], page, len(pages))
            if len(pages) * page.imagewidth * page.imagelength > limits.VOXELS:
                rasters.check_size(*rasters.page_size(page), total)
            if max(map(sum, zip(page.dataoffsets, page.databytecounts))) > len(raw):
                raise ValueError(f"{rasters.CUT_SHORT} in page {len(pages)}")
    if not pages:
        raise ValueError("the TIFF file is damaged, or holds no image")
    return pages


def _links_on(file: Any, page: Any, raw: bytes) -> bool:
    form = file.tiff
    (tags,) = struct.unpack_from(form.tagnoformat, raw, page.offset)
    at = page.offset + form.tagnosize + tags * form.tagsize
    return any(raw[at : at + form.offsetsize])


def _check_alike(first: Any, page: Any, number: int) -> None:
    sizes = ["{} x {}".format(*rasters.page_size(p)) for p in (page, first)]
    if sizes[0] != sizes[1] or page.imagedepth != first.imagedepth:
        raise ValueError(
            f"its pages differ in size: page {number} has {sizes[0]} pixels, page 1 {sizes[1]}"
        )
    if _kind(page) != _kind(first):
        raise ValueError(
            f"its pages differ in type: page {number} has {_kind(page)}, page 1 {_kind(first)}"
        )


def _described(file: Any, first: Any, count: int) -> int:
    """The slices that the metadata promise. Refuses pages that run along anything but z."""
    axes: list[tuple[str, int]] = []
    promised, hint = 1, ""
    if file.is_imagej:
        found = file.imagej_metadata or {}
        names = {"C": "channels", "Z": "slices", "T": "frames"}
        axes = [(axis, int(found.get(name, 1))) for axis, name in names.items()]
        promised, hint = int(found.get("images", 1)), ", or mark the pages as slices (z)"
        # tifffile calls the pages channels unless it is told otherwise.
        if axes[0][1] == promised > _COMPOSITE:
            axes = []
    elif file.is_ome:
        sizes = dict(re.findall(r'\bSize([CT])="(\d+)"', first.description))
        channels = int(sizes.get("C", 1)) // first.samplesperpixel
        axes = [("C", channels), ("T", int(sizes.get("T", 1)))]
    elif (first.shaped_description or "").startswith("{"):
        found = json.loads(first.shaped_description)
        if count == 1 and not found.get("truncated"):
            return 1  # programs that take one page out of a stack keep its description
        shape = found["shape"]
        outer = next((k for k in range(len(shape)) if math.prod(shape[k:]) <= first.size), 0)
        axes = list(zip(found.get("axes", "Q" * outer), shape[:outer]))
        promised = math.prod(shape[:outer]) if found.get("truncated") else 1
    axes = [(axis, size) for axis, size in axes if size > 1 and max(count, promised) > 1]
    for axis, size in axes:
        if axis in _AXES:
            raise ValueError(f"it has {size} {_AXES[axis]}; save the one with the phases{hint}")
    if len(axes) > 1:
        raise ValueError(f"it holds {math.prod(size for _, size in axes[:-1])} volumes; save one")
    return promised
