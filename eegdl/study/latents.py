"""Measuring what a beta-VAE has learnt."""

from collections.abc import Iterable

import numpy as np
import torch

from eegdl.arrays import Array, State, spaced
from eegdl.models.beta_vae import BetaVAE

_MOST_TRIALS = 512
_STEPS = (-2.0, -1.0, 0.0, 1.0, 2.0)
_TRAVERSED = 3


@torch.no_grad()
def describe(autoencoder: BetaVAE, X: Array) -> State:
    """Reconstruction of ``X``, measured on the decoded output's own spectrum.

    ``variance_explained`` is 0 for an autoencoder that always gives the training average, and
    ``power_ratio`` is 0 for one that draws a flat line.
    """
    x = torch.from_numpy(spaced(X, _MOST_TRIALS))
    error, kl = autoencoder.elbo_terms(x)
    decoded = autoencoder.decode(autoencoder.encode(x))
    given, rebuilt = autoencoder.represent(x), autoencoder.represent(decoded)
    missed = (rebuilt - given).square().sum() / (given - autoencoder.centre).square().sum()
    return {
        "reconstruction": float(error.mean()),
        "kl": kl.mean(0).numpy(),
        "variance_explained": 1 - float(missed),
        "power_ratio": float(decoded.square().sum() / x.square().sum()),
        "given": given.mean((0, 1)).numpy(),
        "rebuilt": rebuilt.mean((0, 1)).numpy(),
        "traversals": traversals(autoencoder, kl.mean(0).argsort(descending=True)[:_TRAVERSED]),
    }


@torch.no_grad()
def traversals(autoencoder: BetaVAE, latents: Iterable[int]) -> State:
    """How the representation changes as each latent moves from the prior's mean."""
    changes = {}
    for latent in map(int, latents):
        z = torch.zeros(len(_STEPS), autoencoder.n_latents)
        z[:, latent] = torch.tensor(_STEPS)
        moved = autoencoder.expected(z)
        changes[f"z{latent + 1}"] = (moved - moved[_STEPS.index(0)]).numpy()
    frequencies = autoencoder.spectrum.frequencies if autoencoder.spectrum else None
    return {"steps": np.array(_STEPS), "changes": changes, "frequencies": frequencies}
