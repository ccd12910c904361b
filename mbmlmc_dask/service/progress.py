"""The parts of a status that tell how a run is getting on."""

import time
from typing import Any

from ..views.words import duration
from .courier import Courier
from .roster import TTL, Roster

_HISTORY = 400  # points of the estimate's course that are kept
_STALLED = 5.0  # seconds without a result


def course(status: dict[str, Any]) -> list[dict[str, Any]]:
    """The history of the estimate, with its present value."""
    history = status["history"]
    point = {name: [q["mean"], q["statistical_error"]] for name, q in status["qoi"].items()}
    if any(mean is None for mean, _ in point.values()) or (history and history[-1]["qoi"] == point):
        return history
    kept = history if len(history) < _HISTORY else history[::2]
    return [*kept, {"seconds": status["seconds"], "qoi": point}]


def _since(moment: float) -> str:
    clock = time.strftime("%H:%M:%S %Z", time.localtime(moment))
    return f"since {clock} ({duration(max(time.time() - moment, 0.1))})"


def _obstacle(courier: Courier, roster: Roster) -> str:
    workers = roster.scheduler.workers
    running = [
        (began, key, address)
        for address in workers
        for key, began in roster.latest(address).items()
        if key in courier.in_flight
    ]
    if running:
        began, key, address = min(running)
        text = f"{courier.in_flight[key].ticket}, running on {address} {_since(began)}"
        if roster.own_ttl and time.time() - workers[address].last_seen > roster.own_ttl:
            allowed = duration(roster.scheduler.worker_ttl)
            text += f"; the worker sends no heartbeat, and is dropped after {allowed} ({TTL})"
        return text
    if not roster.scheduler.running:
        return f"workers {_since(courier.heard)}: Dask has paused them all, or they are retiring"
    return f"a free worker {_since(courier.heard)}: all are busy with other work"


def waiting(courier: Courier, roster: Roster) -> str | None:
    """What a run that makes no progress is waiting for."""
    if not roster.threads:
        text = f"workers {_since(courier.heard)}: the scheduler has none"
    elif courier.in_flight and time.time() - courier.heard > _STALLED:
        text = _obstacle(courier, roster)
    else:
        return None
    # A cluster of ours notes there why it cannot start workers.
    trouble = getattr(roster.scheduler, "mbmlmc_trouble", "")
    return f"{text}; {trouble}" if trouble else text
