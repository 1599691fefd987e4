"""What an installation asks for."""

import platform
import runpy
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest
import setuptools.command.build_ext  # before a test disguises the platform

from tests.lower_bounds import at_lower_bound


@pytest.mark.parametrize(
    ("system", "library", "has_llvmlite"),
    [
        ("linux", "glibc", True),
        ("linux", "musl", False),
        ("linux", "", False),
        ("darwin", "", True),
    ],
)
def test_llvmlite_is_not_required_with_musl(system, library, has_llvmlite, monkeypatch):
    """An older Python gives musl no name."""
    with monkeypatch.context() as patch:
        patch.setattr(setuptools, "setup", setup := Mock())
        patch.setattr(sys, "platform", system)
        patch.setattr(platform, "libc_ver", lambda: (library, ""))
        runpy.run_path(str(Path(__file__).parent.parent / "setup.py"))
    names = [each.partition(">")[0] for each in setup.call_args.kwargs["install_requires"]]
    assert "numpy" in names and ("llvmlite" in names) == has_llvmlite


def test_a_lower_bound_is_pinned_and_its_marker_kept():
    marker = "; python_version >= '3.11'"
    assert (
        at_lower_bound(f"dask[distributed]>=2024.5{marker}") == f"dask[distributed]==2024.5{marker}"
    )
    with pytest.raises(ValueError, match="no lower bound"):
        at_lower_bound(f"dask{marker}")
