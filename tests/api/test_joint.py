"""Entries as parts of the user's own PyMC model, and the fits of such models."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from helpers import INTERPRETED, assert_recovers, estimate, rows
from scipy import stats

import zoo

pytestmark = pytest.mark.filterwarnings("ignore::zoo.FitWarning")  # some chains are short

SITE = pd.DataFrame({"site": ["east", "west"] * 150})
BOTH = zoo.simulate("cjs", phi=0.7, p=[[0.4], [0.7]] * 150, releases=75, occasions=5, covariates=SITE, seed=1)
EAST, WEST = (zoo.read(table) for _, table in BOTH.to_frame().groupby("site"))
QUICK = {"seed": 1, "progress": False, "chains": 2, "cores": 1, "draws": 500, "tune": 400}


def two_sites(west=WEST):
    with pm.Model() as model:
        phi = pm.Beta("phi", 1, 1)
        zoo.add("cjs", EAST, phi=phi, name="east")
        zoo.add("cjs", west, phi=phi, name="west")
    return model


@pytest.fixture(scope="module")
def joint():
    return zoo.fit(two_sites(), **QUICK | {"draws": 2000})


def loglik(model, **values):
    """At these values of the free variables, by PyMC's own arithmetic."""
    given = pm.do(model, values) if values else model
    return given.logp(given.observed_RVs + given.potentials).eval(mode=INTERPRETED)


def test_two_parts_that_share_survival_are_one_fit_with_a_group_by_maximum_likelihood():
    joint, single = zoo.fit(two_sites(), method="ml"), zoo.fit("cjs", BOTH, p="~ site", method="ml")
    assert (joint.loglik, joint.aicc) == pytest.approx((single.loglik, single.aicc), abs=1e-6)
    assert joint.n_parameters == single.n_parameters == 3
    numbers = ["estimate", "sd", "lower", "upper"]
    ours = pd.concat([rows(joint, name) for name in ("phi", "east::p", "west::p")])
    np.testing.assert_allclose(ours[numbers], pd.concat([rows(single, "phi"), rows(single, "p")])[numbers], atol=1e-5)
    assert estimate(joint, "east::survivorship") == pytest.approx(estimate(joint, "phi") ** 4)
    assert zoo.compare({"joint": joint, "single": single})["delta"].max() < 1e-5
    assert joint.check()["Identifiability"].status == "pass"


def test_and_by_nuts(joint):
    single = zoo.fit("cjs", BOTH, p="~ site", **QUICK | {"draws": 2000})
    ours = pd.concat([rows(joint, name) for name in ("phi", "east::p", "west::p")], ignore_index=True)
    theirs = pd.concat([rows(single, "phi"), rows(single, "p")], ignore_index=True)
    assert joint.converged
    error = 1.25 * theirs["sd"] * np.sqrt(1 / ours["ess"] + 1 / theirs["ess"])  # of a difference of medians
    assert (np.abs(ours["estimate"] - theirs["estimate"]) < 4 * error).all()
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.1)
    for by in ("waic", "loo"):
        assert zoo.compare({"joint": joint, "single": single}, by=by)["delta"].max() < 0.5


def test_each_part_is_checked_decoded_and_reported(joint, tmp_path):
    checks = joint.check()
    assert checks.status != "fail"
    for part in ("east", "west"):
        assert checks[f"3.SR (transients) [{part}]"].status == "pass"
        assert any(c.name.startswith("Goodness of fit: ") and c.name.endswith(f"[{part}]") for c in checks)
    assert checks["WAIC and LOO"].figures["points"] == 300
    assert joint.states()["part"].unique().tolist() == ["east", "west"]
    assert len(joint.predict("east::p")) == 1
    page = joint.report(tmp_path / "report.html").read_text("utf-8")
    assert all(words in page for words in ("east::p", "the chance of recapture", "Assumptions of west", "<svg"))
    assert all(joint.plot(kind).axes for kind in ("estimates", "fit", "priors", "data"))


