"""PyTensor's elementwise Ops, in the tape's few operations. A boolean is 0 or 1 there."""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from zoo.kernels import elementary as e
from zoo.tape.recorder import Recorder, Traced, Unsupported, Value

_UNARY = {
    **{"Exp": e.EXP, "Expm1": e.EXPM1, "Log": e.LOG, "Log1p": e.LOG1P, "Log1mexp": e.LOG1MEXP, "Sigmoid": e.SIGMOID},
    **{"Softplus": e.SOFTPLUS, "GammaLn": e.GAMMALN, "Erf": e.ERF, "Erfc": e.ERFC, "Erfcinv": e.ERFCINV},
    **{"Sin": e.SIN, "Cos": e.COS},
}
_BINARY = {
    **{"Add": e.ADD, "Sub": e.SUB, "Mul": e.MUL, "TrueDiv": e.DIV, "Maximum": e.MAX},
    **{"LT": e.LESS, "LE": e.AT_MOST, "EQ": e.EQUAL},
}
_OF_BOOLEANS = {"AND": e.MUL, "OR": e.MAX, "Add": e.MAX}  # as in NumPy, a sum of booleans is "or"


def elementwise(r: Recorder, name: str, inputs: Sequence[Value], takes: str, gives: str) -> Value:
    """``takes`` is the dtype of the first input, and ``gives`` that of the result."""
    do = r.apply
    if gives == "bool" and name in _OF_BOOLEANS:
        return reduce(partial(do, _OF_BOOLEANS[name]), inputs)
    if gives == "bool" and name == "Invert":
        return do(e.SUB, 1.0, inputs[0])
    if name == "Cast" and np.can_cast(takes, gives):
        return inputs[0]
    if name in _UNARY:
        return do(_UNARY[name], inputs[0])
    if name in _BINARY:
        return reduce(partial(do, _BINARY[name]), inputs)
    composed: dict[str, Callable[..., Value]] = {
        "Identity": lambda x: x,
        "Second": lambda x, y: _broadcast(y, np.broadcast_shapes(np.shape(x), np.shape(y))),
        "Neg": lambda x: do(e.SUB, 0.0, x),
        "Pow": lambda x, y: do(e.MUL, x, x) if _is_two(y) else do(e.POW, x, y),
        "Sqr": lambda x: do(e.MUL, x, x),
        "Sqrt": lambda x: do(e.POW, x, 0.5),
        "Reciprocal": lambda x: do(e.DIV, 1.0, x),
        "Log10": lambda x: do(e.DIV, do(e.LOG, x), np.log(10)),
        "Tanh": lambda x: do(e.SUB, do(e.MUL, do(e.SIGMOID, do(e.ADD, x, x)), 2.0), 1.0),
        "Abs": lambda x: do(e.MAX, x, do(e.SUB, 0.0, x)),
        "Sign": lambda x: do(e.SUB, do(e.LESS, 0.0, x), do(e.LESS, x, 0.0)),
        "GT": lambda x, y: do(e.LESS, y, x),
        "GE": lambda x, y: do(e.AT_MOST, y, x),
        "NEQ": lambda x, y: do(e.SUB, 1.0, do(e.EQUAL, x, y)),
        "IsNan": lambda x: do(e.SUB, 1.0, do(e.EQUAL, x, x)),
        "IsInf": lambda x: do(e.MAX, do(e.EQUAL, x, np.inf), do(e.EQUAL, x, -np.inf)),
        "Minimum": partial(minimum, r),
        "Clip": lambda x, low, high: switch(r, do(e.LESS, x, low), low, minimum(r, x, high)),
        "Switch": partial(switch, r),
    }
    if name not in composed:
        raise Unsupported(f"{name} giving {gives}")
    return composed[name](*inputs)


def switch(r: Recorder, condition: Value, yes: Value, no: Value) -> Traced:
    if not isinstance(condition, Traced):
        return Traced(np.where(condition, r.addresses(yes), r.addresses(no)))
    otherwise = r.apply(e.EQUAL, condition, 0.0)
    return r.apply(e.ADD, r.apply(e.KEEP, yes, condition), r.apply(e.KEEP, no, otherwise))


def minimum(r: Recorder, x: Value, y: Value) -> Traced:
    """Through the maximum, so that a NaN on either side is passed on."""
    return r.apply(e.SUB, 0.0, r.apply(e.MAX, r.apply(e.SUB, 0.0, x), r.apply(e.SUB, 0.0, y)))


def _is_two(x: Value) -> bool:
    return not isinstance(x, Traced) and np.size(x) == 1 and bool(np.all(x == 2))


def _broadcast(x: Value, shape: tuple[int, ...]) -> Value:
    return Traced(np.broadcast_to(x.addresses, shape)) if isinstance(x, Traced) else np.broadcast_to(x, shape)
