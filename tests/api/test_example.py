"""Downloads go to a server on loopback that these tests start, never to the real host."""

import socket
import threading
from dataclasses import replace
from functools import partial
from hashlib import sha256
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pooch
import pytest

import zoo
from zoo.api import examples
from zoo.modelling.registry import entries

FILE = b"1100000 3 0;\n1010000 0 2;\n"


@pytest.fixture(autouse=True)
def cache(monkeypatch, tmp_path):
    """An empty cache, and a host that refuses: a port on loopback that is bound but doesn't listen."""
    monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("ZOO_DATA_DIR", raising=False)
    monkeypatch.delenv("ZOO_OFFLINE", raising=False)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(examples, "HOST", f"http://127.0.0.1:{closed.getsockname()[1]}/")
        yield tmp_path / "cache"


@pytest.fixture
def small(monkeypatch):
    made_up = replace(examples.PUBLIC["dipper"], address="remote.inp", sha256=sha256(FILE).hexdigest())
    monkeypatch.setitem(examples.PUBLIC, "dipper", made_up)


@pytest.fixture
def served(monkeypatch, tmp_path, cache, small):
    (tmp_path / "remote.inp").write_bytes(FILE)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.setattr(examples, "HOST", f"http://127.0.0.1:{server.server_port}/")
        yield tmp_path / "remote.inp"
        server.shutdown()


@pytest.mark.parametrize("name", entries())
def test_each_entry_has_an_example_that_says_where_it_is_from(name):
    data, settings = zoo.example(name, settings=True)
    assert ("Simulated" if data.simulated else "Data: ") in str(data)
    assert data.to_frame().equals(zoo.example(name).to_frame())
    assert set(settings) <= {*entries()[name].settings, "fixed", "priors"}


def test_a_download_is_cited_and_kept(served):
    data = zoo.example("dipper")
    assert (data.n_animals, data.simulated) == (5, False)
    assert "Marzolin" in str(data)
    served.unlink()
    assert zoo.example("dipper").n_animals == 5


def test_a_damaged_cache_is_fetched_again(served, cache):
    zoo.example("dipper")
    (cache / "dipper.inp").write_bytes(FILE[:13])
    assert zoo.example("dipper").n_animals == 5


def test_other_bytes_are_refused_and_not_kept(served, cache):
    served.write_text("<html>Please sign in</html>")
    with pytest.raises(zoo.DataError, match="not the published dipper file"):
        zoo.example("dipper")
    assert not list(cache.iterdir())


def test_a_file_that_has_gone_is_reported(served):
    served.unlink()
    with pytest.raises(zoo.DataError, match="HTTP 404"):
        zoo.example("dipper")


def test_without_a_network_the_message_is_a_recipe_that_works(small, cache):
    with pytest.raises(zoo.DataError, match="no network") as caught:
        zoo.example("dipper")
    assert all(part in str(caught.value) for part in (examples.HOST + "remote.inp", str(cache), "ZOO_DATA_DIR"))
    (cache / "dipper.inp").write_bytes(FILE)
    assert zoo.example("dipper").n_animals == 5


def test_offline_nothing_is_downloaded(served, cache, monkeypatch):
    monkeypatch.setenv("ZOO_OFFLINE", "1")
    with pytest.raises(zoo.DataError, match="ZOO_OFFLINE is set"):
        zoo.example("dipper")
    assert not cache.exists()


def test_the_local_folder_comes_first_and_is_checked_too(served, cache, monkeypatch, tmp_path):
    monkeypatch.setenv("ZOO_DATA_DIR", str(tmp_path))
    (tmp_path / "dipper.inp").write_bytes(FILE)
    assert zoo.example("dipper").n_animals == 5
    assert not cache.exists()
    (tmp_path / "dipper.inp").write_bytes(FILE[:13])
    with pytest.raises(zoo.DataError, match="checksum differs"):
        zoo.example("dipper")
    assert (tmp_path / "dipper.inp").read_bytes() == FILE[:13]


@pytest.mark.parametrize(("name", "size"), [("chub", 24236), ("dipper", 294), ("geese", 21435), ("rabbits", 76)])
def test_the_public_histories_match_their_checksums(name, size, public, monkeypatch):
    monkeypatch.setenv("ZOO_DATA_DIR", str(public(examples.PUBLIC[name].file).parent))
    assert zoo.example(name).n_animals == size


def test_the_weatherloach_agree_with_their_plain_form(public, monkeypatch):
    monkeypatch.setenv("ZOO_DATA_DIR", str(public("weatherloach_extbatch.csv").parent))
    assert zoo.example("weatherloach").to_frame().equals(zoo.read(public("weatherloach.csv")).to_frame())


def test_an_unknown_name_gets_a_hint():
    with pytest.raises(zoo.DataError, match="Did you mean 'dipper'"):
        zoo.example("dippers")
