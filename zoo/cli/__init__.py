"""The ``zoo`` command."""

import atexit
import gc
import pkgutil
import sys
import warnings
from importlib import import_module

from zoo.cli.app import app
from zoo.errors import DataError, FitWarning


def add_commands() -> None:
    """Each module of this folder adds its own to the app."""
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")


def main() -> None:
    # Imports make a million lasting objects: looking among them for garbage would take a fifth of a short run.
    gc.set_threshold(2_000_000 if sys.argv[1:2] in (["fit"], ["list"]) else 200_000)  # the others may make many fits
    atexit.register(gc.freeze)
    if sys.argv[1:2] == ["fit"]:  # typer would build all the others too
        import_module(f"{__name__}.fits")
    else:
        add_commands()
    warnings.simplefilter("ignore", FitWarning)  # the commands print the verdict themselves
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a label that the console can't show must not end a fit
    try:
        app(prog_name="zoo")
    except DataError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
