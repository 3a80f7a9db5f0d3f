"""Mixtures, own effects, missing covariates and trap response, against sums written out for one animal at a time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, estimate, every_history, histories, ml, rows, sample
from scipy import integrate, stats
from scipy.special import expit, logit

import zoo
from zoo.api.fit import results_of
from zoo.inference.evaluation import starting_draws
from zoo.modelling.builder import Builder
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.registry import lookup

FROM_THE_FIRST = ["1" + rest for rest in every_history(4)]


def chance_of(history, phi, p, p_after_capture=None):
    """Summed over the last occasion alive."""
    total, caught = 0.0, [code == "1" for code in history]
    for last in range(history.rindex("1"), len(history)):
        chance = 1 if last == len(history) - 1 else 1 - phi
        for t in range(history.index("1") + 1, last + 1):
            rate = p_after_capture if p_after_capture is not None and caught[t - 1] else p
            chance = chance * phi * (rate if caught[t] else 1 - rate)
        total = total + chance
    return total


def somewhere(data, **settings):
    """Each row's probability, and the parameters' values, at a point away from the start."""
    b = Builder(lookup("cjs"), data, settings, ml=True)
    space = starting_draws(b).space
    draw = Draws(space, space.start[None] + np.random.default_rng(0).uniform(-0.7, 0.7, len(space.start)))
    (part,) = b.likelihoods
    logs = part.points(draw, slice(None))[0][part.point_of_row]
    assert logs @ b.data.counts == pytest.approx(draw(b.loglik).item())
    return np.exp(logs), {
        quantity.name: draw(quantity.tensor)[0] for quantity in b.quantities if quantity.tensor is not None
    }


def flock(rng, phi, p, p_after_capture=None, occasions=8):
    """Each animal has its own rates, and is marked on one of the first four occasions."""
    marked, caught = np.arange(len(p)) % 4, np.zeros((len(p), occasions), bool)
    alive = np.ones(len(p), bool)
    for t in range(occasions):
        alive &= (t <= marked) | (rng.random(len(p)) < phi)
        rate = p if p_after_capture is None else np.where(caught[:, t - 1], p_after_capture, p)
        caught[:, t] = (t == marked) | ((t > marked) & alive & (rng.random(len(p)) < rate))
    return zoo.Histories(caught=caught, simulated=True)


def test_trap_is_being_caught_on_the_occasion_before():
    found, at = somewhere(histories(*FROM_THE_FIRST), p="~ trap")
    np.testing.assert_allclose(found, [chance_of(h, *at["phi"], *at["p"]) for h in FROM_THE_FIRST])
    assert found.sum() == pytest.approx(1)


def test_a_mixture_is_a_weighted_sum_over_its_classes():
    found, at = somewhere(histories(*FROM_THE_FIRST), mixture=3, p="~ mixture", phi="~ mixture")
    expected = [
        at["pi"] @ [chance_of(h, *rates) for rates in zip(at["phi"], at["p"], strict=True)] for h in FROM_THE_FIRST
    ]
    np.testing.assert_allclose(found, expected)
    assert found.sum() == pytest.approx(1)
    assert (np.diff(at["p"]) > 0).all()


def test_an_own_effect_is_integrated_out():
    found, at = somewhere(histories(*FROM_THE_FIRST, freq=range(1, 17)), p="~ (1 | id)")

    def integral(history):
        def given(z):
            return chance_of(history, *at["phi"], expit(logit(*at["p"]) + at["p_sd"][0] * z)) * stats.norm.pdf(z)

        return integrate.quad(given, -9, 9)[0]

    counts = np.arange(1, 17)  # each animal has a row, and so an effect, of its own
    np.testing.assert_allclose(found, np.repeat(list(map(integral, FROM_THE_FIRST)), counts), rtol=1e-4)
    assert found[counts.cumsum() - 1].sum() == pytest.approx(1)


def test_two_own_effects_are_independent():
    found, at = somewhere(histories("10101", "11000"), p="~ (1 | id)", phi="~ (1 | id)")
    z, weights = np.polynomial.hermite_e.hermegauss(25)
    phi, p = (expit(logit(*at[name]) + at[f"{name}_sd"][0] * z) for name in ("phi", "p"))
    expected = [weights @ chance_of(h, phi[:, None], p) @ weights / (2 * np.pi) for h in ("10101", "11000")]
    np.testing.assert_allclose(found, expected, rtol=2e-4)


def test_a_missing_level_is_summed_over_and_a_known_one_is_data():
    data = histories(*FROM_THE_FIRST * 3, covariates={"sex": np.repeat(["f", "m", None], 16)})
    found, at = somewhere(data, phi="~ sex", missing="sex")
    by_sex = [
        [share * chance_of(h, phi, *at["p"]) for h in FROM_THE_FIRST]
        for share, phi in zip(at["level_share"], at["phi"], strict=True)
    ]
    np.testing.assert_allclose(found, np.concatenate([*by_sex, np.sum(by_sex, axis=0)]))
    assert found[:32].sum() == pytest.approx(1) == found[32:].sum()


def test_a_missing_measurement_is_integrated_over_its_distribution():
    mass = np.append([18.0, 19, 20, 21, 22, 23], np.full(16, np.nan))
    data = histories(*["11010"] * 6, *FROM_THE_FIRST, covariates={"mass": mass})
    found, at = somewhere(data, phi="~ mass", missing="mass", sd_ratio=0.9, mean_shift=0.2)
    density = stats.norm(20.5 + 0.2 * mass[:6].std(), 0.9 * mass[:6].std())

    def joint(x, history):
        return chance_of(history, expit(at["phi_coef"] @ [1, x]), *at["p"]) * density.pdf(x)

    np.testing.assert_allclose(found[:6], [joint(x, "11010") * mass[:6].std() for x in mass[:6]])
    np.testing.assert_allclose(found[6:], [integrate.quad(joint, 5, 35, (h,))[0] for h in FROM_THE_FIRST], rtol=1e-4)
    assert found[6:].sum() == pytest.approx(1)


def test_gradients_with_everything_hidden_at_once():
    table = {"sex": ["f", "m", None, "f"] * 4, "mass": [np.nan, *range(10, 25)]}
    settings = {"phi": "~ sex + mass + mixture", "p": "~ trap + (1 | id)", "mixture": 2, "missing": ["sex", "mass"]}
    assert_gradient("cjs", histories(*FROM_THE_FIRST, covariates=table), **settings, nodes=5)


def test_a_trap_response_is_recovered_and_its_check_is_then_content():
    data = flock(np.random.default_rng(1), 0.85, np.full(1500, 0.3), 0.6)
    assert "Try p='~ trap'." in ml("cjs", data).check()["2.CT"].message
    fit = ml("cjs", data, p="~ trap")
    assert_recovers(fit, phi=0.85, p=[0.3, 0.6])
    assert fit.check().status == "pass"


@pytest.mark.parametrize("method", ["ml", "nuts"])
def test_a_mixture_is_recovered_with_each_animals_class(method):
    rng = np.random.default_rng(2)
    bold = rng.random(2000) < 0.4
    data = flock(rng, 0.9, np.where(bold, 0.8, 0.2))
    fit = sample("cjs", data, mixture=2, p="~ mixture", method=method)
    assert_recovers(fit, phi=0.9, p=[0.2, 0.8], pi=[0.6, 0.4])
    assert fit.check().status != "fail"
    chance = fit.animals()["mixture=2"]
    assert bold[chance > 0.9].mean() > 0.9 > 0.1 > bold[chance < 0.1].mean()
    present = fit.states().query("time == 8")
    assert present["present"].sum() == pytest.approx(2000 * np.mean(0.9 ** np.arange(4, 8)), rel=0.1)


@pytest.mark.parametrize("method", ["ml", "nuts"])
def test_an_own_effect_is_recovered_with_each_animals_own(method):
    rng = np.random.default_rng(3)
    effect = rng.normal(0, 1.2, 1200)
    data = flock(rng, 0.9, expit(effect))
    fit = sample("cjs", data, p="~ (1 | id)", method=method)
    assert_recovers(fit, phi=0.9, p=0.5, p_sd=1.2)
    found = fit.animals()
    assert np.mean(np.abs(found["p_effect"] - effect) < 2 * found["p_effect_sd"]) == pytest.approx(0.95, abs=0.03)
    assert np.corrcoef(found["p_effect"], effect)[0, 1] > 0.5
    assert fit.check()["past"].status == "pass"


def test_the_dippers_own_effects_converge_and_rank_beside_the_plain_model(dipper):
    fits = {"own": sample("cjs", dipper, p="~ (1 | id)"), "plain": sample("cjs", dipper)}
    assert fits["own"].converged
    assert zoo.compare(fits)["delta"].max() < 3


def test_too_coarse_a_grid_says_so_and_its_advice_works():
    rng = np.random.default_rng(4)
    data = flock(rng, 0.97, expit(rng.normal(0, 2, 400)), occasions=20)
    coarse = ml("cjs", data, p="~ (1 | id)", nodes=9, starts=1)
    assert "too few nodes" in rows(coarse, "p_sd")["note"].item()
    enough = int(next(note for note in coarse.notes if "nodes=" in note).split("nodes=")[1].rstrip("."))
    assert rows(ml("cjs", data, p="~ (1 | id)", nodes=enough, starts=1), "p_sd")["note"].item() == ""


def test_sex_known_only_of_those_seen_again_biases_nothing():
    """Leaving out the animals of unknown sex would put survival far too high."""
    rng = np.random.default_rng(5)
    male = rng.random(4000) < 0.3
    data = flock(rng, np.where(male, 0.5, 0.8), np.full(4000, 0.6))
    known = rng.random(4000) < 1 - 0.6 ** data.caught.sum(axis=1)
    data = replace(data, covariates=pd.DataFrame({"sex": np.where(known, np.where(male, "m", "f"), None)}))
    with pytest.raises(zoo.DataError, match="sex is missing.*missing='sex'"):
        ml("cjs", data, phi="~ sex")
    fits = {formula: ml("cjs", data, phi=formula, missing="sex") for formula in ("~ sex", "~ 1")}
    assert_recovers(fits["~ sex"], phi=[0.8, 0.5], p=0.6, level_share=[0.7, 0.3])
    assert zoo.compare(fits).index[0] == "~ sex"
    assert fits["~ 1"].summary().query("parameter == 'phi'")["estimate"].item() == pytest.approx(
        estimate(ml("cjs", data), "phi"), abs=1e-5
    )
    with pytest.raises(zoo.DataError, match="known values of sex"):
        zoo.compare({"with": fits["~ 1"], "without": ml("cjs", data)})


def test_a_slope_is_recovered_with_half_its_measurements_missing():
    rng = np.random.default_rng(6)
    mass = rng.normal(50, 5, 1200).round()
    data = flock(rng, expit(1 + 0.2 * (mass - 50)), np.full(1200, 0.6))
    data = replace(data, covariates=pd.DataFrame({"mass": np.where(rng.random(1200) < 0.5, mass, np.nan)}))
    fit = ml("cjs", data, phi="~ mass", missing="mass")
    assert_recovers(fit, phi_coef=[-9, 0.2], p=0.6, mean_shift=0, sd_ratio=1)
    found, gaps = fit.animals(), data.covariates["mass"].isna()
    np.testing.assert_allclose(found["mass"][~gaps], mass[~gaps])
    assert np.corrcoef(found["mass"][gaps], mass[gaps])[0, 1] > 0.3


def test_a_gap_takes_the_last_known_value_only_on_request():
    gaps = {"mass1": [1.0, 2, 4], "mass2": [np.nan, 3, np.nan], "mass3": [5, np.nan, np.nan]}
    filled = gaps | {"mass2": [1.0, 3, 4], "mass3": [5.0, 3, 4]}
    data, whole = (histories("1011", "1100", "1001", covariates=table) for table in (gaps, filled))
    with pytest.raises(zoo.DataError, match="occasion 2: mass is missing.*carry='mass'"):
        zoo.build("cjs", data, phi="~ mass")
    np.testing.assert_allclose(somewhere(data, phi="~ mass", carry="mass")[0], somewhere(whole, phi="~ mass")[0])
    assert any(
        "last known value" in note for note in Builder(lookup("cjs"), data, {"phi": "~ mass", "carry": "mass"}).notes
    )


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("cjs", {"p": "~ mixture"}, "as in mixture=2"),
        ("cjs", {"mixture": 2}, "as in p='~ mixture'"),
        ("cjs", {"missing": "sez"}, "Did you mean 'sex'"),
        ("cjs", {"carry": "sex"}, "no columns such as sex1"),
        ("popan", {"p": "~ trap"}, "never caught. cjs and multistate take it"),
    ],
)
def test_what_cannot_be_hidden_is_refused(model, settings, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.build(model, histories("110", "101", covariates={"sex": ["f", "m"]}), **settings)


def test_a_column_called_trap_keeps_its_meaning():
    data = histories("110", "101", "111", "100", covariates={"trap": ["box", "net", "box", "net"]})
    assert rows(ml("popan", data, p="~ trap"), "p")["trap"].tolist() == ["box", "net"]


@pytest.mark.parametrize(
    ("model", "truth", "settings"),
    [
        ("cjs", {"phi": 0.8, "p": 0.5, "releases": 300, "occasions": 4, "removal": 0.1}, {}),
        (
            "cjs",
            {"phi": 0.8, "p": np.tile([[0.1], [0.9]], (450, 1)), "releases": 300, "occasions": 4},
            {"mixture": 2, "p": "~ mixture"},
        ),
        ("popan", {"N": 1500, "phi": 0.8, "p": 0.4, "occasions": 4}, {}),
        ("jstl", {"N": 1500, "phi": 0.8, "p": 0.5, "retention": 0.97, "occasions": 3}, {}),
    ],
)
def test_new_histories_are_like_those_that_the_simulator_makes(model, truth, settings):
    data = zoo.simulate(model, **truth, seed=1)
    b, draws = results_of(ml(model, data, **settings, starts=1)).built
    observed = b.likelihoods[0].observed
    new = observed.simulate(
        Draws(draws.space, np.repeat(draws.points[:1], 20, axis=0)), Chance(np.random.default_rng(0))
    )
    ours, theirs = (
        pd.Series(map(bytes, np.int8(h).reshape(-1, data.n_occasions))).value_counts() for h in (new, observed.values)
    )
    expected = (ours / 20)[ours >= 100]
    assert (np.abs(theirs.reindex(expected.index, fill_value=0) - expected) < 4 * np.sqrt(expected)).all()
    assert expected.sum() > 0.95 * data.n_animals
