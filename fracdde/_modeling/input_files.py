"""The inputs of a model file that name a data file."""

import os
import warnings
from dataclasses import fields
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from .._common.arrays import Floats
from .._common.errors import ModelError, located, quote, suggest
from .._data.options import DataOptions, DataWarning
from .._data.series import Series, Wanted, read_series

_KEYS = ["file", "column", *(each.name for each in fields(DataOptions))]


def with_samples(inputs: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Each file is replaced by its samples, so that nothing made from the model needs it."""
    replaced, origins = dict(inputs), dict[datetime, str]()
    for name, given in inputs.items():
        entry = {"file": given} if isinstance(given, str) else given
        if isinstance(entry, dict) and "file" in entry:
            with located("inputs", name):
                series = _read(name, entry, folder)
                replaced[name] = _one_curve(name, series)
            for note in (*series.warnings, *series.notes):
                warnings.warn(f"{entry['file']}: {note}", DataWarning, stacklevel=4)
            if series.origin and "start_date" not in entry:
                origins[series.origin] = name
    if len(origins) > 1:
        first, second, *_ = origins.values()
        raise ModelError(
            f"the inputs {first!r} and {second!r} begin on different dates; give each the "
            "start_date that is t = 0.",
            ("inputs", second),
        )
    return replaced


def _one_curve(name: str, series: Series) -> tuple[Floats, Floats]:
    """Replicates or stacked series would pass for a step at every time."""
    (values,) = series.columns.values()
    t, values = series.t[~np.isnan(values)], values[~np.isnan(values)]
    steps = t[1:][(np.diff(t) == 0) & (np.diff(values) != 0)]
    if steps.size and (steps[0] == t[0] or not series.was_in_order):
        raise ModelError(
            f"the input {name!r} has several values at t = {steps[0]:g}; choose one series with "
            "where, or average them. A step is two rows after the first, in a table that is in "
            "order of time."
        )
    return t, values


def _read(name: str, entry: dict[str, Any], folder: Path) -> Series:
    for key, value in entry.items():
        if key not in _KEYS:
            raise ModelError(f"the input {name!r} has the key {quote(key)}. {suggest(key, _KEYS)}")
        if key in ("file", "column") and not isinstance(value, str):
            raise ModelError(f"the {key} of the input {name!r} is {quote(value)}; give a name.")
    options = dict(entry)
    file, column = folder / os.path.expanduser(options.pop("file")), options.pop("column", None)
    if os.path.exists(file) and not file.is_file():
        raise ModelError(f"the input {name!r} names {str(file)!r}, which is no regular file.")
    try:
        wanted = Wanted([column or name], takes_any=not column, keeps_past=True)
        return read_series(file, wanted, DataOptions(**options))
    except ValueError as error:
        raise ModelError(f"for the input {name!r}, {error}") from None
