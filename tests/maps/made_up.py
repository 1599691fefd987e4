"""Maps whose cells a test fills in itself."""

import math
from contextlib import contextmanager

import h5py
import numpy as np

import fracdde as fd
from fracdde._maps.file_format import MapHeader
from fracdde._maps.store import open_store

SETTINGS = {"mode": "both", "start": "history", "t_end": None, "equilibrium": None}


def made_up_header(grid, states=("S", "I"), **settings):
    equations, history = {name: f"-{name}" for name in states}, dict.fromkeys(states, 1)
    model = fd.Model(equations, 1, dict.fromkeys(grid, 1), history)
    axes = {name: np.asarray(values, float) for name, values in grid.items()}
    return MapHeader(axes, tuple(states), model.to_dict(), SETTINGS | settings, "made up")


def made_up(header, path=None, **fields):
    """Stable and finished, except as `fields` say. Saved, if there is a path."""
    size = math.prod(header.shape)
    arrays = header.layout.blank(size)
    for name, values in ({"verdict": fd.Verdict.STABLE, "done": 1} | fields).items():
        arrays[name].reshape(header.layout.shape(name, header.shape))[...] = values
    with open_store(path, header, overwrite=True) as store:
        store.write([range(size)], arrays)
        return fd.StabilityMap(header, store.read())


@contextmanager
def before_its_end(path):
    """A finished map's file without its checksum, for a test to make some cells pending."""
    with h5py.File(path, "r+") as file:
        file["map-checksum/pending"][()] = 1
        yield file
