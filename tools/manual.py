"""MkDocs hooks: the parts of the manual that are made from the catalogue, the docstrings and the notebooks."""

import base64
import html
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
import typer
from mkdocs.structure.files import File
from pygments.formatters import HtmlFormatter

import zoo
from zoo import cli
from zoo.api.examples import PUBLIC
from zoo.cli.arguments import READING
from zoo.cli.describe import NO_DEFAULT, as_csv, named_priors, simulator_arguments
from zoo.modelling.entry import Entry
from zoo.modelling.registry import entries
from zoo.models import age0
from zoo.schemas.schema import Schema

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb")) + sorted((ROOT / "notebooks").glob("workshop/*.*"))


def on_config(config: Any) -> None:
    made = {"Models": [{name: f"models/{name}.md"} for name in entries()], "Notebooks": list(map(_page, NOTEBOOKS))}
    for section in config.nav:
        if isinstance(section, dict):
            section.update({title: made[title] for title in section if title in made})


def on_files(files: Any, config: Any) -> None:
    made: dict[str, str | bytes] = {"code.css": HtmlFormatter().get_style_defs(".codehilite")}
    made["index.md"] = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    for name, entry in entries().items():
        if files.get_file_from_path(f"models/{name}.md") is None:
            made[f"models/{name}.md"] = f"# {name}: {entry.title}\n"
    for path in NOTEBOOKS:
        made |= _notebook(path) if path.suffix == ".ipynb" else {_page(path): path.read_text(encoding="utf-8")}
    for name, content in made.items():
        if isinstance(content, str):
            content = re.sub(r"(\]\((?:\.\./)+)docs/", r"\1", content).replace(".ipynb)", ".md)")
            content = content.replace("README.md", "index.md")
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    path = Path(page.file.src_uri)
    if path.parent.name == "models" and path.stem in entries():
        markdown += "\n\n" + "\n\n".join(_from_catalogue(entries()[path.stem]))
    makers = {"public data": _public_data, "api": _api, "commands": _commands}
    return re.sub(rf"<!-- ({'|'.join(makers)}) -->", lambda found: "\n\n".join(makers[found[1]]()), markdown)


def _page(path: Path) -> str:
    return path.relative_to(ROOT).with_suffix(".md").as_posix().replace("README", "index")


def _table(header: list[str], rows: list[list[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", "&#124;") for cell in line) + " |" for line in lines)


def _from_catalogue(entry: Entry) -> Iterator[str]:
    text = html.escape
    yield "## Assumptions"
    yield "\n".join(f"- {text(line)}" for line in entry.assumptions)
    yield "## Parameters and priors"
    rows = [[f"`{p.name}`", text(p.meaning), f"`{p.default}`", p.link, p.default_prior] for p in entry.parameters]
    yield _table(["Parameter", "Meaning", "Default", "Link", "Prior"], rows)
    yield "Covariates and random effects have the priors given in [Formulas and priors](../formulas.md)."
    for name in entry.prior_sets:
        yield f'`priors="{name}"`: {text(named_priors(entry, name))}.'
    if entry.options:
        yield "## Options"
        rows = [
            [f"`{o.name}`", text(o.meaning), f"`{o.default}`" * (o.default not in NO_DEFAULT)] for o in entry.options
        ]
        yield _table(["Option", "Meaning", "Default"], rows)
    yield "## What a fit derives"
    yield _table(["Quantity", "Meaning"], [[f"`{name}`", text(meaning)] for name, meaning in entry.derived.items()])
    yield f"A point, for WAIC and LOO, is {entry.point}."

    data, settings = zoo.example(entry.name, settings=True)
    yield "## Example and simulator"
    yield f"The model takes {' or '.join(f'`{schema.__name__}`' for schema in (entry.schema, *entry.converts))}."
    shown = "".join(f", {name}={value!r}" for name, value in settings.items())
    yield (
        f'```python\nimport zoo\n\ndata = zoo.example("{entry.name}")\nfit = zoo.fit("{entry.name}", data{shown})\n```'
        if len(shown) < 200 and "\n" not in shown
        else f'```python\nimport zoo\n\ndata, settings = zoo.example("{entry.name}", settings=True)\n'
        f'fit = zoo.fit("{entry.name}", data, **settings)\n```'
    )
    yield f"The example is {'simulated' if data.simulated else 'real'}. Its CSV form begins:"
    yield "\n".join(["```", *as_csv(data).splitlines()[:7], "```"])
    yield f'`zoo.simulate("{entry.name}", ...)` takes `{simulator_arguments(entry)}`.'
    yield inspect.getdoc(entry.simulate) or ""
    yield "## Citation"
    yield text(entry.citation)


def _public_data() -> Iterator[str]:
    rows = [[f"`{name}`", data.about, f"`{data.file}`", data.citation] for name, data in PUBLIC.items()]
    yield _table(["Name", "Data", "File", "Source and licence"], rows)


def _api() -> Iterator[str]:
    public = {name: getattr(zoo, name) for name in zoo.__all__}
    yield "## Functions"
    for name, thing in public.items():
        if inspect.isfunction(thing):
            yield _function(f"zoo.{name}", thing)
    yield "## The age-0 chain\n\n`from zoo.models import age0`"
    for name in age0.__all__:
        thing = getattr(age0, name)
        yield (_function if inspect.isfunction(thing) else _class)(f"age0.{name}", thing)
    classes = {name: thing for name, thing in public.items() if inspect.isclass(thing)}
    yield "## Results and errors"
    yield from (_class(name, thing) for name, thing in classes.items() if not issubclass(thing, Schema))
    yield "## Data\n\nThe schemas are immutable and checked when made. Every one has these."
    yield _members(Schema)
    yield from (_class(name, thing) for name, thing in classes.items() if issubclass(thing, Schema))


def _signature(function: Any) -> inspect.Signature:
    given = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in given if p.name != "self"])


def _doc(thing: Any) -> str:
    """Lines of the form ``argument: meaning`` become a list."""
    return re.sub(r"^(\w+(?:, \w+)*): ", r"- `\1`: ", inspect.getdoc(thing) or "", flags=re.MULTILINE)


def _function(name: str, thing: Any) -> str:
    call = textwrap.fill(f"{name}{_signature(thing)}", 100, subsequent_indent="    ")
    return f"### {name}\n\n```py\n{call}\n```\n\n{_doc(thing)}"


def _class(name: str, thing: type) -> str:
    return f"### {name}\n\n{_doc(thing)}\n\n{_members(thing)}"


def _members(thing: type) -> str:
    """The public fields, with the comments beside them, and the methods and properties."""
    rows = {}
    for base in reversed(thing.__mro__):
        if not base.__module__.startswith("zoo.") or (base is Schema and thing is not Schema):
            continue
        for name, comment in re.findall(r"^    ([a-z]\w*): [^#\n]*(?:# (.*))?$", inspect.getsource(base), re.MULTILINE):
            if name in inspect.get_annotations(base):
                rows[name] = [f"`{name}`", html.escape(comment)]
        for name, member in vars(base).items():
            if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property)):
                call = _signature(member) if inspect.isfunction(member) else ""
                rows[name] = [f"`{name}{call}`", " ".join((inspect.getdoc(member) or "").split())]
    return _table(["Member", "Meaning"], list(rows.values())) if rows else ""


def _commands() -> Iterator[str]:
    cli.add_commands()
    commands: Any = typer.main.get_command(cli.app)
    reading = {}
    for name, command in sorted(commands.commands.items()):
        rows = {}
        for given in command.params:
            flag = f"`{given.opts[0]}`" if given.opts[0].startswith("-") else f"`{given.opts[0].upper()}`"
            (reading if given.name in READING else rows)[flag] = [flag, given.help or ""]
        yield f"## zoo {name}\n\n{command.help}"
        yield _table(["Argument", "Meaning"], list(rows.values())) if rows else ""
        if any(given.name in READING for given in command.params):
            yield "It also takes the flags for [reading a file](#reading-a-file)."
    yield "## Reading a file"
    yield _table(["Flag", "Meaning"], list(reading.values()))


def _notebook(path: Path) -> dict[str, str | bytes]:
    """The notebook as a page, with its pictures as files beside it."""
    page, parts, pictures = _page(path), [], {}
    for cell in nbformat.read(path, 4).cells:
        parts.append(cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```")
        for output in cell.get("outputs", []):
            data = output.get("data", {"text/plain": output.get("text", "")})
            if "image/png" in data:
                picture = f"{page.removesuffix('.md')}-{len(pictures) + 1}.png"
                pictures[picture] = base64.b64decode(data["image/png"])
                parts.append(f"![The figure that the code above draws]({Path(picture).name})")
            else:
                shown = data.get("text/html") or f"<pre>{html.escape(data.get('text/plain', ''))}</pre>"
                parts.append(f'<div class="output">{shown}</div>')
    return {page: "\n\n".join(parts), **pictures}
