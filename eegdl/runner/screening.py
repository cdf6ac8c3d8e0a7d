"""Rejecting preprocessed trials, and saying what preprocessing did to the others."""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy import stats

from eegdl.arrays import Array
from eegdl.data.trials import Trials
from eegdl.data.units import MICROVOLTS
from eegdl.errors import InputError, counted, listing
from eegdl.transforms.cleaning.bad_channels import CAUSES
from eegdl.transforms.preprocessing import Preprocessor

_UNEVEN_SHARE = 0.1
_UNEVEN_P = 0.01


def too_large(rows: Trials, limit: float) -> Array:
    """The rows in which some channel spans more than ``limit`` microvolts."""
    if rows.unit is None or rows.feature_names is not None:
        raise InputError(
            "data.reject_filtered is in microvolts, but the unit of these data is not known. "
            f"Set data.unit to one of {listing(MICROVOLTS)}."
        )
    hit = np.ptp(rows.X, axis=2).max(axis=1) * MICROVOLTS[rows.unit] > limit
    if lost := set(rows.labels) - set(rows.labels[~hit]):
        usual = np.median(np.ptp(rows.X, axis=2).max(axis=1)) * MICROVOLTS[rows.unit]
        raise InputError(
            f"data.reject_filtered of {limit:g} uV leaves no trial of {listing(sorted(lost))}. "
            f"The median trial spans {usual:.3g} uV: raise it, or filter with data.band."
        )
    return np.asarray(hit)


def with_rejections_counted(rows: Trials, hit: Array, limit: float) -> Trials:
    """A trial counts as dropped once none of its windows is left."""
    if not hit.any():
        return rows
    cause, noun = f"that span more than {limit:g} uV after filtering", "trial"
    first = np.unique(rows.trial, return_index=True)[1]
    if len(first) < len(rows):
        noun = "window"
    gone = first[~np.isin(rows.trial[first], rows.trial[~hit])]
    dropped = [(cause, str(rows.subject[row]), str(rows.labels[row])) for row in gone]
    shares = [
        f"by {what}: {listing((f'{n} of {name}' for name, n in Counter(own[hit]).items()), 8)}"
        for what, own in (("class", rows.labels), ("subject", rows.subject))
        if len(set(own)) > 1
    ]
    rows = rows.with_notes(f"Dropped {counted(hit.sum(), noun)} {cause} ({'; '.join(shares)}).")
    known = replace(rows.provenance, dropped=(*rows.provenance.dropped, *dropped))
    return replace(rows, provenance=known)


def uneven_losses(kept: Trials, rejected_windows: Array) -> list[str]:
    """``rejected_windows`` are the labels of rows that were dropped from trials that remain."""
    per_trial = (len(kept) + len(rejected_windows)) / len(set(kept.trial))
    lost = Counter(label for _, _, label in kept.provenance.dropped)
    gone = np.array([lost[c] + (rejected_windows == c).sum() / per_trial for c in kept.classes])
    left = np.array([(kept.labels == name).sum() / per_trial for name in kept.classes])
    if len(kept.classes) < 2 or not gone.any() or not left.all():
        return []
    share = gone / (gone + left)
    test = stats.chi2_contingency([gone, left], correction=False)
    if np.ptp(share) < _UNEVEN_SHARE or test.pvalue >= _UNEVEN_P:
        return []
    most, least = share.argmax(), share.argmin()
    return [
        f"Rejection is uneven: {share[most]:.0%} of {kept.classes[most]} was dropped, and "
        f"{share[least]:.0%} of {kept.classes[least]}. Artefacts go with the class, so smaller "
        "ones in the remaining trials may be what is decoded. See the eyes and muscle controls."
    ]


def short_trials(preprocessor: Preprocessor, raw: Trials) -> list[str]:
    if raw._filtered is not None or not preprocessor.is_too_short(raw.duration):
        return []
    low = preprocessor.design.low
    return [
        f"Trials of {raw.duration:g} s are too short for a high-pass at {low:g} Hz: they came "
        "already cut, so little more than their mean is removed. Give the continuous recording, "
        "or filter it before cutting."
    ]


def repairs_made(preprocessor: Preprocessor, raw: Trials, repairs: Array) -> list[str]:
    if not preprocessor.interpolable(raw.ch_names):
        raise InputError(
            "data.interpolate needs at least four electrodes with 10-05 names, and the channels "
            f"are {listing(raw.ch_names, 12)}."
        )
    counts = np.count_nonzero(repairs, axis=0)
    parts = [
        f"{raw.ch_names[i]} in {counts[i]} ({CAUSES[np.bincount(repairs[:, i])[1:].argmax()]})"
        for i in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    ]
    return (
        [f"Interpolated bad channels, of {len(raw)} trials: {listing(parts, 8)}."] if parts else []
    )
