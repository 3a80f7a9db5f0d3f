"""Fits, their files and their comparison."""

import json
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import histories, ml, rows, sample
from scipy.special import logsumexp

import zoo
from zoo.inference.scores import relative_efficiency

SEX = pd.DataFrame({"sex": ["f", "m"] * 60})
DATA = zoo.simulate("cjs", phi=0.7, p=0.6, releases=40, occasions=4, covariates=SEX, seed=1)
POOLED = zoo.read(DATA.to_frame().groupby(["ch", "sex"], as_index=False)["freq"].sum()[::-1])


@pytest.fixture(scope="module")
def fits():
    return {"constant": sample("cjs", DATA), "sex": sample("cjs", DATA, phi="~ sex")}


def test_the_same_seed_gives_the_same_result_on_any_number_of_cores():
    one, same, other = (sample("popan", DATA, seed=seed, cores=cores) for seed, cores in ((1, 1), (1, 2), (2, 2)))
    xr.testing.assert_equal(one.idata.posterior, same.idata.posterior)
    assert not one.idata.posterior.equals(other.idata.posterior)


def test_a_fit_without_a_seed_records_the_one_it_used():
    fit = sample("cjs", DATA, seed=None, draws=2000)
    assert fit.summary().equals(zoo.fit("cjs", DATA, **fit.options, progress=False).summary())


def test_pooled_and_expanded_rows_score_the_same(fits):
    pooled = {"constant": sample("cjs", POOLED), "sex": sample("cjs", POOLED, phi="~ sex")}
    for by in ("waic", "loo"):
        pd.testing.assert_frame_equal(zoo.compare(pooled, by=by), zoo.compare(fits, by=by), rtol=1e-10)
    pd.testing.assert_frame_equal(zoo.compare({**fits, "sex": pooled["sex"]}), zoo.compare(fits), rtol=1e-10)
    pd.testing.assert_frame_equal(ml("cjs", POOLED).summary(), ml("cjs", DATA).summary())


def test_scores_match_a_plain_calculation_and_arviz(fits):
    terms, table = {}, zoo.compare(fits)
    for name, fit in fits.items():
        phi = fit.idata.posterior["phi"].to_numpy().reshape(4000, -1)[:, (SEX["sex"] == "m") * (name == "sex") * 1]
        p, alive, dead = fit.idata.posterior["p"].to_numpy().reshape(4000, 1), np.ones(phi.shape), np.zeros(phi.shape)
        for t in range(1, 4):
            on, seen = DATA.first < t, DATA.caught[:, t]
            dead = np.where(on, (dead + alive * (1 - phi)) * ~seen, dead)
            alive = np.where(on, alive * phi * np.where(seen, p, 1 - p), alive)
        loglik = np.log(alive + dead)
        terms[name] = -2 * (logsumexp(loglik, axis=0) - np.log(4000) - loglik.var(axis=0, ddof=1))
        assert table.loc[name, "waic"] == pytest.approx(terms[name].sum())
        assert table.loc[name, "se"] == pytest.approx(np.sqrt(120) * terms[name].std(ddof=1))
        tree = az.from_dict(
            {"posterior": {"p": p.reshape(4, -1)}, "log_likelihood": {"y": loglik.reshape(4, 1000, -1)}}
        )
        loo = az.loo(tree, reff=relative_efficiency(fit.idata.posterior.to_dataset()))
        assert table.loc[name, ["loo", "p_loo"]].tolist() == pytest.approx([-2 * loo.elpd, loo.p])
    assert table["delta_se"].tolist() == pytest.approx(
        [0, np.sqrt(120) * (terms["sex"] - terms["constant"]).std(ddof=1)]
    )
    assert table["weight"].iloc[1] / table["weight"].iloc[0] == pytest.approx(np.exp(-table["delta"].iloc[1] / 2))
    assert table.columns[:6].tolist() == ["waic", "se", "p_waic", "delta", "delta_se", "weight"]


def test_maximum_likelihood_fits_are_ranked_by_aicc(dipper):
    table = zoo.compare({"time": ml("cjs", dipper, phi="~ time"), "constant": ml("cjs", dipper)})
    assert table.index.tolist() == ["constant", "time"]
    assert table["aicc"].tolist() == pytest.approx([670.866, 659.7301 + 14 + 112 / 418], abs=1e-3)


