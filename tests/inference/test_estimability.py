"""What the data can't determine is marked, wherever on its ridge the search ends."""

from pathlib import Path

import numpy as np
import pytest
from helpers import histories, ml, rows, sample

import zoo
from zoo.modelling.registry import lookup
from zoo.studies import replicate
from zoo.studies.scenarios import Candidate

BY_TIME = {"phi": "~ time", "p": "~ time"}


def lost(fit, parameter):
    found = rows(fit, parameter)
    return found["time"][found["note"].str.contains("not estimable")].tolist()


def population(seed):
    return zoo.simulate("popan", N=300, phi=0.8, p=0.4, occasions=5, seed=seed)


@pytest.mark.parametrize("seed", range(8))
def test_popan_by_time_loses_its_ends_and_counts_three_a_year_less_four(seed):
    fit = ml("popan", population(seed), **BY_TIME)
    assert (fit.converged, fit.n_parameters) == (True, 11)
    assert [lost(fit, name) for name in ("p", "phi", "abundance", "births")] == [[1, 5], [4], [1, 5], [2, 5]]
    assert rows(fit, "N")["note"].item() == "not estimable"
    assert rows(fit, "N")[["sd", "lower", "upper"]].isna().all(axis=None)
    assert np.isfinite(rows(fit, "abundance")["upper"][1:4]).all()


def test_the_first_abundance_of_unmarked_batches_goes_with_the_first_p():
    rng = np.random.default_rng(1)
    arrival, alive, mark = rng.choice(5, 1000, p=[0.88] + [0.03] * 4), np.zeros(1000, bool), np.full(1000, -1)
    counts = np.zeros((5, 5), int)
    for t in range(5):
        alive = alive & (rng.random(1000) < 0.98) | (arrival == t)
        caught = alive & (rng.random(1000) < 0.5)
        mark[caught & (mark < 0)] = t
        counts[:, t] = np.bincount(mark[caught], minlength=5)
    data = zoo.Batches(releases=np.diag(counts), recaptures=np.triu(counts, 1), unmarked=np.diag(counts))
    fit = ml("batch", data, unmarked=True, p="~ time")
    assert lost(fit, "p") == [1]
    assert "not estimable" in rows(fit, "N")["note"].item()
    assert rows(fit, "abundance").dropna(subset="lower")["time"].tolist() == [2, 3, 4, 5]


def test_a_product_of_1_determines_both_its_factors():
    fit = ml("cjs", histories("11", freq=[30]))
    for name in ("phi", "p"):
        assert rows(fit, name)["note"].item() == "on a boundary"
        assert rows(fit, name)["lower"].item() == pytest.approx(np.exp(-1.9207 / 30), rel=1e-3)
    assert fit.n_parameters == 1


def test_a_product_of_0_determines_neither():
    fit = ml("cjs", histories("100", "010", freq=[30, 20]))
    assert rows(fit, "phi")["note"].item() == rows(fit, "p")["note"].item() == "not estimable"


def test_the_count_does_not_depend_on_the_number_of_animals():
    frame = zoo.example("cjs").to_frame()
    many = zoo.read(frame.assign(freq=frame.get("freq", 1) * 10_000))
    assert ml("cjs", many, **BY_TIME).n_parameters == ml("cjs", zoo.example("cjs"), **BY_TIME).n_parameters == 11


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")
def test_under_nuts_the_same_rows_say_that_they_are_the_priors():
    fit = sample("popan", population(0), **BY_TIME, chains=2, draws=300, tune=300)
    assert [lost(fit, name) for name in ("p", "phi", "abundance", "births")] == [[1, 5], [4], [1, 5], [2, 5]]
    assert "the prior decides" in rows(fit, "N")["note"].item()
    assert any("are the prior's" in note for note in fit.notes)


def test_a_study_has_the_rows_that_a_fit_has():
    data = population(1)
    blocks, _, _ = replicate._maximise(
        Candidate("popan", lookup("popan"), "ml", {"phi": "~ time"}, {"starts": 4}), data, 5, None
    )
    summary = ml("popan", data, phi="~ time", seed=5).summary()
    assert "profile limits" in summary["note"].tolist()
    for name, _, statistics in blocks:
        for column in ("lower", "upper", "note"):
            np.testing.assert_array_equal(statistics[column], summary[column][summary["parameter"] == name])


def test_a_count_of_0_has_an_upper_limit_though_its_share_is_not_estimable():
    data = zoo.read(Path(__file__).parent / "samples" / "popan_time_varying_on_boundary.csv")
    fit = ml("popan", data, **BY_TIME)
    assert (fit.loglik, fit.n_parameters) == (pytest.approx(-592.0210, abs=1e-4), 11)
    assert [lost(fit, name) for name in ("p", "abundance", "births")] == [[1, 5], [1, 5], [2, 5]]
    births = rows(fit, "births").set_index("time").loc[3]
    assert births[["estimate", "lower", "note"]].tolist() == [0, 0, "on a boundary"]
    assert births["upper"] == pytest.approx(fit.profile("births").set_index("time")["upper"][3], rel=0.15)


def test_fewer_points_than_parameters_is_no_ridge_where_a_point_holds_many_counts():
    data = zoo.simulate("catch", N=4000, p=0.006, design="summer", undersized=0.2, years=2, reaches=3, seed=1)
    fit = sample("catch", data, p="~ 1")  # 6 points, and 11 parameters
    assert not fit.summary()["note"].str.contains("not estimable").any()
