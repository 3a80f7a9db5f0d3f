from itertools import product
from math import lgamma

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, estimate, every_history, histories, ml, probability, rows, sample
from scipy import stats

import zoo

LEAST_TRUTH = {"N": 200, "phi": 0.8, "p": 0.5}  # for the contract test

RATES = {"phi": [0.9, 0.6, 0.7], "p": [0.3, 0.5, 0.8, 0.4], "entry": [0.4, 0.1, 0.3, 0.2]}


def lifetimes(history, phi, p, entry, lost=False):
    """The joint probability of the history and each first and last occasion present."""
    for arrival, final in product(range(len(history)), repeat=2):
        if final >= arrival and "1" not in history[:arrival] + history[final + 1 :]:
            if lost and final != history.rindex("1"):
                continue
            chance = entry[arrival] * np.prod(phi[arrival:final])
            chance *= 1 if lost or final == len(history) - 1 else 1 - phi[final]
            for t in range(arrival, final + 1):
                chance *= {"1": p[t], "0": 1 - p[t], ".": 1}[history[t]]
            yield arrival, final, chance


def brute_force(history, **rates):
    return sum(chance for _, _, chance in lifetimes(history, **rates))


@pytest.mark.parametrize("never", ["0000", "0.00"])
def test_matches_brute_force(never):
    texts = sorted({h[0] + (never[1] if "." in never else h[1]) + h[2:] for h in every_history(4)} - {never})
    freq = np.random.default_rng(0).choice([-1, 2, 5], len(texts))
    data, n = histories(*texts, freq=freq), abs(freq).sum()
    seen = sum(abs(f) * np.log(brute_force(h, **RATES, lost=f < 0)) for h, f in zip(texts, freq, strict=True))
    missed = brute_force(never, **RATES)
    assert zoo.loglik("popan", data, **RATES) == pytest.approx(seen - n * np.log(1 - missed))
    full = seen + lgamma(101) - lgamma(101 - n) + (100 - n) * np.log(missed)
    assert zoo.loglik("popan", data, **RATES, N=100) == pytest.approx(full)


def test_histories_sum_to_one():
    assert sum(probability("popan", histories(h), **RATES) for h in every_history(4)[1:]) == pytest.approx(1)


def test_gradient():
    data = zoo.simulate("popan", N=300, phi=0.8, p=0.5, occasions=5, removal=0.05, seed=1)
    assert_gradient("popan", data, phi="~ time", p="~ Time")
    assert_gradient("popan", data, entry="~ 1")


@pytest.mark.parametrize("fit", [ml, sample])
def test_recovers_truth(fit):
    entry = [0.3, 0.1, 0.2, 0.1, 0.2, 0.1]
    design = {"occasions": 6, "intervals": [1, 2, 1, 0.5, 1], "removal": 0.05}
    data = zoo.simulate("popan", N=5000, phi=0.8, p=0.4, entry=entry, **design, seed=1)
    assert_recovers(fit("popan", data), **{n: data.truth[n] for n in ("N", "phi", "p", "entry", "abundance", "births")})


def test_realised_numbers_follow_their_conditional_distributions():
    texts, freq = ["1100", "0101", "0010", "1000"], [4, 3, 6, 2]
    # Only p on the last occasion is free, and its prior pins it.
    fixed = {f"p[time={t + 1}]": value for t, value in enumerate(RATES["p"][:3])}
    settings = {**RATES, "p": "~ 1", "fixed": fixed, "priors": {"p": "Beta(400000, 600000)"}}
    draws = sample("popan", histories(*texts, freq=freq), **settings).idata.posterior
    missed = brute_force("0000", **RATES)
    unseen = stats.nbinom(15, 1 - missed)
    assert float(draws["N"].mean()) == pytest.approx(15 + unseen.mean(), abs=4 * unseen.std() / np.sqrt(4000))
    assert float(draws["N"].std()) == pytest.approx(unseen.std(), rel=0.06)
    expected = np.zeros(4)
    for history, n in zip([*texts, "0000"], [*freq, unseen.mean()], strict=True):
        for arrival, final, chance in lifetimes(history, **RATES):
            expected[arrival : final + 1] += n * chance / brute_force(history, **RATES)
    np.testing.assert_allclose(draws["abundance"].mean(("chain", "draw")), expected, atol=0.2)


@pytest.mark.parametrize("priors", [None, {"N": "LogNormal(4, 1)"}, {"N": "Uniform(0, 500)"}])
def test_no_draw_is_below_the_animals_seen(priors):
    data = zoo.simulate("popan", N=60, phi=0.9, p=0.9, occasions=5, seed=1)
    draws = sample("popan", data, priors=priors).idata.posterior
    assert draws["N"].min() >= data.n_animals
    assert (draws["abundance"] >= data.caught.sum(axis=0)).all()
    assert (draws["births"] >= 0).all()


@pytest.mark.parametrize("fit", [ml, sample])
def test_groups_have_their_own_numbers(fit):
    sex = pd.DataFrame({"sex": ["f"] * 2000 + ["m"] * 1000})
    p = np.where(sex == "f", 0.6, 0.25)
    result = fit("popan", zoo.simulate("popan", N=3000, phi=0.8, p=p, covariates=sex, seed=1), p="~ sex")
    assert_recovers(result, N=3000, N_group=[2000, 1000], p=[0.6, 0.25])
    assert rows(result, "N_group")["sex"].tolist() == ["f", "m"]


def test_a_model_with_groups_contains_the_one_without():
    """So that AICc can compare them: with the same animals in each group, the two likelihoods are equal."""
    frame = zoo.simulate("popan", N=300, phi=0.8, p=0.5, seed=1).to_frame()
    data = zoo.read(pd.concat([frame.assign(sex="f"), frame.assign(sex="m")]))
    assert ml("popan", data, p="~ sex").loglik == pytest.approx(ml("popan", data).loglik, abs=1e-6)


def test_cutthroat_is_near_program_jolly(public):
    fit = ml("popan", zoo.read(public("cutthroat.csv")), phi="~ time", p="~ time")
    abundance = rows(fit, "abundance").set_index("time")
    assert abundance["estimate"][[2002, 2003, 2004]].tolist() == pytest.approx([301, 436, 554], rel=0.03)
    assert abundance["note"][1998] == rows(fit, "N")["note"].item() == "not estimable"


def test_a_constant_entry_leaves_the_first_occasion_free():
    data = zoo.simulate("popan", N=4000, phi=0.8, p=0.5, entry=0.1, occasions=5, seed=1)
    assert_recovers(ml("popan", data, entry="~ 1"), entry=[0.6, 0.1, 0.1, 0.1, 0.1])
    assert estimate(ml("popan", data, N=4000), "N") == 4000


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"p": "~ age"}, "never marked"),
        ({"N": 2}, "3 animals were seen"),
        ({"entry": [0.5, 0.4, 0.4]}, "must sum to 1"),
        ({"p": "~ (1 | id)"}, "the unseen have theirs too"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.build("popan", histories("110", "011", "101"), **settings)
