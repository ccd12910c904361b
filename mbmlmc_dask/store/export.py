"""Samples as CSV or NetCDF."""

import csv
from pathlib import Path

from .reader import Reader


def _as_text(text: str) -> str:
    """A spreadsheet would take these first characters for the start of a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _write_csv(reader: Reader, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["series", "sample", "model", *map(_as_text, reader.status["qoi"])])
        for name, series in reader.series.items():
            label, models = _as_text(name), [_as_text(model.name) for model in series.models]
            for index, sample in enumerate(reader.values(name)["q"].values):
                table.writerows(
                    [label, index, model, *row] for model, row in zip(models, sample.tolist())
                )


def export(reader: Reader, path: Path) -> None:
    if path.suffix == ".csv":
        _write_csv(reader, path)
    else:
        reader.tree().map_over_datasets(lambda data: data.drop_encoding()).to_netcdf(
            path, engine="h5netcdf"
        )
