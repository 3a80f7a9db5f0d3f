"""The flags that several commands share, and their text as values."""

import os
import re
from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.models import OptionInfo

from zoo.errors import DataError
from zoo.files.read import Options, read
from zoo.files.tables.table import NUMBER, Named
from zoo.modelling.entry import Entry
from zoo.schemas.schema import Schema

type Flags = dict[str, object]  # the flags for reading that were set, as they were typed
type Value = int | float | bool | str | list[Value]


def _reading(help: str, *names: str) -> OptionInfo:
    return Option(*names, help=help, rich_help_panel="Reading the file", show_default=False)


def _log(help: str, *names: str) -> OptionInfo:
    return Option(*names, help=help, rich_help_panel="Reading event logs", show_default=False)


Model = Annotated[str, Argument(help="A name from `zoo list`.", show_default=False)]
File = Annotated[
    list[Path], Argument(help="A table, a workbook or a MARK .inp file; or one or more event logs.", show_default=False)
]
Seed = Annotated[int | None, Option(help="The same seed gives the same result.", show_default=False)]
Overwrite = Annotated[bool, Option("--overwrite", "--force", help="Replace what --out holds already.")]

READING: dict[str, object] = {
    "groups": Annotated[
        list[str] | None,
        _reading("Names for an .inp file's count columns: male,female. If crossed, repeat it: sex=m,m,f,f; or a file."),
    ],
    "covariates": Annotated[
        str | None, _reading("Names for an .inp file's other columns, or a log's columns to keep.")
    ],
    "occasions": Annotated[
        str | None,
        _reading("A file with a row for each occasion; labels: 1981,1982; or a log's windows: START..END,..."),
    ],
    "intervals": Annotated[str | None, _reading("The time from each occasion to the next: 1,1,0.5.")],
    "tags": Annotated[str | None, _reading("2 for a character for each tag, or count for the number of tags.")],
    "retagged": Annotated[
        bool | None,
        _reading("With two tags: every recaptured animal that lacked a tag was given a new one.", "--retagged"),
    ],
    "antenna": Annotated[bool | None, _reading("Two characters an occasion, caught and heard; keep a log's apart.")],
    "states": Annotated[str | None, _reading("The codes in order: S,M,L. For a log, columns: reach,length=200:250.")],
    "dead": Annotated[
        bool | None, _reading("Dead recoveries: live-dead pairs, a matrix, or a log's deaths.", "--dead")
    ],
    "fates": Annotated[
        bool | None, _reading("Known fates: MARK's pairs, or a table of start, end and fate.", "--fates")
    ],
    "releases": Annotated[
        Path | None, _reading("A file of each batch and the number released; or of each tag and its time of release.")
    ],
    "columns": Annotated[list[str] | None, _reading("Our name and the file's: ch=pattern. Repeat it.", "--column")],
    "sheet": Annotated[str | None, _reading("Which sheet of a workbook.")],
    "encoding": Annotated[str | None, _reading("The file's code page, such as cp1250.")],
    "decimal": Annotated[str | None, _reading("The decimal mark, where the file doesn't settle it.")],
    "date_order": Annotated[str | None, _reading("dmy or mdy, where the file doesn't settle it.")],
    "keep_case": Annotated[bool | None, _reading("Keep female and Female apart; or join even f and F.")],
    "period": Annotated[str | None, _log("Each occasion is a year, month, week or day, or such as '3 months'.")],
    "between": Annotated[str | None, _log("The study's first and last day: 2021-07-01..2022-06-30.")],
    "sites": Annotated[str | None, _log("A file, or sites and groups in order: LEMTRP,EVU,dam=GRJ+GRS.")],
    "downtime": Annotated[str | None, _log("A file with the columns site, start and end.")],
    "how": Annotated[list[str] | None, _log("What a word of the log means: seine=capture. Repeat it.")],
    "varying": Annotated[str | None, _log("The columns that give an animal a value on each occasion.")],
    "test_tags": Annotated[str | None, _log("Tags to set aside, or a file of them.")],
    "marked_before": Annotated[str | None, _log("The tags marked before the log begins, a file of them, or all.")],
    "telemetry": Annotated[bool | None, _log("Make daily counts at a site, not histories.", "--telemetry")],
    "deployments": Annotated[Path | None, _log("A file with the columns receiver, station, start and end.")],
    "tag_life": Annotated[str | None, _log("The days for which a transmitter works after its release.")],
    "false_detections": Annotated[
        str | None, _log("Set aside a detection that is alone on its receiver for so long: '1 hour'.")
    ],
    "time_zone": Annotated[str | None, _log("The study's time zone, such as America/Halifax.")],
}


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags for reading a file, and hands it those that are set as ``reading``."""

    @wraps(command)
    def run(**given: object) -> None:
        reading = {name: found for name in READING if (found := given.pop(name)) is not None}
        command(reading=reading, **given)

    own = [parameter for name, parameter in signature(command).parameters.items() if name != "reading"]
    flags = [Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind) for name, kind in READING.items()]
    vars(run)["__signature__"] = Signature([*own, *flags])
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *flags)}
    return run


def read_file(files: list[Path], reading: Flags) -> Schema:
    parsers: dict[str, Callable[..., object]] = {
        "groups": _groups,
        "occasions": _occasions,
        "intervals": lambda text: [value(item) for item in _items(text)],
        "tags": value,
        "states": _states,
        "columns": _columns,
        "between": lambda text: _items(text.replace("..", ",")),
        "sites": _file_or(_sites),
        "how": lambda given: pairs(given, "--how", "seine=capture"),
        "test_tags": _file_or(_items),
        "marked_before": _file_or(lambda text: text == "all" or _items(text)),
    }
    options: Options = {name: parsers[name](given) if name in parsers else given for name, given in reading.items()}
    return read(files[0] if len(files) == 1 else files, **options)


def _items(text: str, mark: str = ",") -> list[str]:
    return [item.strip() for item in text.split(mark)]


def _file_or(parse: Callable[[str], object]) -> Callable[[str], object]:
    def either(text: str) -> object:
        named_as_file = re.fullmatch(r"[^,=]+\.(csv|tsv|txt|xlsx?|ods)", text, re.IGNORECASE)
        return Path(text) if os.path.isfile(text) or named_as_file else parse(text)

    return either


def _groups(given: list[str]) -> object:
    if len(given) == 1 and not re.fullmatch(r"[^,=]+=[^=]+,[^=]+", given[0]):
        return _file_or(_items)(given[0])
    return {name: _items(labels) for name, labels in pairs(given, "--groups", "sex=m,m,f,f").items()}


def _occasions(text: str) -> Path | list[object]:
    if "," not in text or os.path.isfile(text):
        return Path(text)
    return [tuple(_items(item, "..")) if ".." in item else value(item) for item in _items(text)]


def _states(text: str) -> list[str] | dict[str, list[Value] | None]:
    if "=" not in text:
        return _items(text)
    named = (item.partition("=") for item in _items(text))
    return {name: [value(edge) for edge in _items(rule, ":")] if rule else None for name, _, rule in named}


def _columns(given: list[str]) -> Named:
    named = pairs(given, "--column", "ch=pattern").items()
    return {
        ours: _items(theirs) if ours == "ch" or (ours in ("tag", "id", "catch") and "," in theirs) else theirs or None
        for ours, theirs in named
    }


def _sites(text: str) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name, _, members in (item.rpartition("=") for item in _items(text)):
        groups.setdefault(name.strip() or members, []).extend(_items(members, "+"))
    return groups


def value(text: str) -> Value:
    """A number, a list of numbers, true or false; anything else stays text."""
    text = text.strip()
    if re.fullmatch(NUMBER, text):
        return int(text) if re.fullmatch(r"[+-]?\d+", text) else float(text)
    if re.fullmatch(rf"\[?\s*{NUMBER}(\s*,\s*{NUMBER})*\s*\]?", text):
        return [value(item) for item in text.strip("[]").split(",")]
    return {"true": True, "false": False}.get(text.lower(), text)


def pairs(given: list[str] | None, flag: str, example: str) -> dict[str, str]:
    found = {}
    for text in given or []:
        match = re.fullmatch(r"([^=\[]+(?:\[.*?\]+)?)\s*=(.*)", text, re.DOTALL)
        if not match:
            raise DataError(f"{flag} needs a name and a value, such as {flag} {example}; it has {text!r}.")
        if match[1].strip() in found:
            raise DataError(f"{flag} gives {match[1].strip()} twice. Keep one.")
        found[match[1].strip()] = match[2].strip()
    return found


def settings(entry: Entry, given: list[str] | None) -> dict[str, Any]:
    """An option that takes data is given as its file."""
    files = {o.name for o in entry.options if isinstance(o.kind, type) and issubclass(o.kind, Schema)}
    texts = pairs(given, "--set", "phi='~ time'")
    return entry.check_settings({name: read(text) if name in files else value(text) for name, text in texts.items()})
