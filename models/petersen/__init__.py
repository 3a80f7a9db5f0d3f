"""Lincoln-Petersen abundance with the tagged animals' movement allowed for (equations 6-9 of the paper).

Each survey estimates the tagged share of the site, X'/N. The number of tagged animals there, X', is drawn afterwards
from the release and the movement rates, and N is their quotient.
"""

from dataclasses import replace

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
    Likelihood,
    Observed,
    Option,
    Parameter,
    Purpose,
    Scenario,
    Tensor,
    Variable,
    first,
    listed,
    log_binomial,
    pm,
    pt,
    simulation,
    unknown,
)

from .. import movement
from .abundance import Pools, Tagged, derive_abundance, name_surveys
from .releases import Groups, Releases
from .simulator import RESIGHTING, simulate

LEAST_RECAPTURES = 7  # with fewer, the estimate may be far too high or low (Robson and Regier 1964)


def define(b: Builder, data: Surveys) -> None:
    telemetry, ratio = b.option("telemetry"), b.option("estimator") == "ratio"
    if b.option("released") is None:
        raise DataError("petersen needs the number of animals tagged, such as released=112 (--set released=112).")
    is_given = isinstance(b.option("N"), int | float | list)
    if ratio and (is_given or {"share", "overdispersion"} & set(b.settings)):
        raise DataError("The ratio estimator takes each k/K as exact. Leave out share, overdispersion and N.")
    groups = Groups.of(b, data, 1 if telemetry is None else telemetry.day[0])
    repeated = _repeated(b, data)
    _check_surveys(data, groups, repeated)
    rates = None if telemetry is None else _observe_telemetry(b, data, telemetry, groups.start)
    if is_given:
        _observe_given_size(b, data, groups.releases[0], repeated, moves=rates is not None)
        return

    labels = _labels(b, data, groups)
    factors = {name: Variable.factor(labels[name]) for name in ("day", "gear")}
    cells = Cells(
        data.day.shape, {**factors, "survey": Variable.factor(labels.index + 1)}, name_cell=lambda c: data.place(c[0])
    )
    share = b.parameter("share", cells.with_covariates({name: Variable.of(c) for name, c in data.covariates.items()}))
    inflation = _inflation(b, data, repeated)

    def anew(draws: Draws, chance: Chance) -> np.ndarray:
        return _new_tagged(data, draws(share), inflation, chance)

    given = f"the tagged among those seen, by the {b.option('estimator')} estimator"
    likelihood = _likelihood(data, _log_tagged(data, share, inflation), given)
    own_effects = b.own_effects("share", np.arange(len(labels)))
    b.observe(replace(likelihood, own_effects=own_effects, observed=Observed("tagged", data.tagged, anew)))
    b.replicate("the tagged seen", labels, data.tagged, anew)
    b.hide("share_coef", only_contrasts=True)
    if ratio:
        b.hide("share")
        b.notes.append(
            "The ratio estimator ignores the sampling error of the tagged count: its intervals are too narrow."
        )
    pools = Pools.of(b, data, groups.of_survey, repeated, inflation)
    b.check(lambda *_: _check_recaptures(labels, pools, groups))
    derive_abundance(b, data, labels, share, Tagged(b, groups, rates, int(data.day.max())), pools)


def _labels(b: Builder, data: Surveys, groups: Groups) -> pd.DataFrame:
    labels = pd.DataFrame({"day": data.day, "gear": data.gear})
    if groups.column:
        labels[groups.column] = data.covariates[groups.column].to_numpy()
    if not labels.duplicated().any():
        return labels
    words = data.covariates.select_dtypes(exclude="number")
    apart = [name for name in words if not labels.assign(_=words[name].to_numpy()).duplicated().any()]
    if apart and not groups.column:
        b.notes.append(
            f"Each row is taken as a survey of all the animals. If the rows count each {apart[0]} apart, give "
            f"N='~ {apart[0]}', and `released` for each."
        )
    return labels.assign(survey=labels.index + 1)


def _check_surveys(data: Surveys, groups: Groups, repeated: np.ndarray) -> None:
    releases = [groups.releases[group] for group in groups.of_survey]
    so_far = np.array([own.by(day) for own, day in zip(releases, data.day, strict=True)])
    if bad := first(so_far == 0):
        data.refuse(f"the survey is before the release on day {releases[bad[0]].start}. Set release_day.", *bad)
    if bad := first(~repeated & (data.tagged > so_far)):
        data.refuse(
            f"more recaptures ({data.tagged[bad]}) than the {so_far[bad]} released. If this gear can count an animal "
            f"more than once, say repeated=[{data.gear[bad[0]]!r}].",
            *bad,
        )


def _observe_telemetry(b: Builder, data: Surveys, telemetry: Telemetry, start: int) -> Tensor:
    """Returns the exit and entry rates, by day from ``start``."""
    if start < telemetry.day[0] or data.day.max() > telemetry.day[-1] + 1:
        raise DataError(
            f"The telemetry runs from day {telemetry.day[0]} to {telemetry.day[-1]}, but movement is needed from "
            f"the release on day {start} to the survey on day {data.day.max()}. Number the days alike."
        )
    if telemetry.simulated and not data.simulated:
        b.notes.append("The telemetry is simulated, and so is the movement that these estimates allow for.")
    if telemetry.released is not None and b.option("release_day") is None and isinstance(b.option("released"), int):
        b.notes.append(
            f"The transmitters went out on several days, but all the tags count as released on day {start}. If they "
            "were not, list `released` and `release_day`."
        )
    b.notes += telemetry.notes
    return pt.stack(movement.observe_movement(b, telemetry))[:, start - telemetry.day[0] :]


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


