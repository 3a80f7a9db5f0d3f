"""The catalogue: the entries of ``zoo.models``, and other packages' in the entry-point group of that name."""

import pkgutil
import warnings
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path

from zoo.errors import DataError, unknown
from zoo.modelling.entry import Entry

GROUP = "zoo.models"
_registered: dict[str, Entry] = {}


def entries() -> dict[str, Entry]:
    return dict(sorted((_installed() | _registered).items()))


def register(entry: Entry) -> None:
    """Adds an entry to the catalogue until Python exits. Registering its name again replaces it."""
    if not isinstance(entry, Entry):
        raise DataError(f"register needs an Entry, not a {type(entry).__name__}.")
    if entry.name in _installed():
        raise DataError(f"The catalogue has an installed model named {entry.name!r}. Give this one another name.")
    _registered[entry.name] = entry


@cache
def _installed() -> dict[str, Entry]:
    found = pkgutil.walk_packages(import_module(GROUP).__path__, f"{GROUP}.")
    modules = [import_module(module.name) for module in found]
    known = {module.ENTRY.name: module.ENTRY for module in modules if hasattr(module, "ENTRY")}
    for point in entry_points(group=GROUP):
        try:
            entry = point.load()
            if not isinstance(entry, Entry) or entry.name in known:
                raise DataError("it must be an Entry with a name of its own")
        except Exception as error:  # another package's fault must not take the catalogue down
            warnings.warn(f"The model {point.value} is left out of the catalogue: {error}", stacklevel=2)
        else:
            known[entry.name] = entry
    return known


@cache
def _in_own_module(name: str) -> Entry | None:
    """Most of ``zoo.models`` have a file or a folder of their name, and are found without importing the others."""
    root = Path(import_module(GROUP).__path__[0])
    for file in root.rglob("*.py"):
        place = file.relative_to(root).with_suffix("").parts
        place = place[:-1] if place[-1] == "__init__" else place
        if place[-1:] == (name,) and all(map(str.isidentifier, place)):
            entry = getattr(import_module(".".join([GROUP, *place])), "ENTRY", None)
            if entry is not None and entry.name == name:
                return entry
    return None


def find(name: str) -> Entry | None:
    return _registered.get(name) or _in_own_module(name) or _installed().get(name)


def lookup(model: str | Entry) -> Entry:
    if isinstance(model, Entry):
        return model
    if not isinstance(model, str) or (entry := find(model)) is None:
        raise unknown("model", model if isinstance(model, str) else type(model).__name__, entries())
    return entry
