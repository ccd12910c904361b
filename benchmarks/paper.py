"""`--method paper` beside the paper's own results, at its loosest tolerances, for L = 2 and 3.

    python benchmarks/paper.py [heat] [lshape] [specimen]

Levels that would take over five minutes of one core are predicted from the pilot, and marked so.
The specimen's pilot is small; its cost is counted at the paper's size.
"""

import shutil
import sys
from dataclasses import replace

from common import IMAGES, WORK, header, mb, only, row, stored_run

# isort: split
import matplotlib.pyplot as plt
import zarr

from mbmlmc_dask.mlmc.controller import Controller
from mbmlmc_dask.mlmc.ledger import Ledger
from mbmlmc_dask.mlmc.settings import Settings
from mbmlmc_dask.store import Reader
from mbmlmc_dask.store.location import Location

PAPER = {
    "heat": {
        "tol": 0.02,
        "tightest": 0.0025,
        "pilot": 180,
        "dofs": "74,050 / 369",
        2: ("10,163, 292", "25"),
        3: ("9,176, 263, 5", "25"),
    },
    "lshape": {
        "tol": 0.015,
        "tightest": 0.00375,
        "pilot": 180,
        "dofs": "99,391 / 1,526",
        2: ("5,759, 241", "over 3"),
        3: ("17,305, 2,911, 247", "nearly 6"),
    },
    "specimen": {
        "tol": 0.02,
        "tightest": 0.007,
        "pilot": 100,
        "dofs": "556,590 / 15,530",
        2: ("", ""),
        3: ("5,259, 281, 58", "6"),
    },
}
SMALL_PILOTS = {"specimen": 4}


def pilot_of(name, tol):
    return stored_run(
        f"{name}-pilot", name, tol, method="paper", plan=True, pilot=SMALL_PILOTS.get(name)
    ).store


def planned(store, tol, levels=None):
    """The controller after level selection on a stored pilot."""
    reader, ledger = Reader(Location(store)), Ledger()
    for key, series in reader.series.items():
        ledger.track(series).add(0, reader.batch(key))
    settings = replace(Settings(**reader.settings), tol=[tol], levels=levels, earlier_plan=None)
    controller = Controller(reader.survey(), settings, ledger, plan_only=True)
    controller.advance()
    assert controller.phase == "planned"
    return controller


def run_in_full(name, pilot, tol, levels):
    """As in the paper, both numbers of levels start from one pilot."""
    store = WORK / f"{name}-{levels}.zarr"
    if not store.exists():
        shutil.copytree(pilot, store)
        root = zarr.open_group(store, use_consolidated=False)
        root.attrs["settings"] = root.attrs["settings"] | {
            "tol": [tol],
            "levels": levels,
            "earlier_plan": None,
        }
    return mb.resume(store).result()


def saving(controller, counts, pilot_size):
    pilot = controller.pilot
    selection = pilot_size * (2 * sum(map(pilot.dofs, pilot.sizes)) - pilot.dofs(pilot.fine))
    estimation = counts @ controller.plan.costs
    plain = (controller.plan.variance / pilot.tolerance**2).item() * pilot.dofs(pilot.fine)
    return plain / (selection + estimation), plain / estimation


def draw(axes, controller, title):
    """Each block takes the colour of the first level that resolves it."""
    models = [level.series.models[-1] for level in controller.plan.levels]
    colors = ["#08306b", "#4292c6", "#c6dbef"][-len(models) :]
    for k, block in enumerate(controller.survey.polygons):
        color = next(
            (c for c, m in zip(colors, models) if k in m.blocks or m.name == "fine"), "white"
        )
        for part in block:
            axes.fill(*zip(*part[0]), facecolor=color, edgecolor="0.6", linewidth=0.4)
    axes.set(title=f"{title}: " + ", ".join(model.name for model in models), aspect=1)
    axes.title.set_fontsize(9)
    axes.axis("off")


def main(names):
    heights = [0.45 if name == "heat" else 1 for name in names]
    figure, panels = plt.subplots(
        len(names),
        2,
        figsize=(9, 2.6 * sum(heights)),
        height_ratios=heights,
        squeeze=False,
        layout="constrained",
    )
    header(
        "case",
        "L",
        "dofs, fine / homogenized",
        "the paper's",
        "levels",
        "samples",
        "the paper's",
        "saving",
        "without the pilot",
        "at its tightest tolerance, predicted",
        "the paper's",
        "mean",
        "surrogates",
    )
    for name, pair in zip(names, panels):
        paper, tol = PAPER[name], PAPER[name]["tol"]
        store = pilot_of(name, paper["tightest"])
        for L, axes in zip((2, 3), pair):
            controller = planned(store, tol, L)
            pilot, counts, mean = controller.pilot, controller.goal, "predicted"
            levels = controller.plan.levels
            if sum(n * controller.seconds(v.series) for n, v in zip(counts, levels)) < 300:
                result = run_in_full(name, store, tol, L)
                counts, mean = (
                    [level["samples"] for level in result.levels],
                    f"{only(result)['mean']:.3f}",
                )
            tight = planned(store, paper["tightest"], L)
            coarse = [o.model for o in controller.survey.coarse][-2 if name == "heat" else -1]
            row(
                name,
                L,
                f"{pilot.dofs(pilot.fine):,.0f} / {pilot.dofs(coarse):,.0f}",
                paper["dofs"],
                ", ".join(level.series.models[-1].name for level in levels),
                ", ".join(f"{n:,}" for n in counts),
                paper[L][0],
                *saving(controller, counts, paper["pilot"]),
                saving(tight, tight.goal, paper["pilot"])[0],
                paper[L][1],
                mean,
                len(pilot.sizes) - 1,
            )
            draw(axes, controller, f"{name}, L = {L}")
    figure.savefig(IMAGES / "blocks.png", dpi=110)


if __name__ == "__main__":
    main(sys.argv[1:] or list(PAPER))
