"""The reported mesh error beside the true gap, and the continuum target beside the reference."""

from common import header, measured_run, only, row

CONVERGED = 5.610  # +- 0.003; see tests/data/README.md


def main():
    header(
        "case",
        "target",
        "tolerance",
        "mean",
        "statistical error",
        "mesh error",
        "samples per level",
        "core-s",
    )
    means = {}
    for name, target, tol in [
        ("heat", "fine", 0.02),
        ("heat", "fine", 0.0025),
        ("heat", "continuum", 0.005),
        ("lshape", "fine", 0.015),
        ("lshape", "fine", 0.00375),
        ("lshape", "continuum", 0.015),
    ]:
        result, seconds = measured_run(name, tol, target=target)
        assert result.converged
        means[name, target] = q = only(result)
        samples = ", ".join(f"{level['samples']:,}" for level in result.levels)
        row(
            name,
            target,
            tol,
            f"{q['mean']:.4f}",
            q["statistical_error"],
            q["discretization_error"],
            samples,
            seconds,
        )
    print(f"\nTrue gap of heat: {CONVERGED - means['heat', 'fine']['mean']:.4f}")
    print(
        f"Of lshape: {means['lshape', 'continuum']['mean'] - means['lshape', 'fine']['mean']:.3f}"
    )


if __name__ == "__main__":
    main()
