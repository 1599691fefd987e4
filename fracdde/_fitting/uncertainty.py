"""Standard errors and correlations, from the linearisation at the optimum."""

from functools import cached_property

import numpy as np
from scipy.special import chdtri

from .._common.arrays import Floats, Mask
from .losses import Loss
from .predictions import Precise

_NO_EFFECT = 3e-9  # a difference that moves the predictions less is the solver's error
_WEAK = 1e-3  # of the largest singular value: below it, the differences are checked
_AGREEMENT = 0.1  # between two steps' slopes, along a direction that the data do see
_INVOLVED = 1e-3  # a parameter's part in a direction that the data do not see
_BY_CHANCE = 0.01  # counts that scatter more than this likely are overdispersed


class Linearisation:
    """In the unit cube. A parameter is `blind` if it can move without moving the predictions."""

    def __init__(self, runs: Precise, place: Floats, values: Floats, loss: Loss) -> None:
        self.loss, self.values, stencil = loss, values, runs.stencil(place[None])
        effects = np.fmax.reduce(loss.relative_change(stencil.beside[0], stencil.centre))
        self.is_idle: Mask = ~(effects > _NO_EFFECT)
        self.slopes = np.where(self.is_idle, 0, stencil.slopes(loss.levelled)[0].T)
        lengths = np.linalg.norm(self.slopes, axis=0)
        lengths[lengths == 0] = 1
        left, singular, right = np.linalg.svd(self.slopes / lengths, full_matrices=False)
        seen = singular > _WEAK * singular[0]
        if seen.sum() < np.sum(~self.is_idle):
            wider = np.where(self.is_idle, 0, runs.wider_stencil().slopes(loss.levelled)[0].T)
            errors = np.linalg.norm((wider - self.slopes) / lengths @ right.T, axis=0)
            seen |= _AGREEMENT * singular > errors + _NO_EFFECT
        self.rank, self.leverages = int(seen.sum()), np.sum(left[:, seen] ** 2, axis=1)
        self.blind: Mask = np.linalg.norm(right[~seen], axis=0) > _INVOLVED
        # How each parameter answers each point.
        self._answers = (right[seen].T / singular[seen]) @ left[:, seen].T / lengths[:, None]

    @cached_property
    def variance(self) -> float:
        """Of a levelled point: 1, unless counts are clearly overdispersed."""
        if self.loss.kind != "poisson":
            return 1.0
        freedom = len(self.values) - self.rank
        dispersion = self.loss.dispersion(self.values, self.rank)
        return dispersion if dispersion * freedom > chdtri(freedom, _BY_CHANCE) else 1.0

    @cached_property
    def stderr(self) -> Floats:
        spread = np.sqrt(self.variance * np.sum(self._answers**2, axis=1))
        return np.where(self.blind, np.inf, spread)

    @cached_property
    def correlation(self) -> Floats:
        """NaN with a blind parameter."""
        scaled = self._answers / np.where(self.blind, np.nan, self.stderr)[:, None]
        return np.clip(self.variance * scaled @ scaled.T, -1, 1)

    @cached_property
    def robust_stderr(self) -> Floats:
        """If each point had the noise that its own residual shows (White's estimate, as HC2)."""
        squares = self.loss.residuals(self.values) ** 2 / np.maximum(1 - self.leverages, _INVOLVED)
        return np.sqrt(self._answers**2 @ squares)
