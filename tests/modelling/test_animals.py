import pytest

import zoo
from zoo.modelling.builder import Builder
from zoo.modelling.registry import lookup


@pytest.mark.parametrize("removal", [0.0, 0.3])
def test_the_sample_size_is_the_m_arrays_releases(removal):
    data = zoo.simulate("cjs", phi=0.8, p=0.6, releases=60, occasions=5, removal=removal, seed=1)
    assert (data.lost & (data.last == data.n_occasions - 1)).any() == (removal > 0)
    (likelihood,) = Builder(lookup("cjs"), data, {}).likelihoods
    assert likelihood.sample_size == data.m_array()["released"].sum()
