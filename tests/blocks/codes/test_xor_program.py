import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from loopwave.blocks.codes.xor_program import XorProgram


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from([0, 1, 2, 70]), st.booleans(), st.booleans())
def test_any_steps_give_what_they_say(seed, frames, inputs_in_order, outputs_in_order):
    rng = np.random.default_rng(seed)
    k, size = int(rng.integers(1, 80)), 100
    order = np.arange(size) if inputs_in_order else rng.permutation(size)
    steps = [(order[i], rng.choice(order[:i], rng.integers(6)).tolist()) for i in range(k, size)]
    outputs = np.arange(size) if outputs_in_order else rng.integers(0, size, 130)
    cells = np.zeros((frames, size), np.uint8)
    cells[:, order[:k]] = messages = rng.integers(0, 2, (frames, k), np.uint8)
    for target, sources in steps:
        cells[:, target] = cells[:, sources].sum(axis=1) % 2
    codewords = np.full((frames, rng.integers(1, size + 1)), 2, np.uint8)
    XorProgram(size, order[:k].tolist(), steps, outputs.tolist()).run(messages, codewords)
    np.testing.assert_array_equal(codewords, cells[:, outputs[: codewords.shape[1]]])
