"""The long-lived scenario as a PyMC user would write it: a scan over occasions, under nutpie with a low-rank metric."""

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from reporting import NAMES, clock, given, report


def forward(alpha: Tensor, transition: Tensor, emission: Tensor, event: np.ndarray, first: np.ndarray) -> Tensor:
    """Each history's log-probability, all histories at once. ``first`` counts from 0."""

    def step(move: Tensor, shows: Tensor, seen: Tensor, at_large: Tensor, alpha: Tensor) -> Tensor:
        return pt.switch(at_large[:, None], (alpha @ move) * shows[seen], alpha)

    at_large = np.arange(1, event.shape[1])[:, None] > first
    sequences = [transition, emission, pt.as_tensor(event.T[1:].astype(np.int64)), pt.as_tensor(at_large)]
    return pt.log(pytensor.scan(step, sequences, [alpha], return_updates=False)[-1].sum(axis=1))


def model(event: np.ndarray, first: np.ndarray, count: np.ndarray) -> pm.Model:
    with pm.Model() as built:
        shapes = 3, 2, (7, 3), (7, 3)
        phi, g, p, a = (pm.Uniform(name, shape=shape) for name, shape in zip(NAMES, shapes, strict=True))
        up = pt.concatenate([g, [0.0]])[:, None]
        grows = (1 - up) * np.eye(3) + up * np.eye(3, k=1)
        move = pt.concatenate([pt.concatenate([phi[:, None] * grows, 1 - phi[:, None]], axis=1), np.eye(4)[3:]])
        p, a = (pt.concatenate([rate, np.zeros((7, 1))], axis=1)[:, None] for rate in (p, a))
        caught = pt.concatenate([1 - p, p * np.eye(3, 4)], axis=1)
        shows = pt.concatenate([caught * (1 - a), caught * a], axis=1)
        released = pt.as_tensor(np.eye(4)[event[np.arange(len(event)), first - 1] - 1])
        pm.Potential("loglik", count @ forward(released, pt.tile(move, (7, 1, 1)), shows, event, first - 1))
    return built


if __name__ == "__main__":
    data, began = given(), clock()
    ready = nutpie.compile_pymc_model(model(data["event"], data["first"], data["count"]))
    compiled = clock()
    trace = nutpie.sample(ready, chains=2, draws=1000, tune=1000, seed=1, adaptation="low_rank", progress_bar=False)
    report([trace.posterior[name].to_numpy() for name in NAMES], compiled - began, clock() - compiled)
