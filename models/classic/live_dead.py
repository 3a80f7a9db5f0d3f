"""Burnham's model: live recaptures and dead recoveries together, which tell death from permanent emigration."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import Recoveries
from zoo.extend import (
    UNKNOWN,
    Animals,
    Builder,
    Entry,
    Parameter,
    Paths,
    Purpose,
    Scenario,
    hidden,
    matrix,
    pt,
    simulation,
    survival,
)

from . import dead

HERE, AWAY, REPORTED, GONE = 0, 1, 2, 3


def define(b: Builder, data: Recoveries) -> None:
    if data.n_occasions < 2:
        data.refuse("there is one occasion, so no animal could be caught again. At least two are needed.")
    timeline = data.timeline()
    gaps = [column for column in data.sampled.T if column.any() and not column.all()]
    animals = Animals(b, timeline, ["phi", "p", "r", "fidelity"], gaps, trap=True)
    intervals = animals.intervals(animals.at_large)
    rates = intervals.per_time(data.intervals)
    not_last = np.arange(data.n_occasions) < data.n_occasions - 1  # no one looks for live animals after the last
    phi = survival(b, rates, data.intervals)
    p = b.parameter("p", animals.occasions(animals.at_large[:, :-1] & data.sampled[:, 1:], slice(1, -1)))
    p = pt.concatenate([p * data.sampled[animals.examples, 1:], np.zeros((animals.n, 1))], axis=1)
    r = b.parameter("r", intervals)
    stays = survival(b, rates.only(not_last), data.intervals, "fidelity")

    reported, unreported = (1 - phi) * r, (1 - phi) * (1 - r)
    transition = matrix(
        [
            [phi * stays, phi * (1 - stays), reported, unreported],
            [0, phi, reported, unreported],
            [0, 0, 0, 1],
            [0, 0, 0, 1],
        ]
    )
    emission = matrix([[1 - p, 1, 0, 1], [p, 0, 0, 0], [0, 0, 1, 0]])  # missed, caught, found dead
    events = (timeline.caught + 2 * timeline.dead).astype(np.int8)
    released = np.select([timeline.caught, timeline.dead], [HERE, REPORTED], UNKNOWN)
    paths = Paths(animals, 4, transition, emission, events, released, [GONE], names=["here", "away", "dead", "dead"])
    b.observe(paths.likelihood("live recaptures and dead recoveries, given each marking", animals.releases))
    dead.derive_survivorship(animals)


def simulate(
    rng: np.random.Generator,
    *,
    phi: ArrayLike,
    p: ArrayLike,
    r: ArrayLike,
    fidelity: ArrayLike = 1.0,
    releases: int | Sequence[int] = 100,
    occasions: simulation.Occasions = 7,
    intervals: Sequence[float] | None = None,
    removal: float = 0.0,
    covariates: pd.DataFrame | None = None,
) -> Recoveries:
    """``releases`` new animals on each occasion. Rates may be by time, or by animal and time."""
    table, lengths, marked_on, alive = dead.marked_animals(rng, phi, releases, occasions, intervals)
    staying = simulation.probabilities("fidelity", fidelity, len(alive), len(table))
    here = (alive & simulation.lives(rng, marked_on, staying, lengths))[:, :-1]
    caught = np.zeros_like(here)
    caught[:, 1:] = simulation.captures(rng, here[:, 1:], p)
    caught[np.arange(len(caught)), marked_on] = True
    lost = simulation.remove_on_capture(rng, here, caught, removal)
    dies = alive[:, :-1] & ~alive[:, 1:] & ~lost[:, None]
    return Recoveries(
        caught=caught,
        dead=dies & (rng.random(dies.shape) < simulation.probabilities("r", r, *dies.shape)),
        lost=lost,
        covariates=covariates,
        occasions=table,
        intervals=lengths,
        truth=dead.survivorship(phi, lengths),
    )


def unsuited(data: Recoveries) -> str | None:
    if not data.dead.any():
        return "No animal was found dead. For cjs, take data.to_histories()."
    return None if data.n_recaptures else "No animal was caught again alive."


ENTRY = Entry(
    name="live_dead",
    title="Survival and fidelity from live recaptures and dead recoveries",
    citation="Burnham, K. P. (1993). A theory for combined analysis of ring recovery and recapture data. In Lebreton, "
    "J.-D. and North, P. M. (eds), Marked Individuals in the Study of Bird Population, 199-213. Birkhauser.",
    assumptions=[*dead.ASSUMPTIONS, "Emigration is permanent, and emigrants survive as the others do."],
    schema=Recoveries,
    parameters=[
        dead.SURVIVAL,
        Parameter("p", "the chance of recapture in the study area, from the second occasion on"),
        dead.REPORTING,
        Parameter(
            "fidelity", "the chance per unit of time that a survivor stays in the study area, labelled as phi is"
        ),
        *hidden.PARAMETERS,
    ],
    options=hidden.OPTIONS,
    derived=dead.DERIVED,
    point="an animal",
    purpose=Purpose("marked animals are both seen alive and found dead", ["survival", "fidelity"], points=5),
    unsuited=unsuited,
    define=define,
    simulate=simulate,
    scenarios=[
        Scenario(
            "few animals, few years", {"phi": 0.6, "p": 0.5, "r": 0.3, "fidelity": 0.8, "releases": 30, "occasions": 4}
        ),
        Scenario(
            "long life, faithful", {"phi": 0.95, "p": 0.15, "r": 0.1, "fidelity": 0.98, "releases": 60, "occasions": 15}
        ),
        Scenario(
            "short life, many, with losses",
            {"phi": 0.3, "p": 0.9, "r": 0.6, "fidelity": 0.4, "releases": 2000, "occasions": 4, "removal": 0.1},
        ),
        Scenario(
            "weeks",
            {"phi": 0.99, "p": 0.4, "r": 0.2, "fidelity": 0.995, "occasions": 5, "intervals": [10, 42, 10, 42, 10]},
        ),
    ],
    example=lambda: (simulation.run(simulate, 1, phi=0.7, p=0.6, r=0.3, fidelity=0.8, occasions=range(2015, 2022)), {}),
)
