"""POPAN: the Jolly-Seber model as entries from a superpopulation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from zoo import Histories
from zoo.extend import UNKNOWN, Animals, Builder, Entry, Parameter, Paths, matrix, population, simulation

WAITING, ALIVE, DEAD = 0, 1, 2


def define(b: Builder, data: Histories) -> None:
    animals = Animals(b, data, ["phi", "p", "entry"])
    everyone = population.OpenPopulation(b, animals)
    phi = b.parameter("phi", everyone.intervals) ** data.intervals
    p = b.parameter("p", everyone.occasions)
    at_start, enters = everyone.entry()

    initial = matrix([[1 - at_start, at_start, 0]])[:, 0]
    transition = matrix([[1 - enters, enters, 0], [0, phi, 1 - phi], [0, 0, 1]])
    emission = matrix([[1, 1 - p, 1], [0, p, 0]])  # missed, caught
    released = np.where(data.caught, ALIVE, UNKNOWN)
    paths = Paths(animals, 3, transition, emission, animals.plain_events(), released, [DEAD], initial, everyone.never)
    everyone.observe(paths, "capture histories, first captures included")


def simulate(
    rng: np.random.Generator,
    *,
    N: int,
    phi: Any,
    p: Any,
    entry: Any = None,
    occasions: Any = 7,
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
    seen = caught.any(axis=1)
    return Histories(
        caught=caught[seen],
        lost=lost[seen],
        covariates=None if covariates is None else covariates[seen],
        occasions=table,
        intervals=lengths,
        truth={"entry": shares, "abundance": present.sum(axis=0), "births": np.bincount(arrival, None, len(table))[1:]},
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
    schema=Histories,
    parameters=[
        Parameter("phi", "apparent survival per unit of time, labelled by the start of the interval"),
        Parameter("p", "the chance of capture"),
        population.ENTRY,
        population.SUPERPOPULATION,
    ],
    derived=population.DERIVED,
    point="an animal, given that it was seen",
    define=define,
    simulate=simulate,
    example=lambda: (simulation.run(simulate, 1, N=600, phi=0.8, p=0.5, occasions=range(2015, 2022)), {}),
)
