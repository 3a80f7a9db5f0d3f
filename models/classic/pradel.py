"""Pradel's model: a population's growth, from histories that are read backwards as well as forwards."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from zoo import DataError, Histories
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
    derive_rates,
    limited,
    matrix,
    population,
    pt,
    simulation,
)

WAITING, ALIVE, DEAD = 0, 1, 2
FORMS = {"recruitment": "f", "growth": "growth", "seniority": "seniority"}  # each with its own parameter


def define(b: Builder, data: Histories) -> None:
    animals = Animals(b, data, ["phi", "p", *FORMS.values()])
    everyone = population.OpenPopulation(b, animals)
    phi, growth = _rates(b, data, everyone)
    p = b.parameter("p", everyone.occasions)

    # The population's size, as a ratio: it loses those not released, and then grows. Its newcomers are the entries.
    log_growth, survival = pt.log(growth) * data.intervals, phi**data.intervals
    steps = pt.log1p(-p * _share_lost(animals))[:, :-1] + log_growth
    log_size = pt.concatenate([np.zeros((animals.n, 1)), pt.cumsum(steps, axis=1)], axis=1)
    size = pt.exp(log_size - log_size.max(axis=1, keepdims=True))
    newcomers = size[:, 1:] * pt.maximum(-pt.expm1(pt.log(phi) * data.intervals - log_growth), 0)
    to_come = pt.cumsum(newcomers[:, ::-1], axis=1)[:, ::-1]
    at_start, enters = size[:, 0] / (size[:, 0] + to_come[:, 0]), newcomers / pt.maximum(to_come, 1e-300)

    initial = matrix([[1 - at_start, at_start, 0]])[:, 0]
    transition = matrix([[1 - enters, enters, 0], [0, survival, 1 - survival], [0, 0, 1]])
    emission = matrix([[1, 1 - p, 1], [0, p, 0]])  # missed, caught
    released = np.where(data.caught, ALIVE, UNKNOWN)
    paths = Paths(animals, 3, transition, emission, animals.plain_events(), released, [DEAD], initial, everyone.never)
    b.observe(everyone.likelihood(paths, "capture histories, given that each animal was seen")[0])

    own = FORMS[b.option("form")]
    rates = {"growth": growth, "f": growth - phi, "seniority": phi / growth}
    derive_rates(b, ["phi", own], {name: rate for name, rate in rates.items() if name != own})
    groups, _ = animals.groups()
    if len(groups) == animals.n:
        b.derive(lambda draws, _: {"change": np.exp(draws(log_growth).sum(axis=-1))}, change=groups)


def _rates(b: Builder, data: Histories, everyone: population.OpenPopulation) -> tuple[Tensor, Tensor]:
    """Survival and growth per unit of time. Starting values and priors are for an interval of the mean length."""
    if not data.intervals.any():
        data.refuse("every interval is 0, so the population has no time to grow. Use closed.")
    cells = everyone.intervals.per_time(data.intervals)
    unit, typical = cells.unit, max(0.6 ** (1 / cells.unit), 0.01)
    phi = b.parameter("phi", cells, typical=typical)
    if b.option("form") == "recruitment":
        f = 1 - typical
        return phi, phi + b.parameter("f", everyone.intervals, prior=f"LogNormal({np.log(f):.3g}, 1.5)", typical=f)
    if b.option("form") == "seniority":
        return phi, phi / b.parameter("seniority", cells, typical=typical)
    limit, rule = Limit(phi, upper=False, unit=unit), "a population can't shrink faster than its animals die"
    return phi, limited(b, "growth", cells, limit, rule, prior=f"LogNormal(0, {0.5 / unit:.3g})")


def _share_lost(animals: Animals) -> np.ndarray:
    """By class and occasion: the share of its group's catch that was not released."""
    data, (groups, group) = animals.data, animals.groups()
    of_row = np.eye(len(groups))[group[animals.of_row]].T * data.counts
    lost = data.lost[:, None] & (np.arange(data.n_occasions) == data.last[:, None])
    return (of_row @ lost / np.maximum(of_row @ data.caught, 1))[group]


