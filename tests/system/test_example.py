"""The run of the manual's worked example. tests/test_cad.py pins its other numbers."""

import re
from pathlib import Path

import pytest

import mbmlmc_dask as mb

ROOT = Path(__file__).parents[2]


def test_the_mean_sag_of_the_lug(client):
    page = (ROOT / "docs/example-cad.md").read_text()
    mean = float(re.search(r"\$ mbmlmc run examples/lug.toml[^`]*?\nsag +(\S+)", page)[1])
    result = mb.submit(ROOT / "examples/lug.toml", 0.001, client=client).result()
    # The tolerance differs from the manual's, and with it the samples.
    assert result.qoi["sag"]["mean"] == pytest.approx(mean, abs=0.003)
