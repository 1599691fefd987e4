import codecs
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fracdde as fd
from fracdde._modeling.files import model_text

CLEAN = """\
order = "alpha"

[equations]
x = "-a*x - b*x(t - tau)"   # the "model"

[params]
alpha = 0.8
tau = 1.5
a = -0.25
b = "2*tau"

[history]
x = 1.0
"""
GREEK = CLEAN.replace("tau", "τ").replace("alpha", "α")
PASTED = CLEAN.replace("-a*x - b*x", "–a×x\u00a0– b·x")
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": GREEK.encode("utf-16"),
    "utf-16-be": codecs.BOM_UTF16_BE + GREEK.encode("utf-16-be"),
    "utf-16 unmarked": GREEK.encode("utf-16-le"),
    "utf-32": GREEK.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "greek keys": GREEK.encode(),
    "cp1252": (PASTED + "# modèle").encode("cp1252"),
    "cp1252 micro": CLEAN.replace("tau", "µ").encode("cp1252"),
    "cp1253": GREEK.encode("cp1253"),
    "gbk": (GREEK.replace("2*", "2×") + "# 时滞").encode("gbk"),
    "shift-jis": GREEK.encode("cp932"),
    "cp1251": (CLEAN + "# модель").encode("cp1251"),
    "pdf": PASTED.replace("–", "−")
    .replace("-0.25", "−0.25")
    .replace(" = ", "\u00a0=\u00a0")
    .encode(),
    "curly quotes": CLEAN.replace('"2*tau"', "“2*tau”").encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_model(way, tmp_path):
    path = tmp_path / "model.toml"
    path.write_bytes(SAVED[way])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = fd.load_model(path)
    assert list(model.params.values()) == [0.8, 1.5, -0.25, 3]
    assert list(model.params)[1] in ("tau", "τ", "μ")
    assert bool(caught) == (way in ("cp1252 micro", "cp1253", "gbk", "shift-jis"))
    typed = fd.Model({"x": "0.25*x - 3*x(t - 1.5)"}, 0.8, history={"x": 1})
    assert fd.solve(model, 3, dt=0.1).y == pytest.approx(fd.solve(typed, 3, dt=0.1).y)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-a*x", "2x", r"line 4: .*character 2.*'2\*x'"),
        ("-a*x", "a x x", r"line 4: .*'a\*x'"),
        ("1.5", "0,5", "line 8: .*decimals with a point"),
        ("1.5", '"0,5"', "line 8: .*decimals with a point"),
        ("1.5", ".5", "line 8: .*both sides"),
        ("1.5", "1.5;", "line 8: .*semicolon"),
        ("1.5", "nan", "line 8: .*finite"),
        ("1.5", "2020-01-01", "line 8: .*real number"),
        ("1.5", '"b"', "line (8|10): .*circle"),
        ('"2*tau"', "2*tau", "line 10: .*in quotes"),
        ("a = -0.25", "tau = 1", "line 9: .*twice"),
        ("[params]", "[parms]", "line 6: .*Did you mean 'params'"),
        ("[params]", "[parameters]", "line 6: .*Did you mean 'params'"),
        ("order =", "oder =", "line 1: .*Did you mean 'order'"),
        (
            'order = "alpha"\n\n[equations]',
            "\n[equations]\norder = 1",
            r"line 3: order is under \[equations\]; move",
        ),
        ("x = 1.0", "x = 1.0\nnonnegative = true", "line 14: .*move it above"),
        ("x = 1.0", "", "line 12: history for 'x' is missing"),
        ('x = "-a', 'dx/dt = "-a', "line 4: .*name alone"),
        ("1.5", "[" * 10_000, "nested too deeply"),
        ("1.5", "9" * 10_000, "too long"),
        ("tau = 1.5", "a." * 100_000 + "b = 1", "too many dots"),
        ("1.5", "1.5" + " " * 5_000_000, "bytes long"),
    ],
    ids=lambda text: text[:16],
)
def test_errors_name_the_file_the_place_and_the_fix(old, new, message, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(CLEAN.replace(old, new))
    with pytest.raises(fd.ModelError, match=f"mine.toml.*{message}"):
        fd.load_model(path)


@pytest.mark.parametrize("name", fd.models.__all__)
def test_a_printed_model_reads_back(name, tmp_path):
    model = getattr(fd.models, name)()
    (tmp_path / "m.toml").write_text(model_text(model))
    assert fd.load_model(tmp_path / "m.toml").to_dict() == model.to_dict()


@settings(max_examples=600)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 6),
    st.binary(max_size=4)
    | st.sampled_from([b"[", b"{a=1}", b"[[x]]\n", b'"', b"[1, 2]", b".", b"\n"]),
)
def test_fuzzed_files_load_or_are_refused(tmp_path_factory, position, length, junk):
    path = tmp_path_factory.getbasetemp() / "fuzzed.toml"
    path.write_bytes(CLEAN.encode()[:position] + junk + CLEAN.encode()[position + length :])
    try:
        assert fd.load_model(path).states
    except fd.ModelError as error:
        assert "fuzzed.toml" in str(error)
