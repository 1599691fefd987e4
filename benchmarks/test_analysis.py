import numpy as np
import pytest

import fracdde as fd
from benchmarks.timing import README_THRESHOLDS, check_readme_map, readme_grid, sweep
from tests.ordinary import age_groups, malaria, model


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


def test_bifurcation_curves(meter):
    """Each round has a new model, so that nothing derived from the equations is reused."""
    window = {"tau1": (0, 4), "tau2": (0, 4)}
    seconds, found = meter.main(lambda: fd.bifurcation_curves(fd.models.double_sis(), window), 5)
    assert len(found) == 2 and not len(found.unexplained)
    meter.target(
        "`bifurcation_curves` for `double_sis`, with both delays from 0 to 4",
        seconds / (20_000 * meter.baseline_step()),
        "baseline runs",
        most=4,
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
    built = getattr(fd.models, name)()
    grid = {axis: np.linspace(*ends, meter.size(100, 5)) for axis, ends in axes.items()}
    seconds, result = meter.main(lambda: sweep(built, grid, mode="spectral"))
    assert ((result["n_unstable"][-1] > 0) == (list(grid.values())[1] > threshold)).all()
    meter.target(
        f"a 100 × 100 spectral {label} map",
        seconds / (20_000 * meter.baseline_step()),
        "baseline runs",
        most=10,
    )


def test_a_map_with_a_backward_bifurcation(meter):
    count = meter.size(15, 3)
    grid = {"alpha": np.linspace(0.5, 1, count), "sv": np.linspace(0.5, 0.8, count)}
    seconds, result = meter.main(lambda: sweep(malaria(), grid, mode="spectral"))
    assert ((result["equilibrium"][..., 2] > 0) == (grid["sv"] > 0.6066)).all()
    meter.target(
        "a 15 × 15 spectral map of a malaria model, built anew",
        seconds / (20_000 * meter.baseline_step()),
        "baseline runs",
        most=10,
    )


def seir_ring(patches):
    equations = {}
    for i in range(patches):
        new = f"0.1*S{i}(t - 1.3)*(I{i}(t - 1.3) + 0.05*I{(i + 1) % patches})"
        equations |= {
            f"S{i}": f"{8 + 0.1 * i} - {new} - 0.01*S{i}",
            f"E{i}": f"{new} - 0.11*E{i}",
            f"I{i}": f"0.1*E{i} - 0.61*I{i}",
            f"R{i}": f"0.5*I{i} - 0.01*R{i}",
        }
    return model(equations, [10, 70, 10, 590] * patches, 0.9)


@pytest.mark.parametrize(
    ("build", "label"), [(seir_ring, "a ring of patches"), (age_groups, "age groups that all mix")]
)
def test_stability_of_a_large_model(meter, build, label):
    """Each round has a new model, so that nothing derived from the equations is reused."""
    models = [build(meter.size(30, 4)) for _ in range(meter.size(3, 1))]
    seconds, found = meter.main(lambda: fd.stability(models.pop()))
    assert (found.equilibrium.y > 0).all() and (found.roots.real > 0).sum() == found.n_unstable
    meter.target(
        f"`stability` at 120 states, {label}",
        seconds / (20_000 * meter.baseline_step()),
        "baseline runs",
        most=10,
    )
