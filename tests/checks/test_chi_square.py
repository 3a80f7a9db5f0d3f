import numpy as np
import pytest
from scipy import special

from zoo.checks import chi_square


@pytest.mark.parametrize("df", [1, 2, 3, 4, 7, 10, 21, 100, 501, 2000])
def test_the_tail_is_scipys(df):
    for statistic in [0.0, 1e-9, 0.001, 0.5, 40.0, 1200.0, 1e6, *(df * np.linspace(0.1, 3, 30))]:
        assert chi_square.tail(statistic, df) == pytest.approx(special.chdtrc(df, statistic), rel=1e-11, abs=1e-300)


@pytest.mark.parametrize("chance", [1.0, 0.999, 0.5, 0.05, 1e-8, 1e-300])
def test_its_inverse_is_scipys(chance):
    assert chi_square.with_tail(chance) == pytest.approx(special.chdtri(1, chance), rel=1e-12)
