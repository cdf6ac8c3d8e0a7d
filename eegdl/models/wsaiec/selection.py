"""Choosing the members and the meta-classifier from the sixteen."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from eegdl.arguments import check_count
from eegdl.arrays import Array, State
from eegdl.errors import InputError, check_choice, listing
from eegdl.models.classical.fitted import ClassWeight
from eegdl.models.wsaiec import ranking as rank
from eegdl.models.wsaiec.front_end import FrontEnd
from eegdl.models.wsaiec.members import MEMBERS
from eegdl.models.wsaiec.validation import CURVE_SHARES, Validation, validate
from eegdl.transforms.features.csp import count_components

Ranking = Literal["both", "performance", "learning-curve"]


@dataclass(frozen=True)
class Selection:
    """Base ``members`` with their overall ``ranks``, under ``meta``, or one member alone."""

    members: tuple[str, ...]
    ranks: tuple[int, ...]
    meta: str | None
    details: State = field(default_factory=dict, repr=False, compare=False)

    def as_args(self) -> dict[str, Any]:
        """The ``model.args`` that make ws-aiec use this selection instead of making its own."""
        return {"members": list(self.members), "ranks": list(self.ranks), "meta": self.meta}


PAPER = Selection(("nb", "pc", "svm-rbf", "gb", "lda"), (5, 8, 3, 13, 9), "svm")


@dataclass(frozen=True)
class Criteria:
    """What the classifiers are ranked by, and how many are chosen."""

    ranking: Ranking
    curve_terms: Sequence[str]
    size: int | None

    def __post_init__(self) -> None:
        check_choice("ranking", self.ranking, ["both", "performance", "learning-curve"])
        check_names("curve_terms", self.curve_terms, rank.CURVE_TERMS)
        if self.size is not None:
            check_count("size", self.size, 2)
            if self.size > len(MEMBERS):
                raise InputError(f"size is {self.size}, but there are {len(MEMBERS)} classifiers.")


def check_names(what: str, given: object, choices: Sequence[str]) -> None:
    if not isinstance(given, list | tuple) or not given:
        raise InputError(f"{what} must be a list of some of {listing(choices)}, not {given!r}.")
    for name in given:
        check_choice(f"entry of {what}:", name, choices)
    if len(set(given)) < len(given):
        raise InputError(f"{what} repeats a name: {listing(given)}.")


def select_members(
    datasets: Sequence[tuple[Array, Array]],
    *,
    is_signal: bool = True,
    components: int | None = None,
    folds: int = 8,
    ranking: Ranking = "both",
    curve_terms: Sequence[str] = rank.CURVE_TERMS,
    size: int | None = None,
    class_weight: ClassWeight = None,
    seed: int = 0,
) -> Selection:
    """One selection for several subjects or data sets, from their mean validation scores.

    Each is ``(X, y)``: band-passed (trials, channels, times) in the order of recording, or
    features if not ``is_signal``. They may differ in channels and classes. The selection sees
    every label, so score it on other trials. The other arguments are those of ``WsAiec``.
    """
    criteria = Criteria(ranking, curve_terms, size)
    check_count("folds", folds)
    if not len(datasets):
        raise InputError("select_members needs at least one (X, y) pair.")
    validations = []
    for number, (X, labels) in enumerate(datasets):
        X = np.asarray(X)
        classes, y = np.unique(labels, return_inverse=True)
        if X.ndim != 3 or y.shape != X.shape[:1] or len(classes) < 2 or not np.isfinite(X).all():
            raise InputError(
                f"Data set {number} must be finite (trials, rows, columns) values with a label for "
                f"each trial and two or more classes. It has shape {X.shape}, {y.size} labels and "
                f"{len(classes)} classes."
            )
        n_filters = count_components(components, X.shape[1], len(classes)) if is_signal else None
        front_end = FrontEnd(n_filters)
        validations.append(
            validate(
                front_end.prepare(X),
                y,
                front_end,
                MEMBERS,
                shares=CURVE_SHARES,
                folds=folds,
                seed=seed,
                class_weight=class_weight,
            )
        )
    return select(validations, criteria)


def select(validations: Sequence[Validation], criteria: Criteria) -> Selection:
    """Rank, cluster, take the best of each cluster, and make the best of all the meta-classifier.

    With a single ranking the best few are taken without regard to clusters, as in Table 9.
    """
    metrics = np.mean(
        [
            [rank.performance_metrics(v.labels, v.predictions[m], v.weights) for m in MEMBERS]
            for v in validations
        ],
        axis=0,
    )
    costs = np.mean(
        [rank.curve_costs(v.sizes, v.train_scores, v.validation_scores) for v in validations],
        axis=0,
    )[:, [rank.CURVE_TERMS.index(term) for term in criteria.curve_terms]]
    scores = rank.overall_scores(metrics)
    by_performance, by_curve = rank.ranks(-scores), rank.ranks(costs.mean(axis=1))
    overall, profiles = {
        "both": (rank.overall_ranks(by_performance, by_curve), [rank.min_max(metrics), costs]),
        "performance": (by_performance, [rank.min_max(metrics)]),
        "learning-curve": (by_curve, [costs]),
    }[criteria.ranking]

    linkage = rank.ward_linkage(np.hstack(profiles))
    squares = rank.within_cluster_squares(linkage)
    size = criteria.size or rank.elbow(squares)
    clusters, best_first = rank.cut(linkage, size), overall.argsort()
    chosen = best_first[:size]
    if criteria.ranking == "both":
        chosen = best_first[np.sort(np.unique(clusters[best_first], return_index=True)[1])]

    details = {
        "candidates": list(MEMBERS),
        "metrics": dict(zip(rank.METRICS, metrics.T.tolist(), strict=True)),
        "scores": scores.tolist(),
        "curve_costs": dict(zip(criteria.curve_terms, costs.T.tolist(), strict=True)),
        "performance_ranks": by_performance.tolist(),
        "curve_ranks": by_curve.tolist(),
        "overall_ranks": overall.tolist(),
        "curves": {
            "sizes": np.mean([v.sizes for v in validations], axis=0).tolist(),
            "train": _mean_curves([v.train_scores for v in validations]),
            "validation": _mean_curves([v.validation_scores for v in validations]),
        },
        "linkage": linkage.tolist(),
        "within_cluster_squares": squares.tolist(),
        "clusters": clusters.tolist(),
    }
    meta, *members = (MEMBERS[index] for index in chosen)
    return Selection(tuple(members), tuple(overall[chosen[1:]].tolist()), meta, details)


def _mean_curves(scores: Sequence[Array]) -> list[list[float]]:
    return np.mean([table.mean(axis=2) for table in scores], axis=0).tolist()
