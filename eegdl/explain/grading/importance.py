"""How far each part tells the classes apart, and how sure that is.

A part's importance is its relevance for a trial's true class, averaged within each class and then
over classes. The classes' margins add up to zero, so whatever a part gives to every trial alike
cancels. What is left is the difference between classes, whatever their sizes, and whether the
evidence is a presence or an absence.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import stats

from eegdl.arrays import Array, group_means
from eegdl.evaluation.design.timeline import numbered

# Each model has offsets of its own, so classes are compared within the finest group that allows it.
_GROUPINGS = (("fold", "subject"), ("subject",), ("fold",))


@dataclass(frozen=True)
class Importance:
    """``mean`` is (parts,). ``errors`` is (units, parts), and its squares add up to the variance.

    ``freedom`` is 0 where there is no interval: a class has fewer than two independent units.
    """

    mean: Array
    errors: Array
    freedom: int

    def interval(self) -> Array | None:
        """(parts, 2) 95% intervals, each on its own."""
        if not self.freedom:
            return None
        half = stats.t.ppf(0.975, self.freedom) * np.linalg.norm(self.errors, axis=0)
        return np.stack([self.mean - half, self.mean + half], axis=1)

    def standing_out(self, level: float, ratio: float) -> list[int]:
        """The parts above zero and ``ratio`` times the others' mean, largest first (Bonferroni)."""
        n_parts = len(self.mean)
        if not self.freedom or n_parts < 2:
            return []
        critical = stats.t.isf(level / n_parts, self.freedom)
        # Rounding leaves parts that are equal a little apart, with no variance.
        least = 1e-5 * np.abs(self.mean).max()
        lead = self.mean - self.mean.mean(), self.errors - self.errors.mean(axis=1, keepdims=True)
        clear = self.mean > ratio * (self.mean.sum() - self.mean) / (n_parts - 1)
        for mean, errors in ((self.mean, self.errors), lead):
            clear &= mean > critical * np.linalg.norm(errors, axis=0) + least
        return [int(part) for part in np.argsort(-self.mean) if clear[part]]


def class_balanced(values: Array, label: Array) -> Array:
    """The mean over classes of each class's mean row."""
    return np.asarray(np.mean([values[label == c].mean(axis=0) for c in np.unique(label)], axis=0))


def estimate(
    evidence: Array, about: Mapping[str, Array], n_classes: int, variance_factor: int = 1
) -> Importance:
    """From (trials, parts) relevance for each trial's ``label``, counting each ``unit`` once."""
    group, used = _groups(about, n_classes)
    evidence, label, unit = evidence[used], about["label"][used], numbered(about["unit"][used])
    cell = numbered(group[used], label)
    member = numbered(cell, unit)
    first = np.unique(member, return_index=True)[1]
    means, cell, unit, label = group_means(member, evidence), cell[first], unit[first], label[first]
    centres, sizes = group_means(cell, means), np.bincount(cell)
    weights = np.sqrt(variance_factor / (sizes * np.maximum(sizes - 1, 1))) / len(sizes)
    errors = np.zeros((unit.max() + 1, evidence.shape[1]))
    np.add.at(errors, unit, (means - centres[cell]) * weights[cell, None])
    # The rarest class's degrees of freedom are a safe bound on Welch's.
    freedom = min(
        min(len(set(unit[own])) - 1, own.sum() - len(set(cell[own]))) if own.any() else 0
        for own in (label == c for c in range(n_classes))
    )
    return Importance(centres.mean(axis=0), errors, int(freedom))


def _groups(about: Mapping[str, Array], n_classes: int) -> tuple[Array, Array]:
    """The finest groups in which every class has two independent units, and the rows in those.

    A few subjects who lack that are left out. Pooling for their sake would let the differences
    between subjects pass for a difference between the classes.
    """
    label = about["label"]
    for keys in _GROUPINGS:
        if all(key in about for key in keys):
            group = numbered(*(about[key] for key in keys))
            first = np.unique(numbered(group, label, about["unit"]), return_index=True)[1]
            cells = group[first] * n_classes + label[first]
            counts = np.bincount(cells, minlength=(group.max() + 1) * n_classes)
            used = (counts.reshape(-1, n_classes).min(axis=1) >= 2)[group]
            may_omit = "subject" in keys and len(set(about["subject"])) > 1
            if used.all() or (may_omit and used.mean() >= 0.5):
                return group, used
    return np.zeros(len(label), dtype=np.int64), np.ones(len(label), dtype=bool)
