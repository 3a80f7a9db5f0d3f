"""The command that advises on a model."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

from zoo.api.suggestions import guidance_for
from zoo.checks.weighing import Standing, purpose_of
from zoo.cli import arguments as arg
from zoo.cli.app import app
from zoo.errors import DataError
from zoo.files.write import replacing


@app.command()
@arg.with_reading
def suggest(
    file: arg.File,
    reading: arg.Flags,
    wanted: Annotated[
        list[str] | None, Option(help="What is to be estimated, such as abundance or survival,movement.")
    ] = None,
    chart: Annotated[Path | None, Option(help="A .png, .svg or .pdf file for a chart of all the models.")] = None,
    overwrite: arg.Overwrite = False,
) -> None:
    """Rank the models for a file and a question, with the evidence and the command that fits each."""
    if chart is not None and chart.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise DataError(f"--chart must end in .png, .svg or .pdf, but is {chart}.")
    guidance = guidance_for(arg.read_file(file, reading), ",".join(wanted or []))

    def command(standing: Standing) -> str:
        given = {**standing.arguments, **{name: name.upper() for name in purpose_of(standing.entry).asks}}
        settings = [word for name, value in given.items() for word in ("--set", f"{name}={_typed(value)}")]
        return shlex.join(["zoo", "fit", standing.entry.name, *map(str, file), *_flags(reading), *settings])

    print(guidance.as_text(command))
    if chart is not None:
        from zoo.report import choices

        with replacing(chart, overwrite) as temporary:
            choices.chart(guidance).savefig(temporary, format=chart.suffix[1:].lower(), dpi=150)
        print(f"\nWrote {chart}")


def _typed(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _flags(reading: arg.Flags) -> list[str]:
    """The flags for reading the file, as they were typed."""
    words: list[object] = []
    for name, value in reading.items():
        flag = "column" if name == "columns" else name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [word for each in (value if isinstance(value, list) else [value]) for word in (f"--{flag}", each)]
    return list(map(str, words))
