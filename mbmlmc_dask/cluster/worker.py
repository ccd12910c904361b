"""A local worker process: `python -m mbmlmc_dask.cluster.worker ADDRESS NAME TLS_FOLDER PEERS`."""

import asyncio
import logging
import os
import sys
import threading
from pathlib import Path

from distributed import Worker

from .tls import tls_security


def _die_with_parent() -> None:
    """The parent holds the other end of standard input, which closes even if it is killed."""
    while os.read(0, 1):
        pass
    os._exit(0)


async def _serve(address: str, name: str, tls: str, peers: str) -> None:
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "protocol": address.split(":")[0],
    }
    security = tls_security(Path(tls)) if tls else None
    # Pausing at a memory limit would stall a run for good: this memory is factorizations, not data.
    worker = Worker(address, name=name, nthreads=1, memory_limit=0, security=security, **options)
    worker.mbmlmc_peers = int(peers)  # the workers that share this machine's free memory
    async with worker:
        await worker.finished()


if __name__ == "__main__":
    threading.Thread(target=_die_with_parent, daemon=True).start()
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        asyncio.run(_serve(*sys.argv[1:]))
    finally:
        os._exit(0)  # without waiting for a solve that nobody needs
