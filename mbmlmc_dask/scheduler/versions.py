"""Client, scheduler and workers must agree on Python's minor version and on this package's.

Users' functions travel as bytecode, which can crash another Python. So these checks send none.
"""

import pkgutil
import sys
from typing import Any

from .. import __version__
from ..errors import InputError

PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
# A function and its argument. Being in the standard library, it travels by name.
PROBE = pkgutil.resolve_name, "mbmlmc_dask:__version__"


def check_python(who: str, versions: dict[str, Any], wanted: str = PYTHON) -> None:
    """`versions` is what Dask reports of a process."""
    found = ".".join(versions["packages"]["python"].split(".")[:2])
    if found != wanted:
        raise InputError(
            f"{who} runs Python {found}, not {wanted}; client, scheduler and workers need the same"
        )


def check_package(who: str, found: object, wanted: str = __version__) -> None:
    """`found` is what PROBE returned or raised."""
    if found != wanted:
        has = f"has mbmlmc-dask {found}" if isinstance(found, str) else "lacks mbmlmc-dask"
        raise InputError(f"{who} {has}; install version {wanted} there")
