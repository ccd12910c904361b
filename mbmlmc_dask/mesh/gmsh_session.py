"""gmsh has one set of options and one current model per process, which the user may be using."""

import ctypes
import re
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from ..errors import RunError
from ..libraries import LOCK

try:
    import gmsh
except (ImportError, OSError) as error:
    raise RunError(
        f"gmsh cannot be loaded here: {error}. See docs/install.md; on Debian it needs: "
        "apt-get install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1"
    ) from None

_OURS = {"General.Terminal": 0, "General.AbortOnError": 2, "General.NumThreads": 1}
_POINTERS = vars(ctypes)["_pointer_type_cache"] if sys.version_info < (3, 14) else {}
_ENTRY = re.compile(r"^([A-Z]\w*(?:\[\d+\])?\.[\w.]+) = (.)(.*)$", re.MULTILINE)


def _changed_options() -> list[Callable[[], None]]:
    """Calls that set every option which is off its default to its present value."""
    # The API cannot list options, but a saved file names those that were changed.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "changed.opt"
        gmsh.write(str(path))
        entries = _ENTRY.findall(path.read_text(errors="replace"))
    option, calls = gmsh.option, []
    for name, first, rest in entries:
        if rest.endswith("(read-only)") or name.endswith(".ColorTable"):
            continue
        if first == '"':
            calls.append(partial(option.setString, name, option.getString(name)))
        elif first == "{":
            calls.append(partial(option.setColor, name, *option.getColor(name)))
        else:
            calls.append(partial(option.setNumber, name, option.getNumber(name)))
    return list(calls)


def _set_bounding_box_size(diagonal: float) -> None:
    """It gives the default mesh size, and follows the model that was synchronized last."""
    gmsh.model.add("mbmlmc")
    gmsh.model.geo.addPoint(0, 0, 0)
    gmsh.model.geo.addPoint(0.6 * diagonal, 0.8 * diagonal, 0)  # gmsh would widen a flat box
    gmsh.model.geo.synchronize()
    gmsh.model.remove()


def _forget_array_types(known: set[type]) -> None:
    """NumPy makes a pointer type for each length of array that gmsh returns.

    Before Python 3.14, ctypes keeps them for good: some kilobytes each.
    """
    for made in _POINTERS.keys() - known:
        if isinstance(made, type) and issubclass(made, ctypes.Array):
            del _POINTERS[made]


@contextmanager
def gmsh_session(options: Mapping[str, float | str]) -> Iterator[None]:
    """An empty current model, with gmsh silent and at its defaults but for `options`.

    Afterwards the model is gone, and all options and the current model are as they were.
    """
    with LOCK, ExitStack() as undo:
        if not gmsh.isInitialized():
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        undo.callback(_forget_array_types, set(_POINTERS))
        number = gmsh.option.getNumber
        undo.callback(gmsh.option.setNumber, "General.Terminal", number("General.Terminal"))
        gmsh.option.setNumber("General.Terminal", 0)
        undo.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
        for call in reversed(_changed_options()):
            undo.callback(call)
        undo.callback(_set_bounding_box_size, number("General.BoundingBoxSize"))
        undo.callback(gmsh.option.restoreDefaults)
        # The binding keeps only the latest size callback alive; freeing the user's would crash.
        undo.callback(setattr, gmsh, "api_callback_", getattr(gmsh, "api_callback_", None))
        gmsh.model.add("mbmlmc")
        undo.callback(gmsh.model.remove)
        gmsh.option.restoreDefaults()
        for name, value in {**_OURS, **options}.items():
            setter = gmsh.option.setString if isinstance(value, str) else gmsh.option.setNumber
            setter(name, value)
        yield
