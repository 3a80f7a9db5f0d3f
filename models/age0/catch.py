"""Closed models of net catches by year, reach and pass (Appendix F of the paper), with abundance summed out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo import Catches, DataError
from zoo.extend import (
    LINKS,
    Builder,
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

from .captures import TINY, FirstCaptures, Rates, Trials, first_captures, other_marks, own_marks
from .errors import DZUL, scaled_parameter, scaled_prior
from .hauls import Grid
from .remarks import add_notes, caution_of_scatter
from .scenarios import CATCH
from .simulators.nets import simulate

MOST_EFFORT = 500  # past this the chance of escaping a haul underflows where the sampler starts
PER_REACH = "it has one value for a year and reach"


@dataclass(frozen=True)
class Reaches:
    """Each unit holds a negative binomial number of fish."""

    mean: Tensor  # by unit
    shape: Tensor


def define(b: Builder, data: Catches) -> None:
    if reason := unsuited(data):
        raise DataError(reason)
    grid = Grid(data)
    effort = _effort(b, grid)
    rates = _rates(b, grid, effort)
    reaches = _reaches(b, grid)
    undersized = _undersized(b, grid)
    _start(b, p=_rough_p(effort), p_seine=0.05, N=_rough_abundance(grid))

    first = first_captures(grid, rates)
    marked = {"the trip's own marks": own_marks(grid, rates), "the other marks": other_marks(grid, rates)}
    points = _log_unmarked(grid, reaches, first.chances)
    for trials in marked.values():
        points += trials.log_probability()
    if undersized is not None:
        points += Trials(grid["small"], grid["measured"], 1 - undersized).log_probability()

    _observe(b, grid, points, reaches, first.chances, undersized)
    _derive_abundance(b, grid, reaches, first, undersized)
    add_notes(b, grid)
    caution_of_scatter(b, grid)
    _add_replicates(b, grid, first.chances, marked)


def _effort(b: Builder, grid: Grid) -> np.ndarray:
    """In the unit that p refers to. The logit of p and its prior suit a unit that is a part of a haul."""
    effort, unit = grid["effort"], b.option("effort_unit")
    if unit is None and b.defaults != "0.1" and not (effort[grid.fished].mean() >= 1 and effort.max() <= MOST_EFFORT):
        unit = 10 ** np.ceil(np.log10(effort.max() / 100))
        if not isinstance(b.setting("p"), str) or _has_own_prior(b, "p"):
            raise DataError(
                f"The effort reaches {effort.max():g}, and p has a value or a prior of yours. Say how much effort that "
                f"p refers to, as with effort_unit={unit:g}."
            )
        b.notes.append(f"p is the chance of capture by an effort of {unit:g}. effort_unit sets another.")
    effort = effort / (unit or 1)
    if effort.max() > MOST_EFFORT:
        raise DataError(
            f"The effort reaches {effort.max():g} units. Raise effort_unit, to make it {MOST_EFFORT} at most."
        )
    return effort


def _rough_p(effort: np.ndarray) -> float:
    """If a haul catches a twentieth of the fish."""
    return min(0.05 / effort[effort > 0].mean(), 0.5)


def _has_own_prior(b: Builder, name: str) -> bool:
    return b.priors is not None and name in [key.partition("_coef")[0] for key in b.priors.given]


def _rates(b: Builder, grid: Grid, effort: np.ndarray) -> Rates:
    slots, cells = grid.slots, grid.by_haul()
    design = b.option("design") or ("summer" if slots["haul"].nunique() > 1 else "fall")
    new_trip, new_pass = (np.diff(slots[name], prepend=slots[name][0]) != 0 for name in ("trip", "pass"))
    forgets = new_trip | new_pass if design == "summer" else new_trip
    lasts = "a pass" if design == "summer" else "a trip"
    b.notes.append(f"This is the {design} design: a fish's response to capture lasts for {lasts}.")

    if b.ml or len(grid.years) < 2:
        b.settings.setdefault("p", "~ 1")  # the default's random effect needs years, and is slow by ML
    elif new_trip.any() and b.defaults != "0.1":  # a year's effect alone would miss most of the scatter among trips
        b.settings.setdefault("p", "~ (1 | time) + (1 | time:trip)")
    p = b.parameter("p", cells.only(grid.fished), typical=None if b.defaults == "0.1" else _rough_p(effort))
    spell = np.cumsum(forgets)
    again = grid.fished & (effort @ np.triu(spell[:, None] == spell, 1) > 0)  # the hauls that may meet a wary fish
    response = b.parameter("response", cells.only(again)) if again.any() else 0.0
    seines = grid.seine_hauls()
    seined = b.parameter("p_seine", cells.only(seines)) * seines if seines.any() else pt.zeros(grid.shape)
    stays = pt.ones(grid.shape)
    if new_trip.any():
        between = cells.only(new_trip).without(PER_REACH, "pass", "haul", *grid.data.covariates)
        stays = pt.switch(new_trip, b.parameter("phi", between), 1.0)
    return Rates(
        missed=(1 - p) ** effort,
        missed_again=((1 - p) / (1 + p * pt.expm1(response))) ** effort,
        seined=seined,
        stays=stays,
        forgets=forgets,
        new_trip=new_trip,
        keeps=1 - b.option("initial_loss"),
        retains=1 - b.option("mark_loss"),
    )


def _reaches(b: Builder, grid: Grid) -> Reaches:
    mean = scaled_parameter(b, "N", grid.by_year(), _rough_abundance(grid))[grid.year]
    if len(grid.reaches) == 1:
        return Reaches(mean, pt.as_tensor(1e6))  # as good as Poisson
    share = b.parameter("share", grid.by_reach())[grid.reach]
    return Reaches(mean * share, 1 / (b.parameter("reach_cv") ** 2 + 1e-6))


def _rough_abundance(grid: Grid) -> float:
    """In a middling year, if a fifth of the fish are caught."""
    return 1 + 5 * grid["unmarked"].sum() / len(grid.years)


def _undersized(b: Builder, grid: Grid) -> Tensor | None:
    if not grid["measured"].any():
        return None
    if bare := [year for y, year in enumerate(grid.years) if not grid["measured"][grid.year == y].any()]:
        grid.data.refuse(
            f"no fish were measured in {listed(bare)}, so the share too small to mark is unknown there. Give `small` "
            "and `measured` for every year, or remove both columns to estimate only the fish large enough to mark."
        )
    return b.parameter("undersized", grid.by_haul().without(PER_REACH, *grid.slots, *grid.data.covariates))


def _start(b: Builder, **values: float) -> None:
    """From the priors' middle, where every net catches half of the fish, a chain may not find its way back."""
    if b.priors is None:
        return
    for name, value in values.items():
        if name not in b.variables or _has_own_prior(b, name):
            continue
        design, link = b.variables[name].design, b.variables[name].link
        for rv in b.model.free_RVs:
            if rv.name in (name, f"{name}_free"):
                b.model.set_initval(rv, np.full((design.n_free,) * rv.ndim, value))
            elif rv.name == f"{name}_beta_1" and design.terms[0] == "Intercept" and link is LINKS["logit"]:
                b.model.set_initval(rv, link.on_arrays(np.array([value])))


