"""From a TOML file, or the same keys in a dict, to a checked Case."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from . import limits
from .checks import check_case
from .domain import read_boxes, read_domain
from .keys import Table
from .microstructure import Image, Lattice, Microstructure, RandomField, read_microstructure
from .model import Blocks, Boundary, Case, MeshSettings, Physics, QoI
from .part import Part, PartReader
from .regions import Box, Point, Region, read_box, read_selector, read_volume
from .text import read_bytes, read_text, suggestion, warn

_BUNDLED = Path(__file__).parent / "bundled"
STARTER = Path(__file__).parent / "starter.toml"


def bundled_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}


def read_keys(source: str | Path) -> tuple[dict[str, Any], Path]:
    """The keys of a case file or a bundled case, and the file that they came from."""
    return read_source(source)[:2]


def read_source(source: str | Path) -> tuple[dict[str, Any], Path, tuple[str, ...]]:
    """As `read_keys`, with the notes for `parse_case`."""
    path, bundled = Path(source), bundled_cases()
    if str(source) in bundled and not path.is_file():
        path = bundled[str(source)]
    elif path.name == str(source) and not path.suffix and len(path.name) < 99 and not path.exists():
        hint = suggestion(path.name, bundled)
        raise InputError(f"{source}: no such file or bundled case; {hint}")
    try:
        text, guessed = read_text(path, limits.CASE_BYTES)
        data = tomllib.loads(text)
        names = [name for name in _texts(data) if guessed and not name.isascii()]
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    if not names:
        return data, path, ()
    message = (
        f"{path} is not UTF-8, so its code page was guessed to be Western European, which gives "
        f"{', '.join(map(repr, names)):.200}. If that is wrong, save the file as UTF-8."
    )
    return data, path, (warn(message),)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def parse_case(
    reader: PartReader,
    data: Mapping[str, Any],
    origin: str = "case",
    files: Path | Mapping[str, bytes] = Path(),
    notes: tuple[str, ...] = (),
) -> Case:
    """`files` is the folder of the files that the case names.

    For a case that was accepted before, from a store or a client, it is their content by name.
    """
    root = Table(data, origin)
    root.allow("domain", "blocks", "microstructure", "physics", "boundary", "qoi", "mesh")
    loaded: dict[str, bytes] = {}

    def load(name: str) -> bytes:
        if isinstance(files, Path):
            loaded[name] = read_bytes(files / name, limits.IMAGE_BYTES)
        elif name in files:
            loaded[name] = files[name]
        else:
            root.fail("", f"the file '{name}' did not come with the case")
        return loaded[name]

    domain = read_domain(root.table("domain"), load, reader)
    dim, part = domain.box.shape[1], domain.part
    x0, y0, x1, y1 = domain.bounds
    blocks = Blocks(min(x1 - x0, y1 - y0))
    microstructure: Microstructure = Lattice()
    if domain.is_solid and "microstructure" in root:
        if root.table("microstructure").text("kind").lower() != "none":
            root.fail(
                "microstructure",
                "a 3D part is of one material; for fibres along z, give a plane domain a thickness",
            )
    elif "blocks" in root or "microstructure" in root:
        table = root.table("blocks").allow("size", "merge")
        blocks = Blocks(table.positive("size"), read_boxes(table, "merge"))
    if "microstructure" in root:
        table = root.table("microstructure")
        microstructure = read_microstructure(
            table, blocks.size, (x1 - x0, y1 - y0), load, accepted=not isinstance(files, Path)
        )
        if isinstance(microstructure, Image):
            notes = (*notes, _image_note(table, microstructure))
    physics = _physics(root.table("physics"), dim, two_phases=microstructure != Lattice())
    case = Case(
        name=Path(origin).stem,
        domain=domain,
        blocks=blocks,
        microstructure=microstructure,
        physics=physics,
        boundaries=tuple(_boundary(t, physics.kind, dim, part) for t in root.tables("boundary")),
        qois=_qois(root, physics.kind, dim, part),
        mesh=_mesh(root, microstructure, part),
        data=dict(data),
        files=loaded,
        notes=notes,
    )
    if part and part.mesh is not None and case.tiled:
        note = f"The file gives the outline, which is meshed anew at the size {case.mesh.fine:.3g}."
        case = replace(case, notes=(*notes, note))
    check_case(case, root)
    return case


def _image_note(table: Table, image: Image) -> str:
    (width, height), shade = image.phases.shape, table.text("inclusion", "light").lower()
    return (
        f"The image {table.text('file')} has {width} x {height} pixels; its {shade} ones give "
        f"an inclusion fraction of {image.phases.mean():.4g}."
    )


def _modulus(table: Table, key: str) -> float:
    """Zero and infinity are how users ask for pores and for perfect conductors or rigid parts."""
    value = table.get(key)
    if isinstance(value, int | float) and not isinstance(value, bool):
        if 0 <= value < 1 / limits.MAGNITUDE:
            hint = f"for a pore, {1 / limits.CONTRAST:g} times the other phase's can be solved"
            table.fail(key, f"must be positive, not {value:g}; {hint}")
        if value > limits.MAGNITUDE:
            hint = f"{limits.CONTRAST:g} times the other phase's can be solved"
            table.fail(key, f"expected a finite number below {limits.MAGNITUDE:g}; {hint}")
    return table.positive(key)


def _phase(table: Table, kind: str) -> tuple[float, ...]:
    if kind == "heat":
        return (_modulus(table.allow("conductivity"), "conductivity"),)
    poisson = table.allow("young", "poisson").number("poisson")
    if not -1 < poisson < 0.5:
        table.fail(
            "poisson",
            f"must lie strictly between -1 and 0.5, not {poisson:g}; "
            "these elements cannot model an incompressible phase, but 0.499 can be solved",
        )
    return _modulus(table, "young"), poisson


def _physics(table: Table, dim: int, two_phases: bool) -> Physics:
    kind = table.choice("kind", ["heat", "elasticity"])
    own = ["source"] if kind == "heat" else ["body_force", "plane"]
    table.allow("kind", "matrix", "inclusion", *own)
    matrix = inclusion = _phase(table.table("matrix"), kind)
    if two_phases or "inclusion" in table:
        inclusion = _phase(table.table("inclusion"), kind)
    if kind == "heat":
        return Physics(kind, matrix, inclusion, (table.number("source", 0),))
    if dim == 3 and "plane" in table:
        table.fail("plane", "applies in 2D only, and the domain has a thickness")
    force = table.vector("body_force", dim) if "body_force" in table else (0.0,) * dim
    plane = table.choice("plane", ["strain", "stress"], "strain")
    return Physics(kind, matrix, inclusion, force, plane)


def _boundary(table: Table, kind: str, dim: int, part: Part | None) -> Boundary:
    conditions = [
        "value",
        *(["flux", "convection"] if kind == "heat" else ["traction", "pressure"]),
    ]
    table.allow("on", *conditions)
    on = read_selector(table.table("on"), dim, part)
    if not any(key in table for key in conditions):
        table.fail("", f"give a condition: {', '.join(conditions)}")
    if kind == "heat":
        if "value" in table:
            table.one_of(*conditions)
            return Boundary(on, (table.number("value"),), (0.0,))
        transfer = ambient = 0.0
        if "convection" in table:
            convection = table.table("convection").allow("coefficient", "ambient")
            transfer, ambient = convection.positive("coefficient"), convection.number("ambient")
        return Boundary(on, (None,), (table.number("flux", 0) + transfer * ambient,), 0, transfer)
    value: tuple[float | None, ...] = (None,) * dim
    if isinstance(table.data.get("value"), Mapping):
        given = table.table("value").allow(*"xyz"[:dim])
        value = tuple(given.number(axis) if axis in given else None for axis in "xyz"[:dim])
    elif "value" in table:
        value = table.vector("value", dim)
    if None not in value:
        table.one_of(*conditions)
    traction = table.vector("traction", dim) if "traction" in table else (0.0,) * dim
    return Boundary(on, value, traction, table.number("pressure", 0))


def _fields(kind: str, dim: int) -> list[str]:
    axes = "xyz"[:dim]
    if kind == "heat":
        return ["u", *(f"{name}_{a}" for name in ("grad", "flux") for a in axes), "heat_flow"]
    tensors = [f"{name}_{a}{b}" for name in ("strain", "stress") for a in axes for b in axes]
    return [*(f"u_{a}" for a in axes), *tensors, "strain_trace", "stress_trace"]


def _qoi(table: Table, kind: str, dim: int, part: Part | None) -> QoI:
    if callable(table.data.get("form")):
        return QoI(table.allow("name", "form").text("name"), "form", Box(), table.get("form"))
    table.allow("name", "field", "over", "on", "at", "through")
    field = table.choice("field", _fields(kind, dim))
    where = table.one_of("over", "on", "at", "through")
    if (field == "heat_flow") != (where == "through"):
        table.fail(where, 'field = "heat_flow" and `through` go together')
    region: Region
    if where == "over":
        region = read_volume(table.table("over"), dim, part)
    elif where == "on":
        region = read_selector(table.table("on"), dim, part)
    elif where == "at":
        region = Point(table.vector("at", dim))
    else:
        region = read_box(table.table("through"), part.dim if part else 2)
    return QoI(table.text("name"), field, region)


def _qois(root: Table, kind: str, dim: int, part: Part | None) -> tuple[QoI, ...]:
    qois = tuple(_qoi(table, kind, dim, part) for table in root.tables("qoi", limits.QOIS))
    if not qois:
        root.fail("qoi", "give at least one [[qoi]]")
    names = [qoi.name for qoi in qois]
    for i, name in enumerate(names):
        if name in names[:i]:
            root.fail(f"qoi[{i + 1}].name", f"'{name}' is used twice")
    return qois


def _mesh(root: Table, microstructure: Microstructure, part: Part | None) -> MeshSettings:
    pixel = microstructure.pixel if isinstance(microstructure, Image | RandomField) else None
    given = part.mesh if part else None
    size = pixel or (part.size if part and given is not None else None)
    table = Table(root.get("mesh", {} if size else None), root.origin, "mesh")
    fine = table.allow("fine", "coarse", "method", "order").positive("fine", size)
    if (order := table.integer("order", 1 if given is None else given.order, least=1)) > 2:
        table.fail("order", f"must be 1 for linear elements or 2 for quadratic ones, not {order}")
    if pixel and (fine > 1.5 * pixel or abs(pixel / fine - round(pixel / fine)) > 1e-4):
        table.fail("fine", f"must be the size of a pixel, {pixel:g}, or a whole fraction of it")
    coarse = table.positive("coarse", min(8 * fine, limits.MAGNITUDE))
    if coarse < fine:
        table.fail("coarse", f"must not be smaller than mesh.fine, {fine:g}")
    return MeshSettings(fine, coarse, table.choice("method", ["move", "remesh"], "move"), order)
