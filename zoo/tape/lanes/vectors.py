"""Vectors of doubles on which arithmetic writes LLVM's instructions, and the commonest functions of them.

The formulas are those of zoo.kernels.elementary. Outside their ordinary range they give NaN.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from llvmlite import ir

from zoo.kernels import elementary as e
from zoo.kernels.compiling import in_python

WIDTH = 8  # it divides the lanes kernel's LANES, so a group's padding fills its last vector
WHOLE, REAL = ir.IntType(64), ir.DoubleType()
WHOLES, REALS = ir.VectorType(WHOLE, WIDTH), ir.VectorType(REAL, WIDTH)
LARGEST_EXPONENT = 300.0  # so that a product of two exponentials is still a number

_FUSED = ("contract",)


@dataclass(frozen=True)
class Vector:
    builder: ir.IRBuilder
    value: ir.Value

    @classmethod
    def repeating(cls, builder: ir.IRBuilder, number: ir.Value) -> "Vector":
        first = builder.insert_element(REALS(None), number, WHOLE(0))
        return cls(builder, builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None)))

    def __add__(self, other: "Vector | float") -> "Vector":
        return self._new(self.builder.fadd(self.value, _value(other), flags=_FUSED))

    def __sub__(self, other: "Vector | float") -> "Vector":
        return self._new(self.builder.fsub(self.value, _value(other), flags=_FUSED))

    def __mul__(self, other: "Vector | float") -> "Vector":
        return self._new(self.builder.fmul(self.value, _value(other), flags=_FUSED))

    def __truediv__(self, other: "Vector | float") -> "Vector":
        return self._new(self.builder.fdiv(self.value, _value(other)))

    def __rtruediv__(self, other: float) -> "Vector":
        return self._new(self.builder.fdiv(_value(other), self.value))

    def __neg__(self) -> "Vector":
        return self._new(self.builder.fneg(self.value))

    __radd__, __rmul__ = __add__, __mul__

    def unless(self, test: "Vector", relation: str, limit: float, instead: float) -> "Vector":
        """A ``test`` that is NaN holds."""
        holds = self.builder.fcmp_unordered(relation, test.value, _value(limit))
        return self._new(self.builder.select(holds, _value(instead), self.value))

    def total(self) -> ir.Value:
        name, kind = f"llvm.vector.reduce.fadd.v{WIDTH}f64", ir.FunctionType(REAL, [REAL, REALS])
        add_up = self.builder.module.declare_intrinsic(name, fnty=kind)
        return self.builder.call(add_up, [REAL(-0.0), self.value], fastmath=("reassoc",))

    def bits(self) -> ir.Value:
        return self.builder.bitcast(self.value, WHOLES)

    def of_bits(self, bits: ir.Value) -> "Vector":
        return self._new(self.builder.bitcast(bits, REALS))

    def _new(self, value: ir.Value) -> "Vector":
        return Vector(self.builder, value)


@cache
def constant(number: float) -> ir.Value:
    """Kept, because spelling one out for LLVM is slow."""
    return REALS(float(number))


def _value(operand: Vector | float) -> ir.Value:
    return operand.value if isinstance(operand, Vector) else constant(operand)


def exp_as_ratio(x: Vector) -> tuple[Vector, Vector]:
    rounded, above, below = in_python(e.exp_in_parts)(x)
    power_of_two = x.of_bits(x.builder.shl(x.builder.add(rounded.bits(), WHOLES(1023)), WHOLES(52)))
    return above * power_of_two, _unless_extreme(below, x)


def exp(x: Vector) -> Vector:
    above, below = exp_as_ratio(x)
    return above / below


def exp_of_first(x: Vector) -> Vector:
    """Where all the lanes are alike, the C library's is quicker to compile."""
    b = x.builder
    found = b.call(b.module.declare_intrinsic("llvm.exp", [REAL]), [b.extract_element(x.value, WHOLE(0))])
    return _unless_extreme(Vector.repeating(b, found), x)


def _unless_extreme(result: Vector, exponent: Vector) -> Vector:
    return result.unless(exponent * exponent, ">", LARGEST_EXPONENT**2, np.nan)


def log_in_parts(x: Vector) -> tuple[Vector, Vector]:
    """The log of a power of 2, and the factor near 1 that is left."""
    b = x.builder
    biased = b.lshr(b.add(x.bits(), WHOLES((1023 << 52) - e.ROOT_OF_HALF)), WHOLES(52))  # the power, plus 1023
    near_one = x.of_bits(b.sub(x.bits(), b.shl(b.sub(biased, WHOLES(1023)), WHOLES(52))))
    power = x.of_bits(b.add(biased, b.bitcast(constant(e.ROUNDER), WHOLES))) - (e.ROUNDER + 1023)
    return (power * e.LOG_2).unless(x, "<", 1e-300, np.nan).unless(x, ">", 1e300, np.nan), near_one


def log_near_one(x: Vector) -> Vector:
    return in_python(e.log_near_one)(x)
