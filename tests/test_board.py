"""The figures of a run's page."""

import pytest
from bokeh.models import Axis, ColorBar, Div, Plot
from cases import plate

import mbmlmc_dask as mb
from mbmlmc_dask.models.problem import CaseProblem
from mbmlmc_dask.views.grading import MeshSizes

PACKING = {"kind": "packing", "fraction": 0.15, "radius": 0.04}


def test_axes_have_labels_and_quantiles_are_in_order(client):
    normal = mb.Ensemble([lambda rng: rng.normal()], costs=[1])
    layout = mb.submit(normal, 0.02, method="mc", client=client).result().plot().layout
    assert all(axis.axis_label for axis in layout.select({"type": Axis}))
    (tails,) = (div.text for div in layout.select({"type": Div}) if "quantile" in div.text)
    places = [tails.index(f">{percent}% quantile") for percent in (1, 5, 50, 95, 99)]
    assert places == sorted(places)


@pytest.mark.parametrize("levels", [0, 1])
def test_graded_models_are_drawn_on_one_scale(levels):
    survey = CaseProblem(plate(microstructure=PACKING, mesh={"fine": 0.01})).survey()
    graded = {offer.name: offer.sizes for offer in survey.cheap if offer.sizes}
    assert len(graded) > 1
    names = list(graded)[: levels or None]
    figure = MeshSizes(survey)
    figure.update({"levels": [{"models": [*names, "fine"]}] * levels})
    plots = list(figure.layout.select({"type": Plot}))
    drawn = {plot.title.text: plot.renderers[0].data_source.data["size"] for plot in plots}
    assert drawn == {name: graded[name] for name in names}
    (scale,) = {bar.color_mapper for bar in figure.layout.select({"type": ColorBar})}
    assert all(scale.low < size < scale.high for sizes in drawn.values() for size in sizes)
    assert all(axis.axis_label for axis in figure.layout.select({"type": Axis}))
