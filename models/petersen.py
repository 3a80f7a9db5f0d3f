"""Lincoln-Petersen abundance with the tagged animals' movement allowed for (equations 6-9 of the paper).

Each survey estimates the tagged share of the site, X'/N. The number of tagged animals there, X', is drawn afterwards
from the release and the movement rates, and N is their quotient.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zoo import DataError, Surveys, Telemetry
from zoo.extend import (
    Builder,
    Cells,
    Chance,
    Check,
    Draws,
    Entry,
    Layer,
    Likelihood,
    Option,
    Panel,
    Parameter,
    Tensor,
    Values,
    Variable,
    first,
    listed,
    log_binomial,
    pm,
    pt,
    simulation,
    unknown,
)

from . import movement

RESIGHTING = ("video", "camera", "visual", "resight")  # gears that by default may count an animal many times
LEAST_RECAPTURES = 7  # with fewer, the estimate may be far too high or low (Robson and Regier 1964)


def define(b: Builder, data: Surveys) -> None:
    released, telemetry, ratio = b.option("released"), b.option("telemetry"), b.option("estimator") == "ratio"
    if released is None:
        raise DataError("petersen needs the number of animals tagged, such as released=112 (--set released=112).")
    if ratio and {"share", "overdispersion", "N"} & set(b.settings):
        raise DataError("The ratio estimator takes each k/K as exact. Leave out share, overdispersion and N.")
    repeated = _repeated(b, data)
    if bad := first(~repeated & (data.tagged > released)):
        data.refuse(
            f"more recaptures ({data.tagged[bad]}) than the {released} released. If this gear can count an animal "
            f"more than once, say repeated=[{data.gear[bad[0]]!r}].",
            *bad,
        )
    start = b.settings.get("release_day", 1 if telemetry is None else int(telemetry.day[0]))
    rates = None
    if telemetry is not None:
        if start < telemetry.day[0] or data.day.max() > telemetry.day[-1] + 1:
            raise DataError(
                f"The telemetry runs from day {telemetry.day[0]} to {telemetry.day[-1]}, but movement is needed from "
                f"the release on day {start} to the survey on day {data.day.max()}. Number the days alike."
            )
        if telemetry.simulated and not data.simulated:
            b.notes.append("The telemetry is simulated, and so is the movement that these estimates allow for.")
        b.notes += telemetry.notes
        rates = pt.stack(movement.observe_movement(b, telemetry))[:, start - telemetry.day[0] :]
    if bad := first(data.day < start):
        data.refuse(f"the survey is before the release on day {start}. Set release_day.", *bad)
    if b.option("N") is not None:
        _observe_given_size(b, data, moves=rates is not None)
        return

    labels = pd.DataFrame({"day": data.day, "gear": data.gear})
    if labels.duplicated().any():
        labels["survey"] = labels.index + 1
    factors = {name: Variable.factor(labels[name]) for name in ("day", "gear")}
    cells = Cells(
        data.day.shape, {**factors, "survey": Variable.factor(labels.index + 1)}, name_cell=lambda c: data.place(c[0])
    )
    share = b.parameter("share", cells.with_covariates({name: Variable.of(c) for name, c in data.covariates.items()}))
    inflation = _inflation(b, data, repeated)
    points = _log_tagged(data, share, inflation)
    b.observe(
        replace(
            _likelihood(data, points, f"the tagged among those seen, by the {b.option('estimator')} estimator"),
            own_effects=b.own_effects("share", np.arange(len(labels))),
        )
    )
    b.replicate(
        "the tagged seen", labels, data.tagged, lambda d, chance: _new_tagged(data, d(share), inflation, chance)
    )
    b.check(lambda *_: _check_recaptures(b, data, labels, inflation))
    b.hide("share_coef", only_contrasts=True)
    if ratio:
        b.hide("share")
        b.notes.append(
            "The ratio estimator ignores the sampling error of the tagged count: its intervals are too narrow."
        )
    _derive_abundance(b, data, labels, share, rates, data.day - start, repeated)


def _log_tagged(data: Surveys, share: Tensor, inflation: np.ndarray) -> Tensor:
    """Binomial; or beta-binomial, with ``inflation`` times the binomial's variance."""
    k, seen, over = data.tagged, data.seen, (inflation > 1) & (data.seen > 1)
    binomial = log_binomial(k, seen, share)
    if not over.any():
        return binomial
    if bad := first(over & (inflation >= seen)):
        data.refuse(f"overdispersion of {inflation[bad]:g} must be below the {seen[bad]} seen.", *bad)
    total = np.where(over, seen - inflation, 1) / np.where(over, inflation - 1, 1)
    return pt.switch(
        over, pm.logp(pm.BetaBinomial.dist(n=seen, alpha=total * share, beta=total * (1 - share)), k), binomial
    )


