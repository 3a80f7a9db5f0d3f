"""Cormack-Jolly-Seber: survival and recapture, given each animal's first capture."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import Histories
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
    simulation,
    survival,
)

from . import unlike

ALIVE, DEAD = 0, 1


def define(b: Builder, data: Histories) -> None:
    animals = Animals(b, data, ["phi", "p"], trap=True)
    events = animals.plain_events()
    intervals = animals.intervals(animals.at_large)
    phi = survival(b, intervals, data.intervals)
    p = b.parameter("p", animals.recaptures())

    transition = matrix([[phi, 1 - phi], [0, 1]])
    emission = matrix([[1 - p, 1], [p, 0]])  # missed, caught
    paths = Paths(animals, 2, transition, emission, events, np.where(data.caught, ALIVE, UNKNOWN), gone=[DEAD])
    b.observe(paths.likelihood("capture histories, given each first capture", animals.releases))

    groups, _ = animals.groups()
    if len(groups) == animals.n and (intervals.needed | (data.intervals == 0)).all():
        b.derive(lambda draws, _: {"survivorship": draws(phi).prod(axis=-1)}, survivorship=groups)


def simulate(
    rng: np.random.Generator,
    *,
    phi: ArrayLike,
    p: ArrayLike,
    releases: int | Sequence[int] = 50,
    occasions: simulation.Occasions = 7,
    intervals: Sequence[float] | None = None,
    removal: float = 0.0,
    covariates: pd.DataFrame | None = None,
) -> Histories:
    """``releases`` new animals on each occasion but the last. Rates may be by time, or by animal and time."""
    table, lengths = simulation.schedule(occasions, intervals)
    marked_on = np.repeat(np.arange(len(lengths)), simulation.counts("releases", releases, len(lengths)))
    present = simulation.lives(rng, marked_on, phi, lengths)
    caught = np.zeros_like(present)
    caught[:, 1:] = simulation.captures(rng, present[:, 1:], p)
    caught[np.arange(len(caught)), marked_on] = True
    lost = simulation.remove_on_capture(rng, present, caught, removal)
    truth = {"survivorship": np.prod(np.asarray(phi) ** lengths)} if np.ndim(phi) < 2 else {}
    return Histories(caught=caught, lost=lost, covariates=covariates, occasions=table, intervals=lengths, truth=truth)


ENTRY = Entry(
    name="cjs",
    title="Cormack-Jolly-Seber survival",
    citation="Lebreton, J.-D., Burnham, K. P., Clobert, J. and Anderson, D. R. (1992). Modeling survival and testing "
    "biological hypotheses using marked animals. Ecological Monographs 62: 67-118.",
    assumptions=[
        "Marks are neither lost nor misread.",
        "Animals are independent, and alike but for what the formulas say.",
        "Sampling is brief beside the intervals.",
        "Emigration is permanent, and counts as death.",
    ],
    schema=Histories,
    parameters=[
        Parameter("phi", "apparent survival per unit of time, labelled by the start of the interval"),
        Parameter("p", "the chance of recapture, from the second occasion on"),
        *hidden.PARAMETERS,
    ],
    options=hidden.OPTIONS,
    derived={"survivorship": "survival from the first occasion to the last, where it depends on groups at most"},
    point="an animal",
    define=define,
    simulate=simulate,
    purpose=Purpose(
        "animals are marked one by one and seen again alive, and you want their survival",
        ["survival"],
        points=1,
        weighs={"closure": -0.7, "lost tags": -0.2},
        ruled_out_by=["no recaptures"],
        remedies={
            "transients": {"phi": "~ I(Age > 0)"},
            "trap dependence": {"p": "~ trap"},
            "unequal capture": {"mixture": 2, "p": "~ mixture"},
        },
    ),
    scenarios=[
        Scenario("few animals, few years", {"phi": 0.6, "p": 0.5, "releases": 15, "occasions": 4}),
        Scenario("long life, low capture", {"phi": 0.97, "p": 0.1, "releases": 30, "occasions": 20}),
        Scenario("short life, high capture, many", {"phi": 0.15, "p": 0.9, "releases": 5000, "occasions": 5}),
        Scenario("weeks", {"phi": 0.99, "p": 0.3, "releases": 60, "occasions": 5, "intervals": [10, 42, 10, 42]}),
        Scenario(
            "all by time", {"phi": [0.5, 0.9, 0.7, 0.6], "p": 0.6, "occasions": 5}, {"phi": "~ time", "p": "~ time"}
        ),
        Scenario(
            "trap-shy",
            {"phi": 0.8, "p": 0.6, "p_after_capture": 0.2, "releases": 80, "occasions": 6},
            {"p": "~ trap"},
            unlike.trap_response,
        ),
        Scenario(
            "shy and bold",
            {"phi": 0.85, "shy": 0.2, "bold": 0.8, "share_bold": 0.4, "releases": 120, "occasions": 7},
            {"mixture": 2, "p": "~ mixture"},
            unlike.two_classes,
        ),
        Scenario(
            "each with its own capture",
            {"phi": 0.8, "p": 0.4, "p_sd": 1.0, "releases": 60, "occasions": 6},
            {"p": "~ (1 | id)"},
            unlike.own_effects,
        ),
        Scenario(
            "sex often unknown",
            {"phi_female": 0.8, "phi_male": 0.5, "p": 0.6, "releases": 80, "occasions": 5},
            {"phi": "~ sex", "missing": ["sex"]},
            unlike.sex_often_unknown,
        ),
        Scenario(
            "a whale's mass in grams",
            {"grams": 3e7, "slope": 2e-7, "p": 0.5, "releases": 80, "occasions": 5},
            {"phi": "~ mass"},
            unlike.by_mass,
        ),
    ],
    example=lambda: (simulation.run(simulate, 1, phi=0.6, p=0.8, occasions=range(2015, 2022)), {}),
)
