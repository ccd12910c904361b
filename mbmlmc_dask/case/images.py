"""From the grey levels of an image to its two phases."""

import math

import numpy as np

from .keys import Table
from .rasters import grey_levels


def read_phases(table: Table, raw: bytes, accepted: bool) -> np.ndarray:
    """Whether each pixel is inclusion, indexed [x, y] with y upwards, as the picture is seen.

    A case that was `accepted` before, as a store's was, may have a threshold that parts nothing.
    """
    try:
        pixels = grey_levels(raw)
    except Exception as error:  # decoders raise all kinds of errors on damaged files
        table.fail("file", f"cannot use '{table.text('file')}': {error}")
    light = table.choice("inclusion", ["light", "dark"], "light") == "light"
    span = f"from {pixels.min():g} to {pixels.max():g}"
    if "threshold" in table:
        threshold = table.number("threshold")
        # As floats, integers of 64 bits would lose their last digits.
        above = pixels > (math.floor(threshold) if pixels.dtype.kind in "ui" else threshold)
        if not accepted and (above.all() or not above.any()):
            table.fail(
                "threshold",
                f"{threshold:g} leaves one phase, since the image's grey levels run {span}",
            )
    elif len(levels := np.unique(pixels)) == 2:
        above = pixels > levels[0]
    else:
        table.fail(
            "file",
            f"a segmented image has two grey levels, and this has {len(levels)}, {span}"
            + "; give a `threshold` above which a pixel is light" * (len(levels) > 1),
        )
    return np.ascontiguousarray((above == light)[::-1].T)
