"""One value's estimate and interval over several models, from each model's own and its weight."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which loads each of its parts at first use

from zoo.inference.surface import Z
from zoo.parameters.links import LINKS, Link


class Pooled(NamedTuple):
    estimate: float = np.nan
    sd: float = np.nan
    lower: float = np.nan
    upper: float = np.nan


def of_draws(draws: Sequence[np.ndarray], shares: np.ndarray) -> Pooled:
    values = np.concatenate(draws)
    weights = np.concatenate([np.full(len(each), share / len(each)) for each, share in zip(draws, shares, strict=True)])
    with np.errstate(invalid="ignore"):
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], weights=weights, method="inverted_cdf")
        sd = np.sqrt(weights @ (values - weights @ values) ** 2)
    return Pooled(median, sd, lower, upper)


def of_estimates(numbers: np.ndarray, shares: np.ndarray, c_hat: float) -> Pooled:
    """``numbers`` is models x (estimate, sd, lower, upper).

    The variance is that within models and between them (Burnham and Anderson 2004). Where every model's interval is
    Wald's it gives the limits too, as in MARK. Other intervals are lopsided, so their tails are averaged instead.
    """
    estimates, errors, lowest, highest = numbers.T
    with np.errstate(all="ignore"):
        estimate = shares @ estimates
        sd = np.sqrt(shares @ (c_hat * np.nan_to_num(errors) ** 2 + (estimates - estimate) ** 2))
        sd = np.nan if np.isnan(errors).all() else sd
        for link in (LINKS[name] for name in ("logit", "log", "identity")):
            if np.allclose(_wald(link, estimates, errors), [lowest, highest], rtol=1e-6, atol=0) and sd > 0:
                return Pooled(estimate, sd, *map(float, _wald(link, estimate, np.asarray(sd))))
        centres = np.where(np.isfinite(estimates), estimates, 2 * np.abs(lowest))  # with no finite estimate
        lowest, highest = _inflated(centres, lowest, highest, np.sqrt(c_hat))
        return Pooled(
            estimate,
            sd,
            -_upper_limit(-centres, -lowest, -highest, shares),
            _upper_limit(centres, highest, lowest, shares),
        )


def _wald(link: Link, estimate: np.ndarray, sd: np.ndarray) -> list[np.ndarray]:
    return [link.back(link.on_arrays(estimate) + side * Z * sd / link.slope(estimate)) for side in (-1, 1)]


def _inflated(centres: np.ndarray, lowest: np.ndarray, highest: np.ndarray, by: float) -> tuple[np.ndarray, np.ndarray]:
    """The limits further out, but within the range that they suggest: positive, or a share."""
    lower, upper = centres - by * (centres - lowest), centres + by * (highest - centres)
    if (lowest >= 0).all():
        lower = np.where(lowest > 0, centres * (lowest / centres) ** by, 0.0)
        upper = np.minimum(upper, 1) if (highest <= 1).all() else upper
    return lower, upper


def _upper_limit(centres: np.ndarray, limits: np.ndarray, opposite: np.ndarray, shares: np.ndarray) -> float:
    """Where the models' weighted tails come to 2.5%. Each tail is a normal's that passes through the model's limit."""
    if np.isnan(limits).any():
        return np.nan
    if shares @ np.isinf(limits) / 2 >= 0.025:
        return np.inf
    low, high = limits.min(), limits[np.isfinite(limits)].max()
    for _ in range(60):
        middle = (low + high) / 2
        margins = np.where(middle > centres, limits - centres, centres - opposite)
        beyond = scipy.special.ndtr(Z * (centres - middle) / np.fmax(margins, 1e-300))
        low, high = (middle, high) if shares @ beyond > 0.025 else (low, middle)
    return high
