"""WAIC and PSIS."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from helpers import sample
from scipy.special import logsumexp

import zoo
from zoo.inference import scores


@pytest.mark.parametrize("draws", [100, 4000])
def test_psis_is_arvizs(draws):
    rng = np.random.default_rng(0)
    spreads = np.array([1e-6, 0.01, 0.3, 1, 5, 40])
    loglik = np.hstack([rng.normal(size=(draws, 6)) * spreads - 3, -rng.chisquare(1, (draws, 6)) * spreads])
    for column, (lppd, p_waic, elpd_loo, k) in zip(loglik.T, scores._scores(loglik), strict=True):
        log_weights, expected_k = array_stats.psislw(column)
        assert (lppd, p_waic) == pytest.approx((logsumexp(column) - np.log(draws), column.var(ddof=1)))
        assert (elpd_loo, k) == pytest.approx((logsumexp(log_weights + column), float(expected_k)), rel=1e-6)


def test_psis_where_no_tail_can_be_fitted():
    found = scores._scores(np.column_stack([np.full(400, -2.0), np.repeat([-1.0, -2.0], 200)]))
    np.testing.assert_array_equal(found[:, 2:], [[-2, 0], [np.nan, np.inf]])


def test_scores_are_the_same_in_chunks(monkeypatch):
    mass = np.random.default_rng(0).normal(size=1200)
    data = zoo.simulate("cjs", phi=0.7, p=0.5, releases=200, covariates={"mass": mass}, seed=1)
    whole = sample("cjs", data, phi="~ mass", chains=2)
    monkeypatch.setattr(scores, "VALUES_AT_ONCE", 200_000)
    b, draws = whole._results.built
    assert scores.points(b.likelihoods, draws).equals(whole._points)