def _new_tagged(data: Surveys, share: np.ndarray, inflation: np.ndarray, chance: Chance) -> np.ndarray:
    over = (inflation > 1) & (data.seen > 1) & (share > 0) & (share < 1) & (not chance.expected)
    total = np.broadcast_to((data.seen - inflation) / np.maximum(inflation - 1, 1e-9), share.shape)[over]
    share[over] = chance.rng.beta(total * share[over], total * (1 - share[over]))
    return chance.binomial(data.seen, share)


def _check_recaptures(b: Builder, data: Surveys, labels: pd.DataFrame, inflation: np.ndarray) -> Check:
    """Surveys that share a value of the share pool their recaptures."""
    design = b.variables["share"].design
    index = design.index if design.saturated else np.zeros_like(design.index)
    index = np.arange(len(index)) if b.option("estimator") == "ratio" else index
    table = labels.assign(recaptures=np.bincount(index, data.tagged / inflation)[index]).sort_values("recaptures")
    few, figures = table[table["recaptures"] < LEAST_RECAPTURES], {"fewest": table["recaptures"].min()}
    if few.empty:
        return Check(
            "Recaptures", "pass", f"Each estimate of N rests on {LEAST_RECAPTURES} recaptures or more.", figures
        )
    where = listed((f"day {row.day} {row.gear}" for row in few.itertuples()), 6)
    message = (
        f"There are fewer than {LEAST_RECAPTURES} recaptures for {where}, so N there is poorly known, and with none it "
        "has only a lower bound. Pool the gears with share='~ day', or tag more animals."
    )
    return Check("Recaptures", "fail" if (table["recaptures"] == 0).all() else "warn", message, figures, few)


def _likelihood(data: Surveys, points: Tensor, given: str) -> Likelihood:
    return Likelihood(
        total=points.sum(),
        points=lambda draws, part: draws(points, part),
        outcomes=np.column_stack([data.day, data.seen, data.tagged]),
        given=given,
        sample_size=int(data.seen.sum()),
        name_row=lambda row: f"{data.place(row)}, {data.gear[row]}",
    )


def _observe_given_size(b: Builder, data: Surveys, moves: bool) -> None:
    """The likelihood at a given N, with the survivors of release summed out."""
    if moves or b.option("mortality") or b.option("overdispersion"):
        raise DataError("N can be given only without telemetry, mortality and overdispersion. Give `share` instead.")
    released, size = b.option("released"), simulation.amounts("N", b.option("N"), len(data.day))
    alive = np.arange(released + 1)[:, None]
    surveys = pt.switch(alive <= size, log_binomial(data.tagged, data.seen, np.minimum(alive / size, 1)), -np.inf)
    so_far = log_binomial(alive, np.array(released), b.option("release_survival")) + pt.cumsum(surveys, axis=1)
    points = pt.diff(pt.concatenate([[0.0], pt.logsumexp(so_far, axis=0)]))
    b.observe(_likelihood(data, points, "the tagged among those seen, given N"))


def _repeated(b: Builder, data: Surveys) -> np.ndarray:
    gears = b.settings.get("repeated", [gear for gear in data.gear if any(w in gear.lower() for w in RESIGHTING)])
    for gear in gears:
        if gear not in data.gear:
            raise unknown("gear", gear, dict.fromkeys(data.gear), "in `repeated`")
    return np.array([gear in gears for gear in data.gear])


def _inflation(b: Builder, data: Surveys, repeated: np.ndarray) -> np.ndarray:
    factor = b.option("overdispersion")
    if factor and not repeated.any():
        raise DataError("overdispersion is for gears that count an animal many times. Name them in `repeated`.")
    return np.where(repeated, factor or 1.0, 1.0)


