"""The certificate that a cluster and its clients share."""

import os
from pathlib import Path

from distributed import Security

from ..errors import InputError


def tls_folder() -> Path:
    return Path(os.environ.get("MBMLMC_TLS") or Path.home() / ".config/mbmlmc/tls")


def tls_security(folder: Path, create: bool = False) -> Security:
    """One self-signed certificate for all parties: whoever can read the key is trusted."""
    cert, key = folder.absolute() / "tls.crt", folder.absolute() / "tls.key"
    if create and not cert.exists() and not key.exists():
        made = Security.temporary()
        folder.mkdir(0o700, parents=True, exist_ok=True)
        key.touch(0o600)
        key.write_text(made.tls_client_key)
        cert.write_text(made.tls_client_cert)
    if not (os.access(cert, os.R_OK) and os.access(key, os.R_OK)):
        raise InputError(
            f"{folder}: expected the cluster's tls.crt and tls.key here; name their folder with "
            "--tls"
        )
    roles = {
        f"tls_{role}_{part}": str(path)
        for role in ("client", "scheduler", "worker")
        for part, path in (("cert", cert), ("key", key))
    }
    return Security(require_encryption=True, tls_ca_file=str(cert), **roles)
