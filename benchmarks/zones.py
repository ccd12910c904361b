"""Parts too large to resolve: `zones.py [area] [agreement] [seeds] [coupon] [solid]`."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import cluster, header, mb, measured_run, only, read_keys, row

GLASS = {
    "kind": "elasticity",
    "matrix": {"young": 3500, "poisson": 0.35},
    "inclusion": {"young": 72000, "poisson": 0.22},
}
HEAT = {"kind": "heat", "matrix": {"conductivity": 1}, "inclusion": {"conductivity": 10}}


def described(result):
    q = only(result)
    return f"{q['mean']:.5g}", q["statistical_error"], q["model_bias"]


def with_memory(case, **tolerances):
    """The result, and the largest resident GB of a worker."""

    def peak():
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9

    with cluster() as client:
        result, seconds = measured_run(case, client=client, **tolerances)
        return result, seconds, max(client.run(peak).values())


def area():
    header("area", "mean", "statistical error", "bias", "core-s", "GB a worker")
    for factor, width, depth in (1, 2, 0.4), (40, 8, 4), (10_000, 200, 40):
        keys = read_keys("heat")[0]
        keys["domain"]["rectangles"] = [[0, 0.4 - depth, width, 0.4]]
        keys["boundary"][1]["on"]["x"] = width
        result, seconds = measured_run(case := mb.load_case(keys), 0.01)
        row(factor, *described(result), seconds, with_memory(case, tol=0.01)[2])


def plate(microstructure, physics, notch, fine, size=(1.6, 1.2)):
    """With a QoI in its middle, or at the root of a notch."""
    (w, h), heat = size, physics["kind"] == "heat"
    load = {"flux": 1} if heat else {"traction": [20, 0]}
    center = [w / 2, 0.15] if notch else [w / 2, h / 2]
    return {
        "domain": {"rectangles": [[0, 0, w, h]], "holes": [[w / 2, 0, 0.15]] * notch},
        "blocks": {"size": 0.04},
        "microstructure": microstructure,
        "physics": physics,
        "boundary": [{"on": {"x": 0}, "value": 0 if heat else [0, 0]}, {"on": {"x": w}, **load}],
        "qoi": [
            {
                "name": "q",
                "field": "grad_x" if heat else "strain_xx",
                "over": {"center": center, "radius": 0.03, "taper": 0.03},
            }
        ],
        "mesh": {"fine": fine},
    }


def agreement():
    image = str(Path(mb.__file__).parent / "case/bundled/porous.png")
    lattice = {"kind": "lattice", "count": [0, 1], "radius": 0.011, "center_jitter": 0.004}
    dense = {"kind": "packing", "fraction": 0.5, "radius": 0.012, "gap": 0.002}
    field = {"kind": "random_field", "fraction": 0.4, "correlation": 0.015, "pixel": 0.005}
    header("case", "zones: mean", "error", "bias", "core-s", "whole: mean", "error", "core-s")
    for name, keys in {
        "lattice, elastic, notch": plate(lattice, GLASS, True, 0.006),
        "dense packing, heat, notch": plate(dense, HEAT, True, 0.005),
        "dense packing, elastic, inside": plate(dense, GLASS, False, 0.006),
        "field, elastic, notch": plate(field, GLASS, True, 0.005),
        "image, heat, inside": plate(
            {"kind": "image", "file": image, "pixel": 0.005}, HEAT, False, 0.005, (1.2, 1.0)
        ),
    }.items():
        (zoned, a), (whole, b) = (
            measured_run(keys, None, rtol=0.01, zones=zones) for zones in ("on", "off")
        )
        row(name, *described(zoned), a, *described(whole)[:2], b)


def seeds():
    field = {"kind": "random_field", "fraction": 0.5, "correlation": 0.02, "pixel": 0.01}
    keys = plate(field, HEAT | {"inclusion": {"conductivity": 4}}, True, 0.01)
    with cluster() as client, tempfile.TemporaryDirectory() as folder:

        def start(tol, seed, zones):
            return mb.submit(
                keys, tol, seed=seed, zones=zones, client=client, store=f"{folder}/{seed}"
            )

        truth = only(start(0.001, 100, "off").result())["mean"]
        found = [only(start(0.01, seed, "on").result()) for seed in range(100)]
    covered = sum(q["mean_interval"][0] <= truth <= q["mean_interval"][1] for q in found)
    errors = np.array([q["mean"] for q in found]) - truth
    header("whole part", "mean error of zones", "root mean square", "stated bias", "covered of 100")
    row(
        truth,
        errors.mean(),
        (errors**2).mean() ** 0.5,
        np.mean([q["model_bias"] for q in found]),
        covered,
    )


def coupon():
    header("QoI", "mean", "statistical error", "bias", "seconds", "homogenized")
    keys = read_keys("coupon")[0]
    # For one material instead: the tensor of periodic cells, on pixels that resolve the gaps.
    with tempfile.TemporaryDirectory() as folder:
        cell = mb.effective(keys | {"mesh": {"fine": 0.0005}}, rtol=0.005, store=f"{folder}/cell")
    for name, region in ("notch", None), ("80 fibres wide", {"x": [11.2, 12.8], "y": [8.0, 9.6]}):
        keys["qoi"][0]["over"] = region or keys["qoi"][0]["over"]
        result, seconds = measured_run(keys, None, rtol=0.01)
        physics = {"kind": "elasticity", "matrix": {"stiffness": cell.effective["tensor"]}}
        plain = {key: keys[key] for key in ("domain", "boundary", "qoi")}
        plain |= {"physics": physics, "mesh": {"fine": 0.1, "order": 2}}
        row(name, *described(result), seconds / 2, f"{mb.solve(plain).qoi['notch']['value']:.5g}")


def solid():
    keys = {
        "domain": {"boxes": [[0, 0, 0, 240, 80, 80], [0, 0, 0, 80, 160, 80]]},
        "microstructure": {
            "kind": "packing",
            "shape": "spheres",
            "fraction": 0.3,
            "radius": 0.5,
            "gap": 0.1,
        },
        "physics": GLASS,
        "boundary": [
            {"on": {"y": 160}, "value": [0, 0, 0]},
            {"on": {"x": 240}, "traction": [0, -1, 0]},
        ],
        "qoi": [
            {
                "name": "q",
                "field": "strain_xx",
                "over": {"center": [100, 80, 40], "radius": 1, "taper": 1},
            }
        ],
        "mesh": {"fine": 0.25},
    }
    result, seconds, memory = with_memory(keys, tol=None, rtol=0.02)
    header("spheres", "mean", "statistical error", "bias", "seconds", "GB a worker", "phase")
    row(
        0.3 * 2.048e6 / (np.pi / 6), *described(result), seconds / 2, memory, result.status["phase"]
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or ["area", "agreement", "seeds", "coupon", "solid"]:
        globals()[name]()
