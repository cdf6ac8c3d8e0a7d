"""The folds' answers to the optional inquiries, joined."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from eegdl.arrays import Array
from eegdl.data.names import distinct
from eegdl.data.trials import Trials
from eegdl.explain.curves import aopc
from eegdl.study.config import Config


@dataclass(frozen=True)
class Answers:
    """``each`` gives the folds' values for a key, and ``rows`` are their test rows in turn."""

    config: Config
    each: Callable[[str], list[Any]]
    rows: Trials
    scored: bool

    def middle_curves(self, coder: str) -> dict[str, Array]:
        """(trials, points) MoRF curves of a middle-level coder, by order."""
        folds = [each[coder]["morf"] for each in self.each("middle") if each[coder]]
        shared = [name for name in (folds or [{}])[0] if all(name in fold for fold in folds)]
        return {name: np.concatenate([fold[name] for fold in folds]) for name in shared}

    def selection_accuracy(self) -> dict[str, Array]:
        """(counts, subjects) accuracy on the top electrodes and on random ones."""
        correct = np.concatenate([each["correct"] for each in self.each("selection")], axis=2)
        masks = [self.rows.subject == name for name in distinct(self.rows.subject)]
        accuracy = np.stack([correct[:, :, mask].mean(axis=2) for mask in masks], axis=2)
        return {"top": accuracy[:, 0], "random": accuracy[:, 1:].mean(axis=1)}

    def counterfactuals(self) -> tuple[Array, Array]:
        """(searches, 2) classes from and to, and their percent changes; NaN if none was found."""
        folds = self.each("counterfactuals")
        pairs, changes = (np.concatenate([f[key] for f in folds]) for key in ("pairs", "changes"))
        return pairs, changes

    def median_changes(self) -> Array:
        """(from, to) median size of the percent change of a feature that moves."""
        (pairs, changes), n_classes = self.counterfactuals(), len(self.rows.classes)
        table = np.full((n_classes, n_classes), np.nan)
        for pair in np.unique(pairs, axis=0):
            sizes = np.abs(changes[(pairs == pair).all(axis=1)])
            if (sizes > 0).any():
                table[tuple(pair)] = np.median(sizes[sizes > 0])
        return table

    def metrics(self) -> dict[str, Any]:
        settings = self.config.explain
        extras: dict[str, Any] = {}
        if self.each("middle"):
            extras["middle_level"] = {
                coder: {
                    f"{name}_aopc": float(aopc(c).mean())
                    for name, c in self.middle_curves(coder).items()
                }
                for coder in settings.middle
            }
        if self.each("selection") and self.scored:
            accuracy = {
                name: each.mean(axis=1).tolist() for name, each in self.selection_accuracy().items()
            }
            extras["electrode_selection"] = {"k": settings.select, **accuracy}
        if self.each("counterfactuals"):
            found = np.isfinite(self.counterfactuals()[1][:, 0, 0])
            extras["counterfactuals"] = {
                "searched": len(found),
                "found": int(found.sum()),
                "median_percent_change": self.median_changes().tolist(),
            }
        if self.config.model.name == "beta-vae":
            folds = self.each("details")
            means = ("reconstruction", "variance_explained", "power_ratio")
            extras["autoencoder"] = {key: float(np.mean([f[key] for f in folds])) for key in means}
            extras["autoencoder"]["kl_per_latent"] = [fold["kl"].tolist() for fold in folds]
        return extras
