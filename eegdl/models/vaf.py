"""A perceptron with variable activation functions (Apicella et al. 2019; Giugliano 2022, 6.2.3)."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from eegdl.arguments import check_counts
from eegdl.arrays import State
from eegdl.errors import check_choice
from eegdl.models.mlp import dense_layers

BASES = {"relu": torch.relu, "tanh": torch.tanh}
_REACH = 3.0


class VariableActivation(nn.Module):
    """``b0 + sum_j b_j g(w_j a + c_j)`` over ``k`` units, shared by a whole layer.

    The units start with different slopes and bends, and ``b`` with the least-squares fit of
    ``g`` itself. The small ridge in that fit makes every unit take part, so each has a gradient.
    """

    elementwise = True

    def __init__(self, k: int, base: str) -> None:
        super().__init__()
        self.base = base
        bends = torch.arange(k, dtype=torch.float32) - k // 2
        self.w = nn.Parameter(1 + 0.5 * bends / k)
        self.c = nn.Parameter(-bends * _REACH / k)
        a = torch.linspace(-_REACH, _REACH, 200)
        design = torch.cat([self._units(a).detach(), torch.ones(len(a), 1)], dim=1)
        gram = design.T @ design + 0.3 * torch.eye(k + 1)
        fit = torch.linalg.solve(gram, design.T @ BASES[base](a))
        self.b, self.b0 = nn.Parameter(fit[:-1].clone()), nn.Parameter(fit[-1].clone())

    def _units(self, a: Tensor) -> Tensor:
        return BASES[self.base](a[..., None] * self.w + self.c)

    def forward(self, a: Tensor) -> Tensor:
        return self._units(a) @ self.b + self.b0


class VAFNet(nn.Sequential):
    """Dense layers of the widths in ``hidden``, each learning its own activation function.

    Parameters
    ----------
    k : units in an activation function; the thesis searches 3, 7 and 11.
    activation : the fixed function that the units apply and start from, relu or tanh.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        hidden: int | Sequence[int] = 55,
        k: int = 3,
        activation: str = "relu",
        drop_prob: float = 0.25,
    ) -> None:
        check_counts(k=k)
        check_choice("activation", activation, BASES)
        layers = dense_layers(
            n_chans * n_times,
            hidden,
            n_outputs,
            lambda: VariableActivation(k, activation),
            drop_prob,
        )
        super().__init__(*layers)
        self.base = activation

    @torch.no_grad()
    def details(self) -> State:
        """The learned functions on a grid, beside the fixed one."""
        learned = [layer for layer in self if isinstance(layer, VariableActivation)]
        a = torch.linspace(-_REACH, _REACH, 121, device=next(self.parameters()).device)
        return {
            "input": a.cpu().numpy(),
            "fixed": BASES[self.base](a).cpu().numpy(),
            "learned": [layer(a).cpu().numpy() for layer in learned],
        }