def test_parts_that_disagree_about_what_they_share_fail_their_checks():
    short_lived = zoo.simulate("cjs", phi=0.2, p=0.9, releases=300, occasions=5, seed=2)
    assert zoo.fit(two_sites(short_lived), method="ml").check().status == "fail"


def test_a_saved_joint_fit_opens_with_its_results_and_says_what_needs_the_model(joint, tmp_path):
    joint.save(tmp_path / "fit.nc")
    opened = zoo.load(tmp_path / "fit.nc")
    assert str(opened) == str(joint)
    assert opened.data.parts["east"].n_animals == 150
    assert zoo.compare({"a": joint, "b": opened}, by="loo")["delta"].tolist() == [0, 0]
    for needs_it in (opened.check, opened.plot, opened.to_arviz, opened.states, lambda: opened.report(tmp_path / "a")):
        with pytest.raises(zoo.DataError, match=r"zoo.load\(path, model=model\)"):
            needs_it()
    assert zoo.load(tmp_path / "fit.nc", model=two_sites()).check().to_frame().equals(joint.check().to_frame())
    with pytest.raises(zoo.DataError, match="not the model of"):
        zoo.load(tmp_path / "fit.nc", model=two_sites(west=EAST))


def test_rings_and_batch_marks_share_a_survival_that_both_sharpen():
    ringed = zoo.simulate("cjs", phi=0.6, p=0.4, releases=200, occasions=6, seed=1)
    dyed = zoo.simulate("batch", phi=0.6, p=0.3, N=5000, occasions=6, seed=2)
    with pm.Model() as model:
        phi = pm.Beta("phi", 2, 2)
        zoo.add("cjs", ringed, phi=phi, p=0.4, name="ringed")
        zoo.add("batch", dyed, phi=phi, name="dyed")
    fit = zoo.fit(model, method="ml")
    assert_recovers(fit, phi=0.6, **{"dyed::p": 0.3})
    apart = zoo.fit("cjs", ringed, p=0.4, method="ml"), zoo.fit("batch", dyed, method="ml")
    assert rows(fit, "phi")["sd"].item() < min(rows(each, "phi")["sd"].item() for each in apart)
    at = {"phi": estimate(fit, "phi")}
    parts = zoo.loglik("cjs", ringed, p=0.4, **at) + zoo.loglik("batch", dyed, p=estimate(fit, "dyed::p"), **at)
    assert fit.loglik == pytest.approx(parts)
    assert len(rows(fit, "dyed::abundance"))


@pytest.mark.parametrize("centred", [True, False])
def test_rivers_have_a_hierarchical_mean(centred):
    truth = np.array([0.45, 0.6, 0.7, 0.8])
    with pm.Model(coords={"river": list("abcd")}) as model:
        mean, sd = pm.Normal("mean", 0, 1.5), pm.HalfNormal("spread", 1)
        logit = pm.Normal("logit", mean, sd, dims="river") if centred else mean + sd * pm.Normal("z", dims="river")
        phi = pm.Deterministic("phi", pm.math.invlogit(logit), dims="river")
        for i, river in enumerate("abcd"):
            zoo.add("cjs", zoo.simulate("cjs", phi=truth[i], p=0.6, occasions=5, seed=i), phi=phi[i], name=river)
    fit = zoo.fit(model, **QUICK)
    found = rows(fit, "phi")
    assert found["river"].tolist() == list("abcd")
    assert (np.abs(found["estimate"] - truth) < 4 * found["sd"]).all()
    assert fit.idata.posterior["phi"].dims == ("chain", "draw", "river")
    assert fit.check()["Identifiability"].status == "pass"
    with pytest.raises(zoo.DataError, match="random effects"):
        zoo.fit(model, method="ml")


