"""A fit as ArviZ takes it."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from helpers import histories, ml, sample
from matplotlib import pyplot
from scipy import stats

import zoo

POOLED = histories("111", "110", "101", "100", "011", "010", freq=[20, 25, 10, 100, 30, 45])
SHORT = {"chains": 2, "draws": 1000, "tune": 400, "cores": 1}


@pytest.fixture(scope="module")
def fits():
    prior = {"priors": {"phi": "Beta(6, 2)"}}
    return {"free": sample("cjs", POOLED, **prior, **SHORT), "held": sample("cjs", POOLED, p=0.5, **SHORT)}


@pytest.fixture(scope="module")
def tree(fits):
    return fits["free"].to_arviz()


def test_arviz_ranks_pooled_histories_as_we_do(fits, tree):
    assert tree.log_likelihood["histories"].shape == (2, 1000, 230)
    ours, theirs = (
        zoo.compare(fits, by="loo"),
        az.compare({"free": tree, "held": fits["held"].to_arviz()}, round_to="none"),
    )
    assert theirs.index.tolist() == ours.index.tolist()
    np.testing.assert_allclose(-2 * theirs["elpd"], ours["loo"])
    assert az.loo(tree).p == pytest.approx(ours.loc["free", "p_loo"])


def test_the_prior_groups_hold_the_priors(tree):
    assert stats.kstest(tree.prior["phi"].to_numpy().ravel(), stats.beta(6, 2).cdf).pvalue > 0.01
    np.testing.assert_allclose(tree.log_prior["phi"], stats.beta.logpdf(tree.posterior["phi"], 6, 2))
    assert {"phi", "p"} <= set(az.psense_summary(tree).index)


def test_uniform_priors_are_scaled_on_the_link_scale():
    tree = zoo.fit("cjs", zoo.example("cjs"), seed=1, progress=False).to_arviz(predictive=False)
    phi = tree.posterior["phi"]
    assert tree.log_prior.attrs["scale"] == "link"
    np.testing.assert_allclose(tree.log_prior["phi"], np.log(phi * (1 - phi)))
    assert az.psense_summary(tree).loc[["phi", "p"], "prior"].max() < 0.05


def test_new_histories_follow_each_draw(tree):
    new, phi, p = tree.posterior_predictive["histories"], tree.posterior["phi"], tree.posterior["p"]
    assert new.dims[2:] == tree.observed_data["histories"].dims
    again = new[:, :, :155, 1].sum("histories_point")
    z = (again - 155 * phi * p) / np.sqrt(155 * phi * p * (1 - phi * p))
    assert (float(z.mean()), float(z.std())) == pytest.approx((0, 1), abs=0.1)


def test_arviz_draws_it(tree):
    assert az.plot_ppc_dist(tree, num_samples=5).viz["figure"].item().axes
    assert az.plot_prior_posterior(tree).viz["figure"].item().axes
    pyplot.close("all")


def test_a_loaded_fit_gives_the_same(fits, tree, tmp_path):
    fits["free"].save(tmp_path / "fit.nc")
    xr.testing.assert_equal(zoo.load(tmp_path / "fit.nc").to_arviz(), tree)


def test_what_would_not_fit_is_refused_with_a_thinning_that_does(fits, tree):
    with pytest.raises(zoo.DataError, match=r"2000 draws of 230 points would take 0.00\d+ GB.*thin=(\d+)") as refusal:
        fits["free"].to_arviz(max_gb=0.001)
    thin = int(str(refusal.value).split("thin=")[1].split(";")[0])
    thinned = fits["free"].to_arviz(thin=thin, max_gb=0.001)
    for group in ("posterior", "log_likelihood", "log_prior"):
        xr.testing.assert_equal(
            thinned[group].to_dataset(), tree[group].to_dataset().isel(draw=slice(None, None, thin))
        )
    with pytest.raises(zoo.DataError, match="need draws"):
        ml("cjs", POOLED).to_arviz()
