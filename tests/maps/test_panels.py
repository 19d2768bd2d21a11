"""A stack is drawn with a panel for each layer, and a notebook shows each figure once."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from reference import XY, quick

import spatialcp
from spatialcp import Matern, SpatialCpWarning
from spatialcp._plots import surfaces

pytestmark = pytest.mark.filterwarnings("ignore:.* of the map lies beyond")


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    plt.close("all")


def repeated(places, **levels):
    for name, values in levels.items():
        places = pd.concat([places.assign(**{name: value}) for value in values], ignore_index=True)
    return places


def layer_names(plots, places):
    panels = quick("y ~ a", plots, predict_at=places).plot_map(what="predicted").axes
    return [panel.get_title().partition("\n")[2] for panel in panels]


@pytest.mark.parametrize("is_coordinate", [False, True])
@pytest.mark.parametrize("is_grid", [False, True])
def test_each_layer_has_a_panel_on_one_scale(plots, cells, is_coordinate, is_grid):
    places = repeated(cells if is_grid else plots[[*XY, "a"]], k=[3, 1, 2])
    options = {"coords": [*XY, "k"], "cov": Matern(1, 2, 1.5, 0.3, third_range=2)}
    res = quick("y ~ a + k", plots, predict_at=places, **(options if is_coordinate else {}))
    blocks = np.reshape(res.plot_map().axes, (2, 3))
    for block, column in zip(blocks, ["predicted", "rmse"], strict=True):
        assert len({panel.collections[0].get_clim() for panel in block}) == 1
        for k, panel in enumerate(block, 1):
            assert panel.get_title().endswith(f"\nk = {k}")
            drawn = panel.collections[0].get_array().ravel()
            assert sorted(drawn) == sorted(res.map[column][places.k == k])


def test_the_column_that_tells_layers_apart_is_found(plots):
    places = plots[:20]
    years = repeated(places, rain=[700, 500])
    years = years.assign(row=years.index, year=np.where(years.rain == 700, 2019, 2020))
    expected = ["year = 2019", "year = 2020"]
    assert layer_names(plots, years) == expected
    assert layer_names(plots, years[:25]) == expected
    assert layer_names(plots, years.set_index("year")) == expected
    assert layer_names(plots, pd.concat([years, years[years.east == places.east[0]]])) == expected
    assert layer_names(plots, repeated(places, year=[1, 2], season=["wet", "dry"])) == [
        "year = 1, season = wet",
        "year = 1, season = dry",
        "year = 2, season = wet",
        "year = 2, season = dry",
    ]


def test_flats_at_one_address_stay_in_one_panel(plots):
    rng = np.random.default_rng(0)
    a_few = pd.concat([plots, plots[:2].assign(k=5 - plots.k[:2])])
    everywhere = pd.concat([plots, plots]).assign(flat=range(160), rooms=rng.integers(1, 4, 160))
    assert layer_names(plots, a_few) == layer_names(plots, everywhere) == [""]


def test_a_stack_is_drawn_on_the_axes_given(plots):
    res = quick("y ~ a", plots, predict_at=repeated(plots, year=[1, 2, 3]))
    names = ["year = 1", "year = 2", "year = 3"]
    figure, grid = plt.subplots(3, 2)
    assert res.plot_map(grid) is figure
    assert [ax.get_title() for ax in grid[:, 0]] == [f"Predicted y\n{name}" for name in names]
    figure, ax = plt.subplots()
    assert res.plot_map(ax, what="rmse") is figure
    assert [inset.get_title() for inset in ax.child_axes[:3]] == names
    assert all(inset.has_data() for inset in ax.child_axes)
    with pytest.raises(ValueError, match="or 6: one for each of those and each of 3 layers"):
        res.plot_map(grid[:, 0])


def test_too_many_layers_are_thinned_with_a_warning(plots, monkeypatch):
    monkeypatch.setattr(surfaces, "_MOST_LAYERS", 3)
    with pytest.warns(SpatialCpWarning, match="has 9 layers, by 'day', so only 3 are drawn"):
        names = layer_names(plots, repeated(plots[:9], day=range(9)))
    assert names == ["day = 0", "day = 4", "day = 8"]


def test_a_notebook_shows_each_figure_once():
    nbclient = pytest.importorskip("nbclient")
    nbformat = pytest.importorskip("nbformat")
    pytest.importorskip("ipykernel")
    setup = (
        f"import sys; sys.path.insert(0, {str(Path(spatialcp.__file__).parents[1])!r})\n"
        "import matplotlib.pyplot as plt\n"
        "from spatialcp._plots import canvas\n"
        "%matplotlib inline\n"
        "def plot(ax=None): return canvas.finish(canvas.axes(ax), x='', y='', title='')"
    )
    sources = [setup, "plot()", "plot()\n1", "plot(plt.subplots()[1])"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    nbclient.NotebookClient(notebook, kernel_name="python3", shutdown_kernel="immediate").execute()
    for cell in notebook.cells[1:]:
        assert sum("image/png" in output.get("data", {}) for output in cell.outputs) == 1


def test_a_script_keeps_the_figure_open_for_show(plots):
    figure = quick("y ~ a", plots).plot()
    assert type(figure) is plt.Figure
    assert plt.fignum_exists(figure.number)
