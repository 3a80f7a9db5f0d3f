"""Variables with no prior, for maximum likelihood."""

from functools import cache

from zoo.lazy import Tensor, pm


def flat(name: str, size: int) -> Tensor:
    """``pm.Flat(name, shape=size)`` in a fifth of the time, which counts in a study of thousands of small fits."""
    return pm.modelcontext(None).register_rv(_pattern(size).owner.clone().default_output(), name)


@cache
def _pattern(size: int) -> Tensor:
    return pm.Flat.dist(shape=size)