def simulate(
    rng: np.random.Generator,
    *,
    phi: ArrayLike,
    p: ArrayLike,
    f: ArrayLike,
    N: int = 200,
    occasions: simulation.Occasions = 7,
    intervals: Sequence[float] | None = None,
    removal: float = 0.0,
) -> Histories:
    """``N`` animals are expected on the first occasion. Rates may be by time."""
    table, lengths = simulation.schedule(occasions, intervals)
    survival, capture = simulation.probabilities("phi", phi, len(lengths)), simulation.probabilities("p", p, len(table))
    growth = survival + simulation.amounts("f", f, len(lengths))
    kept = 1 - capture * simulation.probabilities("removal", removal)
    size = simulation.whole("N", N) * np.cumprod([1, *(kept[:-1] * growth**lengths)])
    if not size.max() < 1e7:
        raise DataError(f"The population would reach {size.max():.3g} animals. Lower N, f or the intervals.")
    entering = rng.poisson(size - np.append(0, size[:-1] * kept[:-1] * survival**lengths))
    present = simulation.lives(rng, np.repeat(np.arange(len(table)), entering), phi, lengths)
    caught = simulation.captures(rng, present, p)
    lost = simulation.remove_on_capture(rng, present, caught, removal)
    seen = caught.any(axis=1)
    truth = {"growth": growth, "seniority": survival / growth, "change": np.prod(growth**lengths)}
    return Histories(caught=caught[seen], lost=lost[seen], occasions=table, intervals=lengths, truth=truth)


ENTRY = Entry(
    name="pradel",
    title="Pradel's population growth and recruitment",
    citation="Pradel, R. (1996). Utilization of capture-mark-recapture for the study of recruitment and population "
    "growth rate. Biometrics 52: 703-709.",
    assumptions=[
        "Marked and unmarked animals are equally likely to be caught and to survive.",
        "The same area is sampled each time: one that widens looks like growth.",
        "Marks are neither lost nor misread.",
        "Animals are independent, and alike but for what the formulas say.",
    ],
    schema=Histories,
    parameters=[
        Parameter("phi", "apparent survival per unit of time, labelled by the start of the interval"),
        Parameter("p", "the chance of capture"),
        Parameter("f", "recruits for each animal present, per unit of time", "log", prior="LogNormal(-0.916, 1.5)"),
        Parameter(
            "growth", "the population's growth per unit of time, phi + f", "log", prior="LogNormal(0, 0.5)", typical=1
        ),
        Parameter("seniority", "the chance that an animal was there a unit of time before, labelled as phi is"),
    ],
    options=[Option("form", "which of f, growth and seniority has a formula", "recruitment", str, tuple(FORMS))],
    derived={
        "growth": "phi + f, where it is not the form's own parameter",
        "f": "growth - phi, likewise",
        "seniority": "phi / growth, likewise",
        "change": "the size on the last occasion over that on the first, leaving aside the animals not released",
    },
    point="an animal, given that it was seen",
    purpose=Purpose(
        "you want the population's rate of change, but not its size",
        ["population growth", "recruitment", "survival"],
        points=0.25,
        weighs={"set releases": -3, "transients": -1, "trap dependence": -1, "lost tags": -0.2, "sparse": -0.2},
        ruled_out_by=["no recaptures"],
        arguments=lambda data, wanted: {"form": "growth"} if "population growth" in wanted else {},
    ),
    unsuited=lambda data: None if data.intervals.all() else "Some intervals are 0, as in a closed or robust design.",
    define=define,
    simulate=simulate,
    scenarios=[
        Scenario("few animals, few years", {"phi": 0.6, "p": 0.5, "f": 0.4, "N": 40, "occasions": 4}),
        Scenario("long life, in decline", {"phi": 0.93, "p": 0.2, "f": 0.02, "occasions": 12}, {"form": "growth"}),
        Scenario(
            "short life, many, with losses",
            {"phi": 0.2, "p": 0.8, "f": 1.2, "N": 1500, "occasions": 4, "removal": 0.1},
            {"form": "seniority"},
        ),
        Scenario("days", {"phi": 0.998, "p": 0.4, "f": 0.0025, "occasions": 5, "intervals": [300, 65, 300, 65]}),
        Scenario(
            "growth by time",
            {"phi": 0.7, "p": 0.6, "f": [0.6, 0.03, 0.3, 0.1], "occasions": 5},
            {"form": "growth", "growth": "~ time"},
        ),
    ],
    example=lambda: (simulation.run(simulate, 1, phi=0.7, p=0.5, f=0.35, occasions=range(2015, 2022)), {}),
)
