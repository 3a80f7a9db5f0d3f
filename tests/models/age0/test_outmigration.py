import re
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, ml, pointwise, rows
from scipy.special import expit, logit
from scipy.stats import multivariate_normal, poisson

import zoo
from zoo.extend import Builder, Draws
from zoo.inference.evaluation import starting_draws
from zoo.modelling.registry import lookup

LEAST_TRUTH = {"abundance": 4000, "leave_summer": 0.2}  # for the contract test

# June to December. The summer is July and August, and the first mainstem trip after it is in October.
MONTHS = pd.DataFrame(
    {
        "year": 2001,
        "month": [6, 7, 9, 10, 12],
        "mainstem": [1, 1, 0, 1, 1],
        "nursery": [1, 0, 1, 1, 1],
        "unmarked": [20, 14, None, 35, 22],
    }
)
COHORTS = zoo.Cohorts(
    year=[2001],
    abundance=[900],
    abundance_se=[90],
    fall=[500],
    fall_se=[100],
    correlation=[[1, 0, 0.4], [0, 1, 0], [0.4, 0, 1]],
)
VALUES = {
    "phi_mainstem": [0.9, 0.93, 0.97],
    "phi_nursery": [0.8, 0.85, 0.88],
    "growth_mainstem": [0.1, 0.15, 0],
    "growth_nursery": [0.3, 0.2, 0],
    "back": [0.02, 0.05, 0.08],
    "leave": [0.07, 0.04, 0.12],
    "p_mainstem": [0.2, 0.25, 0.3],
    "p_nursery": [0.35, 0.4, 0.45],
    **{"phi_summer": 0.87, "leave_summer": 0.22, "growth_summer": 0.01, "tau": 0.35},
    **{"abundance": 1000, "initial": 100, "arrivals": 6},
    **{"initial_loss": 0.06, "mainstem_mark_loss": 0.02, "nursery_mark_loss": 0.11, "nursery_mark_months": 3},
}
COLUMNS = ["month", "mark", "state", "next_month", "next_state", "count"]
PIECES = [
    (6, "batch", 1, 7, 1, 3),
    (6, "batch", 1, 10, 5, 1),
    (6, "batch", 1, None, None, 9),
    (6, "new_tag", 4, 12, 3, 2),
    (6, "new_tag", 4, None, None, 4),
    (7, "tag", 2, 9, 6, 1),
    (7, "tag", 2, None, None, 5),
    (6, "batch", 4, None, None, 2),
    (9, "batch", 4, 10, 5, 2),
    (9, "batch", 4, 12, 4, 1),
    (9, "batch", 4, None, None, 7),
    (12, "new_tag", 5, None, None, 3),
]


def rivers(pieces=PIECES, months=MONTHS, cohorts=COHORTS):
    table = pd.DataFrame(pieces, columns=COLUMNS).assign(year=2001)
    return zoo.Rivers(pieces=table.assign(next_year=table["next_month"] * 0 + 2001), months=months, cohorts=cohorts)


def rate(mainstem, nursery, summer, month, state):
    if state == 4 and month in (7, 8):
        return VALUES[summer]
    return VALUES[nursery if state > 3 else mainstem][(state - 1) % 3]


def capture(month, state):
    river = "nursery" if state > 3 else "mainstem"
    return MONTHS[river][MONTHS["month"] == month].sum() * VALUES[f"p_{river}"][(state - 1) % 3]


def fates(month, state, batch):
    """Where a marked fish can be in the next month."""
    alive = rate("phi_mainstem", "phi_nursery", "phi_summer", month, state)
    alive *= 1 - batch * VALUES["nursery_mark_loss" if state > 3 else "mainstem_mark_loss"]
    grows = rate("growth_mainstem", "growth_nursery", "growth_summer", month, state)
    for new, chance in [(state, 1 - grows), (state + 1, grows)][: 1 + (state % 3 > 0)]:
        moves = rate("back", "leave", "leave_summer", month, new)
        yield new, alive * chance * (1 - moves)
        yield (new + 2) % 6 + 1, alive * chance * moves * (VALUES["tau"] if new > 3 else 1)


def next_captures(month, mark, state):
    """The chance of each next capture, path by path."""
    from_nursery, found = mark == "batch" and state > 3, {}
    paths = [(state, 1 - VALUES["initial_loss"] * (mark != "tag"))]
    for now in range(month + 1, min(month + 3, 12) + 1 if from_nursery else 13):
        arrived = [
            (new, chance * share) for old, chance in paths for new, share in fates(now - 1, old, mark == "batch")
        ]
        p = {state: capture(now, state) * (state > 3 or not from_nursery) for state in range(1, 7)}
        for state, chance in arrived:
            found[now, state] = found.get((now, state), 0) + chance * p[state]
        paths = [(state, chance * (1 - p[state])) for state, chance in arrived]
    return {**found, (None, None): 1 - sum(found.values())}


