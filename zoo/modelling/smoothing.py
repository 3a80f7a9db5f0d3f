"""Each history's hidden states, given all of it. ``blends`` gathers the strands into histories."""

import numpy as np

from zoo.lazy import Tensor
from zoo.modelling.blends import Blends
from zoo.modelling.draws import Draws
from zoo.modelling.strands import Trellis


def smoothed(trellis: Trellis, blends: Blends, class_chances: Tensor, draws: Draws) -> np.ndarray:
    """By distinct history, occasion and state: its probability given the whole history, averaged over the draws."""
    shape, classes_known = trellis.strands.events.shape, (blends.widths == 1).all()
    run = trellis.run(trellis.strands.first, meet=np.ones(shape, bool))
    strand, occasion, piece = run.plan.cells[run.plan.cells[:, 0] < len(blends.of_member)].T
    history = blends.of_member[strand]
    # Where classes are known, each piece is worked out once for all the histories that hold it.
    slot = piece if classes_known else history * shape[1] + occasion
    kept = np.unique(piece, return_index=True)[1] if classes_known else slice(None)
    chances = trellis.state_chances(run, piece[kept])

    mean = np.zeros((slot.max() + 1, trellis.states))
    for _, some in draws.in_parts(len(slot[kept]) * trellis.states):
        in_class = some(class_chances)[:, strand[kept]] / len(draws)
        of_states = np.nan_to_num(some(chances))  # a class that can't have the history has no states
        np.add.at(mean, slot[kept], np.einsum("dp,dps->ps", in_class, of_states))
    found = np.full((len(blends.widths), shape[1], trellis.states), np.nan)
    found[history, occasion] = mean[slot]
    return found


def likeliest(trellis: Trellis, blends: Blends, class_chances: Tensor, draws: Draws) -> np.ndarray:
    """By distinct history and occasion: the likeliest path in its likeliest class, at the mean rates; -1 off it."""
    from zoo.kernels.hidden import viterbi

    strands = trellis.strands
    means = [draws(part).mean(axis=0) for part in (trellis.transitions.used, trellis.vectors, trellis.emissions.used)]
    steps = [
        np.array(part, np.int32, order="C")
        for part in (trellis.transitions.numbers, trellis.emissions.numbers, strands.restart)
    ]
    by_strand = viterbi(*means, strands.first, strands.stop, strands.vector.astype(int), *steps)
    place = blends.spread(draws(class_chances).mean(axis=0)).argmax(axis=1)
    return by_strand[blends.starts + place]
