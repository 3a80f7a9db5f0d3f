"""The long-lived scenario by NumPyro, with a dense metric. A forward step is one product over all that are released."""

import os

import numpy as np
from reporting import NAMES, clock, given, report

if hasattr(os, "sched_setaffinity"):  # or XLA's idle threads would be counted against it
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])

import jax
import jax.numpy as jnp
import numpyro
from numpyro.distributions import Uniform
from numpyro.infer.hmc import hmc
from numpyro.infer.util import initialize_model

numpyro.enable_x64()
data = given()
event, first, count = data["event"], data["first"], data["count"]


def model() -> None:
    shapes = (3,), (2,), (7, 3), (7, 3)
    phi, g, p, a = (numpyro.sample(name, Uniform().expand(shape)) for name, shape in zip(NAMES, shapes, strict=True))
    grows = jnp.array([[1 - g[0], g[0], 0], [0, 1 - g[1], g[1]], [0, 0, 1]])
    move = jnp.vstack([jnp.column_stack([phi[:, None] * grows, 1 - phi]), np.eye(4)[3]])
    p, a = (jnp.pad(rate, [(0, 0), (0, 1)])[:, None] for rate in (p, a))
    caught = jnp.concatenate([1 - p, p * np.eye(3, 4)], axis=1)
    shows = jnp.concatenate([caught * (1 - a), caught * a], axis=1)  # occasion x event x state

    alpha = jnp.zeros((0, 4))
    for t in range(1, event.shape[1]):
        alpha = jnp.vstack([alpha, np.eye(4)[event[first == t, t - 1] - 1]])
        alpha = (alpha @ move) * (np.eye(8)[event[first <= t, t]] @ shows[t - 1])
    numpyro.factor("loglik", count @ jnp.log(alpha.sum(axis=1)))


# A whole chain is one compiled function, so compiling and sampling can be timed apart.
began = clock()
start, potential, constrain, _ = initialize_model(jax.random.key(0), model)
initial, step = hmc(potential, algo="NUTS")


def chain(key: jax.Array) -> dict[str, jax.Array]:
    state = initial(start.z, num_warmup=1000, dense_mass=True, rng_key=key)
    points = jax.lax.scan(lambda state, _: (after := step(state), after.z), state, length=2000)[1]
    return jax.vmap(constrain)({name: values[1000:] for name, values in points.items()})


keys = jax.random.split(jax.random.key(1))
run = jax.jit(chain).lower(keys[0]).compile()
compiled = clock()
chains = jax.block_until_ready([run(key) for key in keys])
report([np.stack([each[name] for each in chains]) for name in NAMES], compiled - began, clock() - compiled)
