"""Networks of one shape as one network, whose tensors have a leading axis of members."""

from collections.abc import Sequence

from torch import nn

from eegdl.models.eegnet import EEGNet
from eegdl.models.eegnet3d import EEGNet3D
from eegdl.models.flickernet import FlickerNet
from eegdl.models.mlp import MLP
from eegdl.models.powernet import PowerNet
from eegdl.models.stacked.base import Stack
from eegdl.models.stacked.convolutional import ConvolutionalStack
from eegdl.models.stacked.dense import DenseStack
from eegdl.models.stacked.flicker import FlickerStack
from eegdl.models.stacked.power import PowerStack
from eegdl.models.vaf import VAFNet

# By exact type, since a subclass may compute something else.
_STACKS: dict[type[nn.Module], type[Stack]] = {
    EEGNet: ConvolutionalStack,
    EEGNet3D: ConvolutionalStack,
    PowerNet: PowerStack,
    FlickerNet: FlickerStack,
    MLP: DenseStack,
    VAFNet: DenseStack,
}


def stack_for(network: nn.Module) -> type[Stack] | None:
    """What stacks networks like this one, if anything does."""
    kind = _STACKS.get(type(network))
    trains_whole = all(weight.requires_grad for weight in network.parameters())
    return kind if kind is not None and trains_whole and kind.suits(network) else None


def stack(networks: Sequence[nn.Module]) -> Stack:
    return _STACKS[type(networks[0])](networks)