def _check_recaptures(labels: pd.DataFrame, pools: Pools, groups: Groups) -> Check:
    table = labels.assign(recaptures=pools.recaptures).sort_values("recaptures")
    few, figures = table[table["recaptures"] < LEAST_RECAPTURES], {"fewest": table["recaptures"].min()}
    if few.empty:
        return Check(
            "Recaptures", "pass", f"Each estimate of N rests on {LEAST_RECAPTURES} recaptures or more.", figures
        )
    where = name_surveys(few.drop(columns="recaptures"))
    pooled = "~ day" if groups.column is None else f"~ day * {groups.column}"
    message = (
        f"There are fewer than {LEAST_RECAPTURES} recaptures for {where}, so N there is poorly known, and with none it "
        f"has only a lower bound. If another gear had more that day, pool them with share={pooled!r}; or else "
        "tag more animals."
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


def _observe_given_size(b: Builder, data: Surveys, releases: Releases, repeated: np.ndarray, moves: bool) -> None:
    """The likelihood at a given N, with the survivors of release summed out. Arrays are by survivors and survey."""
    from scipy.stats import binom, hypergeom

    if moves or b.option("mortality") or b.option("overdispersion") or len(releases.day) > 1:
        raise DataError(
            "N can be given only for one release, without telemetry, mortality and overdispersion. Or give `share`."
        )
    released, size = releases.number[0], simulation.amounts("N", b.option("N"), len(data.day))
    once = ~repeated & (b.defaults != "0.1")
    if bad := first(once & (size % 1 != 0)):
        data.refuse(f"N is {size[bad]:g}, but must be a whole number for a gear that counts each animal once.", *bad)
    alive = np.arange(released + 1)[:, None]
    with_return = binom.logpmf(data.tagged, data.seen, np.minimum(alive / size, 1))
    without = hypergeom.logpmf(data.tagged, size.round(), alive, data.seen)
    possible = (alive <= size) & ~(once & (data.seen > size))
    surveys = np.where(possible, np.where(once, without, with_return), -np.inf)
    so_far = binom.logpmf(alive, released, b.option("release_survival")) + np.cumsum(surveys, axis=1)
    totals = np.append(0.0, np.logaddexp.reduce(so_far, axis=0))
    with np.errstate(invalid="ignore"):
        points = np.where(np.isfinite(totals[1:]), np.diff(totals), -np.inf)
    b.observe(_likelihood(data, pt.as_tensor(points), "the tagged among those seen, given N"))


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


def example() -> tuple[Surveys, dict[str, object]]:
    """The paper's Table 1. Its telemetry is not published."""
    day, seen, tagged = np.array([[22, 22, 43, 43], [203, 2725, 173, 1112], [7, 122, 0, 51]])
    data = Surveys(day=day, gear=("trap", "video") * 2, seen=seen, tagged=tagged)
    return data, {"released": 112, "release_survival": 0.6}


def _scenario(name: str, known: dict[str, object], **truth: object) -> Scenario:
    return Scenario(name, {**known, **truth}, known)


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
        Option(
            "released",
            "the number tagged and released; or a list, {day: number} or {group: number}",
            None,
            (int, list, dict),
            bounds=(1, 10**8),
        ),
        Option("release_survival", "the known chance of surviving release", 1.0, float, bounds=(1e-6, 1)),
        Option("estimator", "binomial, or ratio for the paper's X'K/k", "binomial", str, ("binomial", "ratio")),
        Option("telemetry", "Telemetry from the same site, read with zoo.read", None, Telemetry),
        Option(
            "release_day", "the day of each release: by default the telemetry's first, or else 1", None, (int, list)
        ),
        Option("mortality", "the known daily chance of death", 0.0, float, bounds=(0, 0.99)),
        Option("area", "the site's area, for density", None, float, bounds=(1e-12, np.inf)),
        Option(
            "repeated", f"the gears that may count an animal many times: those named {listed(RESIGHTING)}", None, list
        ),
        Option("overdispersion", "those gears' variance over the binomial's", None, float, bounds=(1, np.inf)),
        Option("N", "'~ sex' gives N by that column too; numbers are for zoo.loglik", None, (float, list, str)),
    ],
    prior_sets=movement.ENTRY.prior_sets,
    derived={
        "N": "the animals at the site, for each survey",
        "N_group": "N for each group that its formula names",
        "density": "N over the area",
        "tagged_on_site": "X', the tagged animals alive at the site on each survey day",
    },
    point="a survey, and each day of telemetry",
    define=define,
    simulate=simulate,
    scenarios=[
        _scenario("a small pond, mostly caught", {"released": 30}, N=50, days=[2], seen=35, gear="seine"),
        _scenario("a run of a million", {"released": 5000}, N=10**6, days=[5, 9], seen=4000, gear="trap"),
        _scenario("few recaptures on video", {"released": 40, "release_survival": 0.7}, N=1500, seen=250),
        _scenario(
            "three releases, with deaths",
            {"released": [100, 50, 150], "release_day": [1, 4, 10], "mortality": 0.02, "release_survival": 0.8},
            N=800,
            days=[5, 12, 12],
            seen=300,
            gear=["trap", "trap", "video"],
        ),
    ],
    example=example,
    purpose=Purpose(
        "a known number were tagged, and later surveys count the tagged among those seen",
        ["abundance"],
        asks={"released": "the number of animals that were tagged"},
    ),
)
