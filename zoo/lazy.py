"""PyMC and PyTensor, imported at first use, so that listing the catalogue doesn't wait for them."""

from importlib import import_module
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


pm: Any = _Module("pymc")
pt: Any = _Module("pytensor.tensor")
