"""A worker's memory over remeshed samples: `memory.py [SAMPLES [front|gmsh]]`."""

import sys
import time

import psutil
from common import cluster, header, mb, row

from mbmlmc_dask.protocol import Model

# The fine model is meshed by mesh/front.py, and one that resolves some blocks by gmsh.
MODELS = {"front": Model("fine"), "gmsh": Model("blocks", (0, 1, 2))}
KEYS = {
    "domain": {"rectangles": [[0, 0, 1, 0.25]]},
    "blocks": {"size": 0.25},
    "microstructure": {"kind": "lattice", "count": [0, 1], "radius": 0.06, "radius_jitter": 0.02},
    "physics": {"kind": "heat", "matrix": {"conductivity": 1}, "inclusion": {"conductivity": 20}},
    "boundary": [{"on": {"x": 0}, "value": 0}, {"on": {"x": 1}, "flux": 1}],
    "qoi": [{"name": "q", "field": "u", "on": {"x": 1}}],
    "mesh": {"fine": 0.04, "coarse": 0.125, "method": "remesh"},
}
BATCH = 25


def resident_after(model, start):
    from distributed import get_worker

    from mbmlmc_dask.models.problem import CaseProblem

    if not hasattr(worker := get_worker(), "problem"):
        worker.problem = CaseProblem(mb.load_case(KEYS))
    worker.problem.evaluate([model], 0, "memory", range(start, start + BATCH))
    return psutil.Process().memory_info().rss


def main(samples=5000, *meshers):
    header("mesher", "samples", "MB after each fifth", "bytes a sample after the first", "seconds")
    for name in meshers or MODELS:
        with cluster(1) as client:
            began = time.perf_counter()
            sizes = [
                client.submit(resident_after, MODELS[name], start, pure=False).result()
                for start in range(0, int(samples), BATCH)
            ]
        fifths = [sizes[len(sizes) * k // 5 - 1] for k in range(1, 6)]
        growth = (fifths[-1] - fifths[0]) / (0.8 * int(samples))
        megabytes = ", ".join(f"{size / 1e6:.1f}" for size in fifths)
        row(name, int(samples), megabytes, growth, time.perf_counter() - began)


if __name__ == "__main__":
    main(*sys.argv[1:])
