from itertools import combinations_with_replacement

import pytest

import fracdde as fd

ENTRIES = {"equations": "0", "params": 1, "definitions": "1", "inputs": ([0, 1], [1, 1])}


@pytest.mark.parametrize("names", [("θ", "ϑ"), ("ϕ", "φ"), ("\u00b5", "\u03bc"), ("k₁", "k1")])
@pytest.mark.parametrize("tables", list(combinations_with_replacement(ENTRIES, 2)))
def test_two_things_with_one_name(tables, names):
    arguments = {"equations": {"x": "0"}}
    for table, name in zip(tables, names, strict=True):
        arguments.setdefault(table, {})[name] = ENTRIES[table]
    message = "'{}' and '{}' count as one name.*rename one of them".format(*names)
    with pytest.raises(fd.ModelError, match=message):
        fd.Model(order=1, history=dict.fromkeys(arguments["equations"], 0), **arguments)


@pytest.mark.parametrize("table", ["", "[definitions]\n"])
def test_a_file_names_the_line(tmp_path, table):
    text = f'order = 1\n[equations]\nx = "θ"\n[history]\nx = 0\n[params]\nθ = 1\n{table}ϑ = 2\n'
    (tmp_path / "m.toml").write_text(text, encoding="utf-8")
    with pytest.raises(fd.ModelError, match=rf"line {text.count(chr(10))}: .*'ϑ'.*rename"):
        fd.load_model(tmp_path / "m.toml")


def test_two_values_for_one_thing():
    model = fd.Model({"θ": "-φ*θ"}, 1, {"φ": 1}, {"ϑ": 1})
    with pytest.raises(fd.ModelError, match="'θ' and 'ϑ' count as one name.*remove one"):
        model.replace(history={"θ": 1, "ϑ": 2})
    with pytest.raises(fd.ModelError, match="'φ' and 'ϕ' count as one name.*remove one"):
        model.with_params(**{"φ": 1, "ϕ": 2})
