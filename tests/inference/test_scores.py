"""WAIC and PSIS."""

import arviz as az
import numpy as np
import pytest
from arviz_stats.base import array_stats
from helpers import sample
from scipy.special import logsumexp

import zoo
from zoo.inference import scores


@pytest.mark.parametrize(("draws", "r_eff"), [(100, 1), (4000, 1), (4000, 0.3), (400, 0.5), (200, 1.4)])
def test_psis_is_arvizs(draws, r_eff):
    rng = np.random.default_rng(0)
    spreads = np.array([1e-6, 0.01, 0.3, 1, 5, 40])
    loglik = np.hstack([rng.normal(size=(draws, 6)) * spreads - 3, -rng.chisquare(1, (draws, 6)) * spreads])
    for column, (lppd, p_waic, elpd_loo, k) in zip(loglik.T, scores._scores(loglik, r_eff), strict=True):
        log_weights, expected_k = array_stats.psislw(column, r_eff=r_eff)
        assert (lppd, p_waic) == pytest.approx((logsumexp(column) - np.log(draws), column.var(ddof=1)))
        assert (elpd_loo, k) == pytest.approx((logsumexp(log_weights + column), float(expected_k)), rel=1e-6)


@pytest.mark.parametrize("chains", [1, 3])
def test_the_relative_efficiency_is_arvizs(chains):
    rng = np.random.default_rng(0)
    sticky = rng.normal(size=(chains, 300, 2)).repeat(3, axis=1)
    loglik = -(sticky**2) / 10
    posterior = {"sticky": sticky, "free": rng.normal(size=(chains, 900)), "fixed": np.ones((chains, 900))}
    tree = az.from_dict({"posterior": posterior, "log_likelihood": {"y": loglik}})
    r_eff = scores.relative_efficiency(tree["posterior"].to_dataset())
    found = scores._scores(loglik.reshape(-1, 2), r_eff)
    assert found[:, 3] == pytest.approx(az.loo(tree, pointwise=True).pareto_k.to_numpy())


def test_scores_where_a_draw_is_far_off_or_impossible():
    loglik = np.random.default_rng(0).normal(size=(400, 4))
    loglik[:150, 0] -= 690
    loglik[7, 1], loglik[:, 2], loglik[7, 3] = -np.inf, -np.inf, np.nan
    found = scores._scores(loglik)
    np.testing.assert_allclose(found[:, 0], logsumexp(loglik, axis=0) - np.log(400))
    log_weights, k = array_stats.psislw(loglik[:, 0], r_eff=1)
    assert found[0, 2:] == pytest.approx([logsumexp(log_weights + loglik[:, 0]), float(k)])
    assert not np.isfinite(found[1:, 1:3]).any()


def test_psis_where_no_tail_can_be_fitted():
    found = scores._scores(np.column_stack([np.full(400, -2.0), np.repeat([-1.0, -2.0], 200)]))
    np.testing.assert_array_equal(found[:, 2:], [[-2, 0], [np.nan, np.inf]])


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")
def test_scores_are_the_same_in_chunks(monkeypatch):
    mass = np.random.default_rng(0).normal(size=1200)
    data = zoo.simulate("cjs", phi=0.7, p=0.5, releases=200, covariates={"mass": mass}, seed=1)
    b, draws = sample("cjs", data, phi="~ mass", chains=1, draws=400, tune=200)._results.built
    whole = scores.points(b.likelihoods, draws)
    monkeypatch.setattr(scores, "VALUES_AT_ONCE", 40_000)
    assert scores.points(b.likelihoods, draws).equals(whole)
