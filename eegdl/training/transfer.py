"""Starting a network from another's weights."""

from torch import nn

from eegdl.errors import InputError
from eegdl.models.wrappers import Ensemble


def output_layer(network: nn.Module) -> nn.Module:
    """The last dense or convolutional layer."""
    layers = [m for m in network.modules() if isinstance(m, nn.Linear | nn.Conv1d | nn.Conv2d)]
    if not layers:
        raise InputError("This model has no dense layer to fine-tune.")
    return layers[-1]


def start_from(
    pretrained: nn.Module, same_classes: bool, head_only: bool, network: nn.Module, member: int
) -> None:
    """Load ``pretrained``'s weights. For other classes the output layer keeps its fresh ones."""
    source = pretrained.members[member] if isinstance(pretrained, Ensemble) else pretrained
    state, head = source.state_dict(), output_layer(network)
    if not same_classes:
        prefix = next(f"{name}." for name, module in network.named_modules() if module is head)
        state.update(head.state_dict(prefix=prefix))
    try:
        network.load_state_dict(state)
    except RuntimeError as error:
        raise InputError(f"The checkpoint's weights do not fit this task: {error}") from error
    if head_only:
        network.requires_grad_(False)
        head.requires_grad_(True)
