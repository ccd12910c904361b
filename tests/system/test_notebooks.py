"""The notebooks, in a real kernel."""

from pathlib import Path

import nbclient
import nbformat
import pytest


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem
)
def test_notebooks_run(path, client, monkeypatch):
    monkeypatch.setenv("MBMLMC_SCHEDULER", client.scheduler.address)
    notebook = nbformat.read(path, 4)
    kept = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in kept)
    nbclient.NotebookClient(notebook, timeout=200).execute()
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    ]
    assert any(
        "<Result done" in data.get("text/plain", "") and "iframe" in data["text/html"]
        for data in shown
    )
