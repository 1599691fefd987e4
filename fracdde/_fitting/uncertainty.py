"""Standard errors and correlations, from the linearisation at the optimum."""

from functools import cached_property

import numpy as np
from scipy.special import chdtri

from .._common.arrays import Floats, Mask
from .losses import Loss, Poisson
from .predictions import Precise

_NO_EFFECT = 3e-9  # a difference that moves the predictions less is the solver's error
_WEAK = 1e-3  # of the largest singular value: below it, the differences are checked
_AGREEMENT = 0.1  # between two steps' slopes, along a direction that the data do see
_INVOLVED = 1e-3  # a parameter's part in a direction that the data do not see
_UNEVEN = 1.5  # the robust standard error over the usual one
_BY_CHANCE = 0.01  # a scatter that is less likely than this is more than its law allows


def is_beyond_chance(squares: float, freedom: float) -> bool:
    return bool(squares > chdtri(freedom, _BY_CHANCE))


class Linearisation:
    """In the unit cube. A parameter is `blind` if it can move without moving the predictions."""

    def __init__(self, runs: Precise, place: Floats, values: Floats, loss: Loss) -> None:
        self.loss, self.values = loss, values
        stencil = runs.stencil(place[None]).by_parameter(runs.groups)
        effects = np.fmax.reduce(loss.relative_change(stencil.beside[0], stencil.centre))
        self.is_idle: Mask = ~(effects > _NO_EFFECT)
        self.slopes = np.where(self.is_idle, 0, stencil.slopes(loss.levelled)[0].T)
        lengths = np.linalg.norm(self.slopes, axis=0)
        lengths[lengths == 0] = 1
        left, singular, right = np.linalg.svd(self.slopes / lengths, full_matrices=False)
        seen = singular > _WEAK * singular[0]
        if seen.sum() < np.sum(~self.is_idle):
            stencil = runs.wider_stencil().by_parameter(runs.groups)
            wider = np.where(self.is_idle, 0, stencil.slopes(loss.levelled)[0].T)
            errors = np.linalg.norm((wider - self.slopes) / lengths @ right.T, axis=0)
            seen |= _AGREEMENT * singular > errors + _NO_EFFECT
        self.rank, self.leverages = int(seen.sum()), np.sum(left[:, seen] ** 2, axis=1)
        self.blind: Mask = np.linalg.norm(right[~seen], axis=0) > _INVOLVED
        # How each parameter answers each point.
        self._answers = (right[seen].T / singular[seen]) @ left[:, seen].T / lengths[:, None]

    @cached_property
    def variance(self) -> float:
        """Of a levelled point: 1, unless counts are clearly overdispersed."""
        if not isinstance(self.loss, Poisson) or self.loss.is_estimated.any():
            return 1.0
        freedom = len(self.values) - self.rank
        dispersion = self.loss.dispersion(self.values, self.rank)
        return dispersion if is_beyond_chance(dispersion * freedom, freedom) else 1.0

    def freedom(self, of_noise: bool = False) -> float:
        """Student's, for the noise that the parameters rest on (after Satterthwaite); or if it is
        less, that `of_noise` itself in any column."""
        if isinstance(self.loss, Poisson):
            is_estimated = self.variance > 1 or self.loss.is_estimated.any()
            return len(self.values) - self.rank if is_estimated else np.inf
        doubts = 1 / np.maximum(self.loss.freedoms(self.leverages), 1)[self.loss.column_of]
        doubt = max(self.leverages @ doubts / max(self.rank, 1), doubts.max() * of_noise)
        return 1 / doubt if doubt else np.inf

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
    def has_uneven_noise(self) -> bool:
        """Whether a standard error would be much larger if each point had the noise that its
        residual shows (White's, as HC2); and whether that is no chance, by itself among so many
        parameters, or since the residuals grow with the values (Koenker's test)."""
        squares = self.loss.residuals(self.values) ** 2 / np.maximum(1 - self.leverages, _INVOLVED)
        weights = self._answers[~self.blind] ** 2
        ratios = weights @ squares / weights.sum(axis=1)
        if not np.any(ratios > _UNEVEN**2) or not np.ptp(self.values):
            return False
        trend = np.corrcoef(abs(self.loss.levelled(self.values)).argsort().argsort(), squares)[0, 1]
        stands_out = ratios.max() > chdtri(1, _BY_CHANCE / len(ratios))  # if it rests on one point
        return bool(stands_out) or is_beyond_chance(len(squares) * trend**2, 1)