def test_survival_may_be_a_gaussian_process():
    years = np.arange(9.0)
    truth = 1 / (1 + np.exp(-0.5 - np.sin(years / 1.5)))
    with pm.Model() as model:
        kernel = pm.HalfNormal("amplitude", 1.5) ** 2 * pm.gp.cov.ExpQuad(1, ls=2.0)
        logit = pm.gp.Latent(cov_func=kernel).prior("logit", X=years[:, None])
        zoo.add("cjs", zoo.simulate("cjs", phi=truth, p=0.7, occasions=10, seed=1), phi=pm.math.invlogit(logit))
    found = rows(zoo.fit(model, **QUICK), "cjs::phi")
    assert found["time"].tolist() == list(range(1, 10))
    assert (np.abs(found["estimate"] - truth) < 4 * found["sd"]).all()
    assert found["sd"].max() < 0.08


def with_counts(counts, likelihood=pm.Poisson):
    model = zoo.build("cjs", EAST)
    with model:
        model.add_coord("year", range(2001, 2006))
        start = pm.LogNormal("start", 6, 1)
        expected = pm.Deterministic("left", start * model["phi"] ** np.arange(5), dims="year")
        likelihood("counts", expected, observed=counts, dims="year")
    return model


def test_the_users_own_observations_are_points():
    counts = np.array([500, 360, 240, 170, 125])
    fit = zoo.fit(with_counts(counts), **QUICK)
    tree = fit.to_arviz()
    terms = tree.log_likelihood["points"]
    assert terms.sizes["point"] == 150 + 5 == fit.check()["WAIC and LOO"].figures["points"]
    np.testing.assert_allclose(terms[..., 150:], stats.poisson.logpmf(counts, tree.posterior["left"]))
    assert -2 * az.loo(tree).elpd == pytest.approx(zoo.compare({"a": fit})["loo"].item())
    new, expected = tree.posterior_predictive["counts"], tree.posterior["left"]
    assert new.dims == ("chain", "draw", "year")
    assert float(((new - expected) ** 2 / expected).mean()) == pytest.approx(1, abs=0.1)

    by_ml = zoo.fit(with_counts(counts), method="ml")
    rates = {name: estimate(by_ml, name) for name in ("phi", "p")}
    theirs = stats.poisson.logpmf(counts, rows(by_ml, "left")["estimate"]).sum()
    assert by_ml.loglik == pytest.approx(zoo.loglik("cjs", EAST, **rates) + theirs)
    normal = zoo.fit(with_counts(counts, lambda name, mu, **k: pm.Normal(name, mu, 15, **k)), method="ml")
    for other, reason in (
        (normal, "different things"),
        (zoo.fit(with_counts(counts + 1), method="ml"), "different data"),
    ):
        with pytest.raises(zoo.DataError, match=reason):
            zoo.compare({"a": by_ml, "b": other})


