import subprocess
import sys

import pytest

import zoo


def test_each_public_name_has_one_home():
    assert sorted(name for names in zoo._HOMES.values() for name in names) == sorted(zoo.__all__)
    assert all(getattr(zoo, name).__name__ == name for name in zoo.__all__)
    with pytest.raises(AttributeError, match="has no attribute 'fitt'"):
        zoo.fitt  # noqa: B018


def test_the_names_are_listed_before_any_is_imported():
    script = "import sys, zoo; assert set(zoo.__all__) <= set(dir(zoo)) and 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
