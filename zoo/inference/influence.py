"""The rows that a prior drives, found from the posterior draws alone.

Raising a prior to a power a tilts the posterior, and any mean changes with a at the rate of its covariance with the
log prior (Kallioinen et al. 2024). We take the prior's density on the scale that is sampled, such as the logit. There
no prior is flat: a uniform one has the density p(1 - p), and a Dirichlet's power changes its concentration.

With a value as normal scores z, two covariances matter. For a normal prior and likelihood they are exactly
- cov(z, log prior): the posterior SDs by which the prior moves the estimate, to first order;
- -cov(z^2, log prior): the share of the posterior's precision that is the prior's.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # which loads each of its parts at first use

from zoo.errors import listed
from zoo.lazy import Tensor, pt
from zoo.modelling.builder import Builder, Values
from zoo.modelling.draws import Draws
from zoo.modelling.hooks import Caution
from zoo.parameters.quantities import Quantity
from zoo.tape.program import Space

LARGEST_PULL, LARGEST_SHARE = 0.9, 0.5
# A rate with no failures in the data has a pull of 1.25 whatever its prior, and its interval still reaches the edge.
LARGEST_HARMLESS_PULL = 1.4
PRECISE = 0.3  # a 95% interval's width over its estimate, below which a small pull doesn't matter
BATCHES, LEAST_DRAWS, MOST_VALUES = 20, 200, 400_000  # the last is of draws x rows, to keep it quick
ERRORS = 2  # by so many Monte Carlo errors a figure must pass its limit


@dataclass(frozen=True)
class Influence:
    """On one quantity. Each array is priors x rows, and the last of the priors is all of them together."""

    pull: np.ndarray
    share: np.ndarray
    driven: np.ndarray


def cautions(b: Builder, draws: Draws, values: Values) -> Iterator[Caution]:
    priors, influences = measure(b, draws, values)
    driven = {name: found for name, found in influences.items() if found.driven.any()}
    if not driven:
        return
    drivers = [prior for i, prior in enumerate(priors) if any(_is_behind(found, i) for found in driven.values())]
    explanation = (
        f"The marked values of {listed(driven, 6)} depend on the prior for {listed(drivers, 6)}: the data say little "
        "about them, or disagree with it. Fit again with another prior, and report the difference."
    )
    for name, found in driven.items():
        yield Caution(name, found.driven.any(axis=0), explanation)


def _is_behind(found: Influence, prior: int) -> bool:
    """Whether it has at least half the part of the strongest prior, in some row that is driven."""
    parts = np.maximum(np.abs(found.pull) / LARGEST_PULL, found.share / LARGEST_SHARE)[:-1, found.driven.any(axis=0)]
    return bool((parts[prior] >= parts.max(axis=0) / 2).any())


def measure(b: Builder, draws: Draws, values: Values) -> tuple[list[str], dict[str, Influence]]:
    """The parameters that have priors, and their influence on each quantity of the summary."""
    shown = [q for q in b.quantities if q.role in ("parameter", "coefficient", "derived") and q.name in values]
    priors = log_priors(b, draws.space)
    found = _on(shown, values, draws, priors)
    return list(priors) if found else [], found


def notes(quantity: Quantity, values: np.ndarray, draws: Draws, priors: dict[str, Tensor]) -> np.ndarray:
    """By row, for values that the summary doesn't list."""
    found = _on([quantity], {quantity.name: values}, draws, priors).get(quantity.name)
    driven = found.driven.any(axis=0) if found else np.zeros(values.shape[1], bool)
    return np.where(driven, Caution.note, "").astype(object)


def _on(quantities: list[Quantity], values: Values, draws: Draws, priors: dict[str, Tensor]) -> dict[str, Influence]:
    if not priors or len(draws) < LEAST_DRAWS:
        return {}
    affordable = max(MOST_VALUES // (1 + sum(len(quantity.labels) for quantity in quantities)), 5 * LEAST_DRAWS)
    chosen = np.linspace(0, len(draws) - 1, min(len(draws), affordable) // BATCHES * BATCHES, dtype=int)
    some = Draws(draws.space, draws.points[chosen])
    each = np.column_stack([some(prior) for prior in priors.values()])  # draws x priors
    together = np.column_stack([each, each.sum(axis=1)])
    with np.errstate(all="ignore"):
        centred = together - together.mean(axis=0)
        return {q.name: _influence(q, values[q.name][chosen], centred) for q in quantities}


def _influence(quantity: Quantity, values: np.ndarray, centred: np.ndarray) -> Influence:
    z = _normal_scores(values)
    pull, pull_error = _covariance(centred, z)
    share, share_error = _covariance(centred, -(z**2))

    lower, middle, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0, method="inverted_cdf")
    at_edge = (lower >= 0) & (lower < middle / 8) | (upper <= 1) & (1 - upper < (1 - middle) / 8)
    harmless = at_edge | (upper - lower < PRECISE * np.abs(middle))
    pulled = np.abs(pull) - ERRORS * pull_error > np.where(harmless, LARGEST_HARMLESS_PULL, LARGEST_PULL)
    # How close to 0 a small share is, or the count that follows from it, is always the prior's, and of no interest.
    small = at_edge & ((quantity.role == "derived") | (quantity.link in ("logit", "mlogit")) & (upper - lower < 0.25))
    unlearnt = (share - ERRORS * share_error > LARGEST_SHARE) & ~small
    return Influence(pull, share, pulled | unlearnt)


def log_priors(b: Builder, space: Space) -> dict[str, Tensor]:
    """By parameter. Random effects' own normals are part of the model."""
    variables = {name: list(made.with_priors) for name, made in b.variables.items()}
    variables |= {str(rv.name): [rv] for rv in b.users_priors()}
    for variable in [*b.model.free_RVs, *b.model.potentials]:
        name = variable.name.removesuffix("_prior")
        if name != variable.name or name.endswith("N_free"):
            own = variables.setdefault(name.removesuffix("_free"), [])
            own += [] if variable in own else [variable]
    return {name: pt.add(0.0, *(space.densities[each] for each in own)) for name, own in variables.items() if own}


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Draws x rows. Equal values, as of a count, share a score, so a constant has 0."""
    n = len(values)
    by_row = np.ascontiguousarray(values.T)
    order = np.argsort(by_row, axis=1)
    scores, grid = np.zeros(by_row.shape), scipy.special.ndtri((np.arange(n) + 0.5) / n)
    for row, ordered, places in zip(scores, np.take_along_axis(by_row, order, axis=1), order, strict=True):
        if ordered[-1] - ordered[0] > 1e-9 * np.abs(ordered[n // 2]):
            tie = np.concatenate([[0], np.cumsum(ordered[1:] != ordered[:-1])])
            row[places] = (np.bincount(tie, grid) / np.bincount(tie))[tie]
    return scores.T


def _covariance(centred: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Priors x rows, and its Monte Carlo error from consecutive batches of draws."""
    size = len(values) // BATCHES
    left = centred.reshape(BATCHES, size, -1).transpose(0, 2, 1)
    by_batch = left @ (values - values.mean(axis=0)).reshape(BATCHES, size, -1) / size
    return by_batch.mean(axis=0), by_batch.std(axis=0, ddof=1) / np.sqrt(BATCHES)
