"""From a client to the plugin on its scheduler, with TLS where the address asks for it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Security

from ..cluster.tls import tls_folder, tls_security
from ..errors import InputError, RunError
from ..scheduler.tasks import Failure
from ..scheduler.versions import PROBE, check_package, check_python


def connect(address: str, tls: str | Path | None = None) -> Client:
    """Connect to a Dask scheduler.

    Args:
        address: Such as "tls://host:8786".
        tls: The folder of tls.crt and tls.key. For a tls:// address the default is Dask's own
            settings if there are any, and else the folder that `mbmlmc cluster` uses.

    Returns:
        A Dask Client.

    Raises:
        InputError: If the certificate is missing, or no scheduler answers.
    """
    security = None
    if tls or (address.startswith("tls://") and not Security().tls_ca_file):
        security = tls_security(Path(tls or tls_folder()))
    try:
        return Client(address, security=security, timeout=10, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"cannot connect to a scheduler at '{address}': {error.__cause__ or error}"
        ) from None


@contextmanager
def _talking(client: Client) -> Iterator[None]:
    try:
        if client.scheduler is None:
            raise OSError("the client is closed")
        yield
    except (OSError, RuntimeError) as error:
        raise RunError(f"the connection to the scheduler is lost ({error})") from None


def install_plugin(client: Client) -> None:
    """Raises InputError if the scheduler has another Python, or not this package's version."""
    from ..scheduler.plugin import ControllerPlugin

    if client.asynchronous:
        raise InputError("this needs an ordinary Dask client, not an asynchronous one")
    with _talking(client):
        check_python("the scheduler", client.sync(client.scheduler.versions))
        try:
            found = client.run_on_scheduler(*PROBE)
        except (ImportError, AttributeError) as error:
            found = error
        check_package("the scheduler", found)
        client.register_plugin(ControllerPlugin())


def call(client: Client, action: str, **arguments: Any) -> Any:
    with _talking(client):
        reply = json.loads(client.sync(client.scheduler.mbmlmc, action=action, **arguments))
    if "failure" in reply:
        raise Failure(**reply["failure"]).error()
    return reply["result"]
