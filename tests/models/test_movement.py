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
    formulas = {"constant": {}, "waves": {"exit": "~ waves", "entry": "~ waves"}}
    fits = {name: sample("movement", data, **own, chains=2, draws=500, tune=200) for name, own in formulas.items()}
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


def by_animals(paths, starts, last_days, down=()):
    """The table for animals with these paths of places, each from its day of release."""
    days = len(RATES["exit"]) + 1
    places = np.array([["none"] * start + ["in", *path] for path, start in zip(paths, starts, strict=True)])
    inside = (places == "in") & (np.arange(days) <= np.array(last_days)[:, None]) & ~np.isin(np.arange(days), down)
    lost = (inside[:, :-1] & (places[:, 1:] == "lost")).any(axis=1)
    return zoo.Telemetry.of_animals(inside, lost, np.array(last_days), np.isin(np.arange(days), down))


def paths_from(start, rates):
    for path in product(["in", "out", "lost"], repeat=len(rates["exit"]) - start):
        chance = 1
        for t, (was, now) in enumerate(zip(["in", *path], path, strict=False), start):
            move, loss = rates["exit" if was == "in" else "entry"][t], rates["loss"][t]
            alive = loss if now == "lost" else (1 - loss) * (move if now != was else 1 - move)
            chance *= now == "lost" if was == "lost" else alive
        if chance:
            yield path, chance


def every_table(starts, last_days, rates):
    """Each table that two animals can give, with its probability."""
    chances, tables = {}, {}
    for (one, a), (other, b) in product(*(paths_from(start, rates) for start in starts)):
        data = by_animals([one, other], starts, last_days)
        key = repr([getattr(data, name) for name in (*data.COLUMNS, *data.OPTIONAL)])
        chances[key], tables[key] = chances.get(key, 0) + a * b, data
    return list(tables.values()), np.array(list(chances.values()))


def test_late_releases_match_brute_force_and_sum_to_one():
    tables, expected = every_table((0, 1), (3, 3), RATES)
    found = [probability("movement", data, **RATES) for data in tables]
    np.testing.assert_allclose(found, expected)
    assert sum(found) == pytest.approx(1)


def test_a_short_battery_matches_brute_force():
    """A table also tells which of two animals inside moved, which is a toss of a coin and no part of the likelihood."""
    tables, expected = every_table((0, 0), (2, 3), RATES)
    tosses = np.zeros(len(tables))
    for i, data in enumerate(tables):
        fates = np.column_stack([data.followed - data.exits - data.losses, data.exits, data.losses])
        tosses[i] = ((data.followed == 2) & (fates.max(axis=1) == 1)).sum()
        if data.losses[:2].sum() == 2:  # with both lost so soon, it never shows which was which
            tosses[i] = 0
    found = np.array([probability("movement", data, **RATES) for data in tables]) / 2**tosses
    np.testing.assert_allclose(found, expected)
    assert found.sum() == pytest.approx(1)


def test_downtime_makes_two_studies_of_one():
    rates = {"exit": 0.3, "entry": 0.4, "loss": 0.2}
    before, after = telemetry(9, [(4, 0, 1), (2, 1, 0)]), telemetry(5, [(3, 0, 0), (0, 2, 1)])
    gap = pd.DataFrame({"inside": [3, 0], "retired": [3, 0], "resumed": [0, 5], "array_down": [0, 1]})
    data = zoo.read(pd.concat([before.to_frame(), gap, after.to_frame()]).fillna(0).assign(day=range(6)))
    apart = [*pointwise("movement", before, **rates), 0, 0, *pointwise("movement", after, **rates)]
    np.testing.assert_allclose(pointwise("movement", data, **rates), apart)
    assert zoo.loglik("movement", data, **rates) == pytest.approx(sum(apart))


FIELD = {"released": [900, 0, 700, 0, 0, 800], "days": 24, "tag_life": 16, "down": [9, 10]}


def test_recovers_truth_with_late_releases_short_batteries_and_downtime(tmp_path):
    rates = {"exit": 0.25, "entry": 0.15, "loss": 0.04}
    data = zoo.simulate("movement", **rates, **FIELD, seed=1)
    assert data.facts()["animals"] == 2400
    assert_recovers(ml("movement", data), **rates)
    data.to_csv(tmp_path / "counts.csv")
    pd.testing.assert_frame_equal(zoo.read(tmp_path / "counts.csv").to_frame(), data.to_frame())


def test_gradient_and_points_with_late_releases_short_batteries_and_downtime():
    rates = {"exit": 0.25, "entry": 0.15, "loss": 0.04}
    data = zoo.simulate("movement", **rates, **{**FIELD, "released": [9, 0, 7, 0, 0, 8]}, seed=1)
    assert_gradient("movement", data, entry="~ Time")
    assert pointwise("movement", data, **rates).sum() == pytest.approx(zoo.loglik("movement", data, **rates))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"released": [1, 0, 0]}, r"\+ 1 released = 4"),
        ({"array_down": [0, 1, 0]}, "day 1: the array is down on the next day"),
        ({"expiring": ["out:1", "", ""]}, "a later day"),
        ({"expiring": ["in:3", "", ""]}, "more exits or entries"),
        ({"expiring": ["out:3", "", ""]}, "day 2.*1 entries, but at most 0"),
    ],
)
def test_counts_that_do_not_fit_together(columns, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.read(telemetry(4, [(1, 0, 0), (0, 1, 0), (0, 0, 0)]).to_frame().assign(**columns))