def test_matches_brute_force():
    expected = sum(n * np.log(next_captures(*piece[:3])[tuple(piece[3:])]) for *piece, n in PIECES)
    unmarked, marked, nursery, catches = 100.0, 0.0, 0.0, dict(zip(MONTHS["month"], MONTHS["unmarked"], strict=True))
    for month in range(6, 13):
        nursery = 1000.0 if month == 7 else nursery
        if month == 9:
            errors = np.outer([0.1, 0.2], [0.1, 0.2]) * [[1, 0.4], [0.4, 1]]
            expected += multivariate_normal.logpdf(np.log([900, 500]), np.log([1000, nursery]), errors)
        if p := capture(month, 1):
            expected += poisson.logpmf(catches[month], unmarked * p)
            handled = (unmarked + marked) * p
            unmarked, marked = unmarked * (1 - p) + 0.06 * handled, marked * (1 - p) + 0.94 * handled
        age0, stays = dict(fates(month, 4, False)), dict(fates(month, 1, False))[1]
        unmarked = (unmarked + 0.02 * marked) * stays + (nursery * age0[1] if month in (7, 8, 9) else 6)
        marked, nursery = 0.98 * marked * stays, nursery * age0[4]
    assert zoo.loglik("outmigration", rivers(), **VALUES) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("mark", "state"), [("batch", 1), ("batch", 4), ("new_tag", 4), ("tag", 2), ("tag", 6)])
def test_all_pieces_of_a_release_sum_to_one(mark, state):
    from_nursery, pieces = (mark, state) == ("batch", 4), [(6, mark, state, None, None, 1)]
    for month, later in product(range(7, 10 if from_nursery else 13), range(4 if from_nursery else 1, 7)):
        if capture(month, later) and (later - 1) % 3 >= (state - 1) % 3:
            pieces.append((6, mark, state, month, later, 1))
    assert np.exp(pointwise("outmigration", rivers(pieces), **VALUES)[: len(pieces)]).sum() == pytest.approx(1)


def test_gradient():
    losses = {name: value for name, value in VALUES.items() if "loss" in name or "months" in name}
    assert_gradient("outmigration", rivers(), phi_summer="~ 1", **losses)


def test_coupling_moves_logit_survival_with_logit_leaving():
    data = zoo.simulate("outmigration", abundance=500, leave_summer=0.2, initial=200, years=3, seed=1)
    same = {name: value for name, value in VALUES.items() if name not in ("phi_summer", "leave_summer")}
    b = Builder(lookup("outmigration"), data, {**same, "coupling": -0.7})
    start = starting_draws(b)
    draws = Draws(start.space, start.points + np.random.default_rng(0).normal(size=start.points.shape))
    phi, leave = (draws(b.variables[name].tensor)[0] for name in ("phi_summer", "leave_summer"))
    phi = expit(logit(phi) - 0.7 * (logit(leave) - logit(leave).mean()))
    expected = zoo.loglik("outmigration", data, **same, phi_summer=phi, leave_summer=leave)
    assert draws(b.loglik).item() == pytest.approx(expected)
    assert_gradient("outmigration", data, **same)


def test_recovers_truth():
    known = {"tau": 0.35, "initial_loss": 0.1, "mainstem_mark_loss": 0.03, "nursery_mark_loss": 0.1}
    truth = {"abundance": [4e4, 1e5, 2e4, 6e4, 5e4], "leave_summer": [0.1, 0.3, 0.15, 0.05, 0.2], "phi_summer": 0.85}
    data = zoo.simulate("outmigration", **truth, **known, years=5, fall_only=2, initial=10000, cv=0.05, seed=1)
    fit = ml("outmigration", data, **{**lookup("outmigration").example()[1], **known, "arrivals": "~ month"}, starts=1)
    tables = {name: table[name] for name, table in data.truth.items() if isinstance(table, pd.DataFrame)}
    assert len(tables) == 10
    assert_recovers(
        fit,
        **truth,
        **tables,
        **{name: data.truth[name] for name in ("outmigration", "residency", "fall", "immigrants")},
    )


