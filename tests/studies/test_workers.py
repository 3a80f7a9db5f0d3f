"""Real processes, killed for real. The Dask cluster is on loopback, and its processes refuse any other address."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import pandas as pd
import pytest

import zoo
from zoo.modelling.registry import lookup
from zoo.studies import workers

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the processes are killed by a POSIX signal")

PLAN = {
    "truth": {"phi": 0.8, "occasions": 4},
    "grid": {"p": [0.4, 0.7]},
    "fit": {"cjs": {}},
    "replicates": 20,
    "seed": 1,
    "progress": False,
}
NODE = """
import asyncio, sys

def only_loopback(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto") and arguments[1][0] != "127.0.0.1":
        raise RuntimeError(f"{event} to {arguments[1]}")

sys.addaudithook(only_loopback)
import distributed

async def serve():
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    if len(sys.argv) > 1:
        import zoo
        zoo.fit("cjs", zoo.simulate("cjs", phi=0.8, p=0.5, seed=1), method="ml")  # so that both start level
        node = distributed.Worker(sys.argv[1], nthreads=2, **local)
    else:
        node = distributed.Scheduler(port=0, **local)
    async with node:
        print(node.address, flush=True)
        await node.finished()

asyncio.run(serve())
"""


@pytest.fixture(scope="module")
def alone():
    return zoo.study("cjs", **PLAN, workers=1)


def assert_same(a, b):
    pd.testing.assert_frame_equal(a.estimates(), b.estimates(), check_exact=True)
    pd.testing.assert_frame_equal(a.fits(), b.fits(), check_exact=True)


def assert_same_set(**where):
    birds, lists = zoo.example("cjs"), {"phi": ["~ 1", "~ Time"], "p": ["~ 1", "~ trap", "~ wing"]}
    with pytest.warns(zoo.FitWarning, match="2 of the 6 models"):
        tables = [zoo.fit_all("cjs", birds, **lists, method="ml", progress=False, **w) for w in (where, {"workers": 1})]
    pd.testing.assert_frame_equal(*map(pd.DataFrame, tables), check_exact=True)
    pd.testing.assert_frame_equal(*(table.average() for table in tables))


def test_workers_change_nothing_in_a_set_of_models():
    assert_same_set(workers=2)


def test_workers_change_nothing_and_a_script_needs_no_main_guard(alone, tmp_path):
    """The study is killed with its workers, part of the way through, and then resumed."""
    script, records = tmp_path / "script.py", tmp_path / "out" / "replicates.jsonl"
    script.write_text(f"import zoo\nzoo.study('cjs', **{ {**PLAN, 'replicates': 10**4} }, workers=2, out='out')")
    with subprocess.Popen([sys.executable, script], cwd=tmp_path, start_new_session=True) as running:
        try:
            while not records.exists() or records.read_bytes().count(b"\n") < 12:
                assert running.poll() is None
                time.sleep(0.01)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(running.pid, signal.SIGKILL)
    saved = records.read_bytes()
    assert_same(zoo.study("cjs", **PLAN, workers=1, out=records.parent), alone)
    lines = records.read_bytes().splitlines()
    assert records.read_bytes().startswith(saved)
    assert len(set(lines)) == len(lines)


def test_dask_loses_a_worker_and_nothing_else(alone, tmp_path):
    pytest.importorskip("distributed")

    def simulate(rng, *, phi, p, occasions):
        if "LIVES" in os.environ:
            os.environ["LIVES"] = str(int(os.environ["LIVES"]) - 1)
            if os.environ["LIVES"] == "0":
                os.kill(os.getpid(), signal.SIGKILL)
        return lookup("cjs").simulate(rng, phi=phi, p=p, occasions=occasions)

    with ExitStack() as stack:

        def start(*arguments, **environment):
            environment = {**os.environ, **environment, "DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
            command = [sys.executable, "-c", NODE, *arguments]
            node = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment))
            stack.callback(node.kill)
            return node

        address = start().stdout.readline().strip()
        doomed, survivor = start(address, LIVES="3"), start(address)
        assert all(node.stdout.readline().startswith("tcp://127.0.0.1") for node in (doomed, survivor))
        result = zoo.study(simulate, **PLAN, scheduler=address, out=tmp_path / "out")
        assert_same_set(scheduler=address)
        assert doomed.wait(10) == -signal.SIGKILL
        assert survivor.poll() is None
    assert_same(result, alone)
    assert len((tmp_path / "out" / "replicates.jsonl").read_text().splitlines()) == 40


def test_a_scheduler_that_does_not_answer(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECTION_TIMEOUT", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(zoo.DataError, match="No Dask scheduler answers"):
            zoo.study("cjs", **PLAN, scheduler=address)
        with pytest.raises(zoo.DataError, match="not both"):
            zoo.study("cjs", **PLAN, scheduler=address, workers=2)
