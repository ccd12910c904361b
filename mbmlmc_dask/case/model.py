"""A case, as typed objects."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .microstructure import Lattice, Microstructure
from .regions import Region, Selector

type Rows = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Domain:
    """A union of rectangles less circular holes; with a thickness, extruded along z from 0."""

    rectangles: Rows
    holes: Rows = ()
    thickness: float | None = None

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        x0, y0, x1, y1 = zip(*self.rectangles)
        return min(x0), min(y0), max(x1), max(y1)


@dataclass(frozen=True)
class Blocks:
    size: float
    merge: Rows = ()


@dataclass(frozen=True)
class Physics:
    """Each phase is (conductivity,) for heat and (Young's modulus, Poisson ratio) otherwise."""

    kind: str
    matrix: tuple[float, ...]
    inclusion: tuple[float, ...]
    source: tuple[float, ...]  # per volume, one number per component
    plane: str = "strain"


@dataclass(frozen=True)
class Boundary:
    """Conditions on one part of the boundary. Convection is `load - transfer * u`."""

    on: Selector
    value: tuple[float | None, ...]  # None leaves a component free
    load: tuple[float, ...]
    pressure: float = 0.0
    transfer: float = 0.0


@dataclass(frozen=True)
class QoI:
    """The mean of `field` over `region`, or a user's linear UFL form."""

    name: str
    field: str
    region: Region
    form: Callable[..., Any] | None = None


@dataclass(frozen=True)
class Mesh:
    fine: float
    coarse: float
    method: str = "move"


@dataclass(frozen=True, eq=False)
class Case:
    """A checked problem. Make one with `load_case`."""

    name: str
    domain: Domain
    blocks: Blocks
    microstructure: Microstructure
    physics: Physics
    boundaries: tuple[Boundary, ...]
    qois: tuple[QoI, ...]
    mesh: Mesh
    # What `parse_case` needs to make this case again: its keys, and the files that they name.
    data: dict[str, Any] = field(repr=False)
    files: dict[str, bytes] = field(repr=False)
    notes: tuple[str, ...] = ()  # what the user should be told about how it was read

    @property
    def dim(self) -> int:
        return 2 if self.domain.thickness is None else 3

    @property
    def components(self) -> int:
        return 1 if self.physics.kind == "heat" else self.dim

    @property
    def sites(self) -> int:
        """Cells along the edge of a block."""
        return self.microstructure.sites if isinstance(self.microstructure, Lattice) else 1

    @property
    def pitch(self) -> float:
        """The edge of a cell: the unit of length for all geometry."""
        return self.blocks.size / self.sites

    @property
    def slack(self) -> float:
        """Points closer than this count as one."""
        return 4e-6 * self.pitch

    @property
    def selectors(self) -> list[Selector]:
        regions = [b.on for b in self.boundaries] + [q.region for q in self.qois]
        return [region for region in regions if isinstance(region, Selector)]