def _derive_abundance(
    b: Builder,
    data: Surveys,
    labels: pd.DataFrame,
    share: Tensor,
    rates: Tensor | None,
    elapsed: np.ndarray,
    repeated: np.ndarray,
) -> None:
    from scipy.stats import binom

    released, survival, mortality = (b.option(name) for name in ("released", "release_survival", "mortality"))
    ratio, area, design = b.option("estimator") == "ratio", b.option("area"), b.variables["share"].design
    pooled_seen, pooled_tagged = (np.bincount(design.index, n)[design.index] for n in (data.seen, data.tagged))
    unbounded = (pooled_tagged == 0) & design.saturated & (design.index < design.n_free)
    effective = pooled_seen / _inflation(b, data, repeated)
    days, day_of_row = np.unique(elapsed, return_inverse=True)

    def by_day(draws: Draws, chance: Chance) -> np.ndarray:
        n = len(draws)
        inside = (
            np.full(n, released * survival) if chance.expected else binom.ppf(chance.uniform(n), released, survival)
        )
        outside, found = np.zeros(n), [inside]
        moves = None if rates is None else draws(rates)
        for t in range(elapsed.max()):  # equations 7 and 8
            inside, outside = chance.binomial(inside, 1 - mortality), chance.binomial(outside, 1 - mortality)
            if moves is not None:
                net = chance.binomial(outside, moves[:, 1, t]) - chance.binomial(inside, moves[:, 0, t])
                inside, outside = inside + net, outside - net
            found.append(inside)
        return np.column_stack(found).astype(float)

    def daily(draws: Draws, _: pd.DataFrame) -> Panel:
        values = by_day(draws, Chance(np.random.default_rng(0)))
        if b.ml:
            values[0] = by_day(draws, Chance(np.random.default_rng(0), expected=True))[0]
        line = Layer(np.arange(values.shape[1]) + data.day[0] - elapsed[0], values, line=True)
        return Panel("Tagged animals on site by day", "day", "animals", [line], limits=(0, None))

    def abundance(draws: Draws, chance: Chance) -> Values:
        n, on_site = len(draws), by_day(draws, chance)[:, days]
        tagged = on_site[:, day_of_row]
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.where(unbounded, np.nan, data.tagged / data.seen) if ratio else draws(share)
            if b.ml and not ratio:  # with none tagged the estimate is infinite; this gives the exact lower limit
                limit = 0.0 if chance.expected else 1 - chance.uniform(n)[:, None] ** (1 / effective)
                shares = np.where(unbounded, limit, shares)
            size = tagged / shares  # equation 9
        least = np.where(repeated, 0, np.maximum(tagged, data.tagged) + data.seen - data.tagged)
        # Ignoring rounding: the ratio estimator meets its floor exactly when every tagged animal is caught.
        floored, size = size < least - 1e-6, np.maximum(size, least)
        return {"N": size, "density": size / (area or 1), "tagged_on_site": on_site, "floored": floored}

    def warn(values: Values) -> str | None:
        rows = np.flatnonzero(values["floored"].mean(axis=0) > 0.025)
        where = listed(f"day {data.day[row]} {data.gear[row]}" for row in rows)
        return (
            f"For {where}, N was held up to the animals seen. Check released and release_survival; if the gear can "
            "count an animal more than once, name it in `repeated`."
            if len(rows)
            else None
        )

    upper = "there is no upper one" if b.ml else "the estimate and the upper one are the prior's"
    note = "none tagged: the ratio has no answer" if ratio else f"none tagged: only the lower bound holds; {upper}"
    sizes = dict.fromkeys(["N", "density"] if area else ["N"], labels)
    on_site = pd.DataFrame({"day": np.unique(data.day)})
    b.derive(abundance, dict.fromkeys(sizes, np.where(unbounded, note, "")), **sizes, tagged_on_site=on_site)
    b.remark(warn)
    changes = elapsed.max() and (rates is not None or mortality)
    b.plot(daily if changes else lambda *_: [], instead_of=["tagged_on_site", "density"])


