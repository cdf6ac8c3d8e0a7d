import warnings

import numpy as np
import pytest
import torch
from literal import copy_weights, literal_eegnet, literal_eegnet3d, literal_name, scramble

from eegdl.data.channels import SENSORIMOTOR_GRID
from eegdl.errors import InputError
from eegdl.models.eegnet import EEGNet
from eegdl.models.eegnet3d import EEGNet3D

pytestmark = pytest.mark.filterwarnings("ignore:Using padding='same'")
GRID = [name for row in SENSORIMOTOR_GRID for name in row]
FREE = {"drop_prob": 0.0, "norm_rate": None}


def assert_equal_to_literal(fast, literal, shape):
    fast = scramble(fast.double())
    literal = copy_weights(fast, literal.double())
    close = {"rtol": 1e-8, "atol": 1e-10}
    for training in (True, True, False):
        x = (2 * torch.randn(shape, dtype=torch.float64) + 0.7).requires_grad_()
        results = []
        for network in (fast, literal):
            network.train(training).zero_grad()
            x.grad = None
            logits = network(x)
            logits.sin().sum().backward()
            results.append((logits, x.grad))
        torch.testing.assert_close(*results, **close)
        for name, weight in fast.named_parameters():
            expected = literal.get_parameter(literal_name(name)).grad
            torch.testing.assert_close(weight.grad.flatten(), expected.flatten(), **close)
        for name, value in fast.state_dict().items():
            expected = literal.state_dict()[literal_name(name)]
            torch.testing.assert_close(value.flatten(), expected.flatten(), **close)


@pytest.mark.parametrize(
    ("n_chans", "n_times", "F1", "D", "kernel"),
    [(5, 130, 4, 2, 32), (1, 97, 3, 3, 13), (3, 40, 2, 1, 101), (2, 64, 6, 2, 1), (4, 50, 2, 2, 2)],
)
def test_eegnet_equals_its_plain_layers(n_chans, n_times, F1, D, kernel):
    torch.manual_seed(0)
    sizes = {"F1": F1, "D": D, "F2": 5, "kernel_length": kernel}
    fast = EEGNet(n_chans, n_times, 3, 100, conv_spatial_max_norm=None, **sizes, **FREE)
    literal = literal_eegnet(n_chans, n_times, 3, **sizes)
    assert_equal_to_literal(fast, literal, (4, n_chans, n_times))


@pytest.mark.parametrize(
    ("height", "width", "F1", "D", "kernel"), [(3, 7, 4, 7, 13), (2, 3, 2, 2, 20), (1, 4, 3, 1, 8)]
)
def test_eegnet3d_equals_its_plain_layers(height, width, F1, D, kernel):
    torch.manual_seed(0)
    grid = [row[:width] for row in SENSORIMOTOR_GRID[:height]]
    sizes = {"F1": F1, "D": D, "kernel_length": kernel}
    fast = EEGNet3D(height * width, 101, 2, 100, grid=grid, **sizes, **FREE)
    literal = literal_eegnet3d(height, width, 101, 2, **sizes)
    assert_equal_to_literal(fast, literal, (3, height * width, 101))


def test_eegnet_equals_braindecodes():
    from braindecode.models import EEGNet as Peer

    ours = scramble(EEGNet(6, 250, 4, 125, kernel_length=64, drop_prob=0.0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer = Peer(n_chans=6, n_times=250, n_outputs=4, drop_prob=0.0, batch_norm_momentum=0.1)
    names = {
        "front.kernels": "conv_temporal.weight",
        "front.temporal_norm": "bnorm_temporal",
        "front.spatial": "conv_spatial.parametrizations.weight.original",
        "front.output_norm": "bnorm_1",
        "tail.depthwise": "conv_separable_depth",
        "tail.pointwise": "conv_separable_point",
        "tail.norm": "bnorm_2",
        "tail.dense": "final_layer.conv_classifier",
    }
    state = {}
    for name, value in ours.state_dict().items():
        layer = ".".join(name.split(".")[:2])
        theirs = name.replace(layer, names[layer])
        state[theirs] = value.reshape(peer.state_dict()[theirs].shape)
    peer.load_state_dict(state)
    x = torch.randn(8, 6, 250)
    for training in (True, False):
        expected = peer.train(training)(x)
        torch.testing.assert_close(ours.train(training)(x), expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(("sfreq", "kernel"), [(100, 13), (160, 20), (512, 64)])
def test_eegnet3d_defaults_are_those_of_table_one(sfreq, kernel):
    network = EEGNet3D(21, 400, 2, sfreq)
    literal = literal_eegnet3d(3, 7, 400, 2, F1=24, D=7, kernel_length=kernel)
    copy_weights(network, literal)
    assert network.front.kernels.shape == (24, kernel)
    assert (network.tail.dropout.p, network.norm_rate) == (0.5, 0.25)


def test_eegnet3d_finds_its_grid_by_name():
    ordered = scramble(EEGNet3D(21, 96, 2, 100, F1=2)).eval()
    order = np.random.default_rng(0).permutation(22)
    names = [[*GRID, "Oz"][i].upper() + ".." for i in order]
    shuffled = EEGNet3D(22, 96, 2, 100, names, F1=2).eval()
    shuffled.load_state_dict(ordered.state_dict())
    x = torch.randn(3, 22, 96)
    torch.testing.assert_close(shuffled(x[:, order]), ordered(x[:, :21]))


def test_eegnet3d_names_missing_channels_or_leaves_them_at_zero():
    with pytest.raises(InputError, match=r"CP6 missing.*model\.args\.grid"):
        EEGNet3D(20, 96, 2, 100, GRID[:20])
    full = scramble(EEGNet3D(21, 96, 2, 100, F1=2)).eval()
    partial = EEGNet3D(20, 96, 2, 100, GRID[:20], allow_missing=True, F1=2).eval()
    partial.load_state_dict(full.state_dict())
    x = torch.randn(3, 21, 96)
    x[:, 20] = 0
    torch.testing.assert_close(partial(x[:, :20]), full(x))


def test_spatial_dropout_removes_whole_maps():
    dropout = EEGNet(4, 64, 2, 64, drop_prob=0.5, spatial_dropout=True).tail.dropout
    maps = dropout(torch.ones(16, 16, 1, 9))
    assert (maps.std(-1) == 0).all() and (maps == 0).any()
