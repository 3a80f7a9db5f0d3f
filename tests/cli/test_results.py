"""The commands that read a saved fit give what its methods give."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from helpers import ml, sample
from typer.testing import CliRunner

import zoo
import zoo.cli.fits
import zoo.cli.results
from zoo.cli.app import app

MASS = pd.DataFrame({"mass": np.arange(300) % 5, "sex": ["f", "m"] * 150})
BIRDS = zoo.simulate("cjs", phi=0.8, p=[[0.2], [0.8]] * 150, releases=60, occasions=6, covariates=MASS, seed=1)


@pytest.fixture(scope="module")
def fit():
    return ml("cjs", BIRDS, phi="~ mass + sex", mixture=2, p="~ mixture")


@pytest.fixture
def run(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    return lambda command: CliRunner().invoke(app, command.split(), catch_exceptions=False).output


@pytest.mark.parametrize(
    ("command", "method"),
    [
        ("predict fit.nc phi --at mass=1,2.5 --at sex=m", lambda fit: fit.predict("phi", mass=[1, 2.5], sex=["m"])),
        ("states fit.nc", zoo.Fit.states),
        ("animals fit.nc", zoo.Fit.animals),
    ],
)
def test_a_table_is_printed_in_part_and_written_whole(command, method, fit, run):
    said, expected = run(f"{command} --out table.csv"), method(fit)
    assert ("more rows" in said) == (len(expected) > 40)
    numbers = expected.select_dtypes("float")
    np.testing.assert_allclose(pd.read_csv("table.csv")[numbers.columns], numbers)
    with pytest.raises(zoo.DataError, match="exists already"):
        run(f"{command} --out table.csv")


def test_a_figure_is_written_in_the_form_that_its_name_says(run, tmp_path):
    run("plot fit.nc --kind data --out data.svg")
    assert "<svg" in (tmp_path / "data.svg").read_text("utf-8")
    with pytest.raises(zoo.DataError, match=".png, .svg or .pdf"):
        run("plot fit.nc --out fit.nc --overwrite")


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")
def test_an_unconverged_fit_says_so_and_goes_to_arviz(run):
    sample("cjs", BIRDS, draws=20, tune=20, chains=2).save("short.nc")
    assert "NOT CONVERGED" in run("states short.nc --out states.csv")
    assert (pd.read_csv("states.csv")["note"] == "NOT CONVERGED").all()
    run("arviz short.nc --out arviz.nc --thin 2")
    assert az.from_netcdf("arviz.nc").log_likelihood["histories"].shape == (2, 10, 300)
