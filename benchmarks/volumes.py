"""Time and peak memory of reading a volume, and of sending it to a store and a worker.

python benchmarks/volumes.py [--edge 512] [--dtype uint8] [--forms raw npy ...] [--send]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

import mbmlmc_dask as mb

FORMS = "raw", "npy", "fortran.npy", "npz", "tif", "imagej.tif", "zlib.tif"
LEVELS = 0, 85, 170


def write(path: Path, form: str, edge: int, dtype: str) -> None:
    """Cubes of 16 voxels, each of one of three phases."""
    volume = np.random.default_rng(0).choice(np.array(LEVELS, dtype), (-(-edge // 16),) * 3)
    for axis in 2, 1, 0:
        volume = volume.take(np.arange(edge) // 16, axis)
    if form == "raw":
        volume.tofile(path)
    elif form.endswith("npy"):
        np.save(path, volume.T if form == "fortran.npy" else volume)
    elif form == "npz":
        np.savez_compressed(path, volume)
    elif form == "imagej.tif":
        tifffile.imwrite(path, volume, imagej=True, truncate=True, metadata={"axes": "ZYX"})
    else:
        tifffile.imwrite(path, volume, compression="zlib" if form == "zlib.tif" else None)


def keys(path: Path, edge: int, dtype: str) -> dict[str, Any]:
    """A small box, whose samples are windows of the volume."""
    layout = {"size": [edge] * 3, "dtype": dtype} if path.suffix == ".raw" else {}
    return {
        "domain": {"boxes": [[0, 0, 0, 16, 16, 16]]},
        "microstructure": {"kind": "image", "file": str(path), "pixel": 1} | layout,
        "physics": {"kind": "heat", "phases": {v: {"conductivity": 1 + v} for v in LEVELS}},
        "boundary": [{"on": {"x": 0}, "value": 0}, {"on": {"x": 16}, "flux": 1}],
        "qoi": [{"name": "q", "field": "u", "on": {"x": 16}}],
    }


def peak() -> int:
    """Bytes. Unlike that of getrusage, this figure is not inherited from the parent."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def measure(path: Path, edge: int, dtype: str, send: bool) -> None:
    load, before, began = mb.load_case, peak(), time.perf_counter()
    case = load(keys(path, edge, dtype))
    seconds, used, size = time.perf_counter() - began, peak() - before, path.stat().st_size
    print(
        f"{path.name[2:]:12} file {size / 2**20:6.0f} MiB  load_case {seconds:5.1f} s  "
        f"peak {used / 2**20:5.0f} MiB = {used / size:.2f} files "
        f"= the file and {(used - size) / edge**3:.2f} bytes a voxel"
    )
    if send:
        began = time.perf_counter()
        run = mb.submit(case, rtol=0.5, store=path.with_suffix(".zarr"), workers=1, method="mc")
        print(
            f"{'':12} submit {time.perf_counter() - began:.1f} s; client and scheduler together "
            f"peak at {(peak() - before) / 2**20:.0f} MiB"
        )
        while run.status()["phase"] == "survey":
            time.sleep(0.5)
        print(f"{'':12} {run.status()['phase']} after {time.perf_counter() - began:.1f} s")
        run.cancel()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edge", type=int, default=512)
    parser.add_argument("--dtype", default="uint8")
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    parser.add_argument("--send", action="store_true", help="also start a run on one worker")
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        return measure(arguments.measure, arguments.edge, arguments.dtype, arguments.send)
    for form in arguments.forms:
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, f"a.{form}"), form, arguments.edge, arguments.dtype)
            # A process of its own, as a peak never falls.
            command = [sys.executable, *sys.argv, "--measure", os.fspath(path)]
            subprocess.run(command, check=True)


if __name__ == "__main__":
    main()
