"""The stratified Petersen estimator (Darroch 1961), in the likelihood form of Plante et al. (1998)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zoo import DataError, Strata
from zoo.extend import (
    ONE_ROW,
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
    Scenario,
    Tensor,
    Values,
    Variable,
    pm,
    population,
    pt,
    simulation,
)

from . import checks, pooling
from .simulator import in_pairs, simulate


def define(b: Builder, data: Strata) -> None:
    pools = pooling.Pools.of(data, b.option("pool_releases"), b.option("pool_recoveries"))
    table = pools.table
    rows, columns = table.recaptured.shape
    releases = _by_release(table)
    marked_share = table.recaptured.sum() / (table.recaptured.sum() + table.unmarked.sum() + 1)
    recovered_share = table.recaptured.sum() / (table.released.sum() + 1)
    p = b.parameter("p", releases, prior=_p_prior(marked_share), typical=marked_share)
    recovery = b.parameter("recovery", releases, typical=recovered_share)
    share = b.parameter(
        "share", replace(releases, reference=np.arange(rows) == table.released.argmax(), categories=("release",))
    )
    moves = releases.by(columns, to=Variable.factor(table.recovery_strata, ordered=True))
    usual = np.arange(columns) == table.recaptured.argmax(axis=1)[:, None]
    move = b.parameter("move", replace(moves, reference=usual, categories=("release", "to")))
    for name in {"share", "move"} - set(b.settings):  # they restate the table
        b.hide(name)
        b.hide(f"{name}_coef")
    checks.refuse_hopeless(b, pools)

    # All are in proportion to the animals marked. The unmarked are recovered as the marked of their stratum are.
    unmarked = share * (1 - p) / p
    recovered = recovery[:, None] * move  # release x recovery
    found_unmarked = unmarked[:, None] * recovered
    missed = unmarked * (1 - recovery)
    cells = pt.concatenate([(share[:, None] * recovered).ravel(), share * (1 - recovery), found_unmarked.sum(axis=0)])
    seen = 1 + found_unmarked.sum()

    _observe(b, table, _likelihood(table, cells / seen), missed.sum() / seen)
    _derive(b, table, found_unmarked, missed, seen)
    checks.add(b, pools, recovery, (share[:, None] * recovered).sum(axis=0), found_unmarked.sum(axis=0))


def _by_release(table: Strata) -> Cells:
    n = len(table.released)
    own = {"release": Variable.factor(table.release_strata, ordered=True), "Release": Variable.of(np.arange(n))}
    cells = Cells((n,), own, name_cell=lambda cell: f"release stratum {table.release_strata[cell[0]]}")
    return cells.with_covariates({name: Variable.of(column) for name, column in table.covariates.items()})


def _p_prior(marked_share: float) -> str:
    """Flat near 0, as Chapman's correction has it, with a mean of three times the marked share of the catch.

    A prior flat up to 1 would put most of its weight on a stratum's having next to no unmarked animals.
    """
    return f"Beta(1, {max(1, 1 / (3 * marked_share) - 1):.3g})"


def _likelihood(table: Strata, chances: Tensor) -> Likelihood:
    """A point is an animal. The cells are the recaptures row by row, the never recovered, and the unmarked catch."""
    counts = np.concatenate([table.recaptured.ravel(), table.never, table.unmarked])
    names = [f"released in {i}, recovered in {j}" for i in table.release_strata for j in table.recovery_strata]
    names += [f"released in {i}, never recovered" for i in table.release_strata]
    names += [f"unmarked in {j}" for j in table.recovery_strata]
    used = np.flatnonzero(counts)
    points = pt.log(chances + 1e-300)  # the empty cells too: they help to tell what can be estimated

    def new_cells(draws: Draws, chance: Chance) -> np.ndarray:
        bounds = draws(chances).cumsum(axis=1)[:, :-1]
        return np.array([np.searchsorted(each, chance.rng.random(table.n_animals)) for each in bounds])

    return Likelihood(
        total=pt.dot(pt.log(chances[used]), counts[used]),
        points=lambda draws, part: draws(points)[:, part],
        outcomes=used[:, None],
        given="the table of strata, given the number seen",
        sample_size=table.n_animals,
        name_row=lambda row: names[used[row]],
        point_of_row=used,
        counts=counts[used],
        observed=Observed("cell", used, new_cells),
    )


def _observe(b: Builder, table: Strata, likelihood: Likelihood, odds_missed: Tensor) -> None:
    """Under maximum likelihood N is a parameter, so that its standard error and its profile are exact.

    The number missed varies about its mean, as a count of failures before n successes. That chance is a variable,
    normal on the log scale. It peaks at 0, so the estimates and the log-likelihood stay the conditional ones.
    """
    if b.claim("N") != "~ 1" or (b.priors is not None and b.priors.has("N")):
        raise DataError("N follows from p, so it takes no formula, value or prior. Give those to p.")
    if not b.ml:
        b.observe(likelihood)
        return
    n, luck = table.n_animals, pm.Flat("N_link")
    size = n + n * odds_missed * pt.exp(luck * pt.sqrt((1 + odds_missed) / (n * odds_missed + 1e-3)))
    population.report_size(b, size, floor=n, typical=n)
    b.observe(replace(likelihood, total=likelihood.total - luck**2 / 2, rest=-(luck**2) / 2))


def _derive(b: Builder, table: Strata, found_unmarked: Tensor, missed: Tensor, seen: Tensor) -> None:
    """Each stratum has its marked animals, its part of each unmarked catch, and its part of those never caught."""
    labels = {} if b.ml else {"N": ONE_ROW}
    if len(table.released) > 1:
        labels["N_group"] = pd.DataFrame({"release": table.release_strata})

    def numbers(draws: Draws, chance: Chance) -> Values:
        weights = draws(missed)
        unseen = chance.unseen(table.n_animals, 1 / (1 + weights.sum(axis=1) / draws(seen)))
        caught = chance.split(table.unmarked, draws(found_unmarked).swapaxes(1, 2)).sum(axis=1)
        sizes = table.released + caught + chance.split(unseen, weights)
        found = {"N": sizes.sum(axis=1, keepdims=True), "N_group": sizes}
        return {name: found[name] for name in labels}

    if labels:
        b.derive(numbers, {}, **labels)


_RUN = {"sizes": [4000, 12000, 8000], "p": [0.15, 0.05, 0.1], "recovery": [0.1, 0.25, 0.15]}

ENTRY = Entry(
    name="stratified",
    title="Stratified Petersen abundance (Darroch's estimator)",
    citation="Darroch, J. N. (1961). The two-sample capture-recapture census when tagging and sampling are stratified. "
    "Biometrika 48: 241-260. Plante, N., Rivest, L.-P. and Tremblay, G. (1998). Stratified capture-recapture "
    "estimation of the size of a closed population. Biometrics 54: 47-60.",
    assumptions=[
        "Every animal is in one of the release strata during the marking; none arrives later.",
        "The marked and unmarked animals of a stratum die, move and are recovered alike.",
        "Marks are neither lost nor overlooked, and each tells its release stratum.",
        "Animals are independent, and each is counted once in a sample.",
    ],
    purpose=Purpose(
        "animals are marked and recovered by week or place, as at a smolt trap",
        ["abundance"],
        arguments=lambda data, wanted: pooling.suggested(data),
    ),
    schema=Strata,
    parameters=[
        Parameter(
            "p", "the chance of being marked; formulas know `release`, and its trend `Release`", default="~ release"
        ),
        Parameter("recovery", "the chance of being recovered at all", default="~ release"),
        Parameter(
            "move",
            "each recovery stratum's share, `to`, of those recovered",
            "mlogit",
            "~ release:to",
            "Dirichlet(0.5)",
        ),
        Parameter("share", "each release stratum's share of the marked animals", "mlogit", "~ release"),
        Parameter("N", "the population at the time of marking", "log", prior=population.NO_PRIOR),
    ],
    options=[
        Option("pool_releases", "the release strata to add together, such as ['1+2', '5+6']", (), list),
        Option("pool_recoveries", "the recovery strata to add together, likewise", (), list),
    ],
    derived={"N": "the population at the time of marking", "N_group": "the same in each release stratum"},
    point="an animal, given that it was seen",
    define=define,
    simulate=simulate,
    scenarios=[
        Scenario("three weeks of a run", _RUN),
        Scenario(
            "few animals, two places",
            {"sizes": [150, 250], "p": [0.5, 0.3], "recovery": [0.3, 0.5], "move": [[0.8, 0.2], [0.1, 0.9]]},
        ),
        Scenario("millions, low capture", {"sizes": [500000, 1500000], "p": [0.004, 0.002], "recovery": [0.02, 0.04]}),
        Scenario(
            "five weeks, sparse",
            {"sizes": [1500, 4000, 8000, 4000, 1500], "p": [0.1, 0.04, 0.03, 0.06, 0.1], "recovery": 0.1},
            methods=("ml",),
        ),
        Scenario(
            "pooled",
            {"sizes": [2000] * 4, "p": [0.2, 0.2, 0.05, 0.05], "recovery": [0.1, 0.2, 0.3, 0.4]},
            {"pool_releases": ["1+2", "3+4"]},
            simulate=in_pairs,
        ),
    ],
    example=lambda: (simulation.run(simulate, 1, **_RUN), {}),
)
