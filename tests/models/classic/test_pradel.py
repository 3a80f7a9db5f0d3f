import numpy as np
import pytest
from helpers import assert_gradient, assert_recovers, estimate, every_history, histories, ml, pointwise, rows, sample

import zoo
from zoo.inference.ml import penalty

LEAST_TRUTH = {"phi": 0.7, "p": 0.5, "f": 0.3}  # for the contract test


def brute_force(texts, freq, survival, p, growth):
    """By a count of the unmarked, then a sum over the last occasion alive."""
    n, caught = len(p), np.array([[code == "1" for code in text] for text in texts])
    lost = np.bincount([text.rindex("1") for text in texts], np.maximum(-freq, 0), n) / (np.abs(freq) @ caught)
    size, unmarked = 1.0, [1.0]
    for t in range(n - 1):
        size *= 1 - p[t] * lost[t]
        unmarked.append(unmarked[t] * (1 - p[t]) * survival[t] + size * (growth[t] - survival[t]))
        size *= growth[t]
    for text, count in zip(texts, freq, strict=True):
        first, last, total = text.index("1"), text.rindex("1"), 0
        for final in [last] if count < 0 else range(last, n):
            chance = 1 if count < 0 or final == n - 1 else 1 - survival[final]
            for t in range(first + 1, final + 1):
                chance *= survival[t - 1] * (p[t] if text[t] == "1" else 1 - p[t])
            total += chance
        yield total * unmarked[first] * p[first] / (unmarked @ p)


def test_worked_values():
    found = pointwise("pradel", histories("11", "10", "01"), form="growth", phi=0.8, p=0.5, growth=1.2)
    assert np.exp(found) == pytest.approx([2 / 9, 3 / 9, 4 / 9])


def test_each_form_matches_brute_force_with_losses_and_unequal_intervals():
    rng = np.random.default_rng(0)
    (phi, f), p, intervals = rng.random((2, 4)), rng.random(5), np.array([1, 0.5, 0, 2])
    texts = every_history(5)[1:]
    freq = rng.choice([-2, 1, 3], len(texts))
    expected = np.abs(freq) @ np.log([*brute_force(texts, freq, phi**intervals, p, (phi + f) ** intervals)])
    data = histories(*texts, freq=freq, intervals=intervals)
    forms = {"recruitment": {"f": f}, "growth": {"growth": phi + f}, "seniority": {"seniority": phi / (phi + f)}}
    for form, own in forms.items():
        assert zoo.loglik("pradel", data, form=form, phi=phi, p=p, **own) == pytest.approx(expected, rel=1e-12)


def test_histories_sum_to_one():
    found = pointwise("pradel", histories(*every_history(4)[1:]), phi=[0.9, 0.6, 0.7], p=[0.2, 0.5, 0.8, 0.4], f=0.3)
    assert np.exp(found).sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "settings",
    [
        {"f": "~ Time"},
        {"form": "growth", "phi": "~ time"},
        {"form": "growth", "growth": "~ Time"},
        {"form": "seniority"},
    ],
)
def test_gradient(settings):
    data = zoo.simulate("pradel", **LEAST_TRUTH, N=30, occasions=4, intervals=[1, 2, 0.5], removal=0.1, seed=1)
    assert_gradient("pradel", data, **settings)


def test_recovers_its_parameters_and_the_other_forms():
    f = np.array([0.5, 0.1, 0.3, 0.2])
    data = zoo.simulate(
        "pradel", phi=0.8, p=0.5, f=f, N=5000, occasions=5, intervals=[1, 2, 0.5, 1], removal=0.1, seed=1
    )
    truth = {name: data.truth[name] for name in ("phi", "p", "f", "growth", "seniority", "change")}
    assert_recovers(ml("pradel", data, f="~ time"), **truth)


@pytest.fixture(scope="module")
def no_recruits():
    """Fewer new animals are caught on the last occasion than the unmarked survivors alone would give."""
    return histories("111", "110", "101", "100", "011", "010", "001", freq=[20, 30, 20, 55, 40, 60, 15])


@pytest.mark.parametrize("growth", ["~ time", "~ Time"])
def test_growth_is_never_below_survival(no_recruits, growth):
    fit = ml("pradel", no_recruits, form="growth", growth=growth)
    assert fit.converged
    assert 0 <= rows(fit, "f")["estimate"][1] < 1e-4
    assert "at its limit" in rows(fit, "growth")["note"][1]
    assert fit.loglik == pytest.approx(ml("pradel", no_recruits, f="~ time").loglik, abs=1e-4)


def test_no_draw_of_growth_is_below_survival(no_recruits):
    fit = sample("pradel", no_recruits, form="growth", growth="~ time")
    assert fit.converged
    assert 0 <= float(fit.idata.posterior["f"].min()) < 0.001


@pytest.mark.parametrize("form", ["recruitment", "growth", "seniority"])
def test_the_unit_of_time_changes_nothing(form):
    data = zoo.simulate("pradel", **LEAST_TRUTH, occasions=5, seed=1)
    in_days = zoo.Histories(caught=data.caught, intervals=[365] * 4)
    one, other = (ml("pradel", each, form=form) for each in (data, in_days))
    assert other.converged
    assert estimate(other, "growth") ** 365 == pytest.approx(estimate(one, "growth"), abs=1e-5)
    assert rows(other, "change")["sd"].item() == pytest.approx(rows(one, "change")["sd"].item(), rel=0.1)


def test_a_trend_in_growth_is_sampled_as_well_in_days_as_in_years():
    data = zoo.simulate("pradel", **LEAST_TRUTH, occasions=4, seed=1)
    in_days = zoo.Histories(caught=data.caught, intervals=[365] * 3)
    one, other = (rows(sample("pradel", d, form="growth", growth="~ Time"), "change").iloc[0] for d in (data, in_days))
    assert other["estimate"] == pytest.approx(one["estimate"], abs=0.15 * one["sd"])


def test_the_check_finds_a_year_of_many_recruits_and_its_advice_mends_that():
    data = zoo.simulate("pradel", phi=0.7, p=0.6, f=[0.2, 0.2, 0.9, 0.2, 0.2], occasions=6, seed=1)
    check = ml("pradel", data).check()["first captures"]
    assert (check.status, "f='~ time'" in check.message) == ("fail", True)
    assert ml("pradel", data, f="~ time").check()["first captures"].status != "fail"


@pytest.mark.parametrize(
    ("phi", "growth", "deviance", "p", "first"),
    [
        ("~ 1", "~ 1", 1837.6123, 0.8923, 1.1223),
        ("~ 1", "~ time", 1795.3436, 0.9026, 2.7329),
        ("~ time", "~ time", 1788.2360, 0.9021, 2.7918),
    ],
)
def test_dipper(dipper, phi, growth, deviance, p, first):
    fit = ml("pradel", dipper, form="growth", phi=phi, growth=growth)
    found = -2 * fit.loglik, estimate(fit, "p"), rows(fit, "growth")["estimate"][0]
    assert found == pytest.approx((deviance, p, first), abs=1e-4)
    assert fit.aicc + 2 * fit.loglik == pytest.approx(penalty(fit.n_parameters, 519))


def test_voles_with_losses_on_capture(public):
    by_time = dict.fromkeys(("phi", "p", "seniority"), "~ time")
    fit = ml("pradel", zoo.read(public("families/voles_male.csv")), form="seniority", **by_time)
    row = rows(fit, "seniority").iloc[1]  # of the interval that ends on occasion 3
    assert row["estimate"] == pytest.approx(0.7052, abs=1e-4)
    assert row["sd"] == pytest.approx(0.068, abs=1e-3)
