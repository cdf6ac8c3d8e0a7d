"""The first layers of EEGNet or PowerNet: kernels, spatial filters and their patterns."""

from typing import TypedDict

import numpy as np
import torch
from torch import Tensor

from eegdl.analyses.interface import Analysis, TrainedFold
from eegdl.arrays import Array
from eegdl.explain.attribution.model import Margin
from eegdl.explain.grading.importance import class_balanced
from eegdl.explain.grading.sampling import evenly_by_class
from eegdl.models.fast.network import FastNetwork
from eegdl.models.powernet import PowerNet
from eegdl.models.wrappers import Cropped
from eegdl.plots.scalp import filters_and_patterns
from eegdl.report.page import Page
from eegdl.results.joined import Results

_SHOWN = 4
_TRIALS = 32
_FREQUENCIES = 256


class Filters(TypedDict):
    """For the most important rows: ``gain`` by frequency, and the others by channel."""

    gain: Array
    filters: Array
    patterns: Array
    n_rows: int


class LearnedFilters(Analysis[Filters]):
    key = "filters"
    setting = "methods"

    def in_fold(self, fold: TrainedFold) -> Filters | None:
        network, axes = fold.model, fold.data.axes
        X, y = fold.data.inputs("train") if fold.can_refit else (fold.X, fold.y)
        if not (isinstance(network, FastNetwork | PowerNet) and axes.is_signal) or (y < 0).any():
            return None
        # Synthetic trials come after the real ones, and have no recorded signal.
        side = fold.data.fold.train if fold.can_refit else fold.data.fold.test
        rows = evenly_by_class(y, np.arange(len(side)), _TRIALS)
        x = torch.tensor(np.asarray(X[rows])).to(next(network.parameters()))
        cropped = next((m for m in fold.network.modules() if isinstance(m, Cropped)), None)
        crops = x[:, None] if cropped is None else cropped.crops(x)
        if isinstance(network, PowerNet):
            importance = _power_importance(network.eval(), crops, y[rows])
        else:
            importance = _row_importance(network.eval(), crops, y[rows])
        recorded = np.asarray(fold.data.trials.X[side[rows]])
        return _filters(network, x, recorded, np.argsort(-importance)[:_SHOWN])

    def report(self, page: Page, results: Results) -> None:
        if not (folds := self.by_fold(results)):
            return
        (name, found), axes = next(iter(folds.items())), results.axes
        hertz = np.linspace(0, axes.sfreq / 2, found["gain"].shape[1])
        page.section("Learned filters").figure(
            "filters",
            filters_and_patterns(
                hertz, found["gain"], found["filters"], found["patterns"], axes.rows
            ),
            f"The {len(found['gain'])} of {found['n_rows']} spatial filters that tell the classes "
            f"apart best in fold {name}. Each follows a temporal kernel, whose gain is on top. A "
            "filter's weights also cancel noise. Its pattern (Haufe et al. 2014) shows how what it "
            "extracts appears on the scalp, and is the one to read as physiology. Signs are "
            "arbitrary. Filters act on the normalised input, and patterns are of the signal "
            "before it.",
        )


def _row_importance(network: FastNetwork, crops: Tensor, y: Array) -> Array:
    """Gradient times activation of each of the front end's rows, with the classes weighed alike."""
    each = []
    with torch.enable_grad():
        for trial, label in zip(crops, y, strict=True):
            hidden = network.front(trial).detach().requires_grad_()
            margin = Margin()(network.tail(hidden))[:, label].mean()
            each.append((torch.autograd.grad(margin, hidden)[0] * hidden.detach()).sum((0, 1)))
    return class_balanced(torch.stack(each).cpu().numpy(), y)


@torch.no_grad()
def _power_importance(network: PowerNet, crops: Tensor, y: Array) -> Array:
    """What each filter's amplitude adds to the margin of a trial's class."""
    powers = torch.stack([network.tail.features(network.front(each)).mean(0) for each in crops])
    margins = Margin()(network.tail.dense.weight.T).T
    return class_balanced(powers.cpu().numpy() * margins.cpu().numpy()[y], y)


def _weights(network: FastNetwork | PowerNet, x: Tensor) -> tuple[Tensor, Tensor]:
    """The (rows, channels) spatial filters, and the kernels that consecutive rows share."""
    if isinstance(network, PowerNet):
        own = network.front
        return own.spatial @ own.whitening, own.temporal.weight.flatten(1)
    picked = network.front.pick(torch.eye(x.shape[1]).to(x)[None])[0]
    return network.front.mixing(None)[0] @ picked, network.front.kernels


@torch.no_grad()
def _filters(network: FastNetwork | PowerNet, x: Tensor, recorded: Array, rows: Array) -> Filters:
    """A pattern is the covariance of a row with the ``recorded`` signals, through its kernel."""
    weights, kernels = (each.detach().cpu().numpy() for each in _weights(network, x))
    kernels = kernels[rows // (len(weights) // len(kernels))]
    length = x.shape[2] + kernels.shape[1]
    inputs, spectra = (
        np.fft.rfft(each - each.mean(2, keepdims=True), length)
        for each in (x.cpu().numpy(), recorded)
    )
    sources = np.einsum("rc,ncf->nrf", weights[rows], inputs)
    sources *= np.abs(np.fft.rfft(kernels, length)) ** 2
    return {
        "gain": np.abs(np.fft.rfft(kernels, max(2 * _FREQUENCIES, 2 * kernels.shape[1]))),
        "filters": weights[rows],
        "patterns": np.einsum("nrf,ncf->rc", sources.conj(), spectra).real,
        "n_rows": len(weights),
    }


ANALYSIS = LearnedFilters()
