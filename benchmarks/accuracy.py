"""That the speed costs no accuracy: errors over 30 seeds, and the methods at loose tolerances."""

from collections import Counter

import numpy as np
from common import cluster, header, measured_run, only, row, variant

SOFT = {"kind": "heat", "matrix": {"conductivity": 100}, "inclusion": {"conductivity": 0.1}}


def main():
    header(
        "case",
        "tolerance",
        "reference",
        "root mean square error",
        "95% intervals that cover",
        "runs with a warning other than of the mesh",
    )
    with cluster() as client:
        for name, case in (
            ("heat", "heat"),
            ("heat with soft inclusions", variant("heat", physics=SOFT)),
        ):
            reference = only(measured_run(case, 0.001, client, seed=1000)[0])["mean"]
            results = [measured_run(case, 0.01, client, seed=seed)[0] for seed in range(30)]
            error = np.sqrt(np.mean([(only(r)["mean"] - reference) ** 2 for r in results]))
            covered = sum(r.mean().low <= reference <= r.mean().high for r in results)
            kinds = Counter(
                w["kind"] for r in results for w in r.warnings if w["kind"] != "discretization"
            )
            row(
                name,
                0.01,
                f"{reference:.4f} ± 0.001",
                error,
                f"{covered} of 30",
                str(dict(kinds) or 0),
            )

    header(
        "heat at tolerance",
        *(f"{method}: {what}" for method in ("auto", "mc", "paper") for what in ("mean", "core-s")),
    )
    for tol in (0.3, 0.1):
        # Starting the cluster is most of such a run, and its time varies.
        runs = [
            min(
                (measured_run("heat", tol, method=method) for _ in range(repeats)),
                key=lambda run: run[1],
            )
            for method, repeats in (("auto", 3), ("mc", 3), ("paper", 1))
        ]
        row(tol, *(cell for result, seconds in runs for cell in (only(result)["mean"], seconds)))


if __name__ == "__main__":
    main()
