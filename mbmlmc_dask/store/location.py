"""Where a store is: a folder, or an fsspec URL."""

import asyncio
import errno
import os
import uuid
from pathlib import Path
from typing import Any

import zarr
from zarr.abc.store import Store
from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.core.sync import sync


def sync_folder(folder: Path) -> None:
    """A new name is on the disk only once its folder is."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # some cannot do it
            raise
    finally:
        os.close(descriptor)


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


class _DurableStore(zarr.storage.LocalStore):
    """A write returns once file and name are on the disk, so a commit outlives a power cut."""

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await asyncio.to_thread(self._write, self.root / key, value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        # zarr's own needs hard links, to guard against a second writer. The claim does that.
        if not await self.exists(key):
            await self.set(key, value)

    @staticmethod
    def _write(path: Path, content: bytes) -> None:
        make_folder(path.parent)
        partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        sync_folder(path.parent)


class Location:
    """`options` go to fsspec. They may hold keys, and are never written anywhere."""

    def __init__(self, where: str | Path, options: dict[str, Any] | None = None) -> None:
        name = str(where).removeprefix("file://")
        self.path = None if "://" in name else Path(name).expanduser().absolute()
        self.name, self.options = str(self.path or name.rstrip("/")), options or {}

    def open(self, read_only: bool = True) -> Store:
        if self.path:
            return _DurableStore(self.path, read_only=read_only)
        # Another process may be writing, so listings must not be remembered.
        options = {"use_listings_cache": False, **self.options}
        return zarr.storage.FsspecStore.from_url(self.name, options, read_only)

    def attributes(self) -> dict[str, Any]:
        return zarr.open_group(
            self.open(), mode="r", zarr_format=3, use_consolidated=False
        ).attrs.asdict()

    def is_empty(self) -> bool:
        if self.path:
            return not os.path.lexists(self.path) or (
                self.path.is_dir() and not any(self.path.iterdir())
            )
        return sync(self.open().is_empty(""))

    def has_flag(self, key: str) -> bool:
        return sync(self.open().exists(key))

    def set_flag(self, key: str, raised: bool) -> None:
        store = self.open(read_only=False)
        sync(
            store.set(key, default_buffer_prototype().buffer.from_bytes(b"1"))
            if raised
            else store.delete(key)
        )
