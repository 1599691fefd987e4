import io
import itertools
import warnings
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

import fracdde as fd
from fracdde.plot import _fonts
from fracdde.plot._symbols import symbol_text, symbol_texts, user_text
from tests.ordinary import signed
from tests.sweeping import sweep


def tick_boxes(axis):
    low, high = sorted(axis.get_view_interval())
    ticks = [tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
    return [tick.label1.get_window_extent() for tick in ticks[: len(axis.get_majorticklocs())]]


@pytest.mark.parametrize("width", [2.2, 3.4, 5.2])
@pytest.mark.parametrize(("low", "high"), [(1e-4, 1.9e-3), (1e5, 9e5), (-0.01235, -0.01205)])
def test_tick_labels_have_room(width, low, high):
    model = signed({"x": "c - x(t - tau)"}, [1], c=low, tau=1)
    result = sweep(model, {"c": np.linspace(low, high, 3), "tau": [1, 2]}, mode="spectral")
    figure = Figure((width + 1, 3), layout="constrained")
    ax = fd.plot.stability_map(result, ax=figure.subplots())
    figure.draw_without_rendering()
    boxes = tick_boxes(ax.xaxis)
    assert len(boxes) >= 2
    assert all(right.x0 - left.x1 > 5 for left, right in itertools.pairwise(boxes))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("beta", "β"),
        ("tau1", "τ₁"),
        ("tau_12", "τ₁₂"),
        ("eps", "ε"),
        ("Lambda", "Λ"),
        ("β2", "β₂"),
        ("I1", "I₁"),
        ("beta_h", r"β$_\mathrm{h}$"),
        ("new_cases", "new_cases"),
        ("CD4", "CD4"),
        ("感染者", "感染者"),
    ],
)
def test_names_are_typeset(name, text):
    assert symbol_text(name) == text


def test_two_names_never_look_alike():
    assert list(symbol_texts(["eps", "epsilon", "mu"]).values()) == ["eps", "epsilon", "μ"]


RARE = "\U0002a6b2"  # a Chinese character that common fonts lack


def font_with_rare_character(path):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((500, 700))
    pen.lineTo((900, 0))
    pen.closePath()
    font, glyphs = FontBuilder(1000), dict.fromkeys([".notdef", "rare"], pen.glyph())
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap({ord(RARE): "rare"})
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Rare Han", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    return str(path)


def test_a_chinese_name_gets_a_font_that_has_it(tmp_path, monkeypatch):
    run, installed = fd.solve(signed({RARE: "1", "beta_h": "1"}, [0, 0]), 1), []
    manager = font_manager.fontManager
    monkeypatch.setattr(manager, "ttflist", [f for f in manager.ttflist if "DejaVu" in f.name])
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: installed)
    monkeypatch.setattr(_fonts, "_families_with", _fonts._families_with.__wrapped__)
    with pytest.warns(UserWarning, match="no installed font has"):
        fd.plot.time_series(run)
    installed.append(font_with_rare_character(tmp_path / "rare.ttf"))
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of a missing glyph
        warnings.simplefilter("ignore", DeprecationWarning)  # of what it calls in pyparsing
        for ax in (
            fd.plot.time_series(run),
            fd.plot.phase_portrait(run, [RARE, f"{RARE}/beta_h"], after=1),
        ):
            ax.figure.savefig(io.BytesIO(), format="png")
    assert "Rare Han" in ax.xaxis.label.get_fontfamily()


@pytest.mark.parametrize("rate", [0.3, 1, 2.3])
def test_a_small_logarithmic_axis_has_room(rate):
    run = fd.solve(signed({name: f"-{rate}*{name}" for name in "abcd"}, [6e7] * 4), 1)
    ax = fd.plot.time_series(run, log=True, panels="each")
    ax.figure.draw_without_rendering()
    low, high = ax.get_ylim()
    labels = [t for t in ax.get_yticklabels(which="both") if low <= t.get_position()[1] <= high]
    boxes = [label.get_window_extent() for label in labels if label.get_text()]
    assert len(boxes) >= 2
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def printed(figure):
    """The texts that reach the page. Mathtext arrives letter by letter, and without its $."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(page := io.BytesIO(), format="svg")
    texts = ElementTree.fromstring(page.getvalue()).findall(".//{*}text")
    return ["".join(map(str.strip, text.itertext())).replace("\xa0", " ") for text in texts]


@pytest.fixture(scope="module")
def two_states():
    return fd.solve(signed({"x": "1", "y_h": "1"}, [0, 0]), 1)


@pytest.mark.parametrize(
    "label",
    [
        *("cost $5 to $10", "$5-$10", "5$ to 10$", "US$ 5 or US$ 10", "cost ($) and gain ($)"),
        *("$5", "$$", r"$\frac{", r"$\frac{$", r"$\nonsense$", "$a_b_c$", "_first", "50% & #1"),
    ],
)
def test_a_label_that_is_no_formula_is_printed_as_it_is(label, two_states):
    runs = {label: two_states, "other": two_states}
    for ax in (fd.plot.time_series(runs), fd.plot.phase_portrait(runs)):
        assert label in printed(ax.figure)
    # Beside a subscript, the whole is mathtext, whose letters arrive in order of their size.
    beside = printed(fd.plot.time_series(runs, panels="one").figure)
    assert sorted(f"yh,{label}".replace(" ", "")) in [sorted(t.replace(" ", "")) for t in beside]


@pytest.mark.parametrize(
    "label",
    [
        *(r"$\alpha$", r"$\alpha = $0.5", r"$ \tau $ = 2", "$x$", "$2$", "$10^3$ or $2 x$"),
        *("$R0 > 1$", "$a = $5", r"\$5 at $\beta_1$", "$x$\n$y$", r"$a \mathrm{ and } b$"),
    ],
)
def test_a_formula_goes_to_matplotlib_unchanged(label, two_states):
    ax = fd.plot.time_series({label: two_states, "other": two_states}, "x")
    assert ax.get_legend().get_texts()[0].get_text() == label


def test_each_line_of_a_label_is_read_by_itself(two_states):
    ax = fd.plot.time_series({"$5 to $10\n$\\alpha$": two_states, "other": two_states}, "x")
    assert {"$5 to $10", "α"} <= set(printed(ax.figure))


@pytest.mark.parametrize(
    ("setting", "label"),
    [({"text.usetex": True}, r"$\textsc{a}$"), ({"text.parse_math": False}, "$5 to $10")],
)
def test_a_label_is_left_to_the_users_own_typesetting(setting, label):
    with matplotlib.rc_context(setting):
        assert user_text(label) == label
