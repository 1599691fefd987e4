import numpy as np
import pytest

import fracdde as fd
from benchmarks.timing import README_THRESHOLDS, check_readme_map, readme_grid, sweep


def test_crossings(meter):
    seir = fd.models.seir(alpha=0.9)
    seconds, (hopf,) = meter.main(lambda: fd.crossings(seir, "tau", (0, 3)), 10)
    assert hopf.value == pytest.approx(README_THRESHOLDS[0.9])
    meter.target(
        "`crossings` for `seir`",
        seconds / (20_000 * meter.baseline_step()),
        "baseline runs",
        most=0.25,
    )


def test_a_large_spectral_map(meter):
    seir, grid = fd.models.seir(), readme_grid(meter.size(1000, 11))
    seconds, result = meter.main(lambda: sweep(seir, grid, mode="spectral"))
    check_readme_map(result)
    meter.target(
        "a 1000 × 1000 spectral (α, τ) map",
        seconds / (20_000 * meter.baseline_step()),
        "baseline runs",
        most=10,
    )


@pytest.mark.parametrize(
    ("name", "axes", "threshold", "label"),
    [
        ("seir", {"beta": (0.01, 0.1), "tau": (0, 3)}, 1.4455752, "(β, τ)"),
        ("double_sis", {"tau1": (0, 1), "tau2": (0, 3)}, 1.2542860, "(τ1, τ2)"),
    ],
)
def test_other_spectral_maps(meter, name, axes, threshold, label):
    model = getattr(fd.models, name)()
    grid = {axis: np.linspace(*ends, meter.size(100, 5)) for axis, ends in axes.items()}
    seconds, result = meter.main(lambda: sweep(model, grid, mode="spectral"))
    assert ((result["n_unstable"][-1] > 0) == (list(grid.values())[1] > threshold)).all()
    meter.target(
        f"a 100 × 100 spectral {label} map",
        seconds / (20_000 * meter.baseline_step()),
        "baseline runs",
        most=10,
    )
