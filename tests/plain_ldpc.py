"""Belief propagation written the obvious way, in float64."""

import numpy as np


def decode(code, llr, algorithm="min_sum", schedule="layered", iterations=10, scale=0.875):
    rows = [np.flatnonzero(row) for row in code.parity_check()]
    rows = [row for row in rows if len(row)]
    channel = np.zeros((code.parity_check().shape[1], len(llr)))
    np.add.at(channel, code.sent_columns, np.asarray(llr, float).T)
    posterior = channel.copy()
    messages = [np.zeros((len(row), len(llr))) for row in rows]
    decided = np.zeros((len(llr), code.k), np.uint8)
    pending = np.arange(len(llr))
    for _ in range(iterations):
        beliefs = posterior if schedule == "layered" else posterior.copy()
        for index, row in enumerate(rows):
            new = _check_update(beliefs[row] - messages[index], algorithm, scale)
            posterior[row] += new - messages[index]
            messages[index] = new
        bits = posterior < 0
        decided[pending] = bits[code.information_columns].T
        failing = np.any([bits[row].sum(axis=0) % 2 for row in rows], axis=0)
        pending, posterior = pending[failing], posterior[:, failing]
        messages = [message[:, failing] for message in messages]
    return decided


def _check_update(values, algorithm, scale):
    new = np.empty_like(values)
    for edge in range(len(values)):
        others = np.delete(values, edge, axis=0)
        if algorithm == "min_sum":
            size = np.abs(others).min(axis=0, initial=1e3)
            new[edge] = scale * np.sign(others).prod(axis=0) * size
        else:
            product = np.tanh(others / 2).prod(axis=0)
            new[edge] = 2 * np.arctanh(np.clip(product, -1 + 1e-15, 1 - 1e-15))
    return new
