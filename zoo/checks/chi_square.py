"""The chi-square distribution. SciPy's special functions take longer to import than a small fit takes to check."""

import math
from statistics import NormalDist


def tail(statistic: float, df: int) -> float:
    """The chance of a greater value. For whole degrees of freedom it is a finite sum (Abramowitz and Stegun, 26.4)."""
    if statistic <= 0:
        return 1.0
    half, odd = statistic / 2, df % 2
    powers = (j + odd / 2 for j in range(df // 2))
    terms = (math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
    return min(math.fsum(terms) + odd * math.erfc(math.sqrt(half)), 1.0)


def with_tail(chance: float) -> float:
    """The value on one degree of freedom that is exceeded with this chance."""
    return NormalDist().inv_cdf(chance / 2) ** 2
