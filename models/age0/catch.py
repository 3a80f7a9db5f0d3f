"""Closed models of net catches by year, reach and pass (Appendix F of the paper), with abundance summed out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zoo import Catches, DataError
from zoo.extend import (
    LOGIT,
    Builder,
    Cells,
    Chance,
    Draws,
    Entry,
    Likelihood,
    Option,
    Parameter,
    Tensor,
    Values,
    Variable,
    listed,
    pt,
    simulation,
)

from .errors import DZUL
from .hauls import Grid
from .simulators.nets import simulate

MOST_EFFORT = 500  # past this the chance of escaping a haul underflows where the sampler starts
TINY = 1e-300
PER_REACH = "it has one value for a year and reach"


@dataclass
class Rates:
    """By unit and slot, as chances of escape, which keep their digits where nearly all are caught."""

    missed: Tensor
    missed_again: Tensor  # by a fish that still remembers the nets
    seined: Tensor
    stays: Tensor  # from the slot before
    forgets: np.ndarray  # by slot: whether the response has worn off since the slot before
    new_trip: np.ndarray
    keeps: float  # a new mark
    retains: float  # a mark from one trip to the next


def define(b: Builder, data: Catches) -> None:
    if reason := unsuited(data):
        raise DataError(reason)
    grid = Grid(data)
    rates, fished = _rates(b, grid), grid["effort"] > 0
    mean = b.parameter("N", grid.by_year())[grid.year]
    guess = 1 + 5 * grid["unmarked"].sum() / len(grid.years)
    _start(b, p=min(0.05 / grid["effort"][fished].mean(), 0.5), p_seine=0.05, N=guess)
    shape = pt.as_tensor(1e6)
    if len(grid.reaches) > 1:
        reaches = {"reach": Variable.factor(pd.Series(grid.reaches), ordered=True)}
        cells = Cells(
            (len(grid.reaches),), reaches, reference=grid.reach[: len(grid.reaches)] == 0, categories=("reach",)
        )
        mean, shape = mean * b.parameter("share", cells)[grid.reach], 1 / (b.parameter("reach_cv") ** 2 + 1e-6)

    # A reach holds a negative binomial number, so its catches of unmarked fish are negative multinomial.
    from scipy.special import gammaln

    catch, (chances, never) = np.hstack([grid["unmarked"], grid["seined"]]), _first_captures(grid, rates)
    total, expected = catch.sum(axis=1), mean * chances.sum(axis=1)
    points = pt.gammaln(shape + total) - pt.gammaln(shape) - gammaln(catch + 1).sum(axis=1)
    points += total * pt.log(mean / (shape + expected)) - shape * pt.log1p(expected / shape)
    points += (catch * pt.log(pt.switch(catch > 0, chances + TINY, 1.0))).sum(axis=1)
    marked = {"recaptured": _recaptured(grid, rates), "other_mark": _other_marks(grid, rates)}
    trials = [(grid[name], pool * fished, missed) for name, (pool, missed) in marked.items()]
    if grid["measured"].any():
        small = b.parameter("undersized", grid.by_haul().only(_measured_years(grid)).without(PER_REACH, *_hauls(grid)))
        trials.append((grid["small"], grid["measured"], 1 - small))
    for hits, pool, missed in trials:
        ways = gammaln(pool + 1) - gammaln(hits + 1) - gammaln(pool - hits + 1)
        seen, unseen = pt.switch(hits > 0, 1 - missed, 1.0), pt.switch(pool > hits, missed + TINY, 1.0)
        points += (ways + hits * pt.log(seen) + (pool - hits) * pt.log(unseen)).sum(axis=1)

    sampled = np.flatnonzero((fished | (grid["seined"] + grid["measured"] > 0)).any(axis=1))
    unit = np.arange(len(grid.year))[:, None]
    by_haul = [name for name in ("p", "response", "p_seine", "phi", "undersized") if name in b.variables]
    b.observe(
        Likelihood(
            total=points[sampled].sum(),
            points=lambda draws, part: draws(points, sampled[part]),
            outcomes=np.column_stack([grid.years[grid.year], *(grid[name] for name in Catches.COUNTS)])[sampled],
            given="the catches of each year and reach",
            sample_size=int(total.sum()),
            name_row=lambda i: grid.name_unit(sampled[i]),
            own_effects=[z for name in by_haul for z in b.own_effects(name, unit)],
        )
    )

    def abundance(draws: Draws, chance: Chance) -> Values:
        exposure, k, unseen = draws(chances.sum(axis=1)), draws(shape)[:, None], draws(never)
        rate = (k + total if chance.expected else chance.rng.gamma(k + total)) / (k / draws(mean) + exposure)
        # Without a mark, or having lost it, a fish may be in the catch more than once.
        distinct = chance.binomial(total, np.where(exposure > 0, (1 - unseen) / exposure, 0))
        fish = distinct + chance.poisson(rate * unseen)
        if "undersized" in b.variables:
            fish = fish + chance.unseen(fish, 1 - draws(small[:, 0]))
        return {"abundance": fish.reshape(len(draws), len(grid.years), -1).sum(axis=2), "reach_abundance": fish}

    units = pd.DataFrame({"reach": grid.reaches[grid.reach], "time": grid.years[grid.year]})
    skipped = ~np.isin(unit[:, 0], sampled)
    reasons = {"no marks": ~grid.marking & ~skipped, "reaches not sampled": skipped}
    notes = {
        "abundance": [
            "; ".join(r for r, at in reasons.items() if at[grid.year == y].any()) for y in np.unique(grid.year)
        ],
        "reach_abundance": np.where(skipped, "not sampled", ""),
    }
    b.derive(abundance, notes, abundance=pd.DataFrame({"time": grid.years}), reach_abundance=units)
    _add_notes(b, grid, reasons["no marks"])
    _add_replicates(b, grid, chances, {name: (pool * fished, missed) for name, (pool, missed) in marked.items()})


def _hauls(grid: Grid) -> list[str]:
    return [*grid.slots, *grid.data.covariates]


def _measured_years(grid: Grid) -> np.ndarray:
    if bare := [year for y, year in enumerate(grid.years) if not grid["measured"][grid.year == y].any()]:
        grid.data.refuse(
            f"no fish were measured in {listed(bare)}, so the share too small to mark is unknown there. Give `small` "
            "and `measured` for every year, or remove both columns to estimate only the fish large enough to mark."
        )
    return np.ones(grid.shape, bool)


def _rates(b: Builder, grid: Grid) -> Rates:
    slots, effort, cells = grid.slots, grid["effort"], grid.by_haul()
    design = b.option("design") or ("summer" if slots["haul"].nunique() > 1 else "fall")
    new_trip = np.diff(slots["trip"], prepend=slots["trip"][0]) != 0
    forgets = new_trip | ((design == "summer") & (np.diff(slots["pass"], prepend=slots["pass"][0]) != 0))
    lasts = "a pass" if design == "summer" else "a trip"
    b.notes.append(f"This is the {design} design: a fish's response to capture lasts for {lasts}.")
    if b.ml or len(grid.years) < 2:
        b.settings.setdefault("p", "~ 1")  # the default's random effect needs NUTS, and years
    p = b.parameter("p", cells.only(effort > 0))
    spell = np.cumsum(forgets)
    again = (effort > 0) & (effort @ np.triu(spell[:, None] == spell, 1) > 0)
    response = b.parameter("response", cells.only(again)) if again.any() else 0.0
    seines = _seine_hauls(grid)
    seined = b.parameter("p_seine", cells.only(seines)) * seines if seines.any() else pt.zeros(grid.shape)
    stays = pt.ones(grid.shape)
    if new_trip.any():
        between = cells.only(new_trip).without(PER_REACH, "pass", "haul", *grid.data.covariates)
        stays = pt.switch(new_trip, b.parameter("phi", between), 1.0)
    missed_again = ((1 - p) / (1 + p * pt.expm1(response))) ** effort
    keeps, retains = 1 - b.option("initial_loss"), 1 - b.option("mark_loss")
    return Rates((1 - p) ** effort, missed_again, seined, stays, forgets, new_trip, keeps, retains)


def _start(b: Builder, **values: float) -> None:
    """From the priors' middle, where every net catches half of the fish, a chain may not find its way back."""
    for name, value in values.items():
        if (
            name not in b.variables
            or b.priors is None
            or any(key.partition("_coef")[0] == name for key in b.priors.given)
        ):
            continue
        design, link = b.variables[name].design, b.variables[name].link
        for rv in b.model.free_RVs:
            if rv.name in (name, f"{name}_free"):
                b.model.set_initval(rv, np.full((design.n_free,) * rv.ndim, value))
            elif rv.name == f"{name}_beta_1" and design.terms[0] == "Intercept" and link is LOGIT:
                b.model.set_initval(rv, link.on_arrays(np.array([value])))


