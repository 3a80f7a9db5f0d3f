from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, estimate, histories, ml, pointwise, probability, rows, sample
from scipy.special import expit
from scipy.stats import binom, multinomial

import zoo
from zoo.extend import Builder, Chance, Draws
from zoo.inference.evaluation import starting_draws
from zoo.modelling.registry import lookup

LEAST_TRUTH = {"N": 200, "phi": 0.8, "p": 0.5}  # for the contract test

TABLE_1 = "batch,1,2,3,4\nblue,21,16,9,11\ngreen,,22,15,12\norange,,,17,4\nred,,,,6\n"


def brute_force(released, recaptures, phi, p):
    """Equation 2: a sum over the numbers that die in each interval."""
    dies = [np.prod(phi[:j]) * (1 - phi[j]) for j in range(len(phi))]
    total = 0
    for deaths in product(range(released + 1), repeat=len(phi)):
        if sum(deaths) <= released:
            chance = multinomial.pmf([*deaths, released - sum(deaths)], released, [*dies, np.prod(phi)])
            total += chance * binom.pmf(recaptures, released - np.cumsum(deaths), p).prod()
    return total


def test_the_papers_table(read_text):
    assert zoo.loglik("batch", read_text(TABLE_1), phi=0.8, p=0.5) == pytest.approx(-24.428647, abs=1e-6)


def test_matches_brute_force():
    data = zoo.Batches(releases=[7, 5], recaptures=[[0, 4, 1, 2], [0, 0, 3, 0]], intervals=[1, 2, 0.5])
    phi, p = np.array([0.9, 0.6, 0.7]), np.array([0.1, 0.5, 0.3, 0.8])
    kept = (phi * 0.95) ** data.intervals
    expected = brute_force(7, [4, 1, 2], kept, p[1:]) * brute_force(5, [3, 0], kept[1:], p[2:])
    assert probability("batch", data, phi=phi, p=p, mark_loss=0.05) == pytest.approx(expected)


def test_an_occasion_not_sampled_is_one_longer_interval(read_text):
    gap = zoo.loglik("batch", read_text("batch,1,2,3,4\n1,20,,7,4\n3,,,9,5\n"), phi=0.8, p=0.5)
    assert gap == pytest.approx(
        zoo.loglik("batch", read_text("batch,1,3,4\n1,20,7,4\n3,,9,5\n", intervals=[2, 1]), phi=0.8, p=0.5)
    )


def test_counts_sum_to_one():
    every = [zoo.Batches(releases=[3], recaptures=[[0, *counts]]) for counts in product(range(4), repeat=3)]
    assert sum(probability("batch", data, phi=[0.9, 0.5, 0.7], p=0.4) for data in every) == pytest.approx(1)


def test_the_unmarked_catch_is_multinomial():
    phi, p, entry = [0.9, 0.6], [0.3, 0.5, 0.8], [0.5, 0.2, 0.3]
    first_caught = [
        sum(entry[s] * np.prod([(1 - p[j]) * phi[j] for j in range(s, t)]) for s in range(t + 1)) * p[t]
        for t in range(3)
    ]
    data = zoo.Batches(releases=[4, 5], recaptures=[[0, 2, 1], [0, 0, 3]], unmarked=[6, 5, 9])
    expected = multinomial.pmf([6, 5, 9, 10], 30, [*first_caught, 1 - sum(first_caught)])
    expected *= brute_force(4, [2, 1], phi, p[1:]) * brute_force(5, [3], phi[1:], p[2:])
    assert probability("batch", data, phi=phi, p=p, entry=entry, N=30, unmarked=True) == pytest.approx(expected)


