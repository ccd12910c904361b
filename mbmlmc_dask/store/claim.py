"""One writer to a store. A claim dies with its process, or when its heartbeat stops."""

import fcntl
import os
import socket
import time
import uuid
from pathlib import Path
from typing import Any

import psutil

from ..errors import InputError
from .location import Location

HEARTBEAT = 4.0  # seconds between commits, at most
LEASE = 20.0  # seconds without one, after which a writer on another machine counts as dead
CANCEL = "cancel"


def _try_lock(folder: Path) -> int | None:
    """A descriptor that holds the folder's lock, or None if another does."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        return None
    except OSError:
        pass  # this file system has no such locks; the heartbeat has to do
    return descriptor


def _died_here(record: dict[str, Any]) -> bool:
    if record["host"] != socket.gethostname():
        return False
    try:
        process = psutil.Process(record["pid"])
        return (
            process.status() == psutil.STATUS_ZOMBIE
            or abs(process.create_time() - record["born"]) > 5
        )
    except psutil.NoSuchProcess:
        return True


def is_live(record: dict[str, Any] | None) -> bool:
    """Whether the writer that a store names may still be at work."""
    return (
        record is not None and not _died_here(record) and time.time() - record["heartbeat"] < LEASE
    )


class Claim:
    def __init__(self, location: Location, new: bool) -> None:
        self.token, self._lock = uuid.uuid4().hex, None
        busy = InputError(
            f"{location.name}: another run is writing to this store; cancel it or wait for it"
        )
        if location.path:
            self._lock = _try_lock(location.path)
            if self._lock is None:
                raise busy
        try:
            # A live writer shows itself by its next heartbeat; a dead one's lease runs out.
            first = record = None if new else location.attributes().get("writer")
            while is_live(record):
                time.sleep(0.25)
                if (record := location.attributes().get("writer")) and record != first:
                    raise busy
        except BaseException:
            self.release()
            raise

    def record(self) -> dict[str, Any]:
        me = psutil.Process()
        return {
            "token": self.token,
            "host": socket.gethostname(),
            "pid": me.pid,
            "born": me.create_time(),
            "heartbeat": time.time(),
        }

    def release(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None


def request_cancel(location: Location) -> None:
    """Ask the writer to stop. It looks once a second."""
    try:
        location.set_flag(CANCEL, True)
    except OSError as error:
        raise InputError(f"{location.name}: cannot write to the store: {error}") from None
