"""Dead recoveries: survival from marks that are found and reported, in Seber's form or in Brownie's."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import DataError, Recoveries
from zoo.extend import (
    UNKNOWN,
    Animals,
    Builder,
    Entry,
    Limit,
    Option,
    Parameter,
    Paths,
    Purpose,
    Scenario,
    Tensor,
    first,
    hidden,
    limited,
    matrix,
    pt,
    simulation,
    survival,
)

from . import dead

ALIVE, REPORTED, GONE = 0, 1, 2


def define(b: Builder, data: Recoveries) -> None:
    if bad := first(data.lost & (data.caught.sum(axis=1) > 1)):
        data.refuse("this animal was removed at a recapture, which recovery can't allow for. Use live_dead.", *bad)
    if data.n_recaptures:
        b.notes.append(f"The {data.n_recaptures:,} live recaptures are not used. live_dead uses them.")
    timeline = data.timeline()
    animals = Animals(b, timeline, ["phi", "r", "f"])
    phi, f = _seber(b, data, animals) if b.option("form") == "seber" else _brownie(b, data, animals)

    transition = matrix([[phi, f, pt.maximum(1 - phi - f, 0)], [0, 0, 1], [0, 0, 1]])
    emission = pt.as_tensor(np.broadcast_to([[1.0, 0, 1], [0, 1, 0]], (animals.n, data.n_occasions, 2, 3)))
    marked = np.arange(timeline.n_occasions) == data.first[:, None]
    released = np.select([marked, timeline.dead], [ALIVE, REPORTED], UNKNOWN)
    events, names = timeline.dead.astype(np.int8), ["alive", "dead", "dead"]
    paths = Paths(animals, 3, transition, emission, events, released, [GONE], names=names)
    b.observe(paths.likelihood("dead recoveries, given each marking", int(data.counts @ ~data.lost)))
    dead.derive_survivorship(animals)


def _seber(b: Builder, data: Recoveries, animals: Animals) -> tuple[Tensor, Tensor]:
    """By class and interval, the chances of surviving and of being found dead."""
    intervals = animals.intervals(animals.at_large)
    phi = survival(b, intervals.per_time(data.intervals), data.intervals)
    return phi, (1 - phi) * b.parameter("r", intervals)


def _brownie(b: Builder, data: Recoveries, animals: Animals) -> tuple[Tensor, Tensor]:
    """Likewise. Survival through the last interval leaves no trace, so it has no parameter."""
    intervals, not_last = animals.intervals(animals.at_large), np.arange(data.n_occasions) < data.n_occasions - 1
    rates, rule = intervals.only(not_last).per_time(data.intervals), "no animal can both survive and be found dead"
    if isinstance(b.setting("phi"), str):
        f = b.parameter("f", intervals)
        limit = Limit((1 - f) ** (1 / data.intervals), upper=True, unit=rates.unit)
        phi = limited(b, "phi", rates, limit, rule, typical=max(0.5 ** (1 / rates.unit), 0.01))
    else:  # survival is given, so it is f that yields
        phi = b.parameter("phi", rates)
        f = limited(b, "f", intervals, Limit(1 - phi**data.intervals * not_last, upper=True), rule)
    return phi**data.intervals * not_last, f


def simulate(
    rng: np.random.Generator,
    *,
    phi: ArrayLike,
    r: ArrayLike | None = None,
    f: ArrayLike | None = None,
    releases: int | Sequence[int] = 400,
    occasions: simulation.Occasions = 7,
    intervals: Sequence[float] | None = None,
    covariates: pd.DataFrame | None = None,
) -> Recoveries:
    """Give ``r`` or ``f``. ``releases`` new animals on each occasion. Rates may be by time, or by animal and time."""
    if (r is None) == (f is None):
        raise DataError("To simulate recovery, give either r (Seber's form) or f (Brownie's).")
    table, lengths, marked_on, alive = dead.marked_animals(rng, phi, releases, occasions, intervals)
    dies = alive[:, :-1] & ~alive[:, 1:]
    if f is not None:
        reported = simulation.probabilities("f", f, *dies.shape) / np.maximum(1 - np.asarray(phi) ** lengths, 1e-300)
        if reported.max() > 1 + 1e-9:
            raise DataError("phi and f sum to more than 1, but no animal can both survive and be found dead.")
    else:
        reported = simulation.probabilities("r", np.asarray(r), *dies.shape)
    return Recoveries(
        caught=np.arange(len(table)) == marked_on[:, None],
        dead=dies & (rng.random(dies.shape) < reported),
        covariates=covariates,
        occasions=table,
        intervals=lengths,
        truth=dead.survivorship(phi, lengths),
    )


ENTRY = Entry(
    name="recovery",
    title="Survival from dead recoveries",
    citation="Seber, G. A. F. (1970). Estimating time-specific survival and reporting rates for adult birds from band "
    "returns. Biometrika 57: 313-318. Brownie, C., Anderson, D. R., Burnham, K. P. and Robson, D. S. (1985). "
    "Statistical Inference from Band Recovery Data: a Handbook, 2nd edition. U.S. Fish and Wildlife Service.",
    assumptions=dead.ASSUMPTIONS,
    schema=Recoveries,
    parameters=[
        dead.SURVIVAL,
        dead.REPORTING,
        Parameter("f", "in Brownie's form, the chance of dying and being reported, labelled as phi is", typical=0.05),
        *hidden.PARAMETERS,
    ],
    options=[
        Option("form", "seber has phi and r; brownie has phi and f", "seber", str, ("seber", "brownie")),
        *hidden.OPTIONS,
    ],
    derived=dead.DERIVED,
    point="an animal",
    purpose=Purpose("marked animals are reported only when found dead", ["survival"], points=4),
    unsuited=lambda data: (
        "No animal was found dead."
        if not data.dead.any()
        else "Animals were removed at recapture."
        if (data.lost & (data.caught.sum(axis=1) > 1)).any()
        else None
    ),
    define=define,
    simulate=simulate,
    scenarios=[
        Scenario("few recoveries, few years", {"phi": 0.5, "r": 0.1, "releases": 150, "occasions": 4}),
        Scenario("long life, rarely reported", {"phi": 0.93, "r": 0.05, "releases": 400, "occasions": 20}),
        Scenario(
            "days", {"phi": 0.998, "r": 0.3, "releases": 200, "occasions": 5, "intervals": [365, 180, 365, 180, 365]}
        ),
        Scenario(
            "Brownie, short life, many", {"phi": 0.2, "f": 0.4, "releases": 3000, "occasions": 4}, {"form": "brownie"}
        ),
        Scenario(
            "Brownie, all by time, near the limit",
            {"phi": [0.85, 0.6, 0.8, 0.7], "f": 0.1, "releases": 300, "occasions": 4},
            {"form": "brownie", "phi": "~ time", "f": "~ time"},
        ),
    ],
    example=lambda: (simulation.run(simulate, 1, phi=0.6, r=0.2, releases=200, occasions=range(2015, 2022)), {}),
)
