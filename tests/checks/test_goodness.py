"""Goodness of fit: the cells against sums written separately, and the tests against R2ucare."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from helpers import estimate, histories, ml, rows
from scipy import stats

import zoo
from zoo.checks.components import _fisher, _independence
from zoo.checks.risk import RiskSets
from zoo.modelling.draws import Chance, Draws


def cells(fit, name):
    return fit.check()[name].table.sort_index()


@pytest.mark.parametrize(
    ("sex", "transients", "traps"), [("male", (6.778, 5), (4.284, 2)), ("female", (4.985, 5), (3.250, 4))]
)
def test_the_dippers_give_r2ucares_statistics(dipper, sex, transients, traps):
    mine = (dipper.covariates["group"] == sex).to_numpy()
    alone = zoo.check("cjs", zoo.Histories(caught=dipper.caught[mine], counts=dipper.counts[mine]))
    together = zoo.check("cjs", dipper)
    for name, (statistic, df) in (("3.SR", transients), ("2.CT", traps)):
        assert (alone[name].figures["chi-square"], alone[name].figures["df"]) == (pytest.approx(statistic), df)
        assert f"chi-square [{sex}] = {statistic:.3f} (df {df})" in " ".join(str(together[name]).split())
    assert together.status == "pass"


def test_the_geese_fit_badly_even_with_every_rate_by_time(public):
    by_time = {"phi": "~ state * time", "p": "~ state * time", "psi": "~ 0 + state:to:time"}
    checks = ml("multistate", zoo.read(public("geese.inp")), **by_time, starts=1).check()
    assert checks.status == checks["m-array"].status == checks["moves"].status == "fail"
    assert checks.c_hat > 2
    worst = checks["moves"].table.iloc[0]
    assert worst["before that"] == worst["seen as"]  # they return to where they were
    assert worst["residual"] > 5


def test_small_tables_agree_with_scipy():
    for table in np.random.default_rng(0).integers(0, 9, (200, 2, 2)).astype(float):
        assert _fisher(table) == pytest.approx(stats.fisher_exact(table).pvalue)
    table = np.array([[20.0, 11, 9], [8, 15, 12]])
    assert _independence(table)[:2] == (pytest.approx(stats.chi2_contingency(table)[0], abs=1e-3), 2)
    assert _independence(np.array([[20.0, 11, 8, 1], [8, 15, 12, 0]])) == _independence(table)


def test_animals_not_released_and_occasions_not_sampled_are_no_evidence():
    codes, counts = ["111", "110", "011", "010"], [30, 20, 25, 40]
    expected = stats.chi2_contingency([[30, 20], [25, 40]], correction=False)[0]
    for data in (
        histories(*codes, "110", freq=[*counts, -50]),
        histories(*[f"{code[:2]}.{code[2]}" for code in codes], freq=counts),
        histories(*codes, "01.", freq=[*counts, 50]),
    ):
        assert zoo.check("cjs", data)["3.SR"].figures["chi-square"] == pytest.approx(expected, abs=1e-3)


def test_the_tests_are_not_held_against_a_model_that_allows_for_what_they_find():
    ages = np.where(np.repeat(np.arange(6), 200)[:, None] == np.arange(6), 0.4, 0.85)
    data = zoo.simulate("cjs", phi=ages, p=0.6, releases=200, seed=1)
    plain, aged = ml("cjs", data).check(), ml("cjs", data, phi="~ I(Age > 0)").check()
    assert plain["3.SR"].status == plain["past"].status == "fail"
    assert "passing through" in plain["3.SR"].message
    assert aged["3.SR"].status == "not applicable"
    assert aged["3.SR"].figures == plain["3.SR"].figures
    assert aged["past"].status == "pass"
    assert aged.c_hat < plain.c_hat / 3


def test_the_m_array_of_cjs_is_the_closed_form():
    data = zoo.simulate("cjs", phi=0.7, p=0.5, removal=0.1, occasions=5, seed=1)
    fit, observed = ml("cjs", data), data.m_array()
    phi, p = estimate(fit, "phi"), estimate(fit, "p")
    table = cells(fit, "m-array")
    assert len(table) == 10
    for released, seen, count, expected in table.iloc[:, :4].itertuples(index=False):
        before = [(phi * (1 - p)) ** gap * phi * p for gap in range(seen - released)]
        waiting = observed.loc[released, "released"] - observed.loc[released, range(released + 1, seen)].sum()
        assert count == observed.loc[released, seen]
        assert expected == pytest.approx(waiting * before[-1] / (1 - sum(before[:-1])))


def test_a_multistate_m_array_is_the_sum_over_paths():
    truth = {"start": [80, 60], "phi": [0.8, 0.6], "p": [0.6, 0.3], "psi": [[0.7, 0.3], [0.2, 0.8]]}
    fit = ml("multistate", zoo.simulate("multistate", **truth, occasions=4, seed=1), phi="~ state", p="~ state")
    phi, p, psi = (rows(fit, name)["estimate"].to_numpy() for name in ("phi", "p", "psi"))

    def next_seen(start, gap, end):
        total = 0
        for between in product(range(2), repeat=gap - 1):
            path = [start, *between, end]
            moves = np.prod([phi[a] * psi[2 * a + b] for a, b in pairwise(path)])
            total += moves * np.prod([1 - p[state] for state in between]) * p[end]
        return total

    data, table = fit.data, cells(fit, "m-array")
    assert len(table) == 24
    for released, was, seen, now, _, expected in table.iloc[:, :6].itertuples(index=False):
        start, gap = data.states.index(was), seen - released
        waiting = data.caught[:, released - 1] & (data.state[:, released - 1] == start)
        waiting &= ~data.caught[:, released : seen - 1].any(axis=1)
        unseen = 1 - sum(next_seen(start, sooner, end) for sooner in range(1, gap) for end in range(2))
        assert expected == pytest.approx(waiting.sum() * next_seen(start, gap, data.states.index(now)) / unseen)


def test_first_captures_are_those_of_a_closed_population():
    fit = ml("closed", zoo.simulate("closed", N=200, p=0.3, seed=1))
    shares = (1 - estimate(fit, "p")) ** np.arange(5)
    table = cells(fit, "first captures")
    assert table["observed"].tolist() == np.bincount(fit.data.first).tolist()
    assert table["expected"].tolist() == pytest.approx(fit.data.n_animals * shares / shares.sum())


@pytest.mark.parametrize("name", ["popan", "jstl", "closed"])
def test_new_histories_average_to_the_expected_and_hold_every_capture(name):
    data, settings = zoo.example(name, settings=True)
    b, draws = ml(name, data, **settings, starts=1)._results.built
    one, rng = Draws(draws.space, draws.points[:1]), np.random.default_rng(0)
    risk = RiskSets(b.likelihoods[0].process, one)
    expected = risk.cells(one, Chance(rng, expected=True))[0]
    new = risk.cells(Draws(draws.space, one.points.repeat(1000, axis=0)), Chance(rng))
    assert (np.abs(new.mean(axis=0) - expected) <= 4.5 * np.sqrt((expected + 1e-9) / 1000) + 0.002).all()
    totals = {tally.title: tally.observed.sum() for tally in risk.tallies}
    detections = data.counts @ (data.caught if data.heard is None else data.caught | data.heard).sum(axis=1)
    assert totals["the m-array"] + totals["first captures"] == detections


def test_events_that_never_occurred_make_no_empty_cell():
    data, settings = zoo.example("migration", settings=True)
    table = ml("migration", data, **settings, starts=1).check()["by occasion"].table
    assert set(table["seen as"]) == {"caught", "heard", "caught, heard"}
    assert table["observed"].sum() == pytest.approx(table["expected"].sum(), rel=0.02)


def test_a_batchs_expected_counts_are_its_survivors_times_p():
    fit = ml("batch", zoo.example("batch"))
    table = cells(fit, "batches'")
    alive = fit.data.releases[table["batch"].astype(int) - 1] * estimate(fit, "phi") ** (
        table["occasion"] - table["batch"]
    )
    assert table["expected"].tolist() == pytest.approx((alive * estimate(fit, "p")).tolist())


def test_daily_entries_come_from_those_who_left():
    data = zoo.simulate("movement", exit=0.2, entry=0.3, loss=0.02, seed=1)
    fit = ml("movement", data)
    outside, expected = 0.0, []
    for exits in data.exits:
        outside *= 1 - estimate(fit, "loss")
        expected.append(outside * estimate(fit, "entry"))
        outside += exits - expected[-1]
    table = cells(fit, "entries")
    assert table["expected"].tolist() == pytest.approx([expected[day - 1] for day in table["day"]])


def test_pooled_and_expanded_histories_are_checked_alike():
    data = zoo.example("cjs")
    patterns, counts = np.unique(data.caught, axis=0, return_counts=True)
    expanded = zoo.Histories(caught=patterns.repeat(counts, axis=0))
    one, other = (
        ml("cjs", each).check() for each in (expanded, replace(zoo.Histories(caught=patterns), counts=counts))
    )
    pd.testing.assert_frame_equal(one.to_frame(), other.to_frame())


def test_estimates_on_a_boundary_raise_no_false_alarm():
    data = zoo.simulate("cjs", phi=0.8, p=[0.6, 1, 0.6, 1, 0.6, 0.6], releases=60, seed=1)
    checks = ml("cjs", data, p="~ time").check()
    assert checks["Identifiability"].figures["on a boundary"] >= 2
    assert 0.02 < checks["m-array"].figures["p"] < 1
