import json
import os

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

from tests.cli.running import run

pytestmark = pytest.mark.usefixtures("in_scratch")
SOLVE = "solve seir --t-end 12.8"


@pytest.fixture
def drawn(monkeypatch):
    """Runs a command, and gives the axes of the figure that it saved."""
    saved, savefig = [], Figure.savefig

    def keep(figure, path, **options):
        savefig(figure, path, dpi=40)
        saved.append(list(figure.axes))

    def axes_of(line):
        result = run(f"{line} --plot figure.png")
        assert result.exit_code == 0 and os.path.getsize("figure.png"), result.stderr
        return saved.pop()

    monkeypatch.setattr(Figure, "savefig", keep)
    return axes_of


def labels(ax):
    return ax.get_xlabel(), ax.get_ylabel()


def test_the_figures_of_runs(drawn):
    (ax,) = drawn(f"{SOLVE} --show S --log --after 5 --vary alpha=0.8,0.96")
    assert [line.get_label() for line in ax.lines] == ["α = 0.8", "α = 0.96"]
    assert ax.lines[1].get_ydata()[-1] == approx(7.055850223, rel=1e-5)
    assert ax.get_yscale() == "log" and ax.get_xlim()[0] >= 5
    assert len(drawn(f"{SOLVE} --show 'S,max(E, I)' --panels each")) == 2
    assert labels(*drawn(f"{SOLVE} --figure phase --show S,I")) == ("S", "I")
    assert labels(*drawn(f"{SOLVE} --figure phase --show I")) == ("I(t − τ)", "I(t)")
    assert drawn(f"{SOLVE} --figure phase --show S,E,I")[0].name == "3d"
    (ax,) = drawn(f"{SOLVE} --figure band --show I --vary tau=0.5:1:20 --dt 0.02 --band 0.5")
    assert ax.get_legend().texts[1].get_text().startswith("50%")


def test_the_figures_of_an_analysis(drawn):
    threshold = "analyze seir --vary tau=0:3 --along alpha=0.5,0.9"
    (ax,) = drawn(threshold)
    assert labels(ax) == ("α", "critical τ")
    assert ax.lines[0].get_ydata()[1] == approx(1.512685372)
    record = json.loads(run(f"{threshold} --json").stdout)["hopf_curve"]
    np.testing.assert_array_equal(record["value"], ax.lines[0].get_ydata())
    assert labels(*drawn("analyze seir")) == ("Re s", "Im s")
    assert labels(*drawn("analyze seir --vary beta=0.001:0.1 --state I")) == ("β", "I")
    assert labels(*drawn("analyze seir --figure sensitivity"))[0] == "elasticity of R₀"
    assert "critical τ" in labels(*drawn("analyze seir --vary tau=0:3 --figure sensitivity"))[0]


def test_a_failed_run_among_several_is_named_and_drawn_apart():
    result = run("solve seir --set alpha=0.9 --t-end 400 --dt 0.02 --vary tau=1,2.6 --plot a.png")
    assert result.exit_code == 1 and "error: tau = 2.6: " in result.stderr
    assert os.listdir() == ["a.partial.png"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{SOLVE} --vary alpha=0.8,0.9", "add --plot"),
        (f"{SOLVE} --vary alpha=0.8,0.9 --plot a.png -o a.csv", "one run"),
        (f"{SOLVE} --vary alpha=0.8,2 --plot a.png", "(0, 1]"),
        (f"{SOLVE} --vary alpha=0.5:1:99 --plot a.png", "--figure band"),
        (f"{SOLVE} --figure band --plot a.png", "add --vary"),
        (f"{SOLVE} --figure phase --log --plot a.png", "does not apply"),
        (f"{SOLVE} --figure portrait --plot a.png", "choose from"),
        (f"{SOLVE} --show I/n --plot a.png -o a.csv", "uses 'n'"),
        ("analyze seir --along alpha=0.5,1", "one --vary"),
        ("analyze seir --figure roots", "add --plot"),
        ("analyze seir --vary tau=0:3 --figure threshold --plot a.png", "add --along"),
        ("analyze seir --vary tau=0:3 --state i --plot a.png", "Did you mean 'I'"),
    ],
)
def test_flags_that_do_not_go_together_are_refused_before_any_work(line, message):
    result = run(line)
    assert (result.exit_code, result.stdout, os.listdir()) == (2, "", [])
    assert message in result.stderr
