import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, estimate, every_history, histories, ml, probability, rows, sample
from scipy.special import expit

import zoo

LEAST_TRUTH = {"phi": 0.8, "p": 0.5}  # for the contract test


def brute_force(history, phi, p, lost=False):
    """A sum over the last occasion alive."""
    first, last = history.index("1"), history.rindex("1")
    total = 0
    for final in [last] if lost else range(last, len(history)):
        chance = 1 if lost or final == len(history) - 1 else 1 - phi[final]
        for t in range(first + 1, final + 1):
            chance *= phi[t - 1] * {"1": p[t - 1], "0": 1 - p[t - 1], ".": 1}[history[t]]
        total += chance
    return total


@pytest.mark.parametrize(
    ("history", "expected"),
    [("111", 0.16), ("110", 0.24), ("101", 0.16), ("100", 0.44), ("011", 0.4), ("001", 1), ("1.1", 0.32)],
)
def test_worked_values(history, expected):
    assert probability("cjs", histories(history), phi=0.8, p=0.5) == pytest.approx(expected)


def test_worked_values_with_a_loss_and_unequal_intervals():
    assert probability("cjs", histories("110", freq=[-1]), phi=0.8, p=0.5) == pytest.approx(0.4)
    assert probability("cjs", histories("111", intervals=[0.5, 2]), phi=0.8, p=0.5) == pytest.approx(0.143108, abs=1e-6)


def test_matches_brute_force():
    rng = np.random.default_rng(0)
    phi, p, intervals = rng.random(4), rng.random(4), np.array([1, 0.5, 0, 2])
    texts = [history for history in every_history(5, "01.") if "1" in history]
    freq = rng.choice([-2, 1, 3], len(texts))
    expected = sum(abs(n) * np.log(brute_force(h, phi**intervals, p, n < 0)) for h, n in zip(texts, freq, strict=True))
    data = histories(*texts, freq=freq, intervals=intervals)
    assert zoo.loglik("cjs", data, phi=phi, p=p) == pytest.approx(expected, rel=1e-12)


def test_histories_sum_to_one():
    rates = {"phi": [0.9, 0.6, 0.7], "p": [0.2, 0.5, 0.8]}
    assert sum(probability("cjs", histories("1" + rest), **rates) for rest in every_history(3)) == pytest.approx(1)


def test_long_histories_do_not_underflow():
    assert zoo.loglik("cjs", histories("1" + "0" * 398 + "1"), phi=0.5, p=0.9) == pytest.approx(
        399 * np.log(0.5) + 398 * np.log(0.1) + np.log(0.9)
    )
    assert zoo.loglik("cjs", histories("1" + "0" * 399), phi=0.5, p=0.9) == pytest.approx(np.log(0.5 / 0.95))


def test_gradient():
    data = zoo.simulate("cjs", phi=0.7, p=0.5, intervals=[1, 2, 0.5, 1], occasions=5, removal=0.05, seed=1)
    assert_gradient("cjs", data, phi="~ Time + I(age > 0)", p="~ (1 | time)")


def test_recovers_yearly_rates_over_unequal_intervals():
    phi = [0.9, 0.6, 0.8, 0.7]
    data = zoo.simulate(
        "cjs", phi=phi, p=0.6, releases=2000, occasions=5, intervals=[1, 2, 0.5, 1], removal=0.1, seed=1
    )
    assert_recovers(sample("cjs", data, phi="~ time"), phi=phi, p=0.6)


def test_recovers_individual_covariates_that_change_with_time():
    rng = np.random.default_rng(1)
    mass, size = rng.normal(size=(2000, 4)), rng.normal(200, 30, 2000)
    table = pd.DataFrame({"size": size, **{f"mass{2001 + t}": mass[:, t] for t in range(4)}})
    truth = {"phi": expit(1 + 0.8 * mass), "p": expit(-4 + 0.02 * size)[:, None]}
    data = zoo.simulate("cjs", **truth, releases=500, occasions=range(2001, 2006), covariates=table, seed=2)
    assert_recovers(ml("cjs", data, phi="~ mass", p="~ size"), phi_coef=[1, 0.8], p_coef=[-4, 0.02])


def test_dipper_by_maximum_likelihood(dipper):
    fit = ml("cjs", dipper)
    assert -2 * fit.loglik == pytest.approx(666.8377, abs=1e-3)
    assert fit.aicc == pytest.approx(670.866, abs=1e-3)
    assert (estimate(fit, "phi"), estimate(fit, "p")) == pytest.approx((0.560243, 0.902584), abs=1e-6)
    assert -2 * ml("cjs", dipper, phi="~ time").loglik == pytest.approx(659.7301, abs=1e-3)


def test_dipper_last_survival_and_recapture_are_confounded(dipper):
    fit = ml("cjs", dipper, phi="~ time", p="~ time")
    assert -2 * fit.loglik == pytest.approx(656.9502, abs=1e-3)
    assert fit.n_parameters == 11
    flagged = fit.summary().query("note == 'not estimable' and parameter in ['phi', 'p']")
    assert flagged[["parameter", "time"]].to_numpy().tolist() == [["phi", 1986], ["p", 1987]]
    assert flagged["sd"].isna().all()
    assert rows(fit, "survivorship")["note"].item() == "not estimable"


def test_dipper_posterior_and_waic(dipper):
    fit = sample("cjs", dipper, draws=5000)
    # 20,000 draws leave Monte Carlo errors of about 0.0002 in the means, 0.04 in WAIC and 0.02 in p_waic.
    means = [float(fit.idata.posterior[name].mean()) for name in ("phi", "p")]
    assert means == pytest.approx([0.5617, 0.8955], abs=0.001)
    scores = zoo.compare({"constant": fit}).iloc[0]
    assert scores["waic"] == pytest.approx(671.16, abs=0.16)
    assert scores["p_waic"] == pytest.approx(2.27, abs=0.08)


def test_capsid(public):
    data = zoo.read(public("capsid.inp"))
    assert (data.n_animals, data.counts[data.lost].sum()) == (1189, 7)
    assert ml("cjs", data).loglik == pytest.approx(-2400.2863, abs=1e-3)


def test_survival_is_labelled_by_its_start_and_the_first_year_has_no_recapture():
    data = zoo.simulate("cjs", phi=0.7, p=0.6, occasions=range(2001, 2005), seed=1)
    fit = ml("cjs", data, phi="~ time", p="~ time")
    assert rows(fit, "phi")["time"].tolist() == [2001, 2002, 2003]
    assert rows(fit, "p")["time"].tolist() == [2002, 2003, 2004]


def test_an_animal_first_caught_last_changes_nothing():
    texts, freq = ["110", "101", "100", "011"], [5, 3, 9, 4]
    with_it = ml("cjs", histories(*texts, "001", freq=[*freq, 7]))
    assert with_it.loglik == pytest.approx(ml("cjs", histories(*texts, freq=freq)).loglik)
