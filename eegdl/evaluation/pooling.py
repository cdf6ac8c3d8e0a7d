"""Scores of decisions that each rest on several test rows: a trial's windows, or repeats."""

from typing import Any

import numpy as np
from scipy.stats import rankdata

from eegdl.arrays import Array, group_means
from eegdl.evaluation.design.timeline import numbered, row_seconds
from eegdl.evaluation.design.units import Design
from eegdl.evaluation.scores import LEADING, row_weights, wilson

_REPEATS = (1, 2, 3, 5, 8, 10, 15)
_GROUPINGS = 10
_FEWEST_SELECTIONS = 5
# Seconds: the longest time between events, or length of a trial, that suggests a brief stimulus.
_BRIEF = 2.0
# One row that a decoder is certain of must not outvote any number of others.
_LEAST_PROBABILITY = 1e-6


def pooled_scores(
    tested: Design, probabilities: Array, fold: Array, seed: int
) -> dict[str, Any] | None:
    """The ``curve`` of scores against rows pooled, or None if these rows have nothing to pool.

    ``fold`` numbers the fold of each row. No pool crosses a fold, a subject or a session.
    """
    rows = tested.rows
    if len(set(rows.y)) < 2 or (rows.y < 0).any():
        return None
    trial = numbered(fold, rows.subject, rows.session, rows.trial)
    if trial.max() + 1 < len(rows):
        return _over_windows(tested, probabilities, trial)
    stimuli = _stimuli_of_each_class(rows.y, len(rows.classes))
    if tested.level != "trial" or not _are_brief_stimuli(tested, stimuli):
        return None
    return _over_repeats(tested, probabilities, fold, stimuli, np.random.default_rng(seed))


