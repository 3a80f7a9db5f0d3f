"""``closed`` on counts without histories. They are sufficient for p and c by time, so the likelihood is the same."""

import numpy as np
import pandas as pd

from zoo import DataError, Samples
from zoo.extend import ONE_ROW, Builder, Chance, Draws, Likelihood, Observed, Tensor, over_time, population, pt

from . import classical, hearing


def define(b: Builder, data: Samples) -> None:
    if b.option("mixture") > 1 or b.option("estimator") not in (None, "E1"):
        raise DataError("Mixtures and antennas need each animal's history, and these data are counts. Leave them out.")
    if not data.is_removal and not {"p", "c"} & set(b.settings):
        b.settings["p"] = "~ time"
        b.notes.append("Each sample has its own p, as in Petersen's and Schnabel's methods. p='~ 1' makes them equal.")
    cells = over_time(data.occasions, np.arange(data.n_occasions), slice(None))
    p, c = hearing.capture(b, cells, again=data.at_large > 0)

    log_missed = pt.log1p(-pt.minimum(p, 1 - 1e-16))
    log_seen = pt.log1mexp(log_missed.sum())
    log_first = pt.log(p) + pt.cumsum(log_missed) - log_missed - log_seen  # by sample, given that it is caught at all
    everyone = population.Population(b, np.array([data.n_animals]), log_seen[None], full=not b.option("conditional"))
    b.observe(everyone.added_to(_likelihood(data, log_first, c)))
    if not everyone.sized:
        b.derive(lambda draws, chance: {"N": data.n_animals + everyone.unseen(draws, chance)}, N=ONE_ROW)

    def replicate(draws: Draws, chance: Chance) -> np.ndarray:
        unmarked = chance.split(np.full(len(draws), data.n_animals), np.exp(draws(log_first)))
        return np.hstack([unmarked, chance.binomial(data.at_large, draws(c))])

    labels = pd.DataFrame({"count": ["unmarked", "recaptured"]}).merge(
        pd.DataFrame({"time": data.occasions.index}), how="cross"
    )
    b.replicate("the catches", labels, np.append(data.unmarked, data.recaptured), replicate)
    classical.of_counts(b, data)


def _likelihood(data: Samples, log_first: Tensor, c: Tensor) -> Likelihood:
    """A point is an animal's first capture, or one marked animal's being caught or missed in one sample."""
    k = data.n_occasions
    counts = np.concatenate([data.unmarked, data.recaptured, data.at_large - data.recaptured])
    rows = np.flatnonzero(counts)
    kind, sample = np.divmod(rows, k)
    first_captures, others = rows[kind == 0], rows[kind > 0] - k
    points = pt.concatenate([log_first[first_captures], pt.log(pt.concatenate([c, 1 - c])[others])])
    caught_in = np.where(kind == 2, 0, sample + 1)  # the sample's number, or 0 for a miss

    def simulate(draws: Draws, chance: Chance) -> np.ndarray:
        below = np.exp(draws(log_first)).cumsum(axis=1)[:, :-1]
        first = [1 + np.searchsorted(bounds, chance.rng.random(data.n_animals)) for bounds in below]
        at_risk = np.repeat(sample[kind > 0], counts[rows][kind > 0])
        caught = chance.rng.random((len(draws), len(at_risk))) < draws(c)[:, at_risk]
        return np.hstack([first, caught * (at_risk + 1)])

    return Likelihood(
        total=pt.dot(points, counts[rows]),
        points=lambda draws, part: draws(points)[:, part],
        outcomes=np.column_stack([kind, sample]),
        given="the counts in each sample",
        sample_size=data.n_animals * k,
        name_row=lambda row: data.place(sample[row]),
        point_of_row=np.arange(len(rows)),
        counts=counts[rows],
        observed=Observed("caught_in", caught_in, simulate),
    )
