"""The multi-layer perceptron (Giugliano 2022, 9.2.5)."""

from collections.abc import Callable, Sequence

from torch import nn

from eegdl.arguments import layer_sizes
from eegdl.errors import check_choice

ACTIVATIONS: dict[str, Callable[[], nn.Module]] = {"relu": nn.ReLU, "tanh": nn.Tanh, "elu": nn.ELU}


def dense_layers(
    size: int,
    hidden: int | Sequence[int],
    n_outputs: int,
    activation: Callable[[], nn.Module],
    drop_prob: float = 0.0,
) -> list[nn.Module]:
    layers: list[nn.Module] = [nn.Flatten()]
    for width in layer_sizes("hidden", hidden):
        layers += [nn.Linear(size, width), activation(), nn.Dropout(drop_prob)]
        size = width
    return [*layers, nn.Linear(size, n_outputs)]


class MLP(nn.Sequential):
    """Dense layers of the widths in ``hidden`` over the flattened input."""

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        hidden: int | Sequence[int] = (128, 256, 128),
        activation: str = "relu",
        drop_prob: float = 0.25,
    ) -> None:
        check_choice("activation", activation, ACTIVATIONS)
        size = n_chans * n_times
        super().__init__(*dense_layers(size, hidden, n_outputs, ACTIVATIONS[activation], drop_prob))
