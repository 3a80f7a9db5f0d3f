"""The flags of the commands that fit."""

from typing import Annotated, cast

from typer import Option
from typer.models import OptionInfo

from zoo.cli import arguments as arg
from zoo.modelling.builder import FixedCells, PriorChoice


def _method(help: str) -> OptionInfo:
    return Option(help=help, rich_help_panel="The method", show_default=False)


Fix = Annotated[list[str] | None, Option(help="Fix cells: 'p[time=1984]=0'.")]
Prior = Annotated[list[str] | None, Option(help="A prior, phi='Beta(2, 2)', or the name of a set.")]
Method = Annotated[str, _method("nuts (the default), or ml for maximum likelihood.")]
Draws = Annotated[int | None, _method("Draws kept from each chain: 1000.")]
Tune = Annotated[int | None, _method("Draws for tuning each chain: 1000.")]
Chains = Annotated[int | None, _method("Chains: 4.")]
Cores = Annotated[int | None, _method("Chains run at once.")]
TargetAccept = Annotated[float | None, _method("Raise it against divergences: 0.9.")]
Starts = Annotated[int | None, _method("Starting points for maximum likelihood: 4.")]
Progress = Annotated[bool, _method("Show the progress bar.")]


def priors(given: list[str] | None) -> PriorChoice:
    if given and len(given) == 1 and "=" not in given[0]:
        return given[0]
    return arg.pairs(given, "--prior", "phi='Beta(2, 2)'")


def fixed(given: list[str] | None) -> FixedCells:
    texts = arg.pairs(given, "--fix", "'p[time=1984]=0'")
    return cast(FixedCells, {cells: arg.value(text) for cells, text in texts.items()})  # the model checks them
