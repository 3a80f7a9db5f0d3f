"""A closed population, with or without PIT antennas (Otis et al. 1978; Dzul 2021, section 2.3.1)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zoo import DataError, Histories
from zoo.extend import (
    MARKING,
    MISSED,
    ONE_ROW,
    UNKNOWN,
    Animals,
    Builder,
    Cells,
    Chance,
    Draws,
    Entry,
    Option,
    Parameter,
    Paths,
    Tensor,
    Values,
    Variable,
    first,
    matrix,
    population,
    pt,
    simulation,
)

from . import DZUL, hearing

UNCAUGHT, FIRST, AGAIN = 0, 1, 2  # not yet caught; caught for the first time now; caught before


def define(b: Builder, data: Histories) -> None:
    data, estimator = hearing.prepared(b, data, from_first_capture=False)
    if data.state is not None or data.tags is not None:
        b.notes.append("The states and tags in the data are not used: a capture is a capture.")
    marked, classes = _marked_before(b, data), b.option("mixture")
    animals = Animals(b, data, ["p", "c", "p_antenna"], apart=[marked])
    sampled, t = data.sampled_for_all("the animals never caught"), np.arange(data.n_occasions)
    handled = data.caught.any(axis=1, keepdims=True) & (animals.first[:, None] < t) & (t < animals.stop[:, None])

    def cells(needed: Any) -> Cells:
        return animals.occasions(needed & sampled).without(population.BEFORE_MARKING, *MARKING)

    p, c = hearing.capture(b, cells(True), cells(handled).needed)
    p_antenna = hearing.antenna(b, data, cells(handled | marked[:, None]))
    population.refuse_own_effects(animals, "Use mixture=2")
    pi, odds = _mixture(b, classes)
    p, c = (x[..., None] * odds / (1 + x[..., None] * (odds - 1)) if classes > 1 else x[..., None] for x in (p, c))
    p *= sampled[:, None]

    # The states are by class of the mixture, and within it as above.
    shape, states, was_marked = (animals.n, len(t)), 3 * classes, marked[animals.examples]
    steps = matrix([[1 - p, p, 0], [0, 0, 1], [0, 0, 1]])
    initial = (pi[:, None] * steps[:, 0, :, UNCAUGHT]).reshape((animals.n, states))
    transition = (steps[:, 1:, :, :, None] * np.eye(classes)[:, None, :, None]).reshape((animals.n, -1, states, states))
    caught = matrix([[0, 1, c]]).reshape((*shape, states))
    tagged = np.tile(was_marked[:, None, None] | (np.arange(3) == AGAIN), classes)
    emission = hearing.emission(
        caught, np.ones((1, states)), None if p_antenna is None else p_antenna[..., None] * tagged
    )
    released = np.where(data.caught & (classes == 1), AGAIN, UNKNOWN)
    events, never = hearing.events(data, np.zeros(1, int), 1), np.where(sampled, MISSED, UNKNOWN)
    names = [f"class {k + 1}" if classes > 1 else "present" for k in range(classes) for _ in range(3)]
    paths = Paths(animals, states, transition, emission, events, released, [], initial, never, names=names)

    log_seen = pt.log1mexp(pt.minimum(paths.log_never_seen, 0.0))  # p*, equations 2.2 and 2.4
    everyone = population.Population(b, animals.sizes, log_seen, full=estimator == "E1" and not b.option("conditional"))
    if everyone.sized and estimator == "E2":
        raise DataError("E2 derives N from the catch, so N can't be fixed or given a prior. Use E3.")
    given = "capture histories, first captures included"
    b.observe(everyone.added_to(paths.likelihood(given, data.n_animals * int(sampled.sum()), log_seen)))

    groups, group = animals.groups()
    in_hand, p_caught = (
        np.bincount(animals.of_row, data.counts * data.caught.any(axis=1)),
        1 - (1 - p).prod(axis=1) @ pi,
    )
    p_by_class = pt.dot(animals.sizes / data.n_animals, p.sum(axis=1)) / sampled.sum()

    def numbers(draws: Draws, chance: Chance) -> Values:
        if estimator == "E2":
            sizes = in_hand + chance.unseen(in_hand, draws(p_caught))
        else:
            sizes = animals.sizes + everyone.unseen(draws, chance)
        found = {"N": sizes.sum(axis=1, keepdims=True), "N_marked": sizes @ was_marked[:, None]}
        found |= {"N_group": sizes @ np.eye(len(groups))[group], "p_mixture": draws(p_by_class)}
        return {name: found[name] for name in labels}

    labels = {} if everyone.sized else {"N": ONE_ROW}
    labels |= {"N_marked": ONE_ROW} if marked.any() else {}
    labels |= {"N_group": groups} if len(groups) > 1 else {}
    labels |= {"p_mixture": pd.DataFrame({"mixture": range(1, classes + 1)})} if classes > 1 else {}
    b.derive(numbers, {}, **labels)


def _marked_before(b: Builder, data: Histories) -> np.ndarray:
    """By row: whether antennas could hear the animal from the first day."""
    if data.heard is None:
        return np.zeros(len(data.counts), bool)
    column = b.option("marked")
    given = column in data.covariates or "marked" in b.settings
    marked = hearing.yes_or_no(data, column) if given else np.zeros(len(data.counts), bool)
    untagged = np.cumsum(data.caught, axis=1) - data.caught == 0
    if bad := first(data.heard & untagged & ~marked[:, None]):
        data.refuse(
            f"it was heard on occasion {data.occasions.index[bad[1]]}, but a new tag counts from the occasion after "
            f"its capture. Give a column {column} that is 1 for every animal tagged before the study.",
            bad[0],
        )
    if not given:
        b.notes.append(f"The data have no column {column}, so no animal is taken as tagged before the study.")
    return marked


def _mixture(b: Builder, classes: int) -> tuple[Tensor, Tensor]:
    """Each class's share, and its odds of capture beside the first's. They rise, so that labels can't switch."""
    if classes == 1:
        return pt.ones(1), pt.ones(1)
    b.notes.append("With a mixture, N rests on the animals that are hardest to catch, and so on the mixture's form.")
    cells = Cells((classes,), {"mixture": Variable.factor(range(1, classes + 1))})
    later = np.arange(classes) > 0
    pi = b.parameter("pi", replace(cells, reference=~later, categories=("mixture",)))
    return pi, pt.exp(pt.cumsum(b.parameter("spread", cells.only(later)) * later, axis=0))


