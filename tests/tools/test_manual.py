"""The scripts that CI trusts to run the manual must fail when its code does; and `zoo warm`."""

import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import nbformat
import pytest
from typer.testing import CliRunner

import zoo
from zoo.cli import add_commands, app
from zoo.modelling import registry

ROOT = Path(__file__).parents[2]
add_commands()


def tool(name, *files):
    done = subprocess.run([sys.executable, ROOT / "tools" / name, *files], capture_output=True, text=True)
    return done.returncode, done.stdout


def test_a_pages_blocks_share_a_process_and_a_fault_names_its_line(tmp_path):
    pages = {
        "good": "```python\nx = open('examples/demo.sh')\n```\n```py\n?\n```\n- a\n  ```python\n  x.close()\n  ```",
        "python": "Text\n\n```python\nx = 1\n```\n\n```python\nx / 0\n```\n",
        "command": "```console\n$ zoo show \\\n    nothing\nprinted\n```\n",
    }
    for name, text in pages.items():
        (tmp_path / f"{name}.md").write_text(text)
    status, printed = tool("run_examples.py", *tmp_path.glob("*.md"))
    assert status == 1
    assert all(words in printed for words in ('python.md", line 8', "Unknown model 'nothing'", "1 passed, 2 failed"))


def test_a_notebook_fails_on_an_error_or_a_local_path(tmp_path):
    for name, code in {"good": "1", "error": "1 / 0", "path": "import os; os.getcwd()"}.items():
        nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)]), tmp_path / f"{name}.ipynb")
    status, printed = tool("run_notebooks.py", *tmp_path.glob("*.ipynb"))
    assert status == 1
    assert all(words in printed for words in ("ZeroDivisionError", "a path of this machine", "1 passed, 2 failed"))


@pytest.mark.parametrize("name", registry.entries())
def test_the_readme_lists_every_model(name):
    assert f"[{name}](docs/models/{name}.md)" in (ROOT / "README.md").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")
def test_warm_tries_every_model_and_says_which_failed(monkeypatch):
    def define(b, data):
        raise ImportError("a library is missing")

    broken = replace(registry.lookup("cjs"), name="broken", define=define)
    monkeypatch.setattr(registry, "_registered", {"broken": broken})
    done = CliRunner().invoke(app, ["warm", "broken", "cjs"])
    assert done.exit_code == 1
    assert all(words in done.output for words in ("a library is missing", "cjs           ok", "Not ready: broken"))
    assert "Ready." not in done.output


@pytest.mark.parametrize("name", registry.entries())
def test_the_command_that_an_example_prints_fits_that_example(name, tmp_path, monkeypatch):
    """The call of zoo.fit is caught, to see that the file and the flags give the same model with no sampling."""
    asked = []

    def caught(model, data, **settings):
        known = {*registry.lookup(model).settings, "priors", "fixed"}
        asked.append(zoo.priors(model, data, **{key: settings[key] for key in known & set(settings)}))
        asked.append(data.facts())
        raise SystemExit(0)

    printed = CliRunner().invoke(app, ["example", name, "--out", str(tmp_path / "my data.csv")]).output
    assert CliRunner().invoke(app, ["example", name]).output == (tmp_path / "my data.csv").read_text()
    monkeypatch.setattr(zoo, "fit", caught)
    CliRunner().invoke(app, shlex.split(printed.split("To fit it: zoo ")[1]), catch_exceptions=False)
    data, settings = zoo.example(name, settings=True)
    assert asked[0].equals(zoo.priors(name, data, **settings))
    assert asked[1] == data.facts()
