"""5,000 fine samples of heat on one worker: its memory, and their spread beside method auto's."""

import tempfile

import numpy as np
import psutil
import scipy.stats
from common import cluster, header, mb, measured_run, row


def main():
    folder, sizes = tempfile.TemporaryDirectory(), {}
    with cluster(1) as client:
        worker = psutil.Process(next(iter(client.run(lambda: psutil.Process().pid).values())))
        run = mb.submit(
            "heat",
            0.01,
            method="mc",
            seed=1,
            store=f"{folder.name}/run.zarr",
            client=client,
            max_samples=5000,
        )
        while not run.done(wait=1):
            if levels := run.status()["levels"]:
                sizes[levels[0]["samples"]] = worker.memory_info().rss / 1e6
    header("samples", "worker's memory, MB")
    for mark in (250, 1000, 2500, 5000):
        row(mark, sizes[min(sizes, key=lambda n: abs(n - mark))])
    row("largest", max(sizes.values()))

    q = run.result().samples["levels/fine"]["q"].values.ravel()
    auto = measured_run("heat", 0.005)[0]
    header("statistic", "plain Monte Carlo, bootstrap", "auto at 0.005")
    for name, statistic, ours in [
        ("standard deviation", np.std, auto.std()),
        ("95% quantile", lambda x: np.quantile(x, 0.95), auto.quantile(0.95)),
    ]:
        low, high = scipy.stats.bootstrap(
            [q], statistic, n_resamples=2000, method="percentile", rng=0
        ).confidence_interval
        row(
            name,
            f"{statistic(q):.3f} ({low:.3f} to {high:.3f})",
            f"{ours.value:.3f} ({ours.low:.3f} to {ours.high:.3f})",
        )


if __name__ == "__main__":
    main()
