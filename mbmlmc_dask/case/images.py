"""Segmented images: PNG, TIFF or NumPy, in any bit depth."""

import io
import warnings

import numpy as np

from . import limits
from .keys import Table


def _levels(raw: bytes) -> np.ndarray:
    """Grey levels as (row from the top, column); colours count by their brightness."""
    if raw.startswith(b"\x93NUMPY"):
        pixels = np.load(io.BytesIO(raw), allow_pickle=False)
    else:
        from PIL import Image, ImageOps

        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(io.BytesIO(raw), formats=["PNG", "TIFF", "BMP", "JPEG"]) as image,
        ):
            if image.width * image.height > limits.PIXELS:
                raise ValueError(
                    f"it has {image.width} x {image.height} pixels; the limit is {limits.PIXELS:,}"
                )
            if getattr(image, "n_frames", 1) > 1:
                raise ValueError("it is a stack of several images; save one slice")
            upright = ImageOps.exif_transpose(image)
            grey = upright.mode in ("1", "L", "I", "F") or upright.mode.startswith("I;16")
            pixels = np.asarray(upright if grey else upright.convert("RGBA").convert("L"))
    if pixels.ndim == 3 and pixels.shape[2] in (3, 4):
        pixels = (pixels[..., :3] @ [299, 587, 114]) / 1000
    if pixels.ndim != 2 or pixels.dtype.kind not in "buif" or not 0 < pixels.size <= limits.PIXELS:
        raise ValueError(
            f"expected rows of at most {limits.PIXELS:,} numbers, found {pixels.dtype} "
            f"{pixels.shape}"
        )
    if not np.isfinite(pixels).all():
        raise ValueError("it holds NaN or infinity")
    return pixels


def read_phases(table: Table, raw: bytes) -> np.ndarray:
    """Whether each pixel is inclusion, indexed [x, y] with y upwards, as the picture is seen."""
    try:
        pixels = _levels(raw)
    except Exception as error:  # decoders raise all kinds of errors on damaged files
        cause = "it is not a PNG, TIFF or NumPy file" if "identify" in str(error) else error
        table.fail("file", f"cannot use '{table.text('file')}': {cause}")
    light = table.choice("inclusion", ["light", "dark"], "light") == "light"
    if "threshold" in table:
        threshold = table.number("threshold")
    elif len(levels := np.unique(pixels)) == 2:
        threshold = levels[0]
    else:
        table.fail(
            "file",
            f"a segmented image has two grey levels, and this has {len(levels)}, from "
            f"{levels[0]:g} to {levels[-1]:g}; give a `threshold` above which a pixel is light",
        )
    return np.ascontiguousarray(((pixels > threshold) == light)[::-1].T)