def _log_unmarked(grid: Grid, reaches: Reaches, chances: Tensor) -> Tensor:
    """By unit. Its number of fish is negative binomial, so its catches of unmarked fish are negative multinomial."""
    from scipy.special import gammaln

    mean, shape = reaches.mean, reaches.shape
    catch = np.hstack([grid["unmarked"], grid["seined"]])
    total, expected = catch.sum(axis=1), mean * chances.sum(axis=1)
    points = pt.gammaln(shape + total) - pt.gammaln(shape) - gammaln(catch + 1).sum(axis=1)
    points += total * pt.log(mean / (shape + expected)) - shape * pt.log1p(expected / shape)
    return points + (catch * pt.log(pt.switch(catch > 0, chances + TINY, 1.0))).sum(axis=1)


def _observe(
    b: Builder, grid: Grid, points: Tensor, reaches: Reaches, chances: Tensor, undersized: Tensor | None
) -> None:
    sampled, unit = np.flatnonzero(grid.sampled), np.arange(len(grid.year))[:, None]
    by_haul = [name for name in ("p", "response", "p_seine", "phi", "undersized") if name in b.variables]

    moments = [(reaches.mean[:, None] * chances)[sampled], reaches.shape]
    moments += [] if undersized is None else [undersized * (grid["measured"] > 0)]

    def unmarked(draws: Draws, chance: Chance) -> np.ndarray:
        shape, mean = draws(reaches.shape)[:, None], draws(reaches.mean)
        fish = mean if chance.expected else chance.rng.gamma(shape, mean / shape)
        return chance.poisson(fish[..., None] * draws(chances))[:, sampled, : grid.shape[1]]

    b.observe(
        Likelihood(
            total=points[sampled].sum(),
            points=lambda draws, part: draws(points, sampled[part]),
            outcomes=np.column_stack([grid.years[grid.year], *(grid[name] for name in Catches.COUNTS)])[sampled],
            given="the catches of each year and reach",
            sample_size=int((grid["unmarked"] + grid["seined"]).sum()),
            name_row=lambda i: grid.name_unit(sampled[i]),
            own_effects=[z for name in by_haul for z in b.own_effects(name, unit)],
            observed=Observed("unmarked", grid["unmarked"][sampled], unmarked, {"haul": grid.name_slots()}),
            moments=moments,
        )
    )


