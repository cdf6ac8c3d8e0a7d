"""A stack against its networks alone, which test_fast_networks holds to the plain layers."""

import copy

import pytest
import torch
from literal import scramble
from torch import nn

from eegdl.data.channels import SENSORIMOTOR_GRID
from eegdl.models import build
from eegdl.models.stacked import stack, stack_for
from eegdl.models.stacked.base import StackedInput

GRID = [name for row in SENSORIMOTOR_GRID for name in row]
CASES = [
    ("eegnet", 5, 130, {"kernel_length": 32}),
    ("eegnet", 1, 97, {"F1": 3, "D": 3, "F2": 5, "kernel_length": 13, "pool1_kernel_size": 3}),
    ("eegnet", 3, 12, {"F1": 2, "D": 1, "kernel_length": 41, "pool2_kernel_size": 1}),
    ("eegnet", 2, 64, {"kernel_length": 1, "depthwise_kernel_length": 3, "spatial_dropout": True}),
    ("eegnet3d", 21, 101, {"F1": 3, "kernel_length": 20}),
    ("eegnet3d", 20, 50, {"F1": 2, "D": 2, "ch_names": GRID[:0:-1], "allow_missing": True}),
    ("powernet", 5, 70, {"n_filters": 6}),
    ("flickernet", 5, 70, {"n_filters": 3, "classes": "abc", "frequencies": {"a": 20, "c": 9}}),
    ("flickernet", 4, 70, {"n_filters": 2, "classes": "abc", "frequencies": {"a": 9, "c": 9}}),
    ("mlp", 4, 5, {"hidden": [7, 6], "activation": "elu"}),
    ("vaf", 4, 5, {"hidden": [7, 6]}),
]


class Replayed(nn.Module):
    def __init__(self, factors):
        super().__init__()
        self.factors = factors

    def forward(self, x):
        factor = self.factors.pop(0)
        return x * (factor[:, :, None] if x.ndim == 4 else factor[..., 0])


def with_dropout(network, factors):
    for parent in list(network.modules()):
        for name, child in list(parent.named_children()):
            if isinstance(child, nn.Dropout | nn.Dropout2d | Replayed):
                setattr(parent, name, Replayed(factors))
    return network


@pytest.mark.parametrize("sizes", [(4, 4, 4), (2, 5, 3), (3,)], ids=str)
@pytest.mark.parametrize(("name", "n_chans", "n_times", "args"), CASES)
def test_steps_equal_those_of_the_single_networks(name, n_chans, n_times, args, sizes):
    torch.manual_seed(0)
    shape = {"n_chans": n_chans, "n_times": n_times, "n_outputs": 3, "sfreq": 100}
    members = [scramble(build(name, **shape, **args).double(), seed) for seed in sizes]
    singles, joined = copy.deepcopy(members), stack(members)
    optimisers = [
        torch.optim.SGD(n.parameters(), 0.1, weight_decay=0.1) for n in [joined, *singles]
    ]
    present = (torch.arange(max(sizes)) < torch.tensor(sizes)[:, None]).double()
    factors = []

    def dropout(p, rows, times):
        drawn = torch.rand(len(sizes), rows, max(sizes), times, dtype=torch.float64) > p
        factors.append(drawn * present[:, None, :, None] / (1 - p))
        return factors[-1]

    for _ in range(2):
        factors.clear()
        x = 2 * torch.randn(len(sizes), max(sizes), n_chans, n_times, dtype=torch.float64) + 0.7
        logits = joined(StackedInput(x * present[..., None, None], present, dropout))
        (logits.sin() * present[:, None]).sum().backward()
        for member, (single, size) in enumerate(zip(singles, sizes, strict=True)):
            own = [each[member, :, :size].transpose(0, 1) for each in factors]
            alone = with_dropout(single, own)(x[member, :size])
            alone.sin().sum().backward()
            torch.testing.assert_close(logits[member, :, :size].T, alone, rtol=1e-9, atol=1e-11)
        for optimiser, network in zip(optimisers, [joined, *singles], strict=True):
            optimiser.step()
            optimiser.zero_grad()
            getattr(network, "constrain", lambda: None)()
    joined.copy_into(members)
    for member, single in zip(members, singles, strict=True):
        torch.testing.assert_close(member.state_dict(), single.state_dict(), rtol=1e-9, atol=1e-11)


def test_a_subclass_or_a_frozen_network_is_not_stacked():
    network = build("mlp", n_chans=2, n_times=3, n_outputs=2, sfreq=100)
    assert stack_for(network) is not None
    assert stack_for(type("Mine", (type(network),), {})(2, 3, 2)) is None
    network[1].requires_grad_(False)
    assert stack_for(network) is None
