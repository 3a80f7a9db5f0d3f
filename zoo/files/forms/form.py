"""The forms of table that ``zoo.read`` knows. A module ``read_*.py`` declares its own as ``FORMS``."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path

from zoo.schemas.schema import Schema


@dataclass(frozen=True)
class Form:
    plain: str  # for messages: the schema and its header
    read: Callable[..., Schema]  # takes the Table, and the options that were given
    columns: tuple[str, ...]  # those that tell it from other forms, as ``key`` spells them
    least: int = 2  # how many of them a header needs; of two forms, the one with more of its columns wins
    options: tuple[str, ...] = ()


@cache
def forms() -> list[Form]:
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = [import_module(f"{__package__}.{name}") for name in names if name.startswith("read_")]
    return [form for module in modules for form in getattr(module, "FORMS", ())]


def form_of(keys: set[str]) -> Form | None:
    fitting = [form for form in forms() if len(keys.intersection(form.columns)) >= form.least]
    return max(fitting, key=lambda form: len(keys.intersection(form.columns)), default=None)
