"""Each check fires where it should, is mostly quiet elsewhere, and says what it found."""

import pickle
import runpy
from dataclasses import replace
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import histories, ml, rows, sample
from scipy import stats

import zoo
from zoo.inference.optimum import find_optimum
from zoo.lazy import pt
from zoo.modelling import registry
from zoo.modelling.builder import Likelihood
from zoo.modelling.chains import Chains
from zoo.modelling.hooks import Check, Layer, Panel

ALARMS = runpy.run_path(str(Path(__file__).parents[2] / "validation" / "alarms.py"))
BY_TIME = {"phi": "~ time", "p": "~ time"}


@pytest.mark.parametrize("fault", ALARMS["BROKEN"])
def test_each_check_fires_on_data_that_break_its_assumption(fault):
    name, make = ALARMS["BROKEN"][fault]
    assert any(ALARMS["checked"](make, seed)[name].status in ("warn", "fail") for seed in range(3))


def test_the_checks_are_quiet_on_most_data_that_meet_the_assumptions():
    runs = [ALARMS["checked"](make, seed) for make in ALARMS["SOUND"].values() for seed in (0, 1)]
    statuses = pd.concat(run.to_frame() for run in runs).query("status != 'not applicable'")
    assert statuses["check"].nunique() >= 15
    assert (statuses["status"] == "pass").mean() > 0.9
    assert sum(run.status == "pass" for run in runs) > len(runs) / 2


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")  # NUTS mixes slowly along the ridge
@pytest.mark.parametrize("when", ["before", "ml", "nuts"])
def test_the_dippers_last_phi_and_p_are_named(dipper, when):
    checks = (
        zoo.check("cjs", dipper, **BY_TIME)
        if when == "before"
        else sample("cjs", dipper, method=when, **BY_TIME).check()
    )
    check = checks["Identifiability"]
    assert (check.status, check.figures) == ("warn", {"estimable": 11, "parameters": 12})
    assert "11 estimable of 12: phi[time=1986] and p[time=1987] are confounded" in check.message
    assert check.table["not estimable"].tolist() == ["phi[time=1986]", "p[time=1987]", "survivorship"]


def test_each_groups_confounded_pair_is_a_set_of_its_own(dipper):
    check = zoo.check("cjs", dipper, phi="~ group * time", p="~ group * time")["Identifiability"]
    assert check.figures == {"estimable": 22, "parameters": 24}
    sets = check.table[check.table["set"] != "derived"].groupby("set")["not estimable"].agg(" ".join)
    assert sorted(text.count("group=male") for text in sets) == [0, 2]


def test_batch_marks_by_time_lose_the_last_pair_and_the_last_abundance():
    check = zoo.check("batch", zoo.simulate("batch", N=5000, phi=0.8, p=0.5, occasions=5, seed=1), **BY_TIME)[0]
    assert check.figures == {"estimable": 7, "parameters": 8}
    assert check.table["not estimable"].tolist() == ["phi[time=4]", "p[time=5]", "abundance[time=5]"]


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")
@pytest.mark.parametrize("method", ["ml", "nuts"])
def test_without_a_recapture_survival_and_capture_are_not_both_estimable(method):
    check = sample("cjs", histories("100", "010", freq=[30, 20]), method=method).check()["Identifiability"]
    assert (check.status, check.figures) == ("warn", {"estimable": 1, "parameters": 2})


def test_starts_that_stop_at_different_optima_are_noted():
    def two_hills(x):
        return float(-((x[0] ** 2 - 0.25) ** 2) * 20 + x[0]), np.array([-80 * x[0] * (x[0] ** 2 - 0.25) + 1])

    best = find_optimum(two_hills, np.array([-0.1]), 8, np.random.default_rng(0))
    assert best.point[0] > 0.5
    assert best.notes[0].startswith("The starts disagree")


def test_a_share_near_zero_does_not_blow_up_the_error_of_n():
    data = zoo.simulate("popan", N=600, phi=0.8, p=0.2, occasions=6, seed=8)
    fit = ml("popan", data)
    assert np.abs(fit._results.examined.optimum.root).max() > 3
    assert rows(fit, "N")["sd"].item() == pytest.approx(rows(sample("popan", data), "N")["sd"].item(), rel=0.25)