def test_a_tensor_is_laid_over_the_cells_as_a_list_is():
    phi, p, entry = [0.5, 0.6, 0.7, 0.8], [0.3, 0.4, 0.5, 0.6, 0.7], [0.4, 0.1, 0.2, 0.2, 0.1]
    fixed = {"p[time=2]": 0.9}
    with pm.Model() as model:
        tensors = {"phi": pm.Beta("phi", 1, 1, shape=4), "p": pm.Data("p", p), "entry": pm.Dirichlet("e", np.ones(5))}
        zoo.add("popan", EAST, N=150 + pm.LogNormal("unseen", 4, 1), fixed=fixed, **tensors)
    expected = zoo.loglik("popan", EAST, phi=phi, p=p, entry=entry, N=250, fixed=fixed)
    assert loglik(model, phi=phi, e=entry, unseen=100.0) == pytest.approx(expected)
    assert loglik(model, phi=[0.5, 0.6, 0.7, 1.01], e=entry, unseen=100.0) == -np.inf

    fit = zoo.fit(model, method="ml")
    assert rows(fit, "popan::N")["sd"].item() > 0
    pm.set_data({"p": p[::-1]}, model=model)
    with pytest.raises(zoo.DataError, match="p has changed since the fit"):
        fit.check()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (lambda: {"phi": pm.Beta("x", 1, 1, shape=5)}, r"broadcasts to \(4,\); its times are 1, 2, 3, 4"),
        (lambda: {"phi": pm.Beta("x", 1, 1, shape=(150, 1))}, "add a part for each"),
        (lambda: {"phi": pm.Normal("x", 2, 1)}, "starts at 2.*invlogit"),
        (lambda: {"phi": pm.Beta.dist(1, 1)}, "not in the open model"),
        (lambda: {"entry": pm.Beta("x", 1, 1, shape=5)}, "must sum to 1"),
        (lambda: {"N": pm.LogNormal("x", 1, 1)}, "150 animals were seen"),
        (lambda: {"name": "first"}, "another name"),
        (lambda: {"name": "a::b"}, "can't be named"),
    ],
)
def test_a_part_that_is_refused_leaves_the_model_as_it_was(settings, message):
    with pm.Model() as model:
        zoo.add("cjs", WEST, name="first")
        given, before = settings(), set(model.named_vars)
        with pytest.raises(zoo.DataError, match=message):
            zoo.add("popan", EAST, **given)
    assert set(model.named_vars) == before


def test_calls_in_the_wrong_place_say_where_they_belong():
    with pytest.raises(zoo.DataError, match="needs an open model"):
        zoo.add("cjs", EAST)
    with pytest.raises(zoo.DataError, match="zoo.add"):
        zoo.fit("cjs", EAST, phi=pt.as_tensor(0.5))
    with pytest.raises(zoo.DataError, match="Give data, p to zoo.add"):
        zoo.fit(two_sites(), EAST, p="~ time")
    with pytest.raises(zoo.DataError, match="is a copy"):
        zoo.fit(pm.do(two_sites(), {"phi": 0.5}))
    with pytest.raises(zoo.DataError, match="no data"):
        zoo.fit(pm.Model())
    with two_sites() as model:
        pm.Poisson("pairs", 10)
    with pytest.raises(zoo.DataError, match=r"discrete unknowns \(pairs\)"):
        zoo.fit(model)


def test_a_potential_is_a_prior_and_its_fit_is_not_ranked(joint):
    with two_sites() as model:
        pm.Potential("pull", -1e4 * (model["phi"] - 0.5) ** 2)
    fit = zoo.fit(model, **QUICK)
    assert estimate(fit, "phi") == pytest.approx(0.5, abs=0.02)
    with pytest.raises(zoo.DataError, match="Potential pull"):
        zoo.compare({"a": joint, "b": fit})
    with pytest.raises(zoo.DataError, match="Potential pull"):
        zoo.fit(model, method="ml")


def test_a_users_prior_that_overrules_the_data_is_marked(joint):
    with pm.Model() as model:
        zoo.add("cjs", EAST, phi=pm.Beta("phi", 300, 700))
    assert "prior" in rows(zoo.fit(model, **QUICK), "phi")["note"].item()
    assert rows(joint, "phi")["note"].item() == ""


def test_each_parts_prior_on_n_is_kept_apart():
    with pm.Model() as model:
        for name, data in (("east", EAST), ("west", WEST)):
            zoo.add("closed", data, name=name, priors={"N": "LogNormal(5, 1)"})
    tree = zoo.fit(model, **QUICK).to_arviz(predictive=False)
    for name in ("east", "west"):
        size = tree.posterior[f"{name}::N"]
        np.testing.assert_allclose(tree.log_prior[f"{name}::N_prior"], stats.lognorm.logpdf(size, 1, scale=np.exp(5)))


def test_the_full_likelihood_is_not_swapped_for_the_conditional_in_silence():
    with pytest.raises(zoo.DataError, match="conditional=False needs N"):
        zoo.fit(zoo.build("popan", EAST, conditional=False), method="ml")
