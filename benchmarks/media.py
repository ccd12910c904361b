"""The packing and the image at a tolerance of 1% of their standard deviation."""

from common import cluster, header, measured_run, only, row


def main():
    header(
        "case",
        "tolerance",
        "auto",
        "mc, 200 samples",
        "auto, core-s",
        "mc, core-s predicted",
        "ratio",
        "levels (samples)",
        "warnings",
    )
    for name in ("packing", "image"):
        with cluster() as client:
            measured_run(name, 1e30, client, method="mc")  # so that no set-up counts against mc
            plain, seconds = measured_run(
                name, None, client, rtol=1e-4, method="mc", seed=1, max_samples=200
            )
        tol = float(f"{plain.std().value / 100:.2g}")
        result, used = measured_run(name, tol)
        assert result.converged
        baseline = result.variance().value / tol**2 * seconds / plain.levels[0]["samples"]
        means = (
            f"{only(r)['mean']:.3f} ± {only(r)['statistical_error']:.3f}" for r in (result, plain)
        )
        levels = ", ".join(f"{level['model']} ({level['samples']:,})" for level in result.levels)
        row(
            name,
            tol,
            *means,
            used,
            baseline,
            baseline / used,
            levels,
            ", ".join(w["kind"] for w in result.warnings),
        )


if __name__ == "__main__":
    main()
