import numpy as np
from pytest import approx

import fracdde as fd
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
