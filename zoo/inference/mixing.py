"""R-hat and effective sample sizes, as Vehtari et al. (2021) define them and ArviZ computes them.

ArviZ takes one value at a time, which for a small model takes longer than the sampling. Arrays here are
values x chains x draws.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads each of its parts at first use

VALUES_AT_ONCE = 10**6
TAILS = (0.05, 0.95)


@dataclass(frozen=True)
class Mixing:
    """By value. One that doesn't vary has NaN."""

    r_hat: np.ndarray
    ess: np.ndarray  # in the bulk
    ess_tail: np.ndarray


def mixing(values: np.ndarray, chains: int) -> Mixing:
    """Of draws x values, the chains one after another."""
    found = np.full((3, values.shape[1]), np.nan)
    with np.errstate(all="ignore"):
        varies = np.isfinite(values).all(axis=0) & (np.ptp(values, axis=0) > 1e-12 * np.abs(values[0]))
        columns, at_once = np.flatnonzero(varies), max(1, VALUES_AT_ONCE // len(values))
        for first in range(0, len(columns), at_once):
            some = columns[first : first + at_once]
            found[:, some] = _diagnose(values.T[some].reshape(len(some), chains, -1))
    return Mixing(*found)


def ess_of_mean(draws: np.ndarray) -> np.ndarray:
    parts = np.array_split(draws, 1 + draws.size // VALUES_AT_ONCE)
    return np.concatenate([_ess(_split(part)) for part in parts if len(part)])


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _diagnose(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    split = _split(draws)
    ranked = _normal_scores(split)
    folded = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    low, high = (_ess(1.0 * (split <= edge)) for edge in np.quantile(draws, TAILS, axis=(1, 2), keepdims=True))
    return np.fmax(_r_hat(ranked), _r_hat(folded)), _ess(ranked), np.minimum(low, high)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Each draw's rank among all of that value's, as a normal quantile. Ties share their mean rank."""
    flat = draws.reshape(len(draws), -1)
    n, order = flat.shape[1], flat.argsort(axis=1)
    ordered = np.take_along_axis(flat, order, axis=1)
    begins = np.ones(flat.shape, bool)  # a run of equal draws
    begins[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    first = np.flatnonzero(begins)
    length = np.diff(first, append=flat.size)
    twice_rank = np.repeat(2 * (first % n) + length - 1, length).reshape(flat.shape)
    table = scipy.special.ndtri((np.arange(2 * n - 1) / 2 + 1 - 3 / 8) / (n + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, table[twice_rank], axis=1)
    return scores.reshape(draws.shape)


def _r_hat(draws: np.ndarray) -> np.ndarray:
    n = draws.shape[-1]
    between, within = draws.mean(axis=-1).var(axis=-1, ddof=1), draws.var(axis=-1, ddof=1).mean(axis=-1)
    return np.sqrt(between / within + (n - 1) / n)


def _ess(draws: np.ndarray) -> np.ndarray:
    """Autocorrelations are summed in pairs, while the pairs are positive and as if they never rose (Geyer)."""
    _, chains, n = draws.shape
    means, padded = draws.mean(axis=-1), scipy.fft.next_fast_len(2 * n, real=True)
    spectrum = scipy.fft.rfft(draws - means[..., None], padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = scipy.fft.irfft(power, padded)[:, :n] / n  # values x lags
    variance = covariance[:, :1] + means.var(axis=-1, ddof=1, keepdims=True)
    rho = 1 - (covariance[:, :1] * n / (n - 1) - covariance) / variance
    rho[:, 0] = 1

    count = max((n - 1) // 2, 1)
    even, pairs = rho[:, : 2 * count : 2], rho[:, : 2 * count].reshape(-1, count, 2).sum(axis=-1)
    ended = ~(pairs > 0) | (np.arange(count) == count - 1)
    last, values = ended.argmax(axis=1), np.arange(len(draws))
    summed = (np.minimum.accumulate(pairs, axis=1) * (np.arange(count) < last[:, None])).sum(axis=1)
    one_more = np.where(pairs[values, last] >= 0, even[values, last], np.maximum(even[values, last], 0))
    time = np.maximum(2 * summed - 1 + one_more, 1 / np.log10(chains * n))
    return np.where(variance[:, 0] > 0, chains * n / time, chains * n)
