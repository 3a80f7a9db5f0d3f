import gc
import os
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

import zoo
from zoo.modelling.registry import entries

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# In any mode PyTensor would compile some Ops as C, for seconds each. The manual's examples run with its compiler.
os.environ.setdefault("PYTENSOR_FLAGS", "cxx=")

PUBLIC_DATA = Path(os.environ.get("ZOO_DATA_DIR", Path(__file__).parents[2] / "shared" / "data"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share fits go to one worker, so that each is made once."""
    for item in items:
        group = "examples" if "example_fit" in item.fixturenames else item.path.name
        item.add_marker(pytest.mark.xdist_group(group))


def pytest_collection_finish():
    """The libraries and the tests are millions of lasting objects, which the collector need not keep looking at."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def public():
    """The path of one of the public data sets, which are other people's and are not in this repository."""

    def path(name):
        if not (PUBLIC_DATA / name).exists():
            pytest.skip(f"{name} is not in the repository; set ZOO_DATA_DIR to a folder that has it")
        return PUBLIC_DATA / name

    return path


@pytest.fixture(scope="session")
def dipper(public):
    return zoo.read(public("dipper.inp"), groups=["male", "female"], occasions=range(1981, 1988))


@pytest.fixture(scope="session")
def example_fit():
    """An entry's example, sampled with the default settings."""

    @cache
    def fit(name):
        data, options = entries()[name].example()
        return zoo.fit(name, data, seed=1, progress=False, **options)

    return fit


@pytest.fixture
def read_text(tmp_path):
    def read(text, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return zoo.read(path, **options)

    return read
