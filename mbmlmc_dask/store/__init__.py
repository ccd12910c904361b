"""The zarr format, through xarray. docs/store.md describes it."""

from .claim import request_cancel
from .reader import Reader
from .writer import Writer, check_unused, versions

__all__ = ["Reader", "Writer", "check_unused", "request_cancel", "versions"]