def _seine_hauls(grid: Grid) -> np.ndarray:
    """Where the seines were used: after the same hauls in all of a year's reaches."""
    used = grid["seined"].reshape(len(grid.years), -1, grid.shape[1]).any(axis=1)[grid.year]
    return used & (grid.spread(1) > 0) & ((grid["effort"] > 0) | (grid["seined"] > 0)) & grid.marking[:, None]


def _first_captures(grid: Grid, r: Rates) -> tuple[Tensor, Tensor]:
    """How often one fish is expected in each haul's unmarked catch, then each seine's; and its chance of neither.

    A year with no marking is one in which every mark is lost at once.
    """
    keeps, never = r.keeps * grid.marking, pt.ones(grid.shape[0])
    naive, wary, ours, other = never, *[pt.zeros(grid.shape[0])] * 3  # the first two have no mark
    nets, seines, gone = [], [], 0.0
    for k in range(grid.shape[1]):
        missed, again, seined, stays = r.missed[:, k], r.missed_again[:, k], r.seined[:, k], r.stays[:, k]
        if r.forgets[k]:
            naive, wary = naive + wary, 0 * wary
        if r.new_trip[k]:
            marked, gone, never = ours + other, gone + never * (1 - stays), never * stays
            naive, ours, other = stays * (naive + marked * (1 - r.retains)), 0 * ours, stays * marked * r.retains
        nets.append(naive * (1 - missed) + wary * (1 - again))
        handled = nets[-1] + other * (1 - missed)
        naive, wary, ours = naive * missed, wary * again + handled * (1 - keeps), ours + handled * keeps
        seines.append((naive + wary) * seined)
        naive, wary, other = (
            naive * (1 - seined * keeps),
            wary * (1 - seined * keeps),
            other * missed + seines[-1] * keeps,
        )
        never = never * missed * (1 - seined)
    return pt.stack(nets + seines, axis=1), never + gone


