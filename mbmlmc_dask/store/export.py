"""Samples as CSV or NetCDF."""

import csv
from pathlib import Path

import xarray as xr

from .reader import Reader


def _as_text(text: str) -> str:
    """A spreadsheet would take these first characters for the start of a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _write_csv(reader: Reader, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        names = *reader.status["qoi"], *reader.status["inputs"]
        table.writerow(["series", "sample", "model", *map(_as_text, names)])
        for name, series in reader.series.items():
            label, models = _as_text(name), [_as_text(model.name) for model in series.models]
            inputs = reader.inputs(name)
            x = None if inputs is None else inputs["x"].values
            for index, sample in enumerate(reader.values(name)["q"].values):
                drawn = [] if x is None else x[index].tolist()
                table.writerows(
                    [label, index, model, *row, *drawn]
                    for model, row in zip(models, sample.tolist())
                )


def _write_netcdf(reader: Reader, path: Path) -> None:
    """In the classic format, which has no groups: DOLFINx's own HDF5 keeps h5py from loading."""
    flat = {}
    for node in reader.tree().leaves:
        for array in node.dataset.values():
            name = node.path.strip("/").replace("/", ".")
            own = {dim: f"{name}.{dim}" for dim in ("sample", "model") if dim in array.dims}
            flat[name] = array.rename(own)
    xr.Dataset(flat).drop_encoding().to_netcdf(path, engine="scipy")


def export(reader: Reader, path: Path) -> None:
    (_write_csv if path.suffix == ".csv" else _write_netcdf)(reader, path)