@pytest.mark.parametrize("released", [9, 400])
def test_a_point_is_a_count_given_the_earlier_ones(released):
    counts = np.array([0, 4, 1, 2]) * (released // 9)
    so_far = [
        zoo.loglik("batch", zoo.Batches(releases=[released], recaptures=[counts[:n]]), phi=0.7, p=0.4)
        for n in (2, 3, 4)
    ]
    found = pointwise("batch", zoo.Batches(releases=[released], recaptures=[counts]), phi=0.7, p=0.4)
    np.testing.assert_allclose(found, np.diff(so_far, prepend=0))


def test_gradient():
    data = zoo.simulate("batch", N=2000, phi=0.8, p=0.5, occasions=5, seed=1)
    assert_gradient("batch", data, phi="~ batch", p="~ time")
    assert_gradient("batch", data, phi="~ time", unmarked=True)


def test_weatherloach(public):
    data = zoo.read(public("weatherloach.csv"))
    assert zoo.loglik("batch", data, phi=0.5, p=1 / (1 + np.e)) == pytest.approx(-132.334856, abs=1e-6)
    fit = ml("batch", data)
    assert fit.loglik == pytest.approx(-124.984186, abs=1e-6)
    found = fit.summary().set_index("parameter").loc[["phi", "p"], ["estimate", "sd"]]
    np.testing.assert_allclose(found, [[0.6042, 0.0261], [0.1964, 0.0206]], atol=1e-4)
    catch = np.array([306, 219, 189, 207, 111, 96, 30, 68, 83, 81, 50])
    np.testing.assert_allclose(rows(fit, "abundance")["estimate"], catch / estimate(fit, "p"))


@pytest.mark.parametrize("fit", [ml, sample])
def test_recovers_truth_with_the_unmarked(fit):
    data = zoo.simulate("batch", N=5000, phi=0.8, p=0.4, removal=0.2, occasions=6, seed=1)
    result = fit("batch", data, unmarked=True)
    assert_recovers(result, **{name: data.truth[name] for name in ("N", "phi", "p", "entry", "abundance")})
    assert rows(result, "N")["lower"].item() >= data.unmarked.sum()


def test_recovers_truth_from_very_large_batches_that_shed_marks():
    data = zoo.simulate("batch", N=2_000_000, phi=0.8, p=0.3, mark_loss=0.1, occasions=14, seed=1)
    assert_recovers(ml("batch", data, mark_loss=0.1), phi=0.8, p=0.3, abundance=data.truth["abundance"])


@pytest.mark.parametrize(("p", "best"), [(0.5, "constant"), ([0.5, 0.7, 0.3, 0.6, 0.35, 0.65, 0.4], "time")])
def test_waic_picks_the_true_model(p, best):
    data = zoo.simulate("batch", N=1000, phi=0.8, p=p, seed=1)
    formulas = {"constant": "~ 1", "time": "~ time"}
    fits = {name: sample("batch", data, p=own, chains=2, draws=500, tune=200) for name, own in formulas.items()}
    assert zoo.compare(fits).index[0] == best


def test_abundance_is_left_out_with_a_word_where_p_is_unknown():
    data = zoo.simulate("batch", N=1000, phi=0.8, p=0.5, occasions=4, seed=1)
    by_time, by_batch = ml("batch", data, p="~ time"), ml("batch", data, p="~ batch")
    assert rows(by_time, "abundance")["time"].tolist() == [2, 3, 4]
    assert "no abundance for occasion 1" in str(by_time)
    assert rows(by_batch, "abundance").empty
    assert "no abundance" in str(by_batch)


def test_histories_reduce_to_batches():
    batches = histories("110", "101", "011", "010", "001", freq=[3, 2, 4, -1, 5]).to_batches()
    assert batches.releases.tolist() == [5, 4, 5]
    assert batches.recaptures.tolist() == [[0, 3, 2], [0, 0, 4], [0, 0, 0]]
    assert batches.unmarked.tolist() == [5, 5, 5]
    with pytest.raises(zoo.DataError, match="no groups"):
        zoo.build("batch", batches, unmarked=True, N="~ sex")


def test_the_marked_animals_alive_have_the_mean_and_spread_of_the_exact_sum():
    data = zoo.Batches(releases=[60], recaptures=[[0, 20, 22]], unmarked=[60, 0, 0])
    alive = np.arange(61)
    later = binom.pmf(alive, alive[:, None], 0.7) @ binom.pmf(22, alive, 0.5)
    exact = binom.pmf(alive, 60, 0.7) * binom.pmf(20, alive, 0.5) * later
    exact /= exact.sum()
    mean = exact @ alive
    b = Builder(lookup("batch"), data, {"phi": 0.7, "p": [1, 0.5, 0.5], "entry": [1, 0, 0], "unmarked": True})
    start = starting_draws(b)
    draws = Draws(start.space, start.points.repeat(4000, axis=0))
    drawn = b.derivations[0](draws, Chance(np.random.default_rng(0)))["abundance"][:, 1]
    assert drawn.mean() == pytest.approx(mean, abs=0.5)
    assert drawn.std() == pytest.approx(np.sqrt(exact @ (alive - mean) ** 2), rel=0.1)


def test_with_p_by_time_abundance_is_as_uncertain_as_it_says():
    scores = []
    for seed in range(12):
        data = zoo.simulate("batch", N=1000, phi=0.9, p=0.5, entry=0.03, occasions=5, seed=seed)
        fit = ml("batch", data, p="~ time", starts=1)
        found = rows(fit, "abundance")
        np.testing.assert_allclose(found["estimate"], data.catch[1:] / rows(fit, "p")["estimate"])
        scores.append((found["estimate"] - data.truth["abundance"][1:]) / found["sd"])
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3


@pytest.mark.parametrize("fit", [ml, sample])
def test_a_first_p_of_its_own_leaves_the_first_abundance_and_n_undetermined(fit):
    data = zoo.simulate("batch", N=150, phi=0.9, p=0.5, entry=0.1, occasions=4, seed=1)
    result = fit("batch", data, unmarked=True, p="~ time")
    assert rows(result, "abundance")["time"].tolist() == [2, 3, 4]
    assert ("not estimable" if fit is ml else "depends on the prior") in rows(result, "N")["note"].item()
    assert_recovers(result, abundance=data.truth["abundance"][1:])
    if fit is sample:
        assert (result.idata.posterior["abundance"] <= result.idata.posterior["N"]).all()


def test_advice_that_is_followed_gives_the_truth():
    effort = pd.DataFrame({"effort": [0.0, 1, -1, 0.5, 0]})
    data = zoo.simulate("batch", N=4000, phi=0.8, p=expit(effort["effort"]), occasions=effort, seed=1)
    shared = ml("batch", data, unmarked=True, p="~ effort")
    assert_recovers(shared, N=4000, abundance=data.truth["abundance"])
    assert not any("not determined" in note for note in shared.notes)
    fading = zoo.simulate("batch", N=4000, phi=0.8, p=0.5, mark_loss=0.1, occasions=5, seed=1)
    for settings in ({"mark_loss": 0.1}, {"mark_loss": 0, "phi": "~ Age"}):
        with pytest.raises(zoo.DataError, match="Leave out unmarked=True"):
            zoo.build("batch", fading, unmarked=True, **settings)
        assert_recovers(ml("batch", fading, **settings), p=0.5, abundance=fading.truth["abundance"])
