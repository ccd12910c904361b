"""Options that several commands share: numbers, tolerances, --scheduler and --json."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mbmlmc_dask as mb

from ..errors import InputError
from .terminal import print_json, print_status

if TYPE_CHECKING:
    from ..client.run import Run


def number(flag: str, text: str, kind: Callable[[str], Any] = float) -> Any:
    try:
        return kind(text)
    except ValueError:
        raise InputError(f"{flag} takes a {'whole ' * (kind is int)}number, not {text!r}") from None


def tolerance(flag: str, given: list[str] | None) -> Any:
    if not given:
        return None
    items = [item.rpartition("=") for text in given for item in text.split(",")]
    values = [number(flag, value) for _, _, value in items]
    if not any(name for name, _, _ in items):
        return values
    return {name.strip(): value for (name, _, _), value in zip(items, values)}


@contextmanager
def connection(arguments: Namespace) -> Iterator[Any]:
    if not arguments.scheduler:
        yield None
        return
    with mb.connect(arguments.scheduler, arguments.tls) as client:
        yield client


def find_run(client: Any, name: str) -> "Run":
    """By its id, or else the latest run on that store."""
    stores = name, str(Path(name).absolute())
    return mb.attach(
        client,
        next((r["run_id"] for r in mb.list_runs(client)[::-1] if r["store"] in stores), name),
    )


def show(status: dict[str, Any], arguments: Namespace) -> None:
    # The course of the estimate and the indicators are for figures; they would bury the rest.
    brief = {key: value for key, value in status.items() if key not in ("history", "indicators")}
    (print_json if arguments.json else print_status)(brief)
