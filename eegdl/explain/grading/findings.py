"""What explaining some trials found, in a form that folds can be joined in."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from eegdl.arrays import Array, State
from eegdl.data.axes import Axes
from eegdl.evaluation.significance import SIGNIFICANCE
from eegdl.explain.attribution.gradients import UNSIGNED_METHODS
from eegdl.explain.grading import curves as perturbation_curves
from eegdl.explain.grading.importance import Importance, class_balanced, estimate

RANDOM = "random"
SAMPLES = "samples"
# Many trials make any lead significant. Over time, a steady response has one from its place alone:
# narrow filters favour the middle of a trial, and the correction for exposure leaves some over.
_LEAST_RATIO, _LEAST_RATIO_IN_TIME = 1.1, 1.5
_TABLES = (
    *("about", "relevance", "curves", "completeness", "similarity", "accuracy_drop", "maps"),
    *("tested", "evidence", "exposure"),
)


@dataclass
class Findings:
    """Arrays have one row for each trial that got maps and curves, unless said otherwise.

    Attributes
    ----------
    units : the names of the parts in each unit.
    about : ``target`` class, ``subject``, ``fold``, and ``row`` among the test trials.
    relevance : (trials, parts) by (method, unit).
    curves : (trials, 2, points) by (method or "random", unit, kind), holding the probability of
        the target and whether it is still predicted. The kinds are morf, lerf and alone, and
        each of those with ``-average`` for the training average's order.
    completeness : by method, as in ``Attribution``.
    similarity : rank correlation with the map of a randomised model, by (method, check).
    accuracy_drop : permutation's (all test trials, parts) fall in correctness, by unit.
    maps : (classes, rows, columns) sum of the values over each class's trials, by method.
    skipped : why a method was not valid, by method.
    tested : for all test trials, ``label``, whether it is ``known`` rather than predicted,
        ``subject``, ``fold`` and independent ``unit``.
    evidence : (all test trials, parts) relevance for the label, by (method, unit). It is NaN for
        trials that were not sampled, and the sample ignores whether a prediction is right.
    exposure : (all test trials, parts) weight that a part has from its place alone, by unit.
        ``samples`` has a row for each fold and a column for each sample.
    variance_factor : 2 where folds train on each other's test trials.
    """

    axes: Axes
    classes: tuple[str, ...]
    units: dict[str, tuple[str, ...]]
    about: dict[str, Array] = field(default_factory=dict)
    relevance: dict[tuple[str, str], Array] = field(default_factory=dict)
    curves: dict[tuple[str, str, str], Array] = field(default_factory=dict)
    completeness: dict[str, Array] = field(default_factory=dict)
    similarity: dict[tuple[str, str], Array] = field(default_factory=dict)
    accuracy_drop: dict[str, Array] = field(default_factory=dict)
    maps: dict[str, Array] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    tested: dict[str, Array] = field(default_factory=dict)
    evidence: dict[tuple[str, str], Array] = field(default_factory=dict)
    exposure: dict[str, Array] = field(default_factory=dict)
    variance_factor: int = 1

    def __len__(self) -> int:
        return len(self.about.get("target", ()))

    @property
    def methods(self) -> list[str]:
        return [method for method in self.maps if method not in self.skipped]

    @property
    def n_explained(self) -> int:
        """How many trials the importances rest on."""
        unit = next(iter(self.units))
        return min((len(self._sample(m, unit)[0]) for m in self.methods), default=0)

    def importance(self, method: str, unit: str) -> Array:
        """How far each part tells the classes apart.

        For permutation it is the fall in balanced accuracy. Time segments are divided by their
        exposure, so that their place earns them nothing.
        """
        return self.estimate(method, unit).mean

    def estimate(self, method: str, unit: str) -> Importance:
        evidence, about = self._sample(method, unit)
        return estimate(evidence, about, len(self.classes), self.variance_factor)

    def standing_out(self, method: str, unit: str) -> list[str]:
        """The parts clearly above the rest, with one error rate for all parts of all units.

        Sensitivity is high wherever the weights are, and predicted labels agree with whatever the
        model leans on. Neither shows that the classes differ, so neither names a part.
        """
        if method in UNSIGNED_METHODS or not self.tested["known"].all():
            return []
        is_time = self.axes.is_signal and unit == self.axes.column_unit
        ratio = _LEAST_RATIO_IN_TIME if is_time else _LEAST_RATIO
        parts = self.estimate(method, unit).standing_out(SIGNIFICANCE / len(self.units), ratio)
        return [self.units[unit][part] for part in parts]

    def importance_by(self, group: str, method: str, unit: str) -> dict[str, Array]:
        """The importance in each ``subject`` or ``fold`` that has every class."""
        evidence, about = self._sample(method, unit)
        members = {str(name): about[group] == name for name in dict.fromkeys(about[group])}
        return {
            name: class_balanced(evidence[own], about["label"][own])
            for name, own in members.items()
            if len(set(about["label"][own])) == len(self.classes)
        }

    def contribution_by(self, group: str, method: str, unit: str) -> dict[str, Array]:
        """Each ``subject``'s share in the importance, for those who have one class only."""
        evidence, about = self._sample(method, unit)
        label, centred = about["label"], evidence + self.importance(method, unit)
        for each in np.unique(label):
            centred[label == each] -= evidence[label == each].mean(axis=0)
        names = dict.fromkeys(about[group])
        return {str(name): centred[about[group] == name].mean(axis=0) for name in names}

    def by_class(self, method: str, unit: str) -> dict[str, Array]:
        """Each class's mean signed relevance for itself. It is not divided by exposure."""
        evidence, label = self._evidence(method, unit), self.tested["label"]
        sampled = ~np.isnan(evidence[:, 0])
        return {
            self.classes[c]: evidence[sampled & (label == c)].mean(axis=0)
            for c in np.unique(label[sampled])
        }

    def _evidence(self, method: str, unit: str) -> Array:
        if method == "permutation" and unit in self.accuracy_drop:
            return self.accuracy_drop[unit]
        return self.evidence[method, unit]

    def _sample(self, method: str, unit: str) -> tuple[Array, dict[str, Array]]:
        evidence = self._evidence(method, unit) / self.exposure[unit]
        sampled = ~np.isnan(evidence[:, 0])
        return evidence[sampled], {key: values[sampled] for key, values in self.tested.items()}

    def aopc(self, method: str, unit: str, suffix: str = "") -> Array:
        return perturbation_curves.aopc(self.curves[method, unit, "morf" + suffix][:, 0])

    def abpc(self, method: str, unit: str, suffix: str = "") -> Array:
        morf, lerf = (self.curves[method, unit, kind + suffix][:, 0] for kind in ("morf", "lerf"))
        return perturbation_curves.abpc(morf, lerf)

    def state(self) -> State:
        tables = {name: [[k, v] for k, v in getattr(self, name).items()] for name in _TABLES}
        for name in ("about", "tested"):
            tables[name] = [[key, values.tolist()] for key, values in getattr(self, name).items()]
        head = {"axes": asdict(self.axes), "classes": self.classes, "units": self.units}
        return {**head, **tables, "skipped": self.skipped}

    @classmethod
    def from_state(cls, state: State) -> Self:
        def frozen(value: Any) -> Any:
            return tuple(value) if isinstance(value, list) else value

        tables: dict[str, Any] = {
            name: {frozen(k): np.asarray(v) for k, v in state.get(name, ())} for name in _TABLES
        }
        return cls(
            Axes(**{key: frozen(value) for key, value in state["axes"].items()}),
            tuple(state["classes"]),
            {unit: tuple(names) for unit, names in state["units"].items()},
            **tables,
            skipped=state["skipped"],
        )

    def class_counts(self) -> Array:
        return np.bincount(self.about["target"], minlength=len(self.classes))


def join(parts: Sequence[Findings]) -> Findings:
    """The findings of several folds as one. A method that failed in any fold is left out."""
    joined = Findings(parts[0].axes, parts[0].classes, parts[0].units)
    for part in parts:
        joined.skipped.update(part.skipped)
    starts = np.cumsum([0, *(len(part.tested["label"]) for part in parts)])
    parts = [
        replace(part, about=part.about | {"row": part.about["row"] + start}) if len(part) else part
        for part, start in zip(parts, starts, strict=False)
    ]
    for name in _TABLES:
        tables = [getattr(part, name) for part in parts]
        for key in dict.fromkeys(key for table in tables for key in table):
            if (key[0] if isinstance(key, tuple) else key) not in joined.skipped:
                arrays = [table[key] for table in tables if key in table]
                getattr(joined, name)[key] = (
                    sum(arrays) if name == "maps" else np.concatenate(arrays)
                )
    return joined