def test_random_effects_are_not_taken_for_confounding():
    checks = zoo.check("cjs", zoo.example("cjs"), phi="~ (1 | time)", p="~ Time")
    assert checks["Identifiability"].figures == {"estimable": 3, "parameters": 3}
    assert zoo.check("cjs", histories("10", "11", freq=[20, 20]))[0].figures == {"estimable": 1, "parameters": 2}


@pytest.fixture(scope="module")
def informative():
    return sample("cjs", zoo.example("cjs"), priors={"phi": "Beta(20, 30)", "p": "Beta(4, 2)"})


def test_the_overlap_is_that_of_the_densities(informative):
    table, grid = informative.check()["overlap"].table.set_index("value"), np.linspace(0, 1, 2001)
    for name, prior in (("phi", stats.beta(20, 30)), ("p", stats.beta(4, 2))):
        posterior = stats.gaussian_kde(informative.idata.posterior[name].to_numpy().ravel())(grid)
        assert table.loc[name, "overlap"] == pytest.approx(np.minimum(posterior, prior.pdf(grid)).mean(), abs=0.08)
        assert stats.kstest(informative._results.examined.prior_values[name][::5, 0], prior.cdf).pvalue > 0.001


def test_the_sensitivity_is_arvizs(informative):
    posterior = informative.idata.posterior.to_dataset()[["phi", "p"]]
    log_prior = stats.beta(20, 30).logpdf(posterior["phi"]) + stats.beta(4, 2).logpdf(posterior["p"])
    tree = xr.DataTree.from_dict(
        {"posterior": posterior, "log_prior": xr.Dataset({"all": (("chain", "draw"), log_prior)})}
    )
    theirs, check = az.psense(tree, group="prior"), informative.check()["sensitivity"]
    for name in ("phi", "p"):
        assert check.table.set_index("value").loc[name, "prior"] == pytest.approx(float(theirs[name]), rel=0.02)
    assert check.status == "warn"


def test_the_points_where_loo_fails_are_named():
    check = sample("petersen", zoo.example("petersen"), released=112).check()["LOO"]
    assert check.status == "warn"
    # Each survey has an N of its own, so all four have a k near 1, and chance decides which is the worst.
    assert check.table["pareto_k"].is_monotonic_decreasing
    assert check.table["pareto_k"][0] > 0.7
    assert check.table.set_index("point")["p_waic"].idxmax().endswith("day 43, trap")


def test_a_saved_fit_is_checked_alike_and_a_checked_fit_can_be_pickled(example_fit, tmp_path):
    fit = example_fit("cjs")
    fit.save(tmp_path / "fit.nc")
    printed = str(fit.check())
    assert str(zoo.load(tmp_path / "fit.nc").check()) == str(pickle.loads(pickle.dumps(fit)).check()) == printed
    assert all(words in printed for words in ("Verdict", "R-hat = 1.0", "divergences = 0", "chi-square =", "c-hat ="))
    with pytest.raises(KeyError, match="several"):
        fit.check()["Goodness"]


def test_a_new_entry_is_checked_without_code_and_can_add_its_own(monkeypatch):
    def define(b, data):
        phi, p = (b.parameter(name) * pt.ones(data.n_occasions - 1) for name in ("phi", "p"))
        seen = data.recaptures[0, 1:]
        chains = Chains(data.releases[:1], np.array([len(seen)]), phi, p, seen, 0 * seen)
        what = {"given": "one batch", "sample_size": 100, "name_row": lambda i: f"step {i + 1}", "process": chains}
        b.observe(
            Likelihood(total=chains.loglik, points=lambda d, s: chains.points(d)[:, s], outcomes=seen[:, None], **what)
        )
        b.check(lambda draws, summary: Check("Mine", "warn", "Look out.", {"rows": len(summary)}))
        b.plot(lambda draws, _: Panel("Alive", "step", "share", [Layer(range(6), draws(phi).cumprod(axis=1))]))

    entry = replace(registry.lookup("batch"), name="first", define=define)
    monkeypatch.setattr("zoo.api.calls.lookup", lambda name: entry)
    fit = ml("first", zoo.example("batch"))
    assert fit.check()["the counts"].table["count"].str.startswith("step").all()
    assert (fit.check().status, fit.check()["Mine"].figures) == ("warn", {"rows": 2})
    assert fit.plot().axes[0].get_title("left") == "Alive"
