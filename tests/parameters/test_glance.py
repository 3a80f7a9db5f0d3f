"""How a rate that follows a continuous covariate is printed."""

import numpy as np
import pandas as pd
import pytest
from helpers import ml, rows

import zoo


def printed_rows(fit, name):
    return [line.split() for line in str(fit).splitlines() if line.split()[:1] == [name] and "~" not in line]


@pytest.mark.parametrize(("animals", "listed"), [(200, 200), (1200, 0)])
def test_a_few_values_stand_for_all(animals, listed, tmp_path):
    table = pd.DataFrame({"mass": np.linspace(10.03, 29.9, animals), "sex": ["f", "m"] * (animals // 2)})
    data = zoo.simulate("cjs", phi=0.7, p=0.6, releases=animals // 4, occasions=5, covariates=table, seed=1)
    fit = ml("cjs", data, phi="~ mass + sex", starts=1)
    shown = printed_rows(fit, "phi")
    assert [(float(row[1]), row[2]) for row in shown] == [(mass, sex) for mass in (11, 15, 20, 25, 29) for sex in "fm"]
    assert float(shown[0][3]) == pytest.approx(fit.predict("phi", mass=11, sex="f")["estimate"].item(), abs=1e-3)
    assert len(printed_rows(fit, "phi_coef")) == 3
    assert len(rows(fit, "phi")) == listed
    fit.save(tmp_path / "fit.nc")
    assert str(zoo.load(tmp_path / "fit.nc")) == str(fit)


def test_a_trend_keeps_its_years():
    fit = ml("cjs", zoo.simulate("cjs", phi=0.7, p=0.6, releases=20, occasions=16, seed=1), phi="~ Time", starts=1)
    assert len(printed_rows(fit, "phi")) == 15
