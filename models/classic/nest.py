"""Nest survival: a daily rate from visits, where a failure is only known to lie between two of them."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import DataError, Nests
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
)

AGE, CALENDAR = "NestAge", ("time", "Time", "cohort", "Cohort")
BY_DAY = "Survival changes through the season more than the model lets it: add Time to phi, or I(Time^2) too."
BY_AGE = "Survival changes as a nest ages: add NestAge to phi, or a stage such as I(NestAge > 12)."
BY_WATCH = "Survival changes as a nest is watched: give the nests' ages as AgeFound and add NestAge to phi, or add Age."


def define(b: Builder, data: Nests) -> None:
    age, uses_age = data.age_on_day_1, AGE in b.names_used("phi")
    if uses_age and age is None:
        data.refuse(f"{AGE} needs each nest's age in days, in a column AgeFound (when found) or AgeDay1 (on day 1).")
    watch = Exposure(b, data, {AGE: age} if uses_age and age is not None else {})
    b.observe(watch.likelihood("fates, given the days on which each nest was visited"))
    watch.check_deaths("day", np.arange(1, data.n_occasions + 1), BY_DAY)
    if age is None:
        watch.check_deaths("days since found", watch.since_entry, BY_WATCH)
    else:
        watch.check_deaths("nest age", age[:, None] + watch.starts, BY_AGE)

    days, start = b.option("period") or _usual_period(b, data), b.option("start")
    if start is None:  # that of the median nest, if the season is long enough
        begun = data.found if age is None else np.where(np.isnan(age), data.found, 1 - age)
        start = int(max(min(_median(begun, data.counts), data.last_checked.max() - days), data.found.min()))
    if start > data.n_occasions:
        raise DataError(f"start={start} is past the season's last interval, which begins on day {data.n_occasions}.")
    by_season = {*CALENDAR, *data.occasions} & set(b.names_used("phi"))
    labels = {"start": start, "period": days} if by_season else {"period": days}
    derive_survival(watch.animals, "success", Period(start - 1, days, {AGE: 0.0}), **labels)


def _usual_period(b: Builder, data: Nests) -> int:
    """A guess, which the fit's notes own up to."""
    age = data.age_on_day_1
    aged = np.zeros(len(data.failed), bool) if age is None else ~data.failed & np.isfinite(age)
    if age is not None and aged.any():
        days = _median((age + data.last_present - 1)[aged], data.counts[aged])
        why = "the median age that the successful nests reached"
    else:
        days, why = (data.last_present - data.found).max(), "the longest that a nest was seen to last"
    days = max(round(days), 1)
    b.notes.append(f"success is over {days} days, {why}. Give the species' own nesting period as period=.")
    return days


def _median(values: np.ndarray, counts: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=counts, method="inverted_cdf"))


def simulate(
    rng: np.random.Generator,
    *,
    phi: ArrayLike,
    nests: int = 150,
    period: int = 28,
    season: int = 40,
    visits: int = 4,
    by_age: ArrayLike = 1.0,
    covariates: pd.DataFrame | None = None,
) -> Nests:
    """``nests`` are begun over the first ``season`` days, and hatch at the age ``period``. Each is come upon at a
    random age, and if it is active then, is visited every ``visits`` days and on the day of hatching.

    phi: may be by day, or by nest and day; there are ``season + period`` days.
    by_age: multiplies the daily hazard, with a value for each age from 0.
    """
    n, period, season = (simulation.whole(*each) for each in (("nests", nests), ("period", period), ("season", season)))
    begun, every = rng.integers(0, season, n), simulation.whole("visits", visits)
    daily = simulation.probabilities("phi", phi, n, season + period)[
        np.arange(n)[:, None], begun[:, None] + np.arange(period)
    ]
    survives = rng.random((n, period)) < daily ** simulation.amounts("by_age", by_age, period)
    lasts = np.cumprod(survives, axis=1).sum(axis=1)  # the greatest age at which it is active
    found, failed = rng.integers(0, period, n), lasts < period
    present = np.where(failed, found + (lasts - found) // every * every, period)
    checked, seen = np.minimum(present + every, period), found <= lasts
    own = pd.DataFrame(covariates, pd.RangeIndex(n) if covariates is None else None).assign(AgeFound=found)
    steady = np.ndim(phi) == 0
    return Nests(
        found=(1 + begun + found)[seen],
        last_present=(1 + begun + present)[seen],
        last_checked=(1 + begun + checked)[seen],
        failed=failed[seen],
        covariates=own[seen],
        truth={"success": np.prod(np.asarray(phi) ** np.broadcast_to(by_age, period))} if steady else {},
    )


ENTRY = Entry(
    name="nest",
    title="Nest survival",
    citation="Dinsmore, S. J., White, G. C. and Knopf, F. L. (2002). Advanced techniques for modeling avian nest "
    "survival. Ecology 83: 3476-3488.",
    assumptions=[
        "Each nest's fate is judged rightly, and its age too where that is used.",
        "A successful nest's last day is the day on which it hatched or fledged, not that of a later visit.",
        "Finding and visiting a nest don't change its survival.",
        "Nests are independent, and alike but for what the formulas say.",
    ],
    schema=Nests,
    parameters=[Parameter("phi", "daily survival, labelled by the day at its start; formulas know NestAge")],
    options=[
        Option("period", "the days from a nest's age 0 to its success", None, int, bounds=(1, 5000)),
        Option(
            "start", "the day on which that nest is begun; by default the median nest's", None, int, bounds=(1, 5000)
        ),
    ],
    derived={"success": "the chance that a nest survives the period"},
    point="a nest",
    purpose=Purpose("nests are visited until they hatch or fail", ["nest survival", "survival"], points=6),
    define=define,
    simulate=simulate,
    scenarios=[
        Scenario("few nests", {"phi": 0.96, "nests": 30, "period": 24}, {"period": 24}),
        Scenario(
            "long period, rare failure", {"phi": 0.998, "nests": 80, "period": 120, "visits": 14}, {"period": 120}
        ),
        Scenario("heavy losses, rare visits", {"phi": 0.85, "nests": 2000, "period": 14, "visits": 7}, {"period": 14}),
        Scenario("a trend with age is allowed for", {"phi": 0.97, "nests": 200}, {"period": 28, "phi": "~ NestAge"}),
    ],
    example=lambda: (simulation.run(simulate, 1, phi=0.96, nests=200), {"period": 28}),
)
