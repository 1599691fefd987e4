"""Writes a trajectory; docs/file-format.md specifies the files."""

import io
import json
import sys
from pathlib import Path
from typing import TextIO

import numpy as np

from .._common.files import whole_file
from .._solvers.solution import Solution, smooth_values


def save_trajectory(solution: Solution, path: Path) -> None:
    with whole_file(path) as temporary:
        (_write_csv if path.suffix.lower() == ".csv" else _write_hdf5)(solution, temporary)


def print_trajectory(solution: Solution) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # the names in a data file are never respelt
        sys.stdout.reconfigure(encoding="utf-8")
    _write_csv(solution, sys.stdout)


def _write_csv(solution: Solution, target: Path | TextIO) -> None:
    names = [*solution.states, *solution.model.definitions]
    rows, header = np.vstack(smooth_values(solution, names)).T, ",".join(["t", *names])
    np.savetxt(target, rows, "%.16g", ",", header=header, comments="", encoding="utf-8")


def _write_hdf5(solution: Solution, path: Path) -> None:
    import h5py

    from .._common.hdf5 import new_hdf5

    tables = {("y", "state"): solution.states}
    if solution.model.definitions:
        tables["defined", "definition"] = solution.model.definitions
    with new_hdf5(path) as file:
        file.attrs.update(format="fracdde trajectory", format_version=1, method=solution.method)
        file.attrs["model"] = json.dumps(solution.model.to_dict())
        file["t"] = smooth_values(solution, [])[0]
        for (values, rows), names in tables.items():
            file[values] = smooth_values(solution, names)[1]
            file.create_dataset(rows, data=list(names), dtype=h5py.string_dtype())
            for dimension, name in zip(file[values].dims, (rows, "t"), strict=True):
                file[name].make_scale(name)
                dimension.attach_scale(file[name])
