"""The commands that need only the catalogue."""

import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import zoo
from zoo.api.examples import PUBLIC
from zoo.cli import arguments as arg
from zoo.cli.app import app
from zoo.cli.describe import as_csv, describe
from zoo.errors import listed
from zoo.modelling import simulation
from zoo.modelling.registry import lookup
from zoo.printing import as_text
from zoo.schemas.schema import Schema

Out = Annotated[Path | None, Option(help="The CSV file to write; otherwise it is printed.")]


@app.command("list")
def list_models() -> None:
    """List the models."""
    print(as_text(zoo.catalogue()[["schema", "title"]].reset_index()))


@app.command()
def show(model: arg.Model) -> None:
    """Show a model's assumptions, parameters, priors and options."""
    print(describe(lookup(model)))


@app.command()
def simulate(
    model: arg.Model,
    settings: Annotated[list[str] | None, Option("--set", help="A true value or part of the design: phi=0.8.")] = None,
    out: Out = None,
    overwrite: arg.Overwrite = False,
    seed: arg.Seed = None,
) -> None:
    """Simulate data from a model. `zoo show MODEL` lists what to set."""
    truth = {name: arg.value(text) for name, text in arg.pairs(settings, "--set", "phi=0.8").items()}
    seed = simulation.checked_seed(truth.pop("seed", seed))
    _write(zoo.simulate(model, seed=seed, **truth), out, overwrite)


@app.command()
def example(
    name: Annotated[str, Argument(help=f"A model, or one of {listed(PUBLIC)}.", show_default=False)],
    out: Out = None,
    overwrite: arg.Overwrite = False,
) -> None:
    """Write a model's example, to see the form that its data take, or a public data set."""
    data, settings = zoo.example(name, settings=True)
    _write(data, out, overwrite)
    if out is not None and name not in PUBLIC:
        print(f"\nTo fit it: {shlex.join(['zoo', 'fit', name, str(out), *_flags(settings)])}")


def _flags(settings: Mapping[str, object]) -> Iterator[str]:
    for name, value in settings.items():
        flag = {"fixed": "--fix", "priors": "--prior"}.get(name, "--set")
        for key, given in (value if isinstance(value, dict) else {name: value}).items():
            yield from (flag, f"{key}={','.join(map(str, given)) if isinstance(given, list) else given}")


def _write(data: Schema, out: Path | None, overwrite: bool) -> None:
    if out is None:
        print(as_csv(data), end="")
    else:
        data.to_csv(out, overwrite=overwrite)
        print(f"Wrote {out}\n{data}")