def _derive_abundance(
    b: Builder, grid: Grid, reaches: Reaches, first: FirstCaptures, undersized: Tensor | None
) -> None:
    """The fish that were caught, and a Poisson number that were not, whose rate is gamma given the catch."""
    total, times_caught = (grid["unmarked"] + grid["seined"]).sum(axis=1), first.chances.sum(axis=1)

    def abundance(draws: Draws, chance: Chance) -> Values:
        exposure, shape, unseen = draws(times_caught), draws(reaches.shape)[:, None], draws(first.never)
        gamma = shape + total if chance.expected else chance.rng.gamma(shape + total)
        rate = gamma / (shape / draws(reaches.mean) + exposure)
        # Without a mark, or having lost it, a fish may be in the catch more than once.
        distinct = chance.binomial(total, np.where(exposure > 0, (1 - unseen) / exposure, 0))
        fish = distinct + chance.poisson(rate * unseen)
        if undersized is not None:
            fish = fish + chance.unseen(fish, 1 - draws(undersized)[..., 0])
        return {"abundance": fish.reshape(len(draws), len(grid.years), -1).sum(axis=2), "reach_abundance": fish}

    reasons = {"no marks": ~grid.marking & grid.sampled, "reaches not sampled": ~grid.sampled}
    by_year = [[reason for reason, at in reasons.items() if at[grid.year == y].any()] for y in range(len(grid.years))]
    b.derive(
        abundance,
        {"abundance": list(map("; ".join, by_year)), "reach_abundance": np.where(grid.sampled, "", "not sampled")},
        abundance=pd.DataFrame({"time": grid.years}),
        reach_abundance=pd.DataFrame({"reach": grid.reaches[grid.reach], "time": grid.years[grid.year]}),
    )


