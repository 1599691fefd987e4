import numpy as np
import pytest
from pytest import approx

import fracdde as fd
from tests.fitting import cases
from tests.fitting.cases import fit
from tests.ordinary import signed


def test_an_ensembles_median_and_band():
    line = signed({"x": "v"}, [0], v=1)
    runs = fd.ensemble(line, {"v": np.linspace(0, 10, 101)}, [0, 2], dt=0.1, progress=False)
    ax = fd.plot.ensemble(runs, band=0.8)
    assert ax.lines[0].get_ydata() == approx([0, 10])
    assert np.unique(ax.collections[0].get_paths()[0].vertices[:, 1]) == approx([0, 2, 18])


def test_a_fit_has_a_panel_for_each_column():
    t = np.arange(1.0, 6)
    data = {"t": t, "x": np.exp(-t / 2), "lost": 1 - np.exp(-t / 2)}
    found = fit(signed({"x": "-k*x"}, [1], k=1), data, {"k": (0, 2)}, observe={"lost": "1 - x"})
    panels = {ax.get_ylabel(): ax for ax in fd.plot.fit(found).figure.axes}
    dots, curve = panels["lost"].lines
    assert len(panels) == 2 and dots.get_ydata() == approx(data["lost"])
    assert curve.get_ydata() == approx(1 - np.exp(-curve.get_xdata() / 2), abs=1e-6)


def test_elasticities_are_sorted_by_size():
    ax = fd.plot.sensitivity(fd.sensitivity(fd.models.seir()))
    widths = [bar.get_width() for bar in ax.patches]
    assert widths[-1] == approx(-1 - 0.01 / 0.11 - 0.01 / 0.61)
    assert ax.get_yticklabels()[-1].get_text() == "μ"
    assert np.all(np.diff(np.abs(widths)) >= 0)


@pytest.fixture(scope="module")
def early():
    data = cases.early_counts(0, "poisson")
    dated = {"date": np.datetime64("2024-12-01") + data["t"].astype(int), "cases": data["cases"]}
    options = {"loss": "poisson", "start_date": "2024-12-01"}
    return cases.fit(cases.outbreak(), dated, cases.OUTBREAK_BOUNDS, **options)


def test_a_forecast_is_drawn_with_its_data_on_their_dates(early):
    ahead = early.predict(np.arange(61))
    axes = fd.plot.forecast({"as before": ahead}, ["cases", "S"])
    curve, dots = axes.lines
    assert str(curve.get_xdata()[-1]).startswith("2025-01-30")
    assert str(dots.get_xdata()[0]).startswith("2024-12-02")
    heights = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert set(heights) == {*ahead.low["cases"], *ahead.high["cases"]}
    assert axes.get_title() == "the bounds of α limit the band" and len(axes.figure.axes) == 2


def test_a_profile_s_figure_says_what_limits_it(early):
    top = fd.plot.profile([early.profile("alpha"), early.profile("N")])
    assert "α is not shown to be below 1" in top.get_title()
    assert "it reaches\nthis bound" in [text.get_text() for text in top.get_legend().get_texts()]
    assert top.figure.axes[1].get_title() == "the bounds of α may narrow it"


def test_what_is_not_to_be_trusted_says_so_in_its_figure():
    level, t = fd.Model({"x": "0"}, 1, {"c": 1}, {"x": "c"}), np.arange(1.0, 50)
    found = cases.fit(level, {"t": t, "x": t}, {"c": (0, 99)})
    with pytest.warns(fd.FitWarning):
        figures = fd.plot.forecast(found.predict([60])), fd.plot.profile(found.profile("c"))
    assert all("not to be trusted" in axes.get_title() for axes in figures)
