"""The beta variational autoencoder (Higgins et al. 2017; Giugliano 2022, 8.2.3).

A rhythm's phase differs from trial to trial, and ten numbers cannot hold it. An autoencoder
that is scored on the waveform therefore learns to draw a flat line. This one is scored on each
channel's log power spectrum, and turns a spectrum back into a waveform by lending it phases.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from eegdl.arguments import check_counts, layer_sizes
from eegdl.errors import InputError
from eegdl.models.mlp import dense_layers

_BIN_HZ = 1.0
_FEWEST_COEFFICIENTS = 2
# This share of the average power is added before the logarithm. Without it the chance
# fluctuations of weak bins would count as much as the rhythms.
_FLOOR = 0.5


class Exponential(nn.Module):
    elementwise = True

    def forward(self, x: Tensor) -> Tensor:
        return x.exp()


class _Spectrum(nn.Module):
    """Signals to log power in bins about 1 Hz wide, and back."""

    bin_of: Tensor
    averaging: Tensor
    floor: Tensor
    phases: Tensor

    def __init__(self, n_chans: int, n_times: int, sfreq: float) -> None:
        super().__init__()
        n_coefficients = n_times // 2 + 1
        width = max(round(_BIN_HZ * n_times / sfreq), _FEWEST_COEFFICIENTS)
        self.n_times, self.n_bins = n_times, max(n_coefficients // width, 1)
        bin_of = (torch.arange(n_coefficients) // width).clamp(max=self.n_bins - 1)
        members = nn.functional.one_hot(bin_of).float()
        self.register_buffer("bin_of", bin_of, persistent=False)
        self.register_buffer("averaging", members / members.sum(0), persistent=False)
        self.register_buffer("floor", torch.tensor(_FLOOR))
        self.register_buffer("phases", 2 * torch.pi * torch.rand(n_chans, n_coefficients))
        self.frequencies = (torch.fft.rfftfreq(n_times, 1 / sfreq) @ self.averaging).tolist()
        self.exp = Exponential()

    def power(self, x: Tensor) -> Tensor:
        return torch.fft.rfft(x.float(), norm="ortho").abs().square() @ self.averaging

    def forward(self, x: Tensor) -> Tensor:
        return (self.power(x) + self.floor).log()

    def synthesise(self, log_power: Tensor, like: Tensor | None) -> Tensor:
        if like is None:
            amplitude = (log_power.exp() - self.floor).clamp(min=0).sqrt()
            carrier = torch.polar(torch.ones_like(self.phases), self.phases)
        else:
            amplitude = self.exp(log_power / 2) / (self(like) / 2).exp()
            carrier = torch.fft.rfft(like, norm="ortho")
        return torch.fft.irfft(carrier * amplitude[..., self.bin_of], self.n_times, norm="ortho")


class BetaVAE(nn.Module):
    """Encodes trials or features in a few latents, learnt without labels.

    Calling it gives class logits from a linear probe of the latents. The probe is fitted after
    training, and shows how much of the task the latents hold.

    Parameters
    ----------
    beta : weight of the KL divergence against the squared error, summed over the input.
    warmup : share of training over which that weight rises from zero.
    """

    centre: Tensor
    spread: Tensor

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        is_signal: bool = True,
        n_latents: int = 10,
        hidden: int | Sequence[int] = (256, 64),
        beta: float = 4.0,
        warmup: float = 0.3,
    ) -> None:
        super().__init__()
        check_counts(n_latents=n_latents)
        if not (beta >= 0 and 0 <= warmup <= 1):
            raise InputError("beta must be at least 0, and warmup a share from 0 to 1.")
        self.n_latents, self.beta, self.warmup = n_latents, beta, warmup
        self.spectrum = _Spectrum(n_chans, n_times, sfreq) if is_signal else None
        self.shape = (n_chans, self.spectrum.n_bins if self.spectrum else n_times)
        size, widths = self.shape[0] * self.shape[1], layer_sizes("hidden", hidden)
        self.encoder = nn.Sequential(*dense_layers(size, widths, 2 * n_latents, nn.ELU))
        self.decoder = nn.Sequential(*dense_layers(n_latents, widths[::-1], size, nn.ELU))
        self.probe = nn.Linear(n_latents, n_outputs).requires_grad_(False)
        self.register_buffer("centre", torch.zeros(self.shape))
        self.register_buffer("spread", torch.tensor(1.0))

    def represent(self, x: Tensor) -> Tensor:
        """What is reconstructed: the log power spectrum of a signal, or the features themselves."""
        return self.spectrum(x) if self.spectrum else x

    def posterior(self, represented: Tensor) -> tuple[Tensor, Tensor]:
        """Mean and log variance of the latents."""
        mean, log_variance = self.encoder((represented - self.centre) / self.spread).chunk(2, dim=1)
        return mean, log_variance.clamp(-12, 8)

    def expected(self, z: Tensor) -> Tensor:
        """The representation that latents stand for."""
        return self.decoder(z).unflatten(1, self.shape) * self.spread + self.centre

    def encode(self, x: Tensor) -> Tensor:
        return self.posterior(self.represent(x))[0]

    def decode(self, z: Tensor, like: Tensor | None = None) -> Tensor:
        """Inputs for latents. Signals take their phases from ``like``, or else fixed ones."""
        expected = self.expected(z)
        return self.spectrum.synthesise(expected, like) if self.spectrum else expected

    def forward(self, x: Tensor) -> Tensor:
        return self.probe(self.encode(x))

    def elbo_terms(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Half the standardised squared error (batch,), and KL of each latent (batch, latents)."""
        represented = self.represent(x)
        mean, log_variance = self.posterior(represented)
        z = mean + torch.randn_like(mean) * (log_variance / 2).exp() if self.training else mean
        error = ((self.expected(z) - represented) / self.spread).square().flatten(1).sum(1) / 2
        return error, (mean.square() + log_variance.exp() - 1 - log_variance) / 2

    @torch.no_grad()
    def before_fit(self, X: Tensor, y: Tensor) -> None:
        chunks = [chunk.to(self.centre.device) for chunk in X.split(256)]
        if self.spectrum:
            total = torch.stack([chunk.square().sum() for chunk in chunks]).sum()
            self.spectrum.floor.copy_(_FLOOR * total / X.numel())
        represented = torch.cat([self.represent(chunk) for chunk in chunks])
        self.centre.copy_(represented.mean(0))
        self.spread.copy_((represented - self.centre).std().clamp(min=1e-12))

    @torch.no_grad()
    def after_fit(self, X: Tensor, y: Tensor) -> None:
        from sklearn.linear_model import LogisticRegression

        z = torch.cat([self.encode(chunk.to(self.centre.device)).cpu() for chunk in X.split(256)])
        fit = LogisticRegression(max_iter=1000).fit(z.float().numpy(), y.cpu().numpy())
        # With two classes scikit-learn has one row of weights, for the second class.
        rows = slice(-len(fit.coef_), None)
        for parameter, value in ((self.probe.weight, fit.coef_), (self.probe.bias, fit.intercept_)):
            parameter.zero_()[rows] = torch.as_tensor(value).to(parameter)
