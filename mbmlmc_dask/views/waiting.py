"""What a stalled run waits for, as a sentence for pages and the terminal."""

from typing import Any


def waiting_line(status: dict[str, Any]) -> str:
    """Empty unless the run is under way: a killed run's store keeps its last words."""
    under_way = status["phase"] in ("survey", "pilot", "estimation")
    return f"Waiting for {status['waiting']}." if under_way and status.get("waiting") else ""
