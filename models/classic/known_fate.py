"""Known fates: survival of animals with transmitters, with staggered entry and censoring."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import Fates
from zoo.extend import (
    Builder,
    Entry,
    Exposure,
    Option,
    Parameter,
    Period,
    Purpose,
    Scenario,
    derive_survival,
    simulation,
    unknown,
)

BY_TIME = "Survival changes with time more than the model lets it: add Time, time or a season's covariate to phi."
BY_ENTRY = (
    "Survival depends on how long an animal has been watched. If the first intervals stand out, capture may harm it: "
    "add I(Age == 0) to phi. If deaths thin out slowly, the frail die first: add Age, or a covariate of the animals."
)


def define(b: Builder, data: Fates) -> None:
    watch = Exposure(b, data)
    b.observe(watch.likelihood("fates, given when each animal was watched"))
    watch.check_deaths("interval", np.arange(1, data.n_occasions + 1), BY_TIME)
    if np.ptp(watch.animals.first):
        watch.check_deaths("time since entry", watch.since_entry, BY_ENTRY)
    b.plot(watch.kaplan_meier)

    labels, watched = list(map(str, data.occasions.index)), np.flatnonzero(data.watched.any(axis=0))
    if b.option("start") is not None and str(b.option("start")) not in labels:
        raise unknown("start", b.option("start"), labels)
    start = int(watched[0]) if b.option("start") is None else labels.index(str(b.option("start")))
    length = b.option("period") or float(data.intervals[start : max(start, watched[-1]) + 1].sum())
    period = Period(start, length)
    derive_survival(watch.animals, "survivorship", period, start=data.occasions.index[start], period=length)


def simulate(
    rng: np.random.Generator,
    *,
    phi: ArrayLike,
    animals: int = 60,
    later: int | Sequence[int] = 0,
    censoring: float = 0.0,
    occasions: simulation.Occasions = 12,
    intervals: Sequence[float] | None = None,
    covariates: pd.DataFrame | None = None,
) -> Fates:
    """``animals`` are watched from the start, and ``later`` more from each other occasion. After each interval a
    transmitter is lost with the chance ``censoring``. Survival may be by time, or by animal and time.
    """
    table, lengths = simulation.schedule(occasions, intervals, after_last=True)
    entering = [simulation.whole("animals", animals), *simulation.counts("later", later, len(table) - 1)]
    entry = np.repeat(np.arange(len(table)), entering)
    alive = simulation.lives(rng, entry, phi, lengths)
    heard = simulation.lives(rng, entry, 1 - simulation.probabilities("censoring", censoring), np.ones(len(table) - 1))
    watched = alive[:, :-1] & heard
    return Fates(
        watched=watched,
        dead=watched & ~alive[:, 1:],
        covariates=covariates,
        occasions=table,
        intervals=lengths,
        truth={"survivorship": np.prod(np.asarray(phi) ** lengths)} if np.ndim(phi) < 2 else {},
    )


ENTRY = Entry(
    name="known_fate",
    title="Known-fate survival",
    citation="Pollock, K. H., Winterstein, S. R., Bunck, C. M. and Curtis, P. D. (1989). Survival analysis in "
    "telemetry studies: the staggered entry design. Journal of Wildlife Management 53: 7-15.",
    assumptions=[
        "The fate of a watched animal is known at the end of each interval.",
        "Losing an animal has nothing to do with its fate: a death doesn't silence the transmitter.",
        "Capture and the transmitter don't change survival, and late entries survive as the others do.",
        "Animals are independent, and alike but for what the formulas say.",
    ],
    schema=Fates,
    parameters=[Parameter("phi", "survival per unit of time, labelled by the start of the interval")],
    options=[
        Option(
            "period",
            "the time that survivorship is over; by default to the study's end",
            None,
            float,
            bounds=(1e-9, 1e9),
        ),
        Option(
            "start",
            "the occasion on which that time begins; by default the first",
            None,
            (str, float),
            bounds=(-1e9, 1e9),
        ),
    ],
    derived={"survivorship": "the chance of surviving the period"},
    point="an animal",
    purpose=Purpose("every animal's fate is known at each check, as with radio collars", ["survival"], points=6),
    define=define,
    simulate=simulate,
    scenarios=[
        Scenario("few animals, few deaths", {"phi": 0.97, "animals": 15, "occasions": 8}),
        Scenario("days", {"phi": 0.9993, "animals": 50, "censoring": 0.002, "occasions": 365}),
        Scenario("short life, many, staggered", {"phi": 0.3, "animals": 1000, "later": 500, "occasions": 4}),
        Scenario(
            "by time, unequal intervals",
            {
                "phi": [0.99, 0.95, 0.98, 0.9],
                "later": 20,
                "censoring": 0.1,
                "occasions": 4,
                "intervals": [10, 4, 12, 2],
            },
            {"phi": "~ time"},
        ),
        Scenario("a value for each week", {"phi": 0.98, "animals": 50, "occasions": 12}, {"phi": "~ time"}),
    ],
    example=lambda: (simulation.run(simulate, 1, phi=0.95, animals=40, later=4, censoring=0.02), {}),
)
