"""The parts of a status that tell how a run is getting on."""

import time
from typing import Any

from ..views.words import duration, governed
from .channel import Channel
from .workers import TTL, Workers

_HISTORY = 400  # points of the estimate's course that are kept
_STALLED = 5.0  # seconds without a result


def course(status: dict[str, Any]) -> list[dict[str, Any]]:
    """The history of the estimate, with its present value."""
    history = status["history"]
    point = {name: list(governed(q)) for name, q in status["qoi"].items()}
    if any(mean is None for mean, _ in point.values()) or (history and history[-1]["qoi"] == point):
        return history
    kept = history if len(history) < _HISTORY else history[::2]
    return [*kept, {"seconds": status["seconds"], "qoi": point}]


def _since(moment: float) -> str:
    clock = time.strftime("%H:%M:%S %Z", time.localtime(moment))
    return f"since {clock} ({duration(max(time.time() - moment, 0.1))})"


def _obstacle(channel: Channel, workers: Workers) -> str:
    states = workers.scheduler.workers
    running = [
        (began, key, address)
        for address in states
        for key, began in workers.latest(address).items()
        if key in channel.in_flight
    ]
    if running:
        began, key, address = min(running)
        text = f"{channel.in_flight[key].ticket}, running on {address} {_since(began)}"
        if workers.own_ttl and time.time() - states[address].last_seen > workers.own_ttl:
            allowed = duration(workers.scheduler.worker_ttl)
            text += f"; the worker sends no heartbeat, and is dropped after {allowed} ({TTL})"
        return text
    if not workers.scheduler.running:
        return f"workers {_since(channel.heard)}: Dask has paused them all, or they are retiring"
    return f"a free worker {_since(channel.heard)}: all are busy with other work"


def waiting(channel: Channel, workers: Workers) -> str | None:
    """What a run that makes no progress is waiting for."""
    if not workers.threads:
        text = f"workers {_since(channel.heard)}: the scheduler has none"
    elif channel.in_flight and time.time() - channel.heard > _STALLED:
        text = _obstacle(channel, workers)
    else:
        return None
    # A cluster of ours notes there why it cannot start workers.
    trouble = getattr(workers.scheduler, "mbmlmc_trouble", "")
    return f"{text}; {trouble}" if trouble else text
