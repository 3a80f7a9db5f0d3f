import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, estimate, ml, pointwise, probability, rows
from scipy.special import expit, logit

import zoo

LEAST_TRUTH = {"phi": 0.95}  # for the contract test


def nests(*records):
    return zoo.read(pd.DataFrame(records, columns=["FirstFound", "LastPresent", "LastChecked", "Fate"]))


def test_worked_value():
    assert probability("nest", nests((1, 3, 5, 1)), phi=0.9) == pytest.approx(0.1539)


def test_matches_a_sum_over_the_day_of_failure():
    phi, days = np.random.default_rng(0).random(5), range(1, 7)
    each = [(i, j, k, int(k > j)) for i in days for j in days for k in days if i <= j <= k]
    expected = [
        sum(np.prod(phi[i - 1 : day - 1]) * (1 - phi[day - 1]) for day in range(j, k))
        if failed
        else np.prod(phi[i - 1 : j - 1])
        for i, j, k, failed in each
    ]
    assert pointwise("nest", nests(*each), phi=phi) == pytest.approx(np.log(expected))
    assert zoo.loglik("nest", nests(*each), phi=phi) == pytest.approx(np.log(expected).sum(), rel=1e-12)


def test_the_fates_of_a_schedule_of_visits_sum_to_one():
    each = nests((1, 1, 3, 1), (1, 3, 4, 1), (1, 4, 7, 1), (1, 7, 7, 0))
    assert np.exp(pointwise("nest", each, phi=[0.9, 0.5, 0.7, 0.8, 0.6, 0.95])).sum() == pytest.approx(1)


def test_gradient():
    assert_gradient(
        "nest", zoo.simulate("nest", phi=0.9, nests=40, period=10, season=5, seed=1), phi="~ Time + NestAge"
    )


@pytest.fixture(scope="module")
def ageing():
    """The logit of daily survival falls from 4 by 0.07 a day."""
    by_age = np.log(expit(4 - 0.07 * np.arange(28))) / np.log(0.95)
    return zoo.simulate("nest", phi=0.95, by_age=by_age, nests=1500, seed=1)


def test_recovers_an_effect_of_age_and_the_success_that_it_gives(ageing):
    fit = ml("nest", ageing, phi="~ NestAge", period=28)
    assert_recovers(fit, phi_coef=[4, -0.07], success=expit(4 - 0.07 * np.arange(28)).prod())
    assert estimate(fit, "success") == pytest.approx(fit.predict("phi", NestAge=range(28))["estimate"].prod())


def test_the_check_finds_an_effect_of_age(ageing):
    check = ml("nest", ageing).check()["nest age"]
    assert (check.status, "NestAge" in check.message) == ("fail", True)
    assert ml("nest", ageing, phi="~ NestAge").check()["nest age"].status == "pass"


def test_success_follows_the_season_from_its_start():
    data = zoo.simulate("nest", phi=expit(np.linspace(2, 4, 68)), seed=1)
    fit = ml("nest", data, phi="~ Time", start=11, period=20)
    intercept, slope = rows(fit, "phi_coef")["estimate"]
    assert estimate(fit, "success") == pytest.approx(expit(intercept + slope * np.arange(10, 30)).prod())


def test_a_guessed_period_is_owned_up_to():
    fit = ml("nest", zoo.simulate("nest", phi=0.96, period=23, seed=1))
    assert rows(fit, "success")["period"].item() == 23
    assert estimate(fit, "success") == pytest.approx(estimate(fit, "phi") ** 23)
    assert any("period=" in note for note in fit.notes)


def test_nest_age_needs_ages():
    with pytest.raises(zoo.DataError, match="AgeFound"):
        ml("nest", nests((1, 3, 5, 1)), phi="~ NestAge")


@pytest.mark.parametrize(
    ("file", "phi", "deviance", "aicc", "betas"),
    [
        ("killdeer.inp", "~ 1", 42.51028, 44.52951, [3.55700]),
        ("killdeer.inp", "~ Time", 40.97847, 45.03644, [4.93730, -0.06229]),
        ("killdeer_age.csv", "~ NestAge", 42.38081, 46.43878, [3.79529, -0.01881]),
        ("mallard_nests.csv", "~ 1", 1567.116, 1569.117, [3.00565]),
        (
            "mallard_nests.csv",
            "~ Planted + Roadside + Wetland",
            1563.951,
            1571.957,
            [2.86293, 0.22268, 0.21111, 0.09291],
        ),
        ("mallard_nests.csv", "~ Robel", 1566.773, 1570.775, [2.90884, 0.02727]),
    ],
)
def test_marks_figures(public, file, phi, deviance, aicc, betas):
    fit = ml("nest", zoo.read(public(f"families/{file}")), phi=phi)
    assert (-2 * fit.loglik, fit.aicc) == pytest.approx((deviance, aicc), abs=1e-3)
    found = [logit(estimate(fit, "phi"))] if phi == "~ 1" else rows(fit, "phi_coef")["estimate"].tolist()
    assert found == pytest.approx(betas, abs=2e-5)