def simulate(
    rng: np.random.Generator,
    *,
    N: int,
    p: Any,
    c: Any = None,
    p_antenna: Any = None,
    marked: float = 0.0,
    pi: Any = 1.0,
    spread: Any = 1.0,
    occasions: Any = 5,
    covariates: pd.DataFrame | None = None,
) -> Histories:
    """The share ``marked`` was tagged before the study. Rates may be by time, or by animal and time."""
    table, size = simulation.schedule(occasions)[0], simulation.whole("N", N)
    shape, shares = (size, len(table)), simulation.probabilities("pi", pi, np.size(pi))
    if abs(shares.sum() - 1) > 1e-6:
        raise DataError(f"pi must be shares that sum to 1; it is {pi}.")
    boldness = np.cumsum([0, *simulation.amounts("spread", spread, len(shares) - 1)])
    boldness = boldness[rng.choice(len(shares), size, p=shares / shares.sum())]
    naive, wary = simulation.probabilities("p", p, *shape), simulation.probabilities("c", p if c is None else c, *shape)
    p_heard = simulation.probabilities("p_antenna", 0 if p_antenna is None else p_antenna, *shape)
    marked_before = rng.permutation(size) < round(size * float(simulation.probabilities("marked", marked)))
    caught, heard = np.zeros((2, *shape), bool)
    for t in range(len(table)):
        chance = np.where(caught.any(axis=1), wary[:, t], naive[:, t])
        heard[:, t] = (marked_before | caught.any(axis=1)) & (rng.random(size) < p_heard[:, t])
        caught[:, t] = 1 / (1 + np.exp(rng.logistic(size=size) + boldness)) < chance
    seen, columns = (
        (caught | heard).any(axis=1),
        pd.DataFrame(covariates, index=None if covariates is not None else range(size)),
    )
    columns = columns if p_antenna is None else columns.assign(marked_before=marked_before.astype(int))
    return Histories(
        caught=caught[seen],
        heard=None if p_antenna is None else heard[seen],
        covariates=columns[seen],
        occasions=table,
        truth={"N_marked": int(marked_before.sum())},
    )


ENTRY = Entry(
    name="closed",
    title="Closed population, with or without antennas",
    citation="Otis, D. L., Burnham, K. P., White, G. C. and Anderson, D. R. (1978). Statistical inference from capture "
    "data on closed animal populations. Wildlife Monographs 62: 3-135. " + DZUL + "chapter 2.",
    assumptions=[
        "No animal is born, dies, arrives or leaves during the study.",
        "Marks are neither lost nor misread.",
        "Animals are independent, and alike but for what the formulas and the mixture say.",
        "Antennas and capture sample the same animals, independently of each other.",
    ],
    schema=Histories,
    parameters=[
        Parameter("p", "the chance of capture, in the first class of a mixture; its formula may use `recapture`"),
        hearing.RECAPTURE,
        hearing.P_ANTENNA,
        Parameter("pi", "the share of each class of a mixture", "mlogit", "~ mixture"),
        Parameter("spread", "the rise in logit p from the class before", "log", "~ mixture", "HalfNormal(2)", 1.0),
        replace(population.SUPERPOPULATION, meaning="the population"),
    ],
    options=[
        hearing.ESTIMATOR,
        Option("marked", "the column that is 1 for the animals tagged before the study", "marked_before", str),
        Option("mixture", "the number of classes of catchability", 1, int, bounds=(1, 6)),
        Option("conditional", "for maximum likelihood: condition on the number seen, as E2 and E3 do", False, bool),
    ],
    derived={
        "N": "the population",
        "N_marked": "those tagged before the study",
        "N_group": "N by the factors in the formulas",
        "p_mixture": "the mean chance of a first capture in each class of a mixture",
    },
    point="an animal, given that it was seen",
    define=define,
    simulate=simulate,
    example=lambda: (simulation.run(simulate, 1, N=500, p=0.2, p_antenna=0.6, marked=0.3, occasions=3), {}),
)
