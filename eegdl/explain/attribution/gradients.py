"""The gradient methods, run by Captum on a model's tail and carried back through its front end.

Each gives multipliers ``m`` on the input. Relevance is ``m * (x - baseline)``, so it can be
summed over any parts that add up to the input, frequency bands included.
"""

import warnings
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property

import torch
from captum.attr import DeepLift, IntegratedGradients, Saliency
from torch import Tensor, nn

from eegdl.explain.attribution import rules
from eegdl.explain.attribution.model import FrozenModel, Margin
from eegdl.explain.attribution.rules import NotApplicable
from eegdl.explain.settings import ExplainSettings

# These sum to the change in the output, so they can be checked.
COMPLETE_METHODS = ("deeplift", "deepshap", "ig")
UNSIGNED_METHODS = ("saliency", "guided-backprop")
LARGEST_RESIDUAL = 0.01
_RULE_METHODS = ("deeplift", "deepshap", "lrp", "lrp-alpha-beta", "guided-backprop")
_IG_REFINEMENTS = (4, 16, 64)
_ENOUGH_STEPS = 750


class Gradients:
    def __init__(self, model: FrozenModel, settings: ExplainSettings) -> None:
        self.model, self.settings = model, settings
        self.plain: nn.Module = nn.Sequential(model.tail, Margin())

    @cached_property
    def ruled(self) -> nn.Module:
        return rules.with_rules(self.plain, self.model.front(self.model.zero))

    def multipliers(self, method: str, x: Tensor, baseline: Tensor, target: Tensor) -> Tensor:
        """For a batch of trials and one baseline (1, ...)."""
        if method in _RULE_METHODS and self._objection:
            raise NotApplicable(self._objection)
        x = x.detach().requires_grad_()
        with torch.enable_grad(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            hidden = self.model.front(x)
            start = self.model.front(baseline) if method in COMPLETE_METHODS else None
            inner = self._on_tail(method, hidden.detach().requires_grad_(), start, target)
            return torch.autograd.grad(hidden, x, inner.to(hidden.dtype))[0]

    def _on_tail(self, method: str, hidden: Tensor, start: Tensor | None, target: Tensor) -> Tensor:
        if start is not None:
            integrate = self._integrated if method == "ig" else self._deeplift
            return integrate(hidden, start, target)
        epsilon, network = self.settings.epsilon, self.plain
        context: AbstractContextManager[None] = nullcontext()
        if method == "guided-backprop":
            network, context = self.ruled, rules.activation_rule(self.ruled, "guided")
        elif method.startswith("lrp"):
            alpha = None if method == "lrp" else self.settings.alpha
            network, context = self.ruled, rules.lrp_rules(self.ruled, epsilon, alpha)
        with context:
            gradient = Saliency(network).attribute(hidden, target, abs=False)
        if method.startswith("lrp") and self.model.is_split:
            # The front end is one linear layer on signed inputs, where the epsilon rule is usual.
            gradient = gradient * rules.epsilon_share(hidden.detach(), epsilon)
        return gradient

    def _deeplift(self, hidden: Tensor, start: Tensor, target: Tensor) -> Tensor:
        method = DeepLift(self.ruled, multiply_by_inputs=False, eps=rules.SMALLEST_STEP)
        return method.attribute(hidden, start.expand_as(hidden), target).detach()

    def _integrated(self, hidden: Tensor, start: Tensor, target: Tensor) -> Tensor:
        """Integrates more finely for each trial that is not yet complete."""
        method = IntegratedGradients(self.plain, multiply_by_inputs=False)
        hidden, change = hidden.detach(), self._change(hidden, start, target)
        result, rows = torch.empty_like(hidden), torch.arange(len(hidden), device=hidden.device)
        for factor in (1, *_IG_REFINEMENTS):
            for row in rows.split(max(self.model.batch_size // self.settings.steps, 1)):
                result[row] = method.attribute(
                    hidden[row],
                    start,
                    target[row],
                    n_steps=factor * self.settings.steps,
                    internal_batch_size=self.model.batch_size,
                ).to(result.dtype)
            gaps = (result[rows] * (hidden[rows] - start)).flatten(1).sum(1) - change[rows]
            rows = rows[gaps.abs() > LARGEST_RESIDUAL / 2 * change[rows].abs() + 1e-6]
            if len(rows) == 0 or factor * self.settings.steps >= _ENOUGH_STEPS:
                break
        return result

    @torch.no_grad()
    def _change(self, hidden: Tensor, start: Tensor, target: Tensor) -> Tensor:
        return (self.plain(hidden) - self.plain(start)).gather(1, target[:, None])[:, 0]

    @cached_property
    def _objection(self) -> str | None:
        """Why rules cannot cover the model, found by whether DeepLIFT adds up on noise.

        It does so only if every nonlinear step is an activation module that the rules know.
        """
        zero = self.model.zero
        generator = torch.Generator().manual_seed(0)
        noise = torch.randn(4, *zero.shape[1:], generator=generator).to(zero)
        hidden, start = self.model.front(noise), self.model.front(zero)
        target = torch.zeros(len(noise), dtype=torch.long, device=zero.device)
        try:
            with torch.enable_grad(), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                multipliers = self._deeplift(hidden, start, target)
        except (RuntimeError, AssertionError, TypeError, AttributeError, IndexError) as error:
            return f"Captum cannot follow this network ({str(error).splitlines()[0][:120]})"
        change = self._change(hidden, start, target)
        gaps = (multipliers * (hidden - start)).flatten(1).sum(1) - change
        if gaps.abs().sum() <= LARGEST_RESIDUAL * change.abs().sum() + 1e-5:
            return None
        return (
            "the network has nonlinear steps that relevance rules do not cover, such as "
            "attention, layer norm or activations called as functions"
        )
