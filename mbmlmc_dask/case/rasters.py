"""Image files as grey levels, the way a viewer shows them, at the depth that they were saved in."""

import io
import math
import warnings
from typing import Any

import numpy as np

from . import limits

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ORIENTATION = 274  # the tag, in TIFF and in Exif
_STACK = "it is a stack of several images; save one slice"


def grey_levels(raw: bytes) -> np.ndarray:
    """(row from the top, column). Colours count by their brightness, and alpha not at all.

    Raises ValueError with the cause, or whatever a decoder raises on a damaged file.
    """
    with warnings.catch_warnings(action="ignore"):
        if raw.startswith(b"\x93NUMPY"):
            pixels = _array(raw)
        else:
            pixels = _tiff(raw) if raw.startswith(_TIFF) else _picture(raw)
    if pixels.ndim != 2 or pixels.dtype.kind not in "buif" or not 0 < pixels.size <= limits.PIXELS:
        raise ValueError(
            f"expected rows of at most {limits.PIXELS:,} real numbers, found {pixels.dtype} "
            f"{pixels.shape}"
        )
    if not np.isfinite(pixels).all():
        raise ValueError("it holds NaN or infinity")
    return pixels


def _check_size(width: int, height: int) -> None:
    if width * height > limits.PIXELS:
        raise ValueError(f"it has {width} x {height} pixels; the limit is {limits.PIXELS:,}")


def _luma(colours: np.ndarray) -> np.ndarray:
    return colours[..., :3] @ np.array([299.0, 587.0, 114.0]) / 1000


def _brightness(colours: np.ndarray) -> np.ndarray:
    """Of 8-bit colours it is a whole number, the same in every kind of picture file."""
    if colours.dtype != np.uint8:
        return _luma(colours)
    from PIL import Image

    return np.asarray(Image.fromarray(colours[..., :3]).convert("L"))


def _upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    if orientation in (5, 6, 7, 8):
        pixels = pixels.T
    rows, columns = orientation in (3, 4, 7, 8), orientation in (2, 3, 6, 7)
    return pixels[:: -1 if rows else 1, :: -1 if columns else 1]


def _array(raw: bytes) -> np.ndarray:
    pixels = np.load(io.BytesIO(raw), allow_pickle=False)
    return _luma(pixels) if pixels.ndim == 3 and pixels.shape[2] in (3, 4) else pixels


def _picture(raw: bytes) -> np.ndarray:
    from PIL import Image, UnidentifiedImageError

    try:
        image = Image.open(io.BytesIO(raw), formats=["PNG", "BMP", "JPEG"])
    except UnidentifiedImageError:
        raise ValueError("it is not a PNG, TIFF, BMP, JPEG or NumPy file") from None
    _check_size(image.width, image.height)
    if getattr(image, "n_frames", 1) > 1:
        raise ValueError(_STACK)
    if image.mode in ("1", "L", "I", "I;16"):
        pixels = np.asarray(image)
    elif image.format == "PNG" and raw[24] == 16:  # the header's bit depth; Pillow would keep 8
        from imagecodecs import png_decode

        samples = png_decode(raw)
        pixels = samples[..., 0] if samples.shape[2] == 2 else _brightness(samples)
    else:
        pixels = np.asarray(image.convert("RGBA").convert("L"))
    return _upright(pixels, image.getexif().get(_ORIENTATION, 1))


def _tiff(raw: bytes) -> np.ndarray:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(raw)) as file:
        slices = _slices(file)
        page = next(slices, None)
        if page is None:
            raise ValueError("the TIFF file is damaged, or holds no image")
        # ImageJ may describe only the first slice of a stack.
        described = (file.imagej_metadata or {}).get("images", 1)
        if next(slices, None) is not None or page.imagedepth > 1 or described > 1:
            raise ValueError(_STACK)
        return _page(page, raw)


def _slices(file: Any) -> Any:
    """The pages of a TIFF file, without its thumbnails and masks."""
    pages = (file.pages[k].aspage() for k in range(len(file.pages)))
    return (p for p in pages if len(file.pages) == 1 or not (p.is_reduced or p.is_mask))


def _page(page: Any, raw: bytes) -> np.ndarray:
    from tifffile import EXTRASAMPLE, PHOTOMETRIC

    _check_size(page.imagewidth, page.imagelength)
    _check_size(page.tilewidth, page.tilelength)
    # tifffile would fill in what is missing with zeros.
    if len(page.dataoffsets) < math.prod(page.chunked) or len(raw) <= max(page.dataoffsets):
        raise ValueError("the TIFF file is cut short")
    kind, bits = page.photometric, page.bitspersample
    grey = kind in (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK)
    alpha = bool(page.extrasamples) and page.extrasamples[0] != EXTRASAMPLE.UNSPECIFIED
    if page.samplesperpixel > (1 + alpha if grey else 6):
        raise ValueError(f"it has {page.samplesperpixel} channels; save the one with the phases")
    if not grey and kind not in (PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE):
        return _other_colours(page, raw)
    planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    samples = np.moveaxis(planes, 0, -1).reshape(*planes.shape[1:3], -1)
    if samples.dtype.kind == "c":
        raise ValueError("it holds complex numbers")
    if kind == PHOTOMETRIC.PALETTE:
        colours = page.colormap.T
        # The standard has 16 bits a colour, but some programs write 8.
        colours = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
        pixels = _brightness(colours[None])[0].take(samples[..., 0])
    else:
        if alpha and page.extrasamples[0] == EXTRASAMPLE.ASSOCALPHA:
            samples = _straight(samples, 1 if grey else 3)
        pixels = samples[..., 0] if grey else _brightness(samples)
    # Without the tag, which the standard requires, white is zero only by the habit of old formats.
    if kind == PHOTOMETRIC.MINISWHITE and ("PhotometricInterpretation" in page.tags or bits <= 8):
        pixels = _inverted(pixels, bits)
    if grey and bits in (2, 4):
        pixels = pixels * (255 // (2**bits - 1))
    return _upright(pixels, page.tags.valueof(_ORIENTATION, 1))


def _straight(samples: np.ndarray, count: int) -> np.ndarray:
    """The first `count` samples, which were saved multiplied by the alpha that follows them."""
    opaque = 1.0 if samples.dtype.kind == "f" else float(np.iinfo(samples.dtype).max)
    alpha = samples[..., count, None]
    colours = samples[..., :count] * opaque / np.where(alpha > 0, alpha, opaque)
    if samples.dtype.kind == "f":
        return colours
    return np.minimum(colours, opaque).astype(samples.dtype)


def _inverted(pixels: np.ndarray, bits: int) -> np.ndarray:
    if pixels.dtype.kind == "f":
        return max(1.0, float(pixels.max())) - pixels.astype(float)
    return 2**bits - 1 - pixels if pixels.dtype.kind == "u" else ~pixels


def _other_colours(page: Any, raw: bytes) -> np.ndarray:
    """CMYK, YCbCr and the like, which tifffile does not convert."""
    from PIL import Image, ImageOps

    if page.bitspersample != 8:
        raise ValueError("its colours are neither grey nor RGB, nor of 8 bits; save it in grey")
    with Image.open(io.BytesIO(raw), formats=["TIFF"]) as image:
        image.seek(page.index)
        return np.asarray(ImageOps.exif_transpose(image).convert("RGBA").convert("L"))
