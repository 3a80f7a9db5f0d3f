"""Other libraries' distributions as a name and numbers, so that a fit can keep them as text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from zoo.errors import DataError
from zoo.lazy import Tensor

type Table = Mapping[str, tuple[Sequence[str], object]]  # by distribution: its arguments' names come first

_PYTENSOR_NAMES = {"InvGamma": "InverseGamma", "WeibullBeta": "Weibull"}
_HELD_AS_SCALE = {"Exponential": "lam", "Gamma": "beta"}  # rates, of which PyMC keeps the reciprocal


@dataclass(frozen=True)
class Parts:
    distribution: str
    named: Mapping[str, object]
    ordered: Sequence[object] = ()


def parts_of(given: object, key: str, known: Table) -> Parts:
    """Told by their modules and attributes, so that none of these libraries need be installed."""
    library = type(given).__module__.partition(".")[0]
    if library == "pytensor":
        return _of_pymc(given, key, known)  # type: ignore[arg-type]
    if library == "preliz":
        return _of_preliz(given, known)
    if hasattr(given, "distribution") and hasattr(given, "parameters") and not getattr(given, "transform", None):
        return Parts(given.distribution, dict(given.parameters))
    raise DataError(
        f"The prior for {key} is {given!r}. Give text such as 'Beta(2, 2)', or pm.Beta.dist(2, 2), or PreliZ's."
    )


def _of_pymc(variable: Tensor, key: str, known: Table) -> Parts:
    from pytensor.compile import Mode
    from pytensor.graph.basic import Constant
    from pytensor.graph.traversal import graph_inputs

    node = variable.owner
    hint = "A prior is a distribution with plain numbers, such as pm.Beta.dist(2, 2). For more, use zoo.add."
    if node is None or not hasattr(node.op, "dist_params"):
        raise DataError(f"The prior for {key} is a tensor, not a distribution. {hint}")
    name = type(node.op).__name__.removesuffix("RV")
    name = _PYTENSOR_NAMES.get(name, name)
    if name not in known:
        return Parts(name, {})
    tensors = node.op.dist_params(node)
    if not all(isinstance(source, Constant) for source in graph_inputs(tensors)):
        raise DataError(f"The prior for {key} depends on other variables. {hint}")
    values = [np.array(tensor.eval(mode=Mode("py", "None")), dtype=np.float64) for tensor in tensors]
    if name == "HalfNormal":
        values = values[1:]  # its location, 0, comes first
    named = dict(zip(known[name][0], values, strict=True))
    if rate := _HELD_AS_SCALE.get(name):
        named[rate] = 1 / named[rate]
    return Parts(name, named)


def _of_preliz(given: object, known: Table) -> Parts:
    """Its attributes have PyMC's names, whichever arguments it was made with."""
    name = type(given).__name__
    if name == "Truncated":
        name += type(getattr(given, "dist", None)).__name__
    if name == "Dirichlet":
        return Parts(name, {"a": getattr(given, "alpha", None)})
    wanted = known[name][0] if name in known else ()
    return Parts(name, {argument: getattr(given, argument, None) for argument in wanted})
