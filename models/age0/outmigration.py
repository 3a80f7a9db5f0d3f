"""Survival and outmigration of age-0 fish, from marked fish, unmarked fish and abundances (equations 3.1-3.8)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo import DataError, Rivers
from zoo.extend import (
    LINKS,
    Builder,
    Cells,
    Chance,
    Draws,
    Entry,
    Likelihood,
    Observed,
    Option,
    Parameter,
    Purpose,
    Tensor,
    Values,
    listed,
    pt,
    simulation,
)

from .errors import DZUL, normal_draws, scaled_parameter, scaled_prior
from .months import Rates, by_month, by_size, carried, observe_pieces, reach_large
from .scenarios import OUTMIGRATION
from .seasons import Calendar
from .simulators.fish import simulate


class Declared(NamedTuple):
    """One kind of rate."""

    mainstem: Tensor  # by month and size
    nursery: Tensor
    summer: Tensor  # of the age-0 fish, by cohort


def define(b: Builder, data: Rivers) -> None:
    if reason := unsuited(data):
        raise DataError(reason)
    july, fall = b.option("july_month"), b.option("fall_month")
    when, months = Calendar(data, july, fall), by_month(data, july, fall)
    rates = _rates(b, data, when, months)
    observe_pieces(b, data, rates)

    # Equations 3.4 and 3.5, month by month.
    remains = rates.phi[:, :, 0] * (1 - rates.growth[:, :, 0])
    stays, before = remains * (1 - rates.move[:, :, 0]), np.maximum(np.arange(when.n) - 1, 0)
    abundance = _july_abundance(b, when, stays[when.summer, 1].prod(axis=1))
    kept = stays[before, 1] * (when.flowing[before] & ~np.isin(range(when.n), when.july))
    nursery = carried(kept, when.monthly(abundance, when.july[:, None]), when.n)
    settlers = nursery * remains[:, 1] * rates.move[:, 1, 0] * rates.tau * when.flowing
    in_fall = nursery[when.summer[:, -1] + 1]
    juveniles = _observe_unmarked(b, data, when, months, rates, stays[:, 0], settlers)
    _observe_estimates(b, when, abundance, in_fall)

    def derived(draws: Draws, chance: Chance) -> Values:
        phi, growth = draws(rates.phi), draws(rates.growth)
        reaches = reach_large(phi[:, :-1], growth[:, :-1])[:, when.july]
        return {
            "outmigration": 1 - (1 - draws(rates.move)[:, when.summer, 1, 0]).prod(axis=2),
            "survival": phi[:, when.summer, 1, 0].prod(axis=2),
            "residency": draws(stays)[:, when.summer, 1].prod(axis=2),
            "fall": draws(in_fall),
            "immigrants": draws(settlers)[:, when.summer].sum(axis=2),
            "juveniles": draws(juveniles),
            "reach_large": np.hstack([reaches[..., 1], reaches[..., 0]]),
        }

    years = pd.DataFrame({"time": when.years})
    b.derive(
        derived,
        **dict.fromkeys(("outmigration", "survival", "residency", "fall", "immigrants"), years),
        juveniles=pd.DataFrame({"time": np.array(data.month_labels)[when.trips]}),
        reach_large=pd.concat([years.assign(strategy=strategy) for strategy in ("stays", "leaves")]),
    )
    _add_notes(b, data, when)


def _july_abundance(b: Builder, when: Calendar, residency: Tensor) -> Tensor:
    """In a year with no July trip, the data fix only the number left in the fall."""
    unseen, cells = ~np.isfinite(when.cohorts.abundance), when.cells()
    if unseen[when.followed].any():
        cells = replace(cells, offset=pt.log(residency)[(np.cumsum(when.followed) - 1).clip(0)] * unseen)
    estimates = np.array([when.cohorts.abundance, when.cohorts.fall])[:, when.followed]
    middle = np.nanmedian(np.nanmax(estimates, axis=0))
    return scaled_parameter(b, "abundance", cells, middle)[when.followed]


def _rates(b: Builder, data: Rivers, when: Calendar, months: Cells) -> Rates:
    cells, t = by_size(months), np.arange(when.n)
    passes = (t < when.n - 1)[:, None]
    age0 = np.isin(t, when.summer)[:, None] & (np.arange(3) == 0)

    def declared(mainstem: str, nursery: str, summer: str, top: int = 3) -> Declared:
        sizes = np.arange(3) < top
        below = b.parameter(mainstem, cells.only(passes & sizes))
        above = b.parameter(nursery, cells.only(passes & sizes & ~age0))
        return Declared(below * sizes, above * sizes, b.parameter(summer, when.cells())[when.followed])

    def monthly(rate: Declared) -> Tensor:
        of_cohort = when.monthly(rate.summer, when.summer)
        return pt.stack([rate.mainstem, pt.switch(age0, of_cohort[:, None], rate.nursery)], axis=1)

    phi = declared("phi_mainstem", "phi_nursery", "phi_summer")
    growth = declared("growth_mainstem", "growth_nursery", "growth_summer", top=2)
    move = declared("back", "leave", "leave_summer")
    phi = phi._replace(summer=_coupled(b, phi.summer, move.summer))
    sampled = {river: data.months[[river]].to_numpy(bool) for river in Rivers.RIVERS}
    p = pt.stack([b.parameter(f"p_{river}", cells.only(on)) * on for river, on in sampled.items()], axis=1)
    return Rates(monthly(phi), monthly(growth), monthly(move), p, b.parameter("tau", months.only(passes[:, 0])))


def _coupled(b: Builder, phi: Tensor, leave: Tensor) -> Tensor:
    """Summer survival by cohort. Where the years share information, they are drawn to a line, and not to one mean.

    What drives fish out may also kill them. Leaving is measured far better than survival, so one mean would take that
    part of every effect out of residency.
    """
    leaving = b.variables["leave_summer"].design
    varies = leaving.n_free > 1 and not len(leaving.fixed)
    survival = b.variables["phi_summer"].design
    if b.defaults == "0.1" or not (varies and survival.effects) or len(survival.fixed):
        return phi
    logit = LINKS["logit"]
    return logit.inverse(logit.apply(phi) + b.parameter("coupling") * (logit.apply(leave) - logit.apply(leave).mean()))


def _observe_unmarked(
    b: Builder, data: Rivers, when: Calendar, months: Cells, rates: Rates, stays: Tensor, settlers: Tensor
) -> Tensor:
    """Equations 3.1 to 3.3, with the fish that shed their marks. It returns the juveniles on each mainstem trip."""
    t, trips = np.arange(when.n), when.trips
    before, running = np.maximum(t - 1, 0), t > trips[0]
    others = ~when.flowing & (t >= trips[0]) & (t < trips[-1])
    catch = data.months["unmarked"].to_numpy()[trips]
    rough = (1 + catch.mean()) / 0.15  # juveniles, at a usual chance of capture
    arrivals = settlers
    if others.any():
        arrivals = settlers + scaled_parameter(b, "arrivals", months.only(others), rough / 100) * others
    initial = scaled_parameter(b, "initial", None, rough)
    present = carried(stays[before], arrivals[before] * running + initial * (t == trips[0]), when.n)
    p, keeps = rates.p[:, 0, 0], 1 - b.option("initial_loss")
    with_mark = stays * (1 - b.option("mainstem_mark_loss"))
    marked = carried((with_mark * (1 - p))[before], (with_mark * present * p * keeps)[before] * running, when.n)

    from scipy.special import gammaln

    mean = ((present - marked) * p)[trips]
    points = catch * pt.log(pt.switch(catch > 0, mean, 1.0)) - mean - gammaln(catch + 1)
    labels = np.array(data.month_labels)[trips]

    def replicate(draws: Draws, chance: Chance) -> np.ndarray:
        return chance.poisson(draws(mean))

    b.observe(
        Likelihood(
            total=points.sum(),
            points=lambda draws, part: draws(points, part),
            outcomes=np.column_stack([trips, catch]),
            given="the mainstem's unmarked catch",
            sample_size=len(trips),
            name_row=lambda i: f"the unmarked catch of {labels[i]}",
            observed=Observed("unmarked", catch, replicate),
        )
    )
    b.replicate("the unmarked catch", pd.DataFrame({"time": labels}), catch, replicate)
    return present[trips]


def _observe_estimates(b: Builder, when: Calendar, july: Tensor, fall: Tensor) -> None:
    """Equations 3.6 and 3.7, on the log scale."""
    data = when.cohorts
    has = {name: when.followed & np.isfinite(getattr(data, name)) for name in ("abundance", "fall")}
    estimate, se = (np.concatenate([getattr(data, n + end)[at] for n, at in has.items()]) for end in ("", "_se"))
    expected = pt.log(pt.concatenate([july, fall])[np.concatenate([at[when.followed] for at in has.values()])])
    covariance = data.correlated(**has) * np.outer(se / estimate, se / estimate)
    root = np.linalg.cholesky(covariance)
    misfit = pt.dot(np.tril(np.linalg.inv(root)), np.log(estimate) - expected)
    points = -(misfit**2 + np.log(2 * np.pi)) / 2 - np.log(root.diagonal())
    labels = pd.concat([pd.DataFrame({"estimate": name, "time": data.year[at]}) for name, at in has.items()])

    def replicate(draws: Draws, chance: Chance) -> np.ndarray:
        return draws(expected) + (0 if chance.expected else normal_draws(chance.rng, covariance, len(draws)))

    b.observe(
        Likelihood(
            total=points.sum(),
            points=lambda draws, part: draws(points, part),
            outcomes=np.column_stack([labels["time"], estimate, se, root.sum(axis=1).round(9)]),
            given="the nursery's estimates of abundance",
            sample_size=len(estimate),
            name_row=lambda i: f"the {labels['estimate'].iloc[i]} of {labels['time'].iloc[i]}",
            observed=Observed("log_estimate", np.log(estimate), replicate),
        )
    )
    b.replicate("the log of abundance", labels, np.log(estimate), replicate, counts=False)


def _add_notes(b: Builder, data: Rivers, when: Calendar) -> None:
    cohorts, labels = when.cohorts, data.month_labels
    if (outside := when.estimated & ~when.followed).any():
        b.notes.append(
            f"The abundances of {listed(cohorts.year[outside])} are not used here: the months run from {labels[0]} to "
            f"{labels[-1]}."
        )
    whole = data.months["year"][data.months["month"] == b.option("july_month")]
    if bare := sorted(set(whole[whole.index + when.summer.shape[1] < when.n]) - set(when.years)):
        b.notes.append(f"There is no outmigration or residency for {listed(bare)}: there is no estimate of abundance.")
    gap = when.trips - when.july[:, None]
    counted = ((gap <= 0) & (gap > -12)).any(axis=1) & ((gap > 0) & (gap < 12)).any(axis=1)
    if not counted.all():
        b.notes.append(
            f"The migrants of {listed(when.years[~counted])} have no mainstem trip before or after them, so that "
            "outmigration there rests on the nursery's abundances and the priors."
        )
    if b.variables["tau"].design.n_free and not (b.priors and any(key.startswith("tau") for key in b.priors.given)):
        b.notes.append(
            "tau has no prior of yours, and these data hardly tell a fish that died from one that settled out of "
            "reach. Outmigration and survival rest on the default priors: give tau a value or a prior."
        )


def unsuited(data: Rivers) -> str | None:
    if data.months["mainstem"].sum() < 2 or not data.months["nursery"].any():
        return "There must be at least two trips to the mainstem, and one to the nursery."
    return None if data.pieces["count"][data.pieces["next_state"].notna()].any() else "No marked fish was seen again."


def example() -> tuple[Rivers, dict[str, object]]:
    """The paper's tau and rates of mark loss, in a short study with made-up rates."""
    known = {"tau": 0.35, "initial_loss": 0.03, "mainstem_mark_loss": 0.005, "nursery_mark_loss": 0.03}
    truth = {"abundance": [15000, 30000, 9000], "leave_summer": [0.15, 0.3, 0.1], "years": [2013, 2014, 2015]}
    formulas = {"phi_summer": "~ 1", "p_mainstem": "~ size", "p_nursery": "~ size", "arrivals": "~ 1"}
    return simulation.run(simulate, 1, **truth, **known), {**formulas, **known}


