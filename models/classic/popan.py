"""POPAN: the Jolly-Seber model as entries from a superpopulation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy  # which loads each of its parts at first use
from numpy.typing import ArrayLike

from zoo import DataError, Histories
from zoo.extend import (
    UNKNOWN,
    Animals,
    Builder,
    Caution,
    Chance,
    Draws,
    Entry,
    Parameter,
    Paths,
    Purpose,
    Scenario,
    Tensor,
    Values,
    hidden,
    matrix,
    population,
    simulation,
    survival,
)

GIVEN = "capture histories, first captures included"
WAITING, ALIVE, DEAD = 0, 1, 2


def define(b: Builder, data: Histories) -> None:
    animals = Animals(b, data, ["phi", "p", "entry", "N"])
    everyone = population.OpenPopulation(b, animals)
    phi = survival(b, everyone.intervals, data.intervals)
    p = b.parameter("p", everyone.occasions)
    at_start, enters = everyone.entry()

    initial = matrix([[1 - at_start, at_start, 0]])[:, 0]
    transition = matrix([[1 - enters, enters, 0], [0, phi, 1 - phi], [0, 0, 1]])
    emission = matrix([[1, 1 - p, 1], [0, p, 0]])  # missed, caught
    released = np.where(data.caught, ALIVE, UNKNOWN)
    paths = Paths(animals, 3, transition, emission, animals.plain_events(), released, [DEAD], initial, everyone.never)
    if population.is_full(b):
        _as_in_mark(b, everyone, paths, phi)
    else:
        everyone.observe(paths, GIVEN, phi=phi, p=p)


def _as_in_mark(b: Builder, everyone: population.OpenPopulation, paths: Paths, phi: Tensor) -> None:
    """The full likelihood: each group has its f0 animals never caught, and the constant N! / (f0! u1! ... uT!)."""
    animals, data = everyone.animals, everyone.animals.data
    if animals.unknowns:
        raise DataError(f"MARK's POPAN has no {animals.unknowns[0].name} in its formulas. Leave out conditional=False.")
    likelihood, log_seen = everyone.likelihood(paths, GIVEN)
    by = population.groups(animals, asked_only=False)
    seen = animals.sizes @ by.members
    sizes = seen + population.never_caught(b, by.labels, seen)
    first_captures = np.zeros((len(by), data.n_occasions))
    np.add.at(first_captures, (by.of_class[animals.of_row], animals.first), data.counts)
    orders = scipy.special.gammaln(first_captures + 1).sum()
    term = population.number_seen(sizes, animals.sizes, log_seen, by.members) - orders
    b.observe(population.with_number_seen(likelihood, term, by))
    population.report_size(b, sizes.sum(), floor=seen.sum(), typical=seen.sum() / 4)
    _expected_numbers(b, animals, by, sizes, log_seen, phi)

    if "time" in b.names_used("p") and _first_p_is_alone(b):
        explanation = (
            "With a p of its own on the first occasion, the data can't tell it from the animals present. The full "
            "likelihood then drives that p to 1, and N too low. Make p constant, or a function of effort."
        )
        rows = {"N": True, "f0": True, "N_group": True, "abundance": np.arange(data.n_occasions) == 0}
        rows |= dict.fromkeys(("births", "gross_births"), np.arange(data.n_occasions - 1) == 0)
        b.caution(
            lambda values: [
                Caution(name, rows[name], explanation, "not estimable", True) for name in rows if name in values
            ]
        )


def _first_p_is_alone(b: Builder) -> bool:
    """Whether p and entry each have a free value that belongs to the first occasion alone."""
    p, entry = b.variables["p"].design, b.variables["entry"].design
    own = np.setdiff1d(p.index[:, 0], p.index[:, 1:])
    return (
        bool(((own >= 0) & (own < p.n_free)).any())
        and len(p.terms) >= p.index.shape[1] - len(p.fixed)
        and entry.n_free > 0
    )


def _expected_numbers(
    b: Builder, animals: Animals, by: population.Groups, sizes: Tensor, log_seen: Tensor, phi: Tensor
) -> None:
    """MARK derives what N and the rates imply, and not the numbers that were really there."""
    data, entry = animals.data, b.variables["entry"].tensor
    removed = np.zeros((animals.n, data.n_occasions))
    np.add.at(removed, (animals.of_row, data.last), data.counts * data.lost)
    time = pd.DataFrame({"time": data.occasions.index})
    labels = {"abundance": time, "births": time[1:], "gross_births": time[1:]}
    if len(by) > 1:
        labels |= {"N_group": by.labels, "abundance_group": by.labels.merge(time, how="cross")}

    def numbers(draws: Draws, _: Chance) -> Values:
        weights = animals.sizes * np.exp(-draws(log_seen))
        by_class = weights * (draws(sizes) / (weights @ by.members))[:, by.of_class]
        entering, survival = by_class[..., None] * draws(entry), draws(phi)  # draw x class x occasion
        present = entering.copy()
        for t in range(1, data.n_occasions):
            present[..., t] += (present[..., t - 1] - removed[:, t - 1]) * survival[..., t - 1]
        found = {
            "abundance": present.sum(axis=1),
            "births": entering[..., 1:].sum(axis=1),
            "gross_births": (entering[..., 1:] / scipy.special.exprel(np.log(survival))).sum(axis=1),
            "N_group": draws(sizes),
            "abundance_group": (by.members.T @ present).reshape(len(draws), -1),
        }
        return {name: found[name] for name in labels}

    b.derive(numbers, {}, **labels)


def simulate(
    rng: np.random.Generator,
    *,
    N: int,
    phi: ArrayLike,
    p: ArrayLike,
    entry: ArrayLike | None = None,
    occasions: simulation.Occasions = 7,
    intervals: Sequence[float] | None = None,
    removal: float = 0.0,
    covariates: pd.DataFrame | None = None,
) -> Histories:
    """Entries are spread evenly by default. Rates may be by time, or by animal and time."""
    table, lengths = simulation.schedule(occasions, intervals)
    arrival, shares = simulation.arrivals(rng, N, entry, len(table))
    present = simulation.lives(rng, arrival, phi, lengths)
    caught = simulation.captures(rng, present, p)
    lost = simulation.remove_on_capture(rng, present, caught, removal)
    seen, births = caught.any(axis=1), np.bincount(arrival, None, len(table))[1:]
    return Histories(
        caught=caught[seen],
        lost=lost[seen],
        covariates=None if covariates is None else pd.DataFrame(covariates)[seen],
        occasions=table,
        intervals=lengths,
        truth={"entry": shares, "abundance": present.sum(axis=0), "births": births, "f0": int((~seen).sum())},
    )


ENTRY = Entry(
    name="popan",
    title="Jolly-Seber abundance (POPAN)",
    citation="Schwarz, C. J. and Arnason, A. N. (1996). A general methodology for the analysis of capture-recapture "
    "experiments in open populations. Biometrics 52: 860-873.",
    assumptions=[
        "Marked and unmarked animals are equally likely to be caught and to survive.",
        "Marks are neither lost nor misread.",
        "Animals are independent, and alike but for what the formulas say.",
        "Sampling is brief beside the intervals, and covers the same area each time.",
    ],
    purpose=Purpose(
        "animals come and go, and marked and unmarked ones are caught alike",
        ["abundance", "survival", "recruitment"],
        points=0.5,
        weighs={"set releases": -3, "transients": -1, "trap dependence": -1, "lost tags": -0.2, "sparse": -0.2},
        ruled_out_by=["no recaptures"],
    ),
    schema=Histories,
    parameters=[
        Parameter("phi", "apparent survival per unit of time, labelled by the start of the interval"),
        Parameter("p", "the chance of capture"),
        population.ENTRY,
        population.SUPERPOPULATION,
        hidden.PI,
    ],
    options=[population.CONDITIONAL, hidden.MIXTURE, hidden.NODES, hidden.CARRY],
    derived={
        **population.DERIVED,
        "gross_births": "with conditional=False: births, and those that came and went within the interval",
    },
    point="an animal, given that it was seen",
    define=define,
    simulate=simulate,
    scenarios=[
        Scenario("few animals, few years", {"N": 80, "phi": 0.7, "p": 0.5, "occasions": 4}),
        Scenario("long life, low capture", {"N": 250, "phi": 0.97, "p": 0.15, "entry": 0.02, "occasions": 12}),
        Scenario("short life, high capture, many", {"N": 20000, "phi": 0.3, "p": 0.8, "occasions": 5}),
        Scenario(
            "full likelihood, in days",
            {"N": 600, "phi": 0.99, "p": 0.4, "occasions": 5, "intervals": [10, 42, 10, 42]},
            {"conditional": False},
            methods=("ml",),
        ),
    ],
    example=lambda: (simulation.run(simulate, 1, N=600, phi=0.8, p=0.5, occasions=range(2015, 2022)), {}),
)
