import copy

import pytest
import torch

from loopwave.blocks.learning.gru import Gru
from loopwave.blocks.list_autoencoder.network import Stack
from loopwave.blocks.list_autoencoder.settings import ListSettings, StackShape


@pytest.mark.parametrize(
    ("inputs", "width", "layers", "both_ways", "frames"),
    [(1, 1, 1, False, 1), (3, 7, 2, True, 21), (8, 12, 1, True, 32), (7, 50, 2, False, 5)],
)
def test_our_gru_has_torchs_states_and_gradients(inputs, width, layers, both_ways, frames):
    torch.manual_seed(width)
    ours = Gru(inputs, width, layers, bidirectional=both_ways)
    sequence = torch.randn(9, frames, inputs, requires_grad=True)
    slopes = torch.randn(9, frames, width * (1 + both_ways))
    results = []
    for states, last in (ours(sequence), torch.nn.GRU.forward(ours, sequence)):
        gradients = torch.autograd.grad(states, [sequence, *ours.parameters()], slopes)
        results.append((last is None, [states, *gradients]))
    assert [used_kernels for used_kernels, _ in results] == [True, False]
    torch.testing.assert_close(results[0][1], results[1][1], atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("circular", [False, True])
def test_our_gated_convolutions_have_torchs_outputs_and_gradients(circular):
    torch.manual_seed(1)
    settings = ListSettings(activation="gated", circular=circular)
    ours = Stack(StackShape(3, 7, [5, 1, 3], 2), settings)
    # In float64 it is torch's own.
    theirs = copy.deepcopy(ours).double()
    values, slopes = torch.randn(19, 17, 3), torch.randn(19, 17, 2)
    results = []
    for stack, dtype in ((ours, torch.float32), (theirs, torch.float64)):
        inputs = values.to(dtype).requires_grad_()
        outputs = stack(inputs)
        gradients = torch.autograd.grad(outputs, [inputs, *stack.parameters()], slopes.to(dtype))
        results.append([outputs, *gradients])
    torch.testing.assert_close(*results, atol=1e-5, rtol=1e-4, check_dtype=False)
