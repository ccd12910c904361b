"""The files of a case travel in pieces.

One message would be copied whole several times, hold up the scheduler meanwhile, and fail at 2 GiB.
"""

import asyncio
import io
from collections.abc import Callable

from ..errors import RunError

PIECE = 2**23  # bytes
_PATIENCE = 600  # seconds after which the pieces from a client that fell silent are dropped


def joined(piece_at: Callable[[int], bytes]) -> bytes:
    """A file from its pieces by offset, of which only the last is short."""
    buffer = io.BytesIO()
    while buffer.write(piece_at(buffer.tell())) == PIECE:
        pass
    return buffer.getvalue()  # which is no copy


class Uploads:
    """On the scheduler: the files of runs that are about to be submitted."""

    def __init__(self) -> None:
        self._files: dict[str, dict[str, io.BytesIO]] = {}
        self._timers: dict[str, asyncio.TimerHandle] = {}

    async def add(self, run_id: str, name: str, start: int, piece: bytes) -> None:
        buffer = self._files.setdefault(run_id, {}).setdefault(name, io.BytesIO())
        if run_id in self._timers:
            self._timers[run_id].cancel()
        self._timers[run_id] = asyncio.get_running_loop().call_later(_PATIENCE, self._drop, run_id)
        if start > buffer.tell():
            raise RunError(f"the file '{name}' took too long to reach the scheduler; submit again")
        buffer.seek(start)  # Dask may send a message again
        buffer.write(piece)

    def _drop(self, run_id: str) -> dict[str, io.BytesIO]:
        if timer := self._timers.pop(run_id, None):
            timer.cancel()
        return self._files.pop(run_id, {})

    def take(self, run_id: str, sizes: dict[str, int]) -> dict[str, bytes]:
        files = {name: buffer.getvalue() for name, buffer in self._drop(run_id).items()}
        if {name: len(content) for name, content in files.items()} != sizes:
            raise RunError("the files of the case did not reach the scheduler whole; submit again")
        return files