def test_fits_that_cannot_be_compared(fits):
    cjs = ml("cjs", DATA)
    for other, message in (
        (ml("popan", DATA), "condition on different things"),
        (ml("batch", DATA), "batch recaptures"),
        (ml("cjs", zoo.read(DATA.to_frame()[1:])), "different data"),
        (fits["constant"], "same method"),
    ):
        with pytest.raises(zoo.DataError, match=message):
            zoo.compare({"a": cjs, "b": other})
    with pytest.raises(zoo.DataError, match="the unmarked catch"):
        zoo.compare({"a": ml("batch", DATA), "b": ml("batch", DATA, unmarked=True)})
    with pytest.raises(zoo.DataError, match="number seen"):
        zoo.compare({"a": ml("popan", DATA), "b": ml("popan", DATA, N=200)})


def test_a_fit_that_has_not_converged_says_so_everywhere(fits, tmp_path):
    with pytest.warns(zoo.FitWarning, match="NOT CONVERGED"):
        fit = sample("cjs", DATA, draws=20, tune=20)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, zoo.load(tmp_path / "fit.nc")):
        assert "NOT CONVERGED" in repr(each).splitlines()[1]
        with pytest.warns(zoo.FitWarning):
            assert (each.summary()["note"] == "NOT CONVERGED").all()
        with pytest.warns(zoo.FitWarning):
            assert "NOT CONVERGED" in zoo.compare({**fits, "short": each}).loc["short", "note"]


def test_estimates_on_a_boundary_are_flagged_and_counted():
    fit = ml("cjs", histories("111", "110", "100", freq=[20, 10, 10]))
    assert rows(fit, "p").loc[0, ["estimate", "note"]].tolist() == [pytest.approx(1), "on a boundary"]
    assert np.isnan(rows(fit, "p")["sd"][0])
    assert rows(fit, "phi").loc[0, ["estimate", "sd"]].tolist() == pytest.approx(
        [5 / 7, np.sqrt(10 / 49 / 70)], rel=1e-5
    )
    assert fit.n_parameters == 2


def test_data_with_no_recaptures_give_no_unflagged_estimate():
    assert (ml("cjs", histories("100", "010", freq=[30, 20])).summary()["note"] != "").all()


def test_odd_labels_survive_saving(tmp_path):
    data = histories(
        "110", "101", "111", "100", covariates={"site/é": ["=a", "b/c", "=a", "b/c"], "sd": [1, None, 3, 4]}
    )
    fit = sample("cjs", data, phi="~ `site/é`")
    fit.save(tmp_path / "fit.nc")
    again = zoo.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.summary(), fit.summary())
    pd.testing.assert_frame_equal(again.data.covariates, data.covariates)


def test_saving_is_atomic_and_spares_other_files(fits, tmp_path, monkeypatch):
    path, other = tmp_path / "fit.nc", tmp_path / "data.csv"
    other.write_text("ch\n101\n")
    fits["constant"].save(path)
    with pytest.raises(zoo.DataError, match="exists already"):
        fits["sex"].save(path)
    with pytest.raises(zoo.DataError, match="not a saved fit"):
        fits["sex"].save(other, overwrite=True)

    def fill_the_disk(self, target, **options):
        Path(target).write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", fill_the_disk)
    with pytest.raises(zoo.DataError, match="No space"):
        fits["sex"].save(path, overwrite=True)
    assert str(zoo.load(path)) == str(fits["constant"])
    assert sorted(tmp_path.iterdir()) == [other, path]


def test_files_that_are_not_fits_of_ours(fits, tmp_path):
    path = tmp_path / "fit.nc"
    fits["constant"].save(path)
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:3000])
    with h5py.File(path, "r+") as file:
        assert json.loads(file["zoo/json"][:].tobytes())
        file.attrs["format_version"] = 99
    for name, message in (("fit.nc", "format 99"), ("cut.nc", "damaged"), ("none.nc", "no file")):
        with pytest.raises(zoo.DataError, match=message):
            zoo.load(tmp_path / name)


def test_a_file_of_format_1_opens_and_compares_with_a_new_fit():
    old = zoo.load(Path(__file__).parent / "format-1.nc")
    assert (old.model, old.data.n_animals, old.options["phi"], old.converged) == ("cjs", 120, "~ sex", True)
    assert old.idata.posterior["phi"].shape == (2, 500, 2)
    new = zoo.fit(old.model, old.data, **old.options, progress=False)
    np.testing.assert_allclose(old.summary()["estimate"], new.summary()["estimate"], atol=0.05)
    assert zoo.compare({"old": old, "new": new})["delta"].max() < 1
