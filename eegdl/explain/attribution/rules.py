"""Rewriting a copy of a network so that relevance rules apply to it.

LRP and guided backpropagation are gradients with a changed backward pass (Ancona et al. 2018).
Written that way they pass correctly through sums, reshapes and other functional linear steps,
which rules attached to modules alone do not see.
"""

import copy
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from captum.attr._core.deep_lift import SUPPORTED_NON_LINEAR, nonlinear
from torch import Tensor, nn
from torch.nn import functional as F

_ELEMENTWISE = (
    *(nn.ReLU, nn.ELU, nn.PReLU, nn.LeakyReLU, nn.GELU, nn.SiLU, nn.SELU, nn.CELU, nn.Mish),
    *(nn.Tanh, nn.Sigmoid, nn.Softplus, nn.Softsign, nn.Hardtanh, nn.Hardswish, nn.Hardsigmoid),
)
_BRAINDECODE_ELEMENTWISE = ("Square", "SafeLog", "LogActivation")
_LINEAR = (nn.Linear, nn.Conv1d, nn.Conv2d, nn.Conv3d)
# Nearer to zero than this, float32 cannot tell an activation's secant from noise.
SMALLEST_STEP = 1e-4


class NotApplicable(Exception):
    """A method would give a wrong map for this model. The message says why."""


class Activation(nn.Module):
    """Any elementwise function, as one type that Captum's DeepLIFT applies its rule to."""

    def __init__(self, function: nn.Module) -> None:
        super().__init__()
        # In a tuple, where Captum does not find it and hook it a second time.
        self.function = (function,)
        self.rule: str | None = None
        # Captum overwrites the gradient of the input, which a path around this step may share.
        self.register_forward_pre_hook(lambda _, inputs: inputs[0].view_as(inputs[0]))

    def forward(self, z: Tensor) -> Tensor:
        function = self.function[0]
        if self.rule != "identity":
            y = function(z)
            if self.rule == "guided" and y.requires_grad:
                y.register_hook(torch.relu)
            return y
        # With the secant from zero as its slope, relevance passes through unchanged.
        with torch.no_grad():
            away = torch.where(
                z.abs() < SMALLEST_STEP, torch.copysign(z.new_tensor(SMALLEST_STEP), z), z
            )
            slope = (function(away) - function(torch.zeros_like(z[:1]))) / away
            y = function(z)
        return _with_gradient_of(z * slope, y)


SUPPORTED_NON_LINEAR[Activation] = nonlinear


class _Reused(nn.ModuleList):
    """An activation that is called several times in a pass, with a module for each call."""

    calls = 0

    def forward(self, z: Tensor) -> Tensor:
        self.calls += 1
        return self[(self.calls - 1) % len(self)](z)


class _MaxPool(nn.Module):
    """Max-pooling as a tournament of ``max(a, b) = (a + b + |a - b|) / 2``.

    Made of linear steps and ReLUs, it keeps DeepLIFT complete whichever of the trial and the
    baseline wins a window.
    """

    def __init__(self, sizes: tuple[int, ...], strides: tuple[int, ...]) -> None:
        super().__init__()
        self.sizes, self.strides = sizes, strides
        rounds = sum(size - 1 for size in sizes)
        self.relus = nn.ModuleList(nn.ReLU() for _ in range(rounds))

    def forward(self, x: Tensor) -> Tensor:
        relus = iter(self.relus)
        for axis, (size, stride) in enumerate(zip(self.sizes, self.strides, strict=True), start=2):
            x, *rivals = x.unfold(axis, size, stride).unbind(-1)
            for rival in rivals:
                gaps = next(relus)(torch.stack([x - rival, rival - x], dim=1))
                x = (x + rival + gaps.sum(1)) / 2
        return x


def with_rules(network: nn.Module, example: Tensor) -> nn.Module:
    """A copy that computes the same, with every known nonlinearity an ``Activation``."""
    root = nn.Sequential(copy.deepcopy(network))
    for parent, name, child in _slots(root):
        if (pool := _as_tournament(child)) is not None:
            setattr(parent, name, pool)
    for parent, name, child in _slots(root):
        if _is_elementwise(child):
            if hasattr(child, "inplace"):
                child.inplace = False  # type: ignore[assignment]
            setattr(parent, name, Activation(child))

    calls: Counter[nn.Module] = Counter()
    activations = [module for module in root.modules() if isinstance(module, Activation)]
    hooks = [each.register_forward_pre_hook(lambda m, _: calls.update([m])) for each in activations]
    with torch.no_grad():
        root(example)
    for hook in hooks:
        hook.remove()
    for parent, name, child in _slots(root):
        if isinstance(child, Activation) and calls[child] > 1:
            copies = (Activation(child.function[0]) for _ in range(calls[child]))
            setattr(parent, name, _Reused(copies))
    return root.eval()


