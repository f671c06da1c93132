"""A shift register, and max-log decoding over it, written the obvious way in float64."""

import numpy as np


def clock(state, bit, generators, feedback, memory):
    """The next state and the outputs. The newest bit of a state is its highest."""
    entering = bit ^ (state & feedback).bit_count() & 1
    register = entering << memory | state
    return register >> 1, [(register & generator).bit_count() & 1 for generator in generators]


def encode(bits, generators, feedback, memory, state=0, terminate=False):
    sent = []
    for step in range(len(bits) + memory * terminate):
        bit = int(bits[step]) if step < len(bits) else (state & feedback).bit_count() & 1
        state, outputs = clock(state, bit, generators, feedback, memory)
        sent += outputs
    return sent, state


def max_log(llr, generators, feedback, memory):
    """Each step's bit LLR `[step, frame]` from `[step, output, frame]`, from state 0 to state 0.

    Its signs are the Viterbi path.
    """
    states = range(1 << memory)
    moves = [
        [clock(state, bit, generators, feedback, memory) for state in states] for bit in (0, 1)
    ]
    after = np.array([[move[0] for move in row] for row in moves])
    outputs = np.array([[move[1] for move in row] for row in moves], float)
    entering = np.argsort(after.ravel(), kind="stable").reshape(-1, 2)
    start = np.where(np.arange(len(states)) == 0, 0, -1e9)[:, None]
    alphas = [start]
    for values in llr:
        through = (alphas[-1] - outputs @ values).reshape(2 * len(states), -1)
        alphas.append(through[entering].max(axis=1))
    beta, posterior = start, []
    for alpha, values in zip(alphas[-2::-1], llr[::-1], strict=True):
        onward = beta[after] - outputs @ values
        best = (alpha + onward).max(axis=1)
        posterior.append(best[0] - best[1])
        beta = onward.max(axis=0)
    return np.array(posterior[::-1])


def turbo(code, llr, iterations):
    k = code.k
    body, tails = llr.T[: 3 * k].reshape(k, 3, -1), llr.T[3 * k :].reshape(2, 3, 2, -1)
    extrinsic = np.zeros((k, len(llr)))
    for turn in range(2 * iterations):
        order = code.interleaver if turn % 2 else np.arange(k)
        belief = (body[:, 0] + extrinsic)[order]
        steps = np.concatenate([np.stack([belief, body[:, 1 + turn % 2]], 1), tails[turn % 2]])
        posterior = max_log(steps, [0o13, 0o15], 0o13, 3)[:k]
        extrinsic[order] = (0.875 if turn >= 2 * iterations - 4 else 0.75) * (posterior - belief)
    return (posterior[np.argsort(order)] < 0).T
