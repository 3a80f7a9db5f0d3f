"""PyMC and PyTensor, imported at first use, so that listing the catalogue doesn't wait for them."""

from contextlib import AbstractContextManager
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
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


def at(tensor: Tensor, *index: "np.ndarray") -> Tensor:
    """``tensor[index]``, for a long index: given a plain array, PyTensor looks at each of its elements in Python."""
    return tensor[tuple(map(pt.constant, index))]


def untraced() -> AbstractContextManager[None]:
    """PyTensor notes the call stack in each tensor that it makes, which is a third of the time of a small build."""
    return import_module("pytensor").config.change_flags(traceback__limit=0)