def _slots(root: nn.Module) -> list[tuple[nn.Module, str, nn.Module]]:
    # named_children would skip the second place of a module that is registered twice.
    return [
        (parent, name, child)
        for parent in root.modules()
        for name, child in parent._modules.items()
        if child is not None
    ]


def _is_elementwise(module: nn.Module) -> bool:
    kind = type(module)
    theirs = kind.__module__.startswith("braindecode") and kind.__name__ in _BRAINDECODE_ELEMENTWISE
    return (
        theirs or isinstance(module, _ELEMENTWISE) or getattr(module, "elementwise", None) is True
    )


def _as_tournament(module: nn.Module) -> _MaxPool | None:
    n_axes = {nn.MaxPool1d: 1, nn.MaxPool2d: 2, nn.MaxPool3d: 3}.get(type(module))  # type: ignore[arg-type]
    if n_axes is None or module.ceil_mode or module.return_indices:
        return None

    def each_axis(value: Any) -> tuple[int, ...]:
        return (value,) * n_axes if isinstance(value, int) else tuple(value)

    if any(each_axis(module.padding)) or max(each_axis(module.dilation)) > 1:
        return None
    return _MaxPool(each_axis(module.kernel_size), each_axis(module.stride))


@contextmanager
def activation_rule(network: nn.Module, rule: str) -> Iterator[None]:
    activations = [module for module in network.modules() if isinstance(module, Activation)]
    try:
        for activation in activations:
            activation.rule = rule
        yield
    finally:
        for activation in activations:
            activation.rule = None


@contextmanager
def lrp_rules(network: nn.Module, epsilon: float, alpha: float | None) -> Iterator[None]:
    """Identity on activations; on linear layers the epsilon rule, or alpha-beta given ``alpha``."""

    def rule(layer: nn.Module, inputs: tuple[Tensor, ...], z: Tensor) -> Tensor:
        if alpha is None:
            return _with_gradient_of(z * epsilon_share(z.detach(), epsilon), z)
        return _with_gradient_of(_alpha_beta(layer, inputs[0], z.detach(), alpha), z)

    hooks = [m.register_forward_hook(rule) for m in network.modules() if isinstance(m, _LINEAR)]
    try:
        with activation_rule(network, "identity"):
            yield
    finally:
        for hook in hooks:
            hook.remove()


def epsilon_share(z: Tensor, epsilon: float) -> Tensor:
    """``z / (z + epsilon * sign(z))``: how much of a unit's relevance is passed down."""
    return z.abs() / (z.abs() + epsilon) if epsilon else torch.ones_like(z)


def _alpha_beta(layer: Any, x: Tensor, z: Tensor, alpha: float) -> Tensor:
    apply = F.linear if isinstance(layer, nn.Linear) else layer._conv_forward
    plain = apply(x.detach(), layer.weight, layer.bias)
    if plain.shape != z.shape or not torch.allclose(plain, z, rtol=1e-3, atol=1e-4):
        raise NotApplicable(f"{type(layer).__name__} does more than a convolution or a dense layer")
    up, down = layer.weight.clamp(min=0), layer.weight.clamp(max=0)
    above, below = x.clamp(min=0), x.clamp(max=0)
    raising = apply(above, up, None) + apply(below, down, None)
    lowering = apply(above, down, None) + apply(below, up, None)

    def scaled(part: Tensor) -> Tensor:
        return part * torch.where(part != 0, z / part.detach(), 0)

    # A unit with contributions of one sign only gives them all of its relevance.
    share = torch.where(lowering == 0, 1.0, torch.where(raising == 0, 0.0, alpha))
    return share * scaled(raising) + (1 - share) * scaled(lowering)


def _with_gradient_of(surrogate: Tensor, value: Tensor) -> Tensor:
    return value.detach() + (surrogate - surrogate.detach())
