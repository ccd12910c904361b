"""Stores on awkward file systems, and stores whose samples the present models would not give."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest

from mbmlmc_dask.protocol import Batch, Offer, Series, Survey
from mbmlmc_dask.store import Reader, Writer
from mbmlmc_dask.store.location import Location


def write_samples(where):
    survey = Survey(["q"], Offer("fine", 1, 1), [], [])
    writer = Writer.create(Location(where), {}, {"a": b"1"}, {}, {"phase": "pilot"})
    for count in (2, 5):
        batch = Batch(np.arange(1.0 * count).reshape(-1, 1, 1), [1], [1])
        writer.commit(survey, {Series.of("levels", [survey.fine.model]): batch})
    writer.close(status={"phase": "done"})


def test_a_file_system_without_hard_links(monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    write_samples("a.zarr")
    assert Reader(Location("a.zarr")).batch("levels/fine").values.ravel().tolist() == [*range(5)]


def test_every_name_is_on_the_disk_before_the_commit_that_needs_it(monkeypatch):
    unsynced, commits = set(), []

    def naming(function, position):
        def named(*arguments, **options):
            target = Path(arguments[position]).absolute()
            if target == Path("new/a.zarr/zarr.json").absolute():
                commits.append(set(unsynced))
            function(*arguments, **options)
            unsynced.add(target.parent.stat().st_ino)

        return named

    for name, position in (("mkdir", 0), ("rename", 1), ("replace", 1)):
        monkeypatch.setattr(os, name, naming(getattr(os, name), position))
    monkeypatch.setattr(os, "fsync", lambda file: unsynced.discard(os.fstat(file).st_ino))
    write_samples("new/a.zarr")
    assert len(commits) >= 3 and not any(commits) and not unsynced
