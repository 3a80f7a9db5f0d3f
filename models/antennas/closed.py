"""A closed population, with or without PIT antennas (Otis et al. 1978; Dzul 2021, section 2.3.1)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zoo import DataError, Histories, Samples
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
    Purpose,
    Quantity,
    Scenario,
    Tensor,
    Values,
    Variable,
    first,
    hidden,
    matrix,
    population,
    pt,
    simulation,
)

from . import DZUL, classical, counted, hearing, simulators

UNCAUGHT, FIRST, AGAIN = 0, 1, 2  # not yet caught; caught for the first time now; caught before


def define(b: Builder, data: Histories | Samples) -> None:
    if isinstance(data, Samples):
        counted.define(b, data)
        return
    data, estimator = hearing.prepared(b, data, from_first_capture=False)
    if data.state is not None or data.tags is not None:
        b.notes.append("The states and tags in the data are not used: a capture is a capture.")
    marked, classes = _marked_before(b, data), b.option("mixture")
    animals = Animals(b, data, ["p", "c", "p_antenna", "N"], apart=[marked], trap=hearing.takes_trap(b))
    sampled, t = data.sampled_for_all("the animals never caught"), np.arange(data.n_occasions)
    handled = data.caught.any(axis=1, keepdims=True) & (animals.first[:, None] < t) & (t < animals.stop[:, None])

    def cells(needed: np.ndarray | bool) -> Cells:
        return animals.occasions(needed & sampled).without(population.BEFORE_MARKING, *MARKING)

    pi, p, c = _capture(b, cells(True), np.asarray(cells(handled).needed), classes)
    p_antenna = hearing.antenna(b, data, cells(handled | marked[:, None]))
    population.refuse_own_effects(animals, "Use a plain (1 | id), or mixture=2")
    if animals.unknowns and (estimator == "E2" or classes > 1):
        raise DataError("An effect of each animal can't be fitted with E2 or with a mixture. Leave one of them out.")
    p *= sampled[:, None]  # class of animals x occasion x class of the mixture
    if "spread" in b.variables:
        mean_p = pt.dot(animals.sizes / data.n_animals, p.sum(axis=1)) / sampled.sum()
        b.quantities.append(
            Quantity("p_mixture", pd.DataFrame({"mixture": range(1, classes + 1)}, dtype=object), mean_p, "logit")
        )

    was_marked = marked[animals.examples]
    paths = _paths(animals, classes, sampled, was_marked, pi, p, c, p_antenna)
    log_seen = pt.log1mexp(pt.minimum(paths.log_never_seen, 0.0))  # p*, equations 2.2 and 2.4
    full = estimator == "E1" and not b.option("conditional")
    everyone = population.Population(b, animals.sizes, log_seen, full, grouped=True)
    if everyone.sized and estimator == "E2":
        raise DataError("E2 derives N from the catch, so N can't be fixed or given a prior. Use E3.")
    given = "capture histories, first captures included"
    b.observe(everyone.added_to(paths.likelihood(given, data.n_animals * int(sampled.sum()), log_seen)))

    by = population.groups(animals)
    _derive(b, animals, by, everyone, was_marked, 1 - (1 - p).prod(axis=1) @ pi if estimator == "E2" else None)
    if estimator == "E1":
        classical.of_histories(b, animals, by, sampled)


def _paths(
    animals: Animals,
    classes: int,
    sampled: np.ndarray,
    was_marked: np.ndarray,
    pi: Tensor,
    p: Tensor,
    c: Tensor,
    p_antenna: Tensor | None,
) -> Paths:
    """The hidden states are UNCAUGHT, FIRST and AGAIN, within each class of the mixture."""
    data, n, states = animals.data, animals.n, 3 * classes
    steps = matrix([[1 - p, p, 0], [0, 0, 1], [0, 0, 1]])
    initial = (pi[:, None] * steps[:, 0, :, UNCAUGHT]).reshape((n, states))
    same_class = np.eye(classes)[:, None, :, None]
    transition = (steps[:, 1:, :, :, None] * same_class).reshape((n, -1, states, states))

    caught = matrix([[0, 1, c]]).reshape((n, data.n_occasions, states))
    tagged = np.tile(was_marked[:, None, None] | (np.arange(3) == AGAIN), classes)
    heard = None if p_antenna is None else p_antenna[..., None] * tagged
    emission = hearing.emission(caught, np.ones((1, states)), heard)

    released = np.where(data.caught & (classes == 1), AGAIN, UNKNOWN)
    events, never = hearing.events(data, np.zeros(1, int), 1), np.where(sampled, MISSED, UNKNOWN)
    names = [f"class {k + 1}" if classes > 1 else "present" for k in range(classes) for _ in range(3)]
    return Paths(animals, states, transition, emission, events, released, [], initial, never, names=names)


def _derive(
    b: Builder,
    animals: Animals,
    by: population.Groups,
    everyone: population.Population,
    was_marked: np.ndarray,
    p_caught: Tensor | None,
) -> None:
    """With ``p_caught``, the chance of any capture by class, N comes from the animals in hand alone: E2."""
    data = animals.data
    in_hand = np.bincount(animals.of_row, data.counts * data.caught.any(axis=1))
    labels = {} if everyone.sized else {"N": ONE_ROW}
    if was_marked.any():
        labels["N_marked"] = ONE_ROW
    if len(by) > 1:
        labels["N_group"] = by.labels

    def numbers(draws: Draws, chance: Chance) -> Values:
        if p_caught is None:
            sizes = animals.sizes + everyone.unseen(draws, chance)
        else:
            sizes = in_hand + chance.unseen(in_hand, draws(p_caught))
        found = {
            "N": sizes.sum(axis=1, keepdims=True),
            "N_marked": sizes @ was_marked[:, None],
            "N_group": sizes @ by.members,
        }
        return {name: found[name] for name in labels}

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


def _capture(b: Builder, cells: Cells, again: np.ndarray, classes: int) -> tuple[Tensor, Tensor, Tensor]:
    """The share of each class of the mixture; and p and c, with a last axis for those classes.

    The classes rise in their chance of capture, so that their labels can't switch.
    """
    is_named = "mixture" in b.names_used("p", "c") and not cells.offers("mixture")
    if classes == 1:
        if is_named:
            raise DataError("A formula uses `mixture`, so say how many hidden classes there are, as in mixture=2.")
        p, c = hearing.capture(b, cells, again)
        return pt.ones(1), p[..., None], c[..., None]

    b.notes.append("With a mixture, N rests on the animals that are hardest to catch, and so on the mixture's form.")
    labels, later = Variable.factor(range(1, classes + 1)), np.arange(classes) > 0
    by_class = Cells((classes,), {"mixture": labels})
    pi = b.parameter("pi", replace(by_class, reference=~later, categories=("mixture",)))
    if is_named:  # the formulas say in what the classes differ
        rising = {"p" if "mixture" in b.names_used("p") else "c": "mixture"}
        return pi, *hearing.capture(b, replace(cells.by(classes, mixture=labels), rising=rising), again[..., None])
    p, c = hearing.capture(b, cells, again)
    odds = pt.exp(pt.cumsum(b.parameter("spread", by_class.only(later)) * later, axis=0))
    p, c = (x[..., None] * odds / (1 + x[..., None] * (odds - 1)) for x in (p, c))
    return pi, p, c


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
    purpose=Purpose(
        "the study is so short that no animal is born, dies or leaves",
        ["abundance"],
        weighs={"closure": 2, "days": 1, "antennas": 1, "arrivals": -1.6, "set releases": -3},
        ruled_out_by=["years", "losses"],
        remedies={"unequal capture": {"mixture": 2}, "trap response": {"c": "~ 1"}},
    ),
    schema=Histories,
    parameters=[
        Parameter("p", "the chance of capture, in the first class of a mixture; its formula may use `recapture`"),
        hearing.RECAPTURE,
        hearing.P_ANTENNA,
        Parameter("pi", "the share of each class of a mixture", "mlogit", "~ mixture"),
        Parameter("spread", "the rise in logit p from the class before", "log", "~ mixture", "HalfNormal(2)", 1.0),
        replace(population.SUPERPOPULATION, meaning="the population; '~ sex' gives it by that group too"),
    ],
    options=[
        hearing.ESTIMATOR,
        hidden.NODES,
        Option("marked", "the column that is 1 for the animals tagged before the study", "marked_before", str),
        Option("mixture", "the number of classes of catchability", 1, int, bounds=(1, 6)),
        Option("conditional", "for maximum likelihood: condition on the number seen, as E2 and E3 do", False, bool),
    ],
    derived={
        "N": "the population",
        "N_marked": "those tagged before the study",
        "N_group": population.DERIVED["N_group"],
        "p_mixture": "the mean chance of a first capture in each class of a mixture",
    },
    point="an animal, given that it was seen",
    define=define,
    simulate=simulators.closed,
    converts={Samples: lambda counts: counts},  # they have a likelihood of their own
    scenarios=[
        Scenario("few animals", {"N": 40, "p": 0.3, "occasions": 4}),
        Scenario(
            "very many, low capture, antennas", {"N": 30000, "p": 0.03, "p_antenna": 0.2, "marked": 0.1, "occasions": 3}
        ),
        Scenario("two classes", {"N": 400, "p": 0.15, "pi": [0.6, 0.4], "spread": 2, "occasions": 8}, {"mixture": 2}),
        Scenario("trap-shy", {"N": 300, "p": 0.3, "c": 0.1, "occasions": 6}, {"c": "~ 1"}),
        Scenario("counts of marked and unmarked", {"N": 500, "p": [0.2, 0.1, 0.15]}, simulate=simulators.samples),
        Scenario("three removals", {"N": 150, "p": [0.4] * 3, "removal": 1}, simulate=simulators.samples),
    ],
    example=lambda: (simulation.run(simulators.closed, 1, N=500, p=0.2, p_antenna=0.6, marked=0.3, occasions=3), {}),
)