def _recaptured(grid: Grid, r: Rates) -> tuple[np.ndarray, Tensor]:
    """The fish given this trip's mark before each haul, and the chance that one is not counted in it."""
    new, recaptured = (grid["unmarked"] + grid["other_mark"]) * grid.marking[:, None], grid["recaptured"]
    pool, wary = np.zeros((2, *grid.shape))
    for k in np.flatnonzero(~r.new_trip)[1:]:
        pool[:, k] = pool[:, k - 1] + new[:, k - 1]
        reminded = recaptured[:, k - 1] * (1 - wary[:, k - 1] / np.maximum(pool[:, k - 1], 1))
        wary[:, k] = (wary[:, k - 1] + new[:, k - 1] + reminded) * ~r.forgets[k]
    share = wary / np.maximum(pool, 1)
    return pool, 1 - r.keeps + r.keeps * (share * r.missed_again + (1 - share) * r.missed)


def _other_marks(grid: Grid, r: Rates) -> tuple[np.ndarray, Tensor]:
    """The same for the fish marked on earlier trips or by the seines, and not yet in this trip's nets."""
    found, seined = grid["other_mark"], grid["seined"]
    new, pool, missed = (grid["unmarked"] + found) * grid.marking[:, None], np.zeros(grid.shape), []
    size, ours, there = np.zeros(grid.shape[0]), np.zeros(grid.shape[0]), pt.zeros(grid.shape[0])
    for k in range(grid.shape[1]):  # `there` is the share of the pool that is present and has its mark
        if r.new_trip[k]:
            there = (there * size + r.keeps * ours) / np.maximum(size + ours, 1) * r.stays[:, k] * r.retains
            size, ours = size + ours, 0 * ours
        pool[:, k] = size
        missed.append(1 - there + there * r.missed[:, k])
        left, ours = size - found[:, k], ours + new[:, k]
        size = left + seined[:, k]
        there = there * r.missed[:, k] / (missed[-1] + TINY) * (left / np.maximum(size, 1))
        there += r.keeps * seined[:, k] / np.maximum(size, 1)
    return pool, pt.stack(missed, axis=1)


