"""Each point's terms of WAIC and PSIS-LOO, worked out after sampling."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import pandas as pd
import scipy  # which loads each of its parts at first use
import xarray as xr

from zoo.inference.mixing import ess_of_mean
from zoo.modelling.builder import Likelihood
from zoo.modelling.draws import Draws

VALUES_AT_ONCE = 4 * 10**6


def points(likelihoods: Sequence[Likelihood], draws: Draws | None, r_eff: float = 1.0) -> pd.DataFrame:
    """A row for each row of the data: what it observed, how many points it holds and, given draws, their scores."""
    sizes = [len(part.outcomes) for part in likelihoods]
    givens, code = np.unique([part.given for part in likelihoods], return_inverse=True)
    counts = [np.ones(len(part.outcomes), int) if part.counts is None else part.counts for part in likelihoods]
    columns = {
        "given": pd.Categorical.from_codes(np.repeat(code, sizes), dtype=_categories(*givens.tolist())),
        "outcome": np.concatenate([fingerprint(part.outcomes) for part in likelihoods]),
        "count": np.concatenate(counts),
    }
    if draws is not None:
        scored = np.concatenate([_of_part(part, draws, r_eff) for part in likelihoods])
        columns |= dict(zip(("lppd", "p_waic", "elpd_loo", "pareto_k"), scored.T, strict=True))
    return pd.DataFrame(columns)


@cache
def _categories(*names: str) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(list(names))


def _of_part(part: Likelihood, draws: Draws, r_eff: float) -> np.ndarray:
    """Rows of the data x scores, a few points at a time."""
    point = np.arange(len(part.outcomes)) if part.point_of_row is None else part.point_of_row
    size = max(1, VALUES_AT_ONCE // len(draws))
    chunks = [
        _scores(draws.integrated(partial(_chunk, part, slice(at, at + size)), part.own_effects), r_eff)
        for at in range(0, point.max() + 1, size)
    ]
    return np.concatenate(chunks)[point]


def _chunk(part: Likelihood, which: slice, draws: Draws) -> np.ndarray:
    return part.points(draws, which)


def relative_efficiency(posterior: xr.Dataset) -> float:
    """PSIS's r_eff as ArviZ takes it: the mean over all values of the ESS of the mean, per draw; 1 for one chain."""
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    if chains == 1:
        return 1.0
    by_value = np.concatenate([array.to_numpy().reshape(chains, draws, -1) for array in posterior.values()], axis=-1)
    finite = np.isfinite(by_value).all(axis=(0, 1))
    with np.errstate(all="ignore"):
        ess = ess_of_mean(by_value.transpose(2, 0, 1)[finite])
    return float(np.nanmean(ess)) / (chains * draws)


def _scores(loglik: np.ndarray, r_eff: float = 1.0) -> np.ndarray:
    """From log-likelihoods by draw and point: lppd, p_waic, elpd_loo and Pareto k."""
    from zoo.kernels.scoring import moments

    draws, by_point = len(loglik), np.array(loglik.T, float, order="C")
    size = int(3 * np.sqrt(draws / r_eff) if draws * r_eff > 225 else draws / 5)  # of the tail: the largest weights
    by_point.partition(size, axis=1)
    lowest = np.sort(by_point[:, : size + 1], axis=1)
    best, variance, likelihood, other_weights = moments(by_point, size).T
    with np.errstate(all="ignore"):
        lppd = np.where(best > -np.inf, best + np.log(likelihood), best)
        flat = best - lowest[:, 0] < 1e-10
        elpd_loo, pareto_k = _psis(lowest, other_weights, draws)
    return np.column_stack([lppd, variance, np.where(flat, lppd, elpd_loo), np.where(flat, 0, pareto_k)])


def _psis(lowest: np.ndarray, other_weights: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """elpd_loo and Pareto k (Vehtari et al. 2024).

    The figures are ArviZ's, but for all the points at once: one by one they can take longer than the sampling.

    lowest: by point, the log-likelihoods of the tail and of the next draw, in order.
    other_weights: by point, the sum of those outside the tail, where the largest of all is 1.
    """
    size, worst = lowest.shape[1] - 1, lowest[:, 0]
    weights = np.exp(worst[:, None] - lowest)

    cutoff, tail = weights[:, size, None], weights[:, size - 1 :: -1]
    k, scale = _pareto(tail - cutoff)
    quantiles = cutoff + scale * np.expm1(-k * np.log1p(-(np.arange(size) + 0.5) / size)) / k
    smoothed = np.where(np.isfinite(k), quantiles.clip(max=1), tail)

    # A weight that is not smoothed, times its likelihood, is the same for every draw.
    changes = np.where(tail > 0, smoothed / tail, 1).sum(axis=1) + draws - size
    elpd_loo = worst + np.log(changes / (smoothed.sum(axis=1) + other_weights))
    unfit = (size < 5) | ~(tail[:, 0] < 1)  # too few distinct draws to fit a tail to
    return np.where(unfit, np.nan, elpd_loo), np.where(unfit, np.inf, k[:, 0])


def _pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape and scale for each row, which is sorted, by Zhang and Stephens (2009), as columns."""
    from zoo.kernels.scoring import pareto_shapes

    n = excess.shape[1]
    nodes, quartile = 30 + int(np.sqrt(n)), excess[:, max(int(n / 4 - 0.5), 0), None]
    theta = 1 / excess[:, -1:] + (1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))) / (3 * quartile)
    shapes = pareto_shapes(theta, np.ascontiguousarray(excess))
    mean = (scipy.special.softmax(n * (np.log(-theta / shapes) - shapes), axis=1) * theta).sum(axis=1, keepdims=True)
    shape = np.where(quartile > excess[:, :1], np.log1p(-mean * excess).mean(axis=1, keepdims=True), np.nan)
    return (n * shape + 5) / (n + 10), -shape / mean  # the shape is shrunk towards 0.5, as if by ten more draws


def fingerprint(outcomes: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each row. Saved fits hold these, so the recipe must not change."""
    hashed = np.zeros(len(outcomes), np.uint64)
    for column in outcomes.T:
        hashed += (column + 0.0).astype(np.float64).view(np.uint64) + np.uint64(1)
        hashed *= np.uint64(0x9E3779B97F4A7C15)
        hashed ^= hashed >> np.uint64(29)
        hashed *= np.uint64(0xBF58476D1CE4E5B9)
        hashed ^= hashed >> np.uint64(32)
    return hashed
