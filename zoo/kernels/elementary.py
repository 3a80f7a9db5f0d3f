"""The operations that a tape is made of, with their derivatives."""

import math

import numpy as np

from zoo.kernels.compiling import compiled, inner

# Of two operands. KEEP is the first where the second isn't 0, and otherwise 0.
ADD, SUB, MUL, DIV, POW, MAX, LESS, AT_MOST, EQUAL, KEEP = range(10)
# Of one.
COPY, EXP, EXPM1, LOG, LOG1P, LOG1MEXP, SIGMOID, SOFTPLUS, GAMMALN, ERF, ERFC, ERFCINV, SIN, COS = range(10, 24)
# A sum of products; the same where the second factors are constants; a kernel.
DOT, WEIGH, CALL = range(24, 27)

_ERF_SLOPE = 2 / math.sqrt(math.pi)  # at 0
ROUNDER = 1.5 * 2**52  # adding it rounds to a whole number, which is then the sum's last bits
ROOT_OF_HALF = 0x3FE6A09E667F3BCD  # its bits
LOG_2 = math.log(2)
_LOG_2_HEAD, _LOG_2_TAIL = 6.93147180369123816490e-01, 1.90821492927058770002e-10  # multiples of the head are exact

# Unlike a call to the C library, these loops become vector instructions.
_vectorised = compiled(fastmath={"contract"}, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@compiled(inline="always")
def log_near_one(x: float) -> float:
    """Between the roots of 1/2 and of 2."""
    s = (x - 1) / (x + 1)
    z = s * s  # the series of 2 artanh(s), in pairs of terms that needn't wait for one another
    z2 = z * z
    z4 = z2 * z2
    head = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
    tail = (2 / 11 + z * (2 / 13)) + z2 * (2 / 15 + z * (2 / 17)) + z4 * (2 / 19 + z * (2 / 21))
    return 2 * s + s * z * (head + z4 * tail)


@compiled(inline="always")
def exp_in_parts(x: float) -> tuple[float, float, float]:
    """As 2^k times a ratio near 1: a number whose last bits are k, then the numerator and the denominator."""
    rounded = x * 1.4426950408889634 + ROUNDER
    k = rounded - ROUNDER
    r = (x - k * _LOG_2_HEAD) - k * _LOG_2_TAIL
    z = r * r  # Pade's approximant of order 6, whose error here is 2e-19
    even = (1 + z * (5 / 44)) + z * z * (1 / 792 + z * (1 / 665280))
    odd = 1 / 2 + z * (1 / 66 + z * (1 / 15840))
    return rounded, even + r * odd, even - r * odd


@_vectorised
def logs(values: np.ndarray) -> None:
    """In place, for numbers between 1e-300 and 1e300."""
    for i in range(len(values)):
        bits = np.float64(values[i]).view(np.int64)
        power = (bits - ROOT_OF_HALF) >> 52
        mantissa = np.int64(bits - (power << 52)).view(np.float64)
        values[i] = np.int32(power) * LOG_2 + log_near_one(mantissa)


@compiled(inline="always")
def _exp_as_ratio(x: float) -> tuple[float, float]:
    """It is 0 below -708.7 and infinite above 709.4, a little early in both cases."""
    x = -709.0 if x < -709.0 else x
    x = 710.0 if x > 710.0 else x
    rounded, above, below = exp_in_parts(x)
    power_of_two = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return above * power_of_two, below


@_vectorised
def exps(values: np.ndarray) -> None:
    """In place."""
    for i in range(len(values)):
        above, below = _exp_as_ratio(values[i])
        values[i] = above / below


@_vectorised
def sigmoids(values: np.ndarray) -> None:
    """In place."""
    for i in range(len(values)):
        above, below = _exp_as_ratio(-values[i])
        values[i] = below / (below + above)


@inner
def _digamma(x: float) -> float:
    if not x > 0:
        return np.nan
    total = 0.0
    while x < 12:
        total -= 1 / x
        x += 1
    r = 1 / (x * x)
    return total + np.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))


@inner
def _erfcinv(y: float) -> float:
    """By Newton's method on log erfc, which is concave, from a start beyond the root."""
    if not 0 < y < 2:
        return np.inf if y == 0 else -np.inf if y == 2 else np.nan
    tail = max(min(y, 2 - y), 1e-300)
    x = np.sqrt(-np.log(tail))
    for _ in range(20):
        here = math.erfc(x)
        step = np.log(here / tail) * here * np.exp(x * x) / _ERF_SLOPE
        x += step
        if abs(step) < 1e-10:
            break
    return x if y <= 1 else -x


@inner
def apply(operation: int, x: float, y: float) -> tuple[float, float, float]:
    """The value, and its derivatives by x and y. Sums and products are left to the caller."""
    if operation in (SIGMOID, SOFTPLUS):
        small = np.exp(-abs(x))
        sigmoid = (1 if x > 0 else small) / (1 + small)
        if operation == SIGMOID:
            return sigmoid, small / ((1 + small) * (1 + small)), 0.0
        return max(x, 0.0) + np.log1p(small), sigmoid, 0.0
    if operation == DIV:
        return x / y, 1 / y, -x / y / y
    if operation == POW:
        value = x**y
        return value, y * x ** (y - 1) if x != 0 or y >= 1 else 0.0, value * np.log(x) if x > 0 else 0.0
    if operation == MAX:
        return (x, 1.0, 0.0) if x >= y or x != x else (y, 0.0, 1.0)
    if operation == LESS:
        return 1.0 if x < y else 0.0, 0.0, 0.0
    if operation == AT_MOST:
        return 1.0 if x <= y else 0.0, 0.0, 0.0
    if operation == EQUAL:
        return 1.0 if x == y else 0.0, 0.0, 0.0
    if operation == KEEP:
        return (x, 1.0, 0.0) if y != 0 else (0.0, 0.0, 0.0)
    if operation == EXP:
        value = np.exp(x)
        return value, value, 0.0
    if operation == EXPM1:
        return np.expm1(x), np.exp(x), 0.0
    if operation == LOG:
        return np.log(x), 1 / x, 0.0
    if operation == LOG1P:
        return np.log1p(x), 1 / (1 + x), 0.0
    if operation == LOG1MEXP:
        return np.log1p(-np.exp(x)) if x < -0.7 else np.log(-np.expm1(x)), -1 / np.expm1(-x), 0.0
    if operation == GAMMALN:
        return math.lgamma(x), _digamma(x), 0.0
    if operation == ERF:
        return math.erf(x), _ERF_SLOPE * np.exp(-x * x), 0.0
    if operation == ERFC:
        return math.erfc(x), -_ERF_SLOPE * np.exp(-x * x), 0.0
    if operation == ERFCINV:
        value = _erfcinv(x)
        return value, -np.exp(value * value) / _ERF_SLOPE, 0.0
    if operation == SIN:
        return np.sin(x), np.cos(x), 0.0
    if operation == COS:
        return np.cos(x), -np.sin(x), 0.0
    return np.nan, np.nan, np.nan
