"""Runs the code in the README and the manual: python and console blocks, and named files."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from typer.testing import CliRunner

import fracdde as fd
from fracdde._cli import app

ROOT = Path(__file__).parent.parent
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


@pytest.mark.parametrize(
    "page",
    [path for path, text in PAGES.items() if "```python" in text],
    ids=lambda path: path.name,
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, name, code in re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", PAGES[page], re.M | re.S):
        if name:
            Path(name).write_text(code, encoding="utf-8")
        elif kind == "python":
            exec(code, names)
        for line in code.splitlines() if kind == "console" else ():
            command, _, target = line.removeprefix("$ fracdde ").partition(" > ")
            result = CliRunner().invoke(app, shlex.split(command))
            assert result.exit_code == 0, result.output
            if target:
                Path(target).write_text(result.stdout, encoding="utf-8")
    plt.close("all")
    assert "fd" in names


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for target in re.findall(r'(?:\]\(|src=")([\w./-]+)', text):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_api_page_has_every_public_name():
    page = PAGES[ROOT / "docs/api.md"]
    assert all(f"fd.{name}" in page and getattr(fd, name).__doc__ for name in fd.__all__)
    assert all(f"`{name}(" in PAGES[ROOT / "docs/figures.md"] for name in fd.plot.__all__)