def simulate(
    rng: np.random.Generator,
    *,
    N: Any,
    released: int,
    days: Any = (22, 43),
    seen: Any = 200,
    gear: Any = "video",
    release_survival: float = 1.0,
    mortality: float = 0.0,
    exit: Any = 0.0,
    entry: Any = 0.0,
) -> Surveys:
    """Tagging is on day 1. ``N``, ``seen`` and ``gear`` are one value, or one for each survey; rates may be by day."""
    days = simulation.counts("days", days, np.size(days), least=1)
    sizes, seen = (simulation.counts(name, value, len(days)) for name, value in (("N", N), ("seen", seen)))
    gears = np.broadcast_to(gear, days.shape)
    span = max(days.max(), np.size(exit), np.size(entry))
    leaves, returns = (simulation.probabilities(name, rate, span) for name, rate in (("exit", exit), ("entry", entry)))
    alive = rng.random(simulation.whole("released", released)) < simulation.probabilities(
        "release_survival", release_survival
    )
    inside, on_site = np.ones(len(alive), bool), {}
    for day in range(1, days.max() + 1):
        on_site[day] = int((alive & inside).sum())
        alive &= rng.random(len(alive)) >= simulation.probabilities("mortality", mortality)
        inside ^= rng.random(len(alive)) < np.where(inside, leaves[day - 1], returns[day - 1])
    tagged = []
    for day, size, count, name in zip(days, sizes, seen, gears, strict=True):
        again = any(word in name.lower() for word in RESIGHTING)
        if size < max(on_site[day], 1 if again else count):
            raise DataError(f"N is {size} on day {day}, fewer than the animals tagged or to be caught.")
        tagged.append((rng.choice(size, count, replace=again) < on_site[day]).sum())
    truth = {"tagged_on_site": [on_site[day] for day in np.unique(days)]}
    return Surveys(day=days, gear=tuple(gears), seen=seen, tagged=np.array(tagged), truth=truth)


def example() -> tuple[Surveys, dict[str, Any]]:
    """The paper's Table 1. Its telemetry is not published."""
    day, seen, tagged = np.array([[22, 22, 43, 43], [203, 2725, 173, 1112], [7, 122, 0, 51]])
    data = Surveys(day=day, gear=("trap", "video") * 2, seen=seen, tagged=tagged)
    return data, {"released": 112, "release_survival": 0.6}


ENTRY = Entry(
    name="petersen",
    title="Lincoln-Petersen abundance, allowing for movement",
    citation=movement.ENTRY.citation,
    assumptions=[
        "Within a survey, tagged and untagged animals at the site are equally likely to be seen.",
        "Tags are not lost or overlooked, and survival of release is known.",
        "Tagged animals move as the telemetered ones do; without telemetry, none leaves.",
    ],
    schema=Surveys,
    parameters=[
        Parameter("share", "the tagged share of the animals at the site, X'/N", default="~ survey"),
        *(replace(rate, meaning=f"{rate.meaning}; needs telemetry") for rate in movement.ENTRY.parameters),
    ],
    options=[
        Option("released", "the number tagged and released", None, int, bounds=(1, 10**8)),
        Option("release_survival", "the known chance of surviving release", 1.0, float, bounds=(1e-6, 1)),
        Option("estimator", "binomial, or ratio for the paper's X'K/k", "binomial", str, ("binomial", "ratio")),
        Option("telemetry", "Telemetry from the same site, read with zoo.read", None, Telemetry),
        Option("release_day", "the day of tagging: the telemetry's first, or else 1", None, int),
        Option("mortality", "the known daily chance of death", 0.0, float, bounds=(0, 0.99)),
        Option("area", "the site's area, for density", None, float, bounds=(1e-12, np.inf)),
        Option(
            "repeated", f"the gears that may count an animal many times: those named {listed(RESIGHTING)}", None, list
        ),
        Option("overdispersion", "those gears' variance over the binomial's", None, float, bounds=(1, np.inf)),
        Option("N", "a value of N, or one for each survey, for zoo.loglik", None, (float, list)),
    ],
    prior_sets=movement.ENTRY.prior_sets,
    derived={
        "N": "the animals at the site, for each survey",
        "density": "N over the area",
        "tagged_on_site": "X', the tagged animals alive at the site on each survey day",
    },
    point="a survey, and each day of telemetry",
    define=define,
    simulate=simulate,
    example=example,
)