def test_the_chance_of_reaching_the_largest_size():
    """With constant rates it is a product of two geometric series; in the nursery, after two summer months."""
    data = rivers(months=pd.concat([MONTHS, MONTHS.tail(1).assign(year=2002, month=6)]))
    values = {**VALUES, "phi_summer": 0.8, "growth_summer": 0.3, "initial": "~ 1"}
    found = rows(ml("outmigration", data, **values), "reach_large").set_index("strategy")["estimate"]
    for strategy, river in (("stays", "nursery"), ("leaves", "mainstem")):
        phi, growth = np.array(VALUES[f"phi_{river}"][:2]), np.array(VALUES[f"growth_{river}"][:2])
        assert found[strategy] == pytest.approx(np.prod(phi * growth / (1 - phi * (1 - growth))))


def test_a_year_without_estimates_is_named_and_its_migrants_are_free():
    data, settings = lookup("outmigration").example()
    cohorts = zoo.read(data.cohorts.to_frame().filter(regex="^(?!cor_)").drop(1))
    fit = ml("outmigration", replace(data, cohorts=cohorts), **{**settings, "arrivals": "~ interval"}, starts=1)
    assert rows(fit, "outmigration")["time"].tolist() == [2013, 2015]
    assert_recovers(fit, outmigration=data.truth["outmigration"][[0, 2]])
    assert any("no outmigration or residency for 2014" in note for note in fit.notes)


def test_the_priors_of_numbers_of_fish_follow_the_data():
    def centres(factor):
        cohorts = replace(COHORTS, abundance=COHORTS.abundance * factor, fall=COHORTS.fall * factor)
        data = rivers(months=MONTHS.assign(unmarked=MONTHS["unmarked"] * factor), cohorts=cohorts)
        priors = zoo.priors("outmigration", data, phi_summer="~ 1", nursery_mark_months=3).set_index("key")["prior"]
        return np.array(
            [float(re.search(r"mu=([\d.]+)", priors[key])[1]) for key in ("abundance", "initial", "arrivals")]
        )

    assert centres(10**5) - centres(100) == pytest.approx(np.log(1000), abs=0.02)


def test_a_free_tau_with_no_prior_is_pointed_out():
    data, settings = lookup("outmigration").example()

    def advised(tau, priors=None):
        b = Builder(lookup("outmigration"), data, settings | {"tau": tau}, priors)
        return "give tau a value or a prior" in " ".join(b.notes)

    assert advised("~ 1")
    assert not advised(0.35)
    assert not advised("~ 1", {"tau": "Beta(35, 65)"})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pieces": [(8, "tag", 1, None, None, 1)]}, "2001-08 in state 1.*no trip to that river.*release"),
        ({"pieces": [(6, "tag", 1, 7, 4, 1)]}, "no trip to that river.*recapture"),
        ({"pieces": [(7, "tag", 1, 6, 1, 1)]}, "later month"),
        ({"pieces": [(6, "tag", 2, 7, 1, 1)]}, "shrank"),
        ({"pieces": [(6, "tag", 7, None, None, 1)]}, "states are 1 to 3"),
        ({"pieces": [(6, "VIE", 1, None, None, 1)]}, "must be one of"),
        ({"pieces": [(6, "tag", 1, 7, None, 1)]}, "give all of"),
        ({"pieces": [(6, "batch", 4, 7, 1, 1)]}, "counts as no mark"),
        ({"pieces": [(6, "tag", 1, 7, 1, 500)]}, "every fish was seen again"),
        ({"pieces": [(6, "batch", 4, 10, 4, 1)]}, "nursery_mark_months"),
        ({"months": MONTHS.assign(unmarked=[20, None, None, 3, 4])}, "2001-7: unmarked is empty"),
        ({"months": MONTHS.assign(unmarked=5)}, "2001-9.*no mainstem trip"),
        ({"months": MONTHS.assign(month=[6, 7, 7, 10, 12])}, "has a row already"),
        ({"cohorts": None}, "no estimates of abundance"),
        ({"cohorts": replace(COHORTS, year=[1991])}, "years don't match.*1991.*2001-06 to 2001-12"),
    ],
)
def test_bad_data_are_refused(change, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.loglik("outmigration", rivers(**change), **VALUES)


def test_a_missing_covariate_names_its_month():
    data = rivers(months=MONTHS.assign(trout=[1, 2, 3, 4, 5]))
    with pytest.raises(zoo.DataError, match="month 2001-08: trout is missing"):
        zoo.build("outmigration", data, **{**VALUES, "phi_mainstem": "~ trout"})
    assert zoo.build("outmigration", data, **{**VALUES, "p_mainstem": "~ trout"}).free_RVs  # only trips need it


def test_a_piece_that_cannot_happen_is_named():
    with pytest.raises(zoo.DataError, match="2001-06 in state 1: this is impossible"):
        ml("outmigration", rivers([*PIECES, (6, "tag", 1, 7, 3, 1)]), **{**VALUES, "initial": "~ 1"})
