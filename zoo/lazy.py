"""PyMC and PyTensor, imported at first use, so that listing the catalogue doesn't wait for them."""

import sys
from importlib import import_module, util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pytensor.tensor.variable import TensorVariable

type Tensor = TensorVariable  # an alias is evaluated only on demand


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return getattr(import_module(self._name), attribute)


def defer(name: str) -> None:
    """Lets other packages ``import name`` at no cost, until they use it."""

    def load(attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]
        return getattr(import_module(name), attribute)

    if name not in sys.modules and (spec := util.find_spec(name)):
        stand_in = sys.modules[name] = util.module_from_spec(spec)
        vars(stand_in)["__getattr__"] = load


pm: Any = _Module("pymc")
pt: Any = _Module("pytensor.tensor")
