"""What the peers in Python share. Each runs in a folder that holds data.json, and needs nothing of the zoo."""

import json
import os
from pathlib import Path

import numpy as np

NAMES = ["phi", "growth", "p", "p_antenna"]


def given() -> dict[str, np.ndarray]:
    return {name: np.array(value) for name, value in json.loads(Path("data.json").read_text()).items()}


def clock() -> float:
    """The CPU time of this process, and of its children that have ended."""
    return sum(os.times()[:4])


def report(draws: list[np.ndarray], compiling: float, sampling: float) -> None:
    """``draws`` has the two chains of each parameter."""
    table = np.hstack([np.reshape(values, (2000, -1)) for values in draws])
    np.savez("result.npz", draws=table, compiling=compiling, sampling=sampling)
