from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, estimate, ml, pointwise, probability, rows, sample
from scipy import integrate, stats
from scipy.special import expit

import zoo
from zoo.inference.evaluation import starting_draws
from zoo.modelling.builder import Builder
from zoo.modelling.registry import lookup

LEAST_TRUTH = {"exit": 0.1, "entry": 0.2}  # for the contract test

RATES = {"exit": [0.6, 0.3, 0.2], "entry": [0.1, 0.5, 0.4], "loss": [0.1, 0.2, 0.15]}
WAVES = lookup("movement").example()[0].covariates


def fates(exit, entry, loss):
    """Each of one fish's paths, as its daily (exits, entries, losses), with its probability."""
    for path in product(["in", "out", "lost"], repeat=len(exit)):
        chance, seen = 1, []
        for t, (was, now) in enumerate(zip(["in", *path], path, strict=False)):
            move = exit[t] if was == "in" else entry[t]
            if was == "lost":
                chance *= now == "lost"
            else:
                chance *= loss[t] if now == "lost" else (1 - loss[t]) * (move if now != was else 1 - move)
            seen.append([(was, now) == pair for pair in (("in", "out"), ("out", "in"), ("in", "lost"))])
        if chance:
            yield np.array(seen, int), chance


def telemetry(released, counts):
    exits, entries, losses = np.transpose(counts)
    inside = released + np.concatenate([[0], np.cumsum(entries - exits - losses)[:-1]])
    return zoo.Telemetry(day=np.arange(len(exits)) + 1, inside=inside, exits=exits, entries=entries, losses=losses)


def test_matches_brute_force_and_sums_to_one():
    expected = {}
    for (one, a), (other, b) in product(fates(**RATES), repeat=2):
        key = tuple(map(tuple, one + other))
        expected[key] = expected.get(key, 0) + a * b
    found = {counts: probability("movement", telemetry(2, counts), **RATES) for counts in expected}
    assert found == pytest.approx(expected)
    assert sum(found.values()) == pytest.approx(1)


def test_a_point_is_a_day_given_the_earlier_days():
    counts, rates = [(4, 0, 1), (2, 1, 0), (0, 3, 1)], {"exit": 0.3, "entry": 0.4, "loss": 0.2}
    so_far = [zoo.loglik("movement", telemetry(9, counts[:n]), **rates) for n in (1, 2, 3)]
    np.testing.assert_allclose(pointwise("movement", telemetry(9, counts), **rates), np.diff(so_far, prepend=0))


@pytest.mark.parametrize("rate", ["exit", "entry", "loss"])
def test_a_days_own_random_effect_is_integrated_out_of_its_point(rate):
    data, rates = telemetry(9, [(4, 0, 1), (2, 1, 1)]), {"exit": 0.3, "entry": 0.4, "loss": 0.2}
    b = Builder(lookup("movement"), data, {**rates, rate: "~ (1 | time)"})
    start = starting_draws(b)  # the intercept is 0 and the SD is 1
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    expected = sum(
        weights[i] * weights[j] * probability("movement", data, **{**rates, rate: expit(nodes[[i, j]])}) / (2 * np.pi)
        for i, j in product(range(12), repeat=2)
        if weights[i] * weights[j] > 1e-5
    )
    assert b.likelihoods[0].points(start, slice(None)).sum() == pytest.approx(np.log(expected), abs=2e-3)


def test_gradient():
    assert_gradient(
        "movement", lookup("movement").example()[0], exit="~ waves", entry="~ I(day > 15)", loss="~ (1 | time)"
    )


def test_recovers_truth():
    z = WAVES["waves"]
    rates = {"exit": expit(-2.70 + 1.01 * z), "entry": expit(-1.96 + 0.31 * z), "loss": 0.0125}
    fit = ml(
        "movement",
        zoo.simulate("movement", **rates, released=3000, covariates=WAVES, seed=1),
        exit="~ waves",
        entry="~ waves",
    )
    assert_recovers(fit, exit_coef=[-2.70, 1.01], entry_coef=[-1.96, 0.31], loss=0.0125)
    assert rows(fit, "exit")["time"].tolist() == list(range(1, 44))


def test_without_loss_the_estimates_are_the_plain_proportions():
    data = zoo.simulate("movement", exit=0.1, entry=0.2, seed=1)
    fit = ml("movement", data, loss=0)
    assert estimate(fit, "exit") == pytest.approx(data.exits.sum() / data.inside.sum())
    assert estimate(fit, "entry") == pytest.approx(data.entries.sum() / (30 - data.inside).sum())
    assert rows(fit, "on_site")["estimate"][0] == pytest.approx(1 - estimate(fit, "exit"))


@pytest.mark.parametrize(("slope", "best"), [(0, "constant"), (1, "waves")])
def test_waic_picks_the_true_model(slope, best):
    z = slope * WAVES["waves"]
    rates = {"exit": expit(-2.70 + 1.01 * z), "entry": expit(-1.96 + 0.31 * z), "loss": 0.0125}
    data = zoo.simulate("movement", **rates, covariates=WAVES, seed=1)
    fits = {"constant": sample("movement", data), "waves": sample("movement", data, exit="~ waves", entry="~ waves")}
    assert zoo.compare(fits).index[0] == best


def test_the_papers_hierarchical_priors():
    """With no information on a slope, its posterior is the prior of equations 12-14."""
    flat = pd.DataFrame({"z": [1.0, 0, 0]})  # nobody is outside on the one day that z bears on
    data = zoo.simulate("movement", exit=0.3, entry=0.3, days=3, covariates=flat, seed=1)
    fit = sample("movement", data, entry="~ z", loss=0, priors="shertzer", draws=4000, target_accept=0.99)
    slope = fit.idata.posterior["entry_coef"].sel(entry_coef_term="z")

    def within(precision):
        return stats.halfcauchy.pdf(precision, scale=1 / 3) * (2 * stats.norm.cdf(2 / np.sqrt(3 + 1 / precision)) - 1)

    assert float((abs(slope) < 2).mean()) == pytest.approx(integrate.quad(within, 0, np.inf)[0], abs=0.03)
    assert "HalfCauchy" in str(fit)