def _add_replicates(b: Builder, grid: Grid, chances: Tensor, marked: dict[str, Trials]) -> None:
    """Summed over reaches. The unmarked are shared out among the hauls, given their total."""

    def yearly(values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:-2], len(grid.years), -1, grid.shape[1]).sum(axis=-2)

    def add(
        title: str, observed: np.ndarray, possible: np.ndarray, function: Callable[[Draws, Chance], np.ndarray]
    ) -> None:
        year, slot = np.nonzero(yearly(possible))
        labels = pd.DataFrame({"haul": np.array(grid.name_slots())[slot], "time": grid.years[year]})
        if len(labels):
            b.replicate(title, labels, yearly(observed)[year, slot], lambda d, c: yearly(function(d, c))[:, year, slot])

    def unmarked(draws: Draws, chance: Chance) -> np.ndarray:
        total = (grid["unmarked"] + grid["seined"]).sum(axis=1)
        return chance.split(total, draws(chances))[..., : grid.shape[1]]

    add("the unmarked catch", grid["unmarked"], grid.fished, unmarked)
    for title, trials in marked.items():
        add(title, trials.hits, trials.pool > 0, trials.replicate)


def unsuited(data: Catches) -> str | None:
    hauls = data.hauls
    if not (hauls["recaptured"].sum() + hauls["other_mark"].sum()):
        return "No marked fish was recaptured in any year, so the chance of capture is unknown. Check `recaptured`."
    return None


def example() -> tuple[Catches, dict[str, object]]:
    """The paper's fall design and rates of mark loss, in fewer years. The rest is made up."""
    known = {"initial_loss": 0.03, "mark_loss": 0.03, "share": [0.15] * 4 + [0.1] * 3 + [0.05] * 2}
    design = {"years": range(2008, 2013), "unmarked_years": 2, "unsampled": 3, **known}
    truth = {"N": [3000, 9000, 5000, 12000, 7000], "p": 0.004, "response": -0.5, "phi": 0.8}
    return simulation.run(simulate, 1, **truth, **design), {"p": "~ 1", **known}


ENTRY = Entry(
    name="catch",
    title="Closed abundance from net catches, by year and reach",
    citation=DZUL + "appendix F.",
    assumptions=[
        "No fish enters a reach during a year's trips, and none leaves during a trip.",
        "Nets catch independently of each other, and fish are alike but for their response to capture.",
        "Marks are lost only at the known rates.",
        "In years with no marking, and in reaches not sampled, the same formulas hold as in the others.",
    ],
    schema=Catches,
    parameters=[
        Parameter("N", "the expected number in all reaches", "log", "~ time", scaled_prior("N", "5 x the catch")),
        Parameter("share", "each reach's expected share of N", "mlogit", "~ reach"),
        Parameter("reach_cv", "the scatter of a reach about its share, as a CV", "log", prior="HalfNormal(1)"),
        Parameter("p", "the chance of capture in one net", default="~ (1 | time)", typical=0.01),
        Parameter("response", "the change in logit p of a fish just caught", "identity", typical=0),
        Parameter("phi", "the chance of being there on the next trip, where a year has several"),
        Parameter(
            "p_seine", "the chance of capture by the seines, where there are any", default="~ time", typical=0.05
        ),
        Parameter("undersized", "the share too small to mark, where fish were measured", default="~ time"),
    ],
    options=[
        Option(
            "design",
            "summer if the response lasts for a pass, fall if for a trip; by default summer where a pass has two hauls",
            None,
            str,
            ("summer", "fall"),
        ),
        Option(
            "effort_unit",
            "the effort that p refers to; by default 1, or a power of ten if a haul's is below 1 or above 500",
            None,
            float,
            bounds=(1e-30, 1e30),
        ),
        Option("initial_loss", "the known chance that a new mark is lost at once", 0.0, float, bounds=(0, 0.99)),
        Option("mark_loss", "the known chance of losing it from one trip to the next", 0.0, float, bounds=(0, 0.99)),
    ],
    derived={
        "abundance": "the fish in all reaches on the year's first trip, those too small to mark included",
        "reach_abundance": "the same in each reach",
    },
    point="a reach in a year, with its abundance summed out",
    define=define,
    simulate=simulate,
    example=example,
    unsuited=unsuited,
    purpose=Purpose("young fish are netted and batch-marked, reach by reach, each year", ["abundance"]),
    scenarios=CATCH,
)