def _loss(name: str, meaning: str) -> Option:
    return Option(name, f"the known chance {meaning}", 0.0, float, bounds=(0, 0.99))


FISH = {
    "abundance": scaled_prior("abundance", "the median estimate"),
    "initial": scaled_prior("initial", "a trip's unmarked catch / 0.15"),
    "arrivals": scaled_prior("arrivals", "a trip's unmarked catch / 15"),
}
ENTRY = Entry(
    name="outmigration",
    title="Outmigration of age-0 fish from a nursery",
    citation=DZUL + "chapter 3.",
    assumptions=[
        "Each month a fish survives, then grows by at most one size, then moves. Marks don't change its rates.",
        "Every juvenile of the mainstem came from the nursery, and a known share of the migrants settles in reach.",
        "The estimates of abundance are lognormal about the truth, with the errors and correlations given.",
        "Marks are lost only at the known rates, and a batch-marked fish gets a new mark at every capture.",
    ],
    schema=Rivers,
    parameters=[
        Parameter("abundance", "the age-0 fish in the nursery in July", "log", "~ time", FISH["abundance"]),
        Parameter("phi_summer", "their monthly survival until the fall", default="~ (1 | time)", typical=0.9),
        Parameter("leave_summer", "their monthly chance of leaving until the fall", default="~ time", typical=0.15),
        Parameter(
            "coupling",
            "the slope of logit summer survival on logit leave_summer, where phi_summer has a random effect and is the "
            "survival at a middling leave_summer",
            "identity",
            prior="Normal(0, 1)",
            typical=0,
        ),
        Parameter("growth_summer", "their monthly chance of growing out of the smallest size", default=0.0),
        Parameter("phi_mainstem", "monthly survival in the mainstem", default="~ size", typical=0.95),
        Parameter("phi_nursery", "the other fish's monthly survival in the nursery", default="~ size", typical=0.9),
        Parameter("growth_mainstem", "the monthly chance of reaching the next size", default="~ size", typical=0.05),
        Parameter("growth_nursery", "the same in the nursery", default="~ size", typical=0.2),
        Parameter("leave", "the other fish's monthly chance of leaving the nursery", default="~ size", typical=0.02),
        Parameter("back", "the monthly chance of moving to the nursery", default="~ size", typical=0.01),
        Parameter("tau", "the share of the migrants that settles in the sampled mainstem"),
        Parameter("p_mainstem", "the chance of capture on a trip", default="~ size + (1 | time)", typical=0.15),
        Parameter("p_nursery", "the same in the nursery", default="~ size + (1 | time)", typical=0.2),
        Parameter("initial", "the mainstem's juveniles on its first trip", "log", prior=FISH["initial"]),
        Parameter("arrivals", "its new juveniles a month, outside summer", "log", "~ season", FISH["arrivals"]),
    ],
    options=[
        _loss("initial_loss", "that a new mark or tag is lost at once"),
        _loss("mainstem_mark_loss", "of losing a batch mark in a month in the mainstem"),
        _loss("nursery_mark_loss", "of losing it in a month in the nursery"),
        Option("nursery_mark_months", "how long the nursery's batch marks are looked for", 1, int, bounds=(0, 1200)),
        Option("july_month", "the month of the first estimate, when outmigration begins", 7, int, bounds=(1, 11)),
        Option("fall_month", "the month of the second estimate", 9, int, bounds=(2, 12)),
    ],
    derived={
        "outmigration": "the chance that a surviving age-0 fish leaves between July and the fall",
        "survival": "its survival over those months, at the nursery's rate",
        "residency": "the chance that it is still in the nursery in the fall",
        "fall": "the age-0 fish in the nursery in the fall",
        "immigrants": "those that settle in the sampled mainstem over those months",
        "juveniles": "the juveniles in the sampled mainstem on each trip",
        "reach_large": "the chance of living from the first July to the largest size, if it stays or if it leaves",
    },
    point="a marked fish's next capture; a trip's unmarked catch; an estimate of abundance, given those before it",
    define=define,
    simulate=simulate,
    example=example,
    unsuited=unsuited,
    purpose=Purpose(
        "young fish are marked in a nursery and caught again downstream", ["movement", "survival", "growth"]
    ),
    scenarios=OUTMIGRATION,
)
