"""Counting by arrivals and departures gives what following each animal's path gives."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp

import zoo
from zoo.inference.evaluation import Evaluator, starting_draws
from zoo.modelling import population
from zoo.modelling.builder import Builder
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.registry import lookup
from zoo.modelling.spells import Spells

DRAWS = 4000
CASES = {
    "each animal apart": {"phi": "~ x + sex", "p": "~ Time + x"},
    "pooled": {"phi": "~ sex", "p": "~ time"},
    "a known total": {"phi": "~ x", "N": 150},
    "seldom seen": {"phi": "~ x", "p": 0.02},
}


def numbers(settings, ml=False, draws=DRAWS):
    """At one point: the expected numbers, and draws of them."""
    own = pd.DataFrame({"x": np.random.default_rng(0).normal(size=90), "sex": np.resize(["f", "m"], 90)})
    design = {"occasions": 5, "intervals": [1, 2, 0.5, 1], "removal": 0.1, "covariates": own}
    b = Builder(lookup("popan"), zoo.simulate("popan", N=90, phi=0.7, p=0.4, **design, seed=1), settings, ml=ml)
    space = starting_draws(b).space
    point = space.start + np.random.default_rng(1).normal(0, 0.5, len(space.start))
    drawn = Evaluator(b).derived(Draws(space, np.tile(point, (draws, 1))), Chance(np.random.default_rng(2)))
    return Evaluator(b).expected(Draws(space, point[None])), drawn


@pytest.mark.parametrize("case", CASES)
def test_means_and_spreads_are_those_of_the_paths(case, monkeypatch):
    expected, drawn = numbers(CASES[case])
    monkeypatch.setattr(population, "Spells", lambda *_: None)
    by_paths, drawn_by_paths = numbers(CASES[case])
    for name, values in drawn.items():
        np.testing.assert_allclose(expected[name], by_paths[name], rtol=1e-9)
        assert (np.abs(values.mean(axis=0) - expected[name]) <= 4.5 * values.std(axis=0) / DRAWS**0.5 + 1e-9).all()
        np.testing.assert_allclose(values.std(axis=0), drawn_by_paths[name].std(axis=0), rtol=0.08)


@pytest.mark.parametrize("case", ["each animal apart", "seldom seen"])
def test_by_occasion_each_number_has_the_distribution_of_the_whole_census(case, monkeypatch):
    settings, draws = CASES[case] | {"N": "~ sex"}, 10 * DRAWS + 3
    with monkeypatch.context() as patch:
        patch.setattr(Spells, "census_by_occasion", Spells.census)
        _, whole = numbers(settings, ml=True, draws=draws)
    expected, drawn = numbers(settings, ml=True, draws=draws)
    assert not np.array_equal(drawn["N"], whole["N"])
    assert (drawn["abundance"] <= drawn["N"]).all()
    np.testing.assert_array_equal(drawn["abundance"][:, 0] + drawn["births"].sum(axis=1), drawn["N"][:, 0])
    for name, values in drawn.items():
        assert (np.abs(values.mean(axis=0) - expected[name]) <= 4.5 * values.std(axis=0) / draws**0.5).all()
        assert ks_2samp(values, whole[name]).pvalue.min() > 1e-4
