"""The BCJR algorithm on probabilities in float32, on 8 frames at once.

Each step is scaled to sum to 1 and held above a floor, so that a product of three never
underflows. That limits an output LLR to about +-27.
"""

import numpy as np

from ....runtime.ports import Array
from ...kernels.arrays import scratch
from ...kernels.elementary import exp, log
from ...kernels.jit import inlined, kernel
from ...kernels.reception import Reception, receive_float32, reception
from ...kernels.simd import load, multiply_add, splat, store
from ...kernels.transpose import from_lanes
from .code import ConvolutionalCode
from .path import Path, path_through

_LANES = 8
_FLOOR = 1e-12


class Bcjr:
    def __init__(self, code: ConvolutionalCode) -> None:
        path = path_through(code, wrap=code._termination == "tail_biting")
        states = 1 << path.memory
        self._arguments = (
            reception(scratch(np.float32, code._steps * path.outputs, _LANES), code._sent),
            path,
            code._termination != "tail_biting",
            code._termination == "terminated",
            scratch(np.float32, len(path.offsets) + 1, states, _LANES),
            scratch(np.float32, 2, states, _LANES),
            scratch(np.float32, 1 << path.outputs, _LANES),
            scratch(np.float32, code.k, _LANES),
        )

    def __call__(self, llr: Array, posterior: Array) -> None:
        _bcjr_decoder(llr, *self._arguments, posterior)


@kernel
def _bcjr_decoder(
    llr: Array,
    front: Reception,
    path: Path,
    starts_at_zero: bool,
    ends_at_zero: bool,
    alpha: Array,
    beta: Array,
    gamma: Array,
    lanes: Array,
    posterior: Array,
) -> None:
    """`alpha` is `[step, state, frame]`; `beta` has two such steps, used in turn."""
    steps, states = len(path.offsets), alpha.shape[1]
    size, labels = states * _LANES, path.labels
    zero = splat(0, alpha)
    for first in range(0, len(llr), _LANES):
        receive_float32(llr, first, front)
        _boundary(alpha, 0, states, starts_at_zero)
        for step in range(steps):
            _likelihoods(front.channel, path.offsets[step] * _LANES, path.outputs, gamma)
            total, old, new = zero, step * size, (step + 1) * size
            for low in range(states // 2):
                high = low + states // 2
                a, b = load(alpha, old + low * _LANES), load(alpha, old + high * _LANES)
                for bit in range(2):
                    value = a * load(gamma, labels[low, bit] * _LANES)
                    value = multiply_add(b, load(gamma, labels[high, bit] * _LANES), value)
                    store(alpha, new + (2 * low + bit) * _LANES, value)
                    total += value
            _normalise(alpha, new, size, total)

        old, new = 0, size
        _boundary(beta, old, states, ends_at_zero)
        for step in range(steps - 1, path.lead - 1, -1):
            _likelihoods(front.channel, path.offsets[step] * _LANES, path.outputs, gamma)
            total = for_zero = for_one = zero
            for state in range(states):
                after = old + (2 * state & (states - 1)) * _LANES
                a = load(beta, after) * load(gamma, labels[state, 0] * _LANES)
                b = load(beta, after + _LANES) * load(gamma, labels[state, 1] * _LANES)
                store(beta, new + state * _LANES, a + b)
                total += a + b
                if path.bits[2 * state]:
                    a, b = b, a
                before = load(alpha, step * size + state * _LANES)
                for_zero, for_one = (
                    multiply_add(before, a, for_zero),
                    multiply_add(before, b, for_one),
                )
            _normalise(beta, new, size, total)
            old, new = new, old
            if step - path.lead < len(lanes):
                store(lanes, (step - path.lead) * _LANES, log(for_zero) - log(for_one))
        from_lanes(lanes, posterior, first)


@inlined
def _boundary(array: Array, start: int, states: int, at_zero: bool) -> None:
    for state in range(states):
        store(array, start + state * _LANES, splat(_FLOOR if state and at_zero else 1.0, array))


@inlined
def _normalise(array: Array, start: int, size: int, total: Array) -> None:
    scale = 1.0 / total
    for at in range(start, start + size, _LANES):
        store(array, at, max(load(array, at) * scale, _FLOOR))


@inlined
def _likelihoods(channel: Array, start: int, outputs: int, gamma: Array) -> None:
    """Each label's likelihood, relative to the best."""
    store(gamma, 0, splat(1, gamma))
    for output in range(outputs):
        value = load(channel, start + output * _LANES)
        for_zero, for_one = exp(min(max(value, -28.0), 0.0)), exp(min(max(-value, -28.0), 0.0))
        for label in range(1 << output):
            so_far = load(gamma, label * _LANES)
            store(gamma, label * _LANES, max(so_far * for_zero, _FLOOR))
            store(gamma, (label + (1 << output)) * _LANES, max(so_far * for_one, _FLOOR))
