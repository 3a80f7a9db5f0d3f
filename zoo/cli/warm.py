"""The command that makes a machine ready, before a workshop or a field season."""

import sys
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from platform import python_version
from tempfile import TemporaryDirectory
from typing import Annotated

import numpy as np
import typer

import zoo
from zoo.api.examples import PUBLIC, fetch
from zoo.cli.app import app
from zoo.modelling.registry import entries, lookup


@app.command()
def warm(
    models: Annotated[list[str] | None, typer.Argument(help="By default, all.", show_default=False)] = None,
    download: Annotated[bool, typer.Option("--download", help="Fetch the public data sets too.")] = False,
) -> None:
    """Check the install, and compile now what the first fits would wait for."""
    steps: list[tuple[str, Callable[[str], object]]] = [(lookup(name).name, _exercise) for name in models or entries()]
    steps += [(name, fetch) for name in PUBLIC if download]
    print(f"recapture-zoo {zoo.__version__}, Python {python_version()}. The first run takes a few minutes.")
    failed = []
    for name, step in steps:
        print(f"{name:14}", end="", flush=True)
        start = time.monotonic()
        try:
            step(name)
        except Exception as error:  # whatever is wrong with this install, say so and try the rest
            failed.append(name)
            print(f"FAILED  {type(error).__name__}: {error}")
        else:
            print(f"ok  {time.monotonic() - start:.0f} s")
    if not (find_spec("jupyterlab") or find_spec("notebook")):
        print("Jupyter is not installed here. The notebooks need it: python -m pip install jupyterlab")
    if failed:
        print(f"Not ready: {', '.join(failed)} failed.", file=sys.stderr)
        raise typer.Exit(1)
    print("Ready.")


def _exercise(name: str) -> None:
    """A few draws go through all that a real fit does."""
    data, settings = zoo.example(name, settings=True)
    fit = zoo.fit(name, data, draws=25, tune=50, chains=2, seed=1, progress=False, **settings)
    with TemporaryDirectory() as folder:
        fit.save(Path(folder, "fit.nc"))
        saved = zoo.load(Path(folder, "fit.nc"))
        saved.report(Path(folder, "report.html"))
    if not np.isfinite(zoo.compare({name: saved})["waic"]).all():
        raise ArithmeticError("the example's WAIC is not a number")
