"""The paths kernel for a model that lays out its own stretches of histories, where Animals and Paths don't suit."""

import numpy as np

from zoo.lazy import Tensor, pt


def log_chances(
    transitions: Tensor,
    vectors: np.ndarray,
    emissions: Tensor,
    *,
    start: np.ndarray,
    stop: np.ndarray,
    vector_of: np.ndarray,
    transition_of: np.ndarray,
    emission_of: np.ndarray,
) -> Tensor:
    """By stretch, its log-probability. Stretch h begins with ``vectors[vector_of[h]]``, and takes the steps
    ``start[h] <= t < stop[h]``: the transition ``transition_of[h, t]``, then the emission ``emission_of[h, t]``.

    transitions: any axes, counted through as one, then state x state.
    vectors: vector x state.
    emissions: any axes, counted through as one, then state.
    """
    from zoo.kernels.op import Forward
    from zoo.kernels.plan import NONE, make_plan

    states = vectors.shape[1]
    plan = make_plan(start, stop, vector_of, transition_of, emission_of, np.full(emission_of.shape, NONE))
    matrices = int(transition_of.max()) + 1
    used = transitions.reshape((-1, states, states))[:matrices]
    x = pt.concatenate([used.ravel(), vectors.ravel(), emissions.ravel()])
    out = Forward("paths", states).on(x, plan.packed(matrices, len(vectors)), plan.out_size(states))
    # A stretch with no steps has no piece in the plan, and the probability 1.
    place = plan.pieces @ (np.arange(plan.pieces.shape[1]) + 1)
    return pt.concatenate([[0.0], out[: plan.pieces.shape[1]]])[place.astype(int)]
