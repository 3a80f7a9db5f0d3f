"""Integrating a point's own random effects out, however sharply the point pins them."""

import numpy as np
import pymc as pm
import pytest
from scipy.special import expit, logsumexp
from scipy.stats import binom, norm

from zoo.modelling.chains import Chains, log_binomial
from zoo.modelling.draws import Draws
from zoo.tape.program import Space

TRIALS = np.array([1, 5, 40, 10**4, 10**4, 10**4, 10**6, 10**8, 7])
HITS = np.array([1, 2, 0, 0, 1, 3500, 220_000, 10**7, 3])
FINE = np.linspace(-16, 16, 400_001)[:, None]


def exact(log_probability, nodes=FINE):
    return logsumexp(log_probability + norm.logpdf(nodes), axis=0) + np.log(nodes[1] - nodes[0])


def draws_of(model, *rows):
    return Draws(Space(model), np.array(rows, float))


@pytest.mark.parametrize("sd", [0.5, 3.0])
def test_a_binomial_is_integrated_from_any_start(sd):
    """The levels are shuffled, one has no element, and the last element has no effect."""
    level, has_effect = np.array([3, 0, 7, 1, 8, 2, 6, 4, 0]), np.arange(9) < 8
    with pm.Model() as model:
        z = pm.Normal("z", shape=9)
        points = log_binomial(HITS, TRIALS, pm.math.sigmoid(-1 + sd * z[level] * has_effect))
    found = draws_of(model, np.zeros(9), np.linspace(-3, 3, 9)).integrated(lambda node: node(points), [z])
    expected = exact(binom.logpmf(HITS, TRIALS, expit(-1 + sd * FINE * has_effect)))
    np.testing.assert_allclose(found, [expected] * 2, atol=2e-4)


def test_two_effects_that_a_point_pins_only_in_their_sum():
    with pm.Model() as model:
        z, w = pm.Normal("z", shape=9), pm.Normal("w", shape=9)
        points = log_binomial(HITS, TRIALS, pm.math.sigmoid(-1 + 0.6 * z + 0.8 * w[::-1]))
    found = draws_of(model, np.zeros(18)).integrated(lambda node: node(points), [z, w])
    np.testing.assert_allclose(found[0], exact(binom.logpmf(HITS, TRIALS, expit(-1 + FINE))), atol=1e-3)


def test_effects_can_be_left_as_they_were_drawn():
    with pm.Model() as model:
        z = pm.Normal("z", shape=2)
    draws = Draws(Space(model), np.array([[1.0, 2.0]]), integrate=False)
    assert draws.integrated(lambda node: node(z), [z]).tolist() == [[1, 2]]
    assert [(weight, node(z).tolist()) for weight, node in draws.over([z])] == [(1, [[1, 2]])]


def test_elements_may_share_a_level():
    hits, trials = np.array([3000, 2000, 2]), np.array([10**4, 10**4, 5])
    with pm.Model() as model:
        z = pm.Normal("z", shape=2)
        points = log_binomial(hits, trials, pm.math.sigmoid(-1 + z[[0, 0, 1]]))
    found = draws_of(model, [0, 0]).integrated(lambda node: node(points), [z])
    np.testing.assert_allclose(found[0], exact(binom.logpmf(hits, trials, expit(-1 + FINE))), atol=2e-4)


@pytest.mark.parametrize("on", ["survive", "detect"])
def test_a_chains_count_that_pins_its_effect(on):
    """A first count is binomial, with the product of the two rates."""
    sizes, seen = np.array([400, 300]), np.array([150, 40])
    with pm.Model() as model:
        z = pm.Normal("z", shape=2)
        rates = [pm.math.sigmoid(2 * z), 0.95 + 0 * z]
        chains = Chains(sizes, np.ones(2, int), *(rates if on == "survive" else rates[::-1]), seen, 0 * seen)
    found = chains.points(draws_of(model, [0, 0]), **{f"on_{on}": [z]})
    np.testing.assert_allclose(found[0], exact(binom.logpmf(seen, sizes, 0.95 * expit(2 * FINE))), atol=1e-3)