def _add_notes(b: Builder, grid: Grid, unmarked: np.ndarray) -> None:
    if idle := sorted(set(grid.data.hauls["year"]) - set(grid.years)):
        b.notes.append(f"There is no abundance for {listed(idle)}: no nets were set.")
    if b.ml and "reach_cv" in b.variables and b.variables["reach_cv"].design.n_free:
        b.notes.append("Maximum likelihood understates reach_cv, and so the error of a reach that was not sampled.")
    design = b.variables["p"].design
    if not (unmarked.any() and design.n_free):
        return
    years, terms = listed(np.unique(grid.years[grid.year[unmarked]])), design.formula.random
    if any("time" in term.groups for term in terms):
        b.notes.append(f"No fish were marked in {years}, which take their p from the spread of the other years.")
    elif "time" in design.formula.names:
        b.notes.append(f"No fish were marked in {years}, and with a p of their own the catch says little of abundance.")
    else:
        b.notes.append(
            f"No fish were marked in {years}, and their intervals take p to be exactly as in the other years. "
            "Add (1 | time) to the formula for p if it may vary."
        )


def _add_replicates(b: Builder, grid: Grid, chances: Tensor, marked: dict[str, tuple[np.ndarray, Tensor]]) -> None:
    """Summed over reaches. The unmarked are shared out among the hauls, given their total."""
    names = [", ".join(f"{n} {v}" for n, v in slot.items() if grid.slots[n].nunique() > 1) for slot in grid.slots.iloc]

    def yearly(values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:-2], len(grid.years), -1, grid.shape[1]).sum(axis=-2)

    def add(title: str, observed: np.ndarray, possible: np.ndarray, function: Any) -> None:
        year, slot = np.nonzero(yearly(possible))
        labels = pd.DataFrame({"haul": np.array(names)[slot], "time": grid.years[year]})
        if len(labels):
            b.replicate(title, labels, yearly(observed)[year, slot], lambda d, c: yearly(function(d, c))[:, year, slot])

    total = (grid["unmarked"] + grid["seined"]).sum(axis=1)
    add(
        "the unmarked catch",
        grid["unmarked"],
        grid["effort"] > 0,
        lambda draws, chance: chance.split(total, draws(chances))[..., : grid.shape[1]],
    )
    for name, title in (("recaptured", "the trip's own marks"), ("other_mark", "the other marks")):
        pool, missed = marked[name]
        add(title, grid[name], pool > 0, lambda draws, chance, n=pool, q=missed: chance.binomial(n, 1 - draws(q)))


def unsuited(data: Catches) -> str | None:
    hauls = data.hauls
    if hauls["effort"].max() > MOST_EFFORT:
        return f"The effort reaches {hauls['effort'].max():g}. Give it in larger units, up to {MOST_EFFORT}."
    if not (hauls["recaptured"].sum() + hauls["other_mark"].sum()):
        return "No marked fish was recaptured in any year, so the chance of capture is unknown. Check `recaptured`."
    return None


def example() -> tuple[Catches, dict[str, Any]]:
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
        Parameter("N", "the expected number in all reaches", "log", "~ time", "LogNormal(8, 4)", typical=3000),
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
)