def _over_windows(tested: Design, probabilities: Array, trial: Array) -> dict[str, Any]:
    """Pools of consecutive windows. No label is needed to form them."""
    order = np.lexsort((tested.rows.offset, trial))
    tested, probabilities, trial = tested[order], probabilities[order], trial[order]
    counts = np.bincount(trial)
    place = np.arange(len(trial)) - (np.cumsum(counts) - counts)[trial]
    # Beyond this size some subject would lose a class, and the scores could not be compared.
    cell = numbered(tested.rows.subject, tested.rows.y)
    longest = np.zeros(cell.max() + 1, dtype=int)
    np.maximum.at(longest, cell, counts[trial])
    largest = min(int(longest.min()), int(np.median(counts)), int(counts.max()) - 1)
    curve = []
    for size in (2**power for power in range(largest.bit_length())):
        full = place < counts[trial] // size * size
        pool = numbered(trial[full], place[full] // size)
        curve.append(_window_point(tested[full], probabilities[full], pool))
    curve.append(_window_point(tested, probabilities, trial))
    return {"over": "windows", "grouped_by_label": False, "curve": curve}


def _window_point(tested: Design, probabilities: Array, pool: Array) -> dict[str, Any]:
    """``pool`` is ascending, and its rows are in order of time."""
    first, sizes = np.unique(pool, return_index=True, return_counts=True)[1:]
    pools, offset = tested[first], tested.rows.offset
    hits = group_means(pool, probabilities).argmax(axis=1) == pools.rows.y
    seconds = float(np.mean(offset[first + sizes - 1] - offset[first])) + row_seconds(tested.rows)
    return {
        "rows": int(sizes[0]) if np.ptp(sizes) == 0 else float(sizes.mean()),
        "seconds": None if tested.rows.feature_names else seconds,
        "n_pools": len(first),
        **{score: float(row_weights(pools, score) @ hits) for score in LEADING},
    }


def _stimuli_of_each_class(y: Array, n_classes: int) -> Array:
    """If all stimuli are shown equally often, five times the rows mean five times the stimuli."""
    counts = np.bincount(y, minlength=n_classes)
    return np.asarray(np.round(counts / counts[counts > 0].min()), dtype=int)


def _is_oddball(stimuli: Array) -> bool:
    return len(stimuli) == 2 and bool(stimuli.max() > 1)


def _are_brief_stimuli(tested: Design, stimuli: Array) -> bool:
    rows = tested.rows
    if rows.feature_names is None and rows.duration <= _BRIEF and _is_oddball(stimuli):
        return True
    gaps = np.diff(np.unique(tested.start[np.isfinite(rows.onset)]))
    return len(gaps) > 0 and bool(np.median(gaps) < _BRIEF)


def _over_repeats(
    tested: Design, probabilities: Array, fold: Array, stimuli: Array, rng: np.random.Generator
) -> dict[str, Any] | None:
    """Rows of one class stand in for the repeats of one stimulus, which trials do not record."""
    rows, evidence = tested.rows, np.log(np.maximum(probabilities, _LEAST_PROBABILITY))
    cell, shown = numbered(fold, rows.subject, rows.session), np.flatnonzero(stimuli)
    labels = np.repeat(shown, stimuli[shown])
    by_subject: dict[str, list[list[Array]]] = {}
    for own in np.split(np.argsort(cell, kind="stable"), np.cumsum(np.bincount(cell))[:-1]):
        of_class = [own[rows.y[own] == label] for label in shown]
        by_subject.setdefault(rows.subject[own[0]], []).append(of_class)

    def n_selections(cells: list[list[Array]], size: int) -> int:
        return sum(_n_selections(each, stimuli[shown], size) for each in cells)

    # Every point of the curve is of the same subjects.
    subjects = [cells for cells in by_subject.values() if n_selections(cells, 2)]
    # A row that several folds test is no new evidence.
    distinct_share = len(set(rows.trial)) / len(rows)
    curve = []
    for size in _REPEATS:
        counts = np.array([n_selections(cells, size) for cells in subjects])
        if counts.sum() * distinct_share < _FEWEST_SELECTIONS or not counts.all():
            break
        each = []
        for cells in subjects:
            dealt = [_dealt(c, stimuli[shown], size, rng) for c in cells * _GROUPINGS]
            each.append(_repeat_scores(evidence[np.concatenate(dealt)].mean(axis=2), labels))
        point: dict[str, Any] = {"rows": size, "n_pools": int(counts.sum()) * len(labels)}
        point |= {name: float(np.mean([own[name] for own in each])) for name in each[0]}
        if "selection_accuracy" in point:
            n_effective = distinct_share * len(counts) ** 2 / (1 / counts).sum()
            point["selection_interval"] = wilson(point["selection_accuracy"], n_effective)
        curve.append(point)
    if len(curve) < 2:
        return None
    found = {"over": "repeats", "grouped_by_label": True, "n_subjects": len(subjects)}
    if _is_oddball(stimuli):
        found |= {"target": rows.classes[stimuli.argmin()], "n_stimuli": len(labels)}
    return found | {"curve": curve}


def _n_selections(of_class: list[Array], stimuli: Array, size: int) -> int:
    return int(min(len(own) // (n * size) for own, n in zip(of_class, stimuli, strict=True)))


def _dealt(of_class: list[Array], stimuli: Array, size: int, rng: np.random.Generator) -> Array:
    """(selections, stimuli, size) rows, none of them twice.

    Pools are equal in size and drawn at random, so that only the decoder can tell them apart.
    Taken in order, a frequent class's pools would span less time, and drift would give them away.
    """
    count = _n_selections(of_class, stimuli, size)
    parts = [
        rng.permutation(own)[: count * n * size].reshape(count, n, size)
        for own, n in zip(of_class, stimuli, strict=True)
    ]
    return np.concatenate(parts, axis=1)


def _repeat_scores(evidence: Array, labels: Array) -> dict[str, float]:
    """``evidence`` is (selections, stimuli, classes) mean log probabilities."""
    said, shown = evidence.argmax(axis=2), np.unique(labels)
    log_shares = evidence - np.logaddexp.reduce(evidence, axis=2, keepdims=True)
    scores = {
        "balanced_accuracy": float(np.mean([np.mean(said[:, labels == c] == c) for c in shown])),
        "auroc": float(np.mean([_auroc(log_shares[..., c], labels == c) for c in shown])),
    }
    if _is_oddball(stimuli := np.bincount(labels, minlength=evidence.shape[2])):
        target = stimuli.argmin()
        odds = evidence[..., target] - evidence[..., 1 - target]
        best = odds == odds.max(axis=1, keepdims=True)
        # A tie is settled by lot.
        scores["selection_accuracy"] = float(np.mean(best[:, labels == target].T / best.sum(1)))
    return scores


def _auroc(values: Array, positive: Array) -> float:
    """Of (selections, stimuli) values, from their ranks."""
    ranks = rankdata(values).reshape(values.shape)[:, positive]
    return float((ranks.mean() - (ranks.size + 1) / 2) / (values.size - ranks.size))
