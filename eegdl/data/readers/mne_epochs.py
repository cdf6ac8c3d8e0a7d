"""MNE's ``Epochs`` as this package's type."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from eegdl.arrays import Array, spaced
from eegdl.data.load_request import GROUPS, Request
from eegdl.data.memory import require_memory
from eegdl.data.names import NO_LABEL, label_type_of
from eegdl.data.readers.from_mne import channel_facts, field_text, mne_warnings
from eegdl.data.readers.roles import chosen_name, find_role
from eegdl.data.readers.signals import Epoched, marks_bad
from eegdl.errors import InputError, counted, listing

_FEWEST_COMPARED = 8
_PAIRS_COMPARED = 20


def bad_epochs(epochs: Any) -> Array:
    """Which epochs touch an annotation of bad data that was set after they were cut."""
    with mne_warnings():
        found = epochs.get_annotations_per_epoch()
    return np.array([any(marks_bad(mark[2], mark[1]) for mark in marks) for marks in found])


def take_fields(epoched: Epoched, fields: dict[str, Any], request: Request, where: str) -> None:
    """Take classes and groups from ``fields``, which hold one value for each trial."""
    for role in ("y", "trial", *GROUPS):
        find = find_role if role in GROUPS else chosen_name
        if (name := find(role, list(fields), request, where)) is None:
            continue
        values = np.array([field_text(value) for value in fields[name]])
        if role == "y":
            epoched.codes = values
            known = [v for v, text in zip(fields[name], values, strict=True) if text != NO_LABEL]
            epoched.label_type = label_type_of(known)
        elif (values == NO_LABEL).any():
            raise InputError(f"{name!r} in {where} is blank for some trials.")
        else:
            epoched.columns[role] = values
    if "trial" in epoched.columns:
        keys = np.array([epoched.columns[k] for k in (*GROUPS, "trial") if k in epoched.columns])
        epoched.columns["trial"] = np.unique(keys.T, axis=0, return_inverse=True)[1].ravel()


def from_epochs(epochs: Any, request: Request, fields: dict[str, Any] | None = None) -> Epoched:
    """``fields`` holds a value for each epoch, by name; by default, those of the metadata."""
    asked = np.array(epochs.selection)
    require_memory(12 * len(asked) * len(epochs.ch_names) * len(epochs.times), "the epochs")
    with mne_warnings():
        X = epochs.get_data(copy=False)
    if not len(X):
        raise InputError("The epochs are empty: MNE has dropped them all, or none was selected.")
    names = {number: str(name) for name, number in epochs.event_id.items()}
    metadata = {} if epochs.metadata is None else epochs.metadata
    epoched = Epoched(
        X=X,
        codes=np.array([names.get(number, str(number)) for number in epochs.events[:, 2]]),
        tmin=float(epochs.tmin),
        baseline=tuple(map(float, epochs.baseline or ())),
        **channel_facts(epochs),
    )
    if fields is None:
        fields = {str(name): _values(metadata[name]) for name in metadata}
    take_fields(epoched, fields, request, "the metadata of the epochs")
    # Events keep counting at the recording's rate when the epochs are resampled.
    onsets = epochs.events[:, 0] / float(np.ravel(getattr(epochs, "_raw_sfreq", epoched.sfreq))[0])
    if _are_real_times(onsets, X, epoched.sfreq):
        epoched.columns["onset"] = onsets + epochs.tmin
    epoched.cues = _cues(epochs, onsets)
    epoched.cut = "epochs" if _are_cut_at_events(epochs, onsets) else "arrays"
    if request.predicting and len(epochs.annotations or ()):
        epoched.bad = bad_epochs(epochs)
    if len(X) < len(asked):
        gone = np.flatnonzero(~np.isin(asked, epochs.selection))
        which = f": {listing(gone, 12)}, counting from 0" * request.predicting
        epoched.notes.append(f"MNE dropped {counted(len(gone), 'epoch')} while loading{which}.")
    return epoched


def _are_real_times(onsets: Array, X: Array, sfreq: float) -> bool:
    """Epochs made from arrays have made-up events, which claim overlaps that the samples lack."""
    order = np.argsort(onsets, kind="stable")
    shifts = np.round(np.diff(onsets[order]) * sfreq).astype(int)
    if len(shifts) == 0 or np.median(shifts) <= 1:
        return False
    claimed = np.flatnonzero(shifts < X.shape[2] - _FEWEST_COMPARED)
    likeness = []
    for pair in spaced(claimed, _PAIRS_COMPARED) if len(claimed) else ():
        earlier = X[order[pair], :, shifts[pair] :]
        later = X[order[pair + 1], :, : earlier.shape[1]]
        a, b = (each - each.mean(axis=1, keepdims=True) for each in (earlier, later))
        with np.errstate(invalid="ignore", divide="ignore"):
            each = (a * b).sum(axis=1) / np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1))
        likeness += each[np.isfinite(each)].tolist()
    return not likeness or bool(np.median(likeness) > 0.5)


def _values(column: Any) -> list[Any]:
    """``tolist`` would turn a float32 of 8.1 into 8.100000381."""
    return list(column.to_numpy() if column.dtype == np.float32 else column.tolist())


def _cues(epochs: Any, onsets: Array) -> Array:
    """The annotation that each epoch was cut at, or else the number of its event."""
    marks = epochs.annotations
    if marks is not None and len(marks) and len(onsets):
        slack = 1 / epochs.info["sfreq"]
        nearest = np.searchsorted(marks.onset, onsets - slack).clip(max=len(marks) - 1)
        if (np.abs(marks.onset[nearest] - onsets) <= slack).all():
            return np.array([str(marks.description[i]).strip() for i in nearest])
    return np.asarray(epochs.events[:, 2].astype(str))


def _are_cut_at_events(epochs: Any, onsets: Array) -> bool:
    """Not those made from arrays, nor of fixed length, for which a start of 0 means nothing."""
    if not isinstance(epochs, mne.Epochs) and (epochs.annotations is None or len(onsets) < 2):
        return False
    steps, length = np.diff(onsets), (len(epochs.times) + 1) / epochs.info["sfreq"]
    return len(epochs.event_id) > 1 or (len(steps) > 0 and np.median(steps) > length)


def joined_epochs(parts: Sequence[Any]) -> Any:
    """Several ``Epochs`` as one. scikit-learn's splitters make a list of single ones."""
    import pandas as pd

    first = parts[0]
    for part in parts[1:]:
        if part.ch_names != first.ch_names or not np.array_equal(part.times, first.times):
            raise InputError(
                "The listed epochs differ in their channels, rate or times. Pass one at a time."
            )
    with mne_warnings():
        X = np.concatenate([part.get_data(copy=False) for part in parts])
        names = [
            {number: name for name, number in part.event_id.items()}[number]
            for part in parts
            for number in part.events[:, 2]
        ]
        numbers = {name: number for part in parts for name, number in part.event_id.items()}
        numbers = {name: numbers[name] for name in dict.fromkeys(names)}
        if len(set(numbers.values())) < len(numbers):
            numbers = {name: i for i, name in enumerate(numbers, start=1)}
        events = np.c_[np.arange(len(X)), np.zeros(len(X), int), [numbers[n] for n in names]]
        joined = mne.EpochsArray(X, first.info, events, first.tmin, numbers, proj=False)
        if all(part.metadata is not None for part in parts):
            joined.metadata = pd.concat([part.metadata for part in parts], ignore_index=True)
    joined.info["bads"] = list(dict.fromkeys(name for part in parts for name in part.info["bads"]))
    joined.baseline = first.baseline
    return joined
