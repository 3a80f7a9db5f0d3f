"""Yearly random effects by maximum likelihood, against integrals worked out separately."""

import numpy as np
import pytest
from helpers import estimate, histories, ml, rows
from scipy import optimize, stats
from scipy.special import expit, logit, logsumexp

import zoo
from zoo.inference.laplace import Laplace


def yearly(sd, years, releases, seed, p=0.7):
    phi = expit(0.5 + sd * np.random.default_rng(seed).normal(size=years - 1))
    return zoo.simulate("cjs", phi=phi, p=p, occasions=years, releases=releases, seed=seed), phi


def test_with_normal_data_it_is_exact():
    y = np.array([-1.0, 0.5, 2.5, 3.0])

    def loglik(x):
        sd, left = np.exp(x[1]), y - x[0] - np.exp(x[1]) * x[2:]
        return stats.norm.logpdf(left).sum(), np.array([left.sum(), sd * left @ x[2:], *(sd * left)])

    mode = np.array([0.3, np.log(2), *(2 * (y - 0.3) / 5)])
    assert Laplace(loglik, np.arange(6) >= 2)(mode)[0] == pytest.approx(stats.norm.logpdf(y, 0.3, np.sqrt(5)).sum())


def test_its_gradient_matches_differences():
    counts = np.array([0, 3, 9])

    def loglik(x):
        sd, eta = np.exp(x[1]), x[0] + np.exp(x[1]) * np.cumsum(x[2:])
        left = counts - np.exp(eta)
        by_effect = sd * np.cumsum(left[::-1])[::-1]
        return counts @ eta - np.exp(eta).sum(), np.array([left.sum(), by_effect @ x[2:], *by_effect])

    function, point = Laplace(loglik, np.arange(5) >= 2), np.array([0.4, -0.2, 0.1, 0.5, -0.3])
    differences = [(function(point + step)[0] - function(point - step)[0]) / 2e-3 for step in 1e-3 * np.eye(5)]
    np.testing.assert_allclose(function(point)[1], differences, atol=1e-4)


def test_with_every_animal_seen_it_is_the_binomial_mixed_model():
    data, _ = yearly(0.6, 12, 80, seed=1, p=1.0)
    at_risk = data.counts @ data.caught[:, :-1]
    survived = data.counts @ (data.caught[:, :-1] & data.caught[:, 1:])
    z = np.linspace(-7, 7, 2001)

    def integral(mean, log_sd):
        phi = expit(mean + np.exp(log_sd) * z)[:, None]
        terms = survived * np.log(phi) + (at_risk - survived) * np.log1p(-phi) + stats.norm.logpdf(z)[:, None]
        return (logsumexp(terms, axis=0) + np.log(z[1] - z[0])).sum()

    exact = optimize.minimize(lambda x: -integral(*x), [0.0, 0.0])
    fit = ml("cjs", data, phi="~ (1 | time)", p=1)
    assert (fit.converged, fit.n_parameters) == (True, 2)
    assert fit.loglik == pytest.approx(-exact.fun, abs=0.02)
    assert [estimate(fit, "phi_coef"), np.log(estimate(fit, "phi_sd"))] == pytest.approx(exact.x, abs=0.005)
    assert rows(fit, "phi_coef")["sd"].item() == pytest.approx(np.sqrt(exact.hess_inv[0, 0]), rel=0.05)
    for limit in fit.profile("phi_sd")[["lower", "upper"]].iloc[0]:
        held = optimize.minimize_scalar(lambda mean, sd=limit: -integral(mean, np.log(sd)))
        assert held.fun - exact.fun == pytest.approx(1.92, abs=0.03)
    shrunk, raw = logit(rows(fit, "phi")["estimate"]), logit(survived / at_risk)
    assert 0.7 < np.std(shrunk) / np.std(raw) < 1


def test_the_process_variance_is_recovered_checked_and_ranked(tmp_path):
    data, phi = yearly(0.7, 15, 150, seed=2)
    fit = ml("cjs", data, phi="~ (1 | time)")
    sd, by_year = rows(fit, "phi_sd").iloc[0], rows(fit, "phi")
    assert sd["lower"] < logit(phi).std() < sd["upper"]
    assert ((by_year["lower"] < phi) & (phi < by_year["upper"])).sum() >= 12
    assert zoo.compare([ml("cjs", data), fit]).index[0] == "phi((1 | time)) p(.)"
    fit.save(tmp_path / "fit.nc")
    checks = zoo.load(tmp_path / "fit.nc").check()
    assert (checks["Identifiability"].status, checks["Identifiability"].figures["estimable"]) == ("pass", 3)
    assert checks.status != "fail"


def test_no_variation_among_years_gives_an_sd_of_0_with_an_upper_limit():
    data = histories("1111", "1110", "1100", "1000", freq=[20, 20, 40, 80])  # half survive each year
    fit, constant = ml("cjs", data, phi="~ (1 | time)", p=1), ml("cjs", data, p=1)
    sd = rows(fit, "phi_sd").iloc[0]
    assert (sd["note"], sd["lower"], fit.n_parameters) == ("on a boundary", 0, 2)
    assert 0.05 < sd["upper"] < 1
    assert fit.loglik == pytest.approx(constant.loglik, abs=1e-5)
    assert set(rows(fit, "phi")["note"]) == {"may be shrunk too far"}


def test_a_loosely_known_sd_does_not_scatter_what_is_derived(dipper):
    fit = ml("cjs", dipper, phi="~ (1 | time)")
    sd = rows(fit, "phi_sd").iloc[0]
    assert sd["sd"] > sd["estimate"] > 0.05
    limits, constant = (rows(each, "survivorship")[["lower", "upper"]] for each in (fit, ml("cjs", dipper)))
    np.testing.assert_allclose(limits, constant, rtol=0.25)
