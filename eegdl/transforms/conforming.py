"""The one conversion of new trials to what a decoder reads."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eegdl.arrays import Array
from eegdl.data.channels import can_do_without, has_channels, match_channels
from eegdl.data.classes import find_name
from eegdl.data.provenance import AT_EVENTS
from eegdl.data.resampling import resample, resample_within
from eegdl.data.trials import Trials
from eegdl.data.units import MICROVOLTS
from eegdl.errors import InputError, listing
from eegdl.transforms.bandwidth import compare_bands
from eegdl.transforms.cleaning.bad_channels import interpolated
from eegdl.transforms.cleaning.scalp import placed
from eegdl.transforms.source import Source, baseline_samples


def conformed(trials: Trials, source: Source, window: int) -> Trials:
    """``trials`` with the source's channels, unit, rate and span, and a note on each doubt.

    ``window`` is the samples in a window, which is accepted as a length too.
    """
    notes: list[str] = []
    mix, onset = _channels(trials, source, notes), trials.onset
    X, filtered = mix(trials.X), None if trials._filtered is None else mix(trials._filtered)
    if source.feature_names is not None or trials.feature_names is not None:
        X = _finite(X[:, :, feature_order(source, trials.feature_names)], source)
    else:
        notes += compare_bands(X, trials, source)
        notes += _compare_references(trials.provenance.rereferenced, source.rereferenced)
        if trials.unit and source.unit and trials.unit != source.unit:
            factor = np.float32(MICROVOLTS[trials.unit] / MICROVOLTS[source.unit])
            X, filtered = X * factor, None if filtered is None else filtered * factor
        if (level := _baseline(X, trials, source, notes)) is not None:
            X, filtered = X - level, None if filtered is None else filtered - level
            trials = replace(
                trials, provenance=replace(trials.provenance, baseline=source.baseline)
            )
        X = resample(_to_the_sample(X, trials, source, window), trials.sfreq, source.sfreq)
        span = _span(X.shape[2], trials, source, window, notes)
        X = _finite(X[:, :, span], source)
        if filtered is not None:
            own = trials.X.shape[2]
            margin = math.ceil((filtered.shape[2] - own) / 2 * source.sfreq / trials.sfreq)
            size = span.stop + margin
            filtered = resample_within(filtered, own, trials.sfreq, source.sfreq, -margin, size)
            filtered = filtered[:, :, span.start :]
        onset = onset + span.start / source.sfreq
    changes: dict[str, Any] = {"X": X, "_filtered": filtered, "notes": (*trials.notes, *notes)}
    for name in ("ch_names", "sfreq", "tmin", "unit", "feature_names"):
        changes[name] = getattr(source, name)
    return replace(trials, onset=onset, **changes)


def feature_order(source: Source, given: Sequence[str] | None) -> list[int]:
    found = [find_name(name, given or ()) for name in source.feature_names or ()]
    if given is None or not found or None in found:
        raise InputError(
            f"The decoder reads {listing(source.feature_names or ['signals'])}, "
            f"but the data hold {listing(given or ['signals'])}."
        )
    return [given.index(name) for name in found]


def _channels(trials: Trials, source: Source, notes: list[str]) -> Callable[[Array], Array]:
    """Picks the source's channels. A few that a file lacks are interpolated."""
    names, available = source.ch_names, trials.ch_names
    if available == names and not trials.provenance.absent:
        return lambda X: X
    lacking = [name for name in names if not has_channels([name], available)]
    if lacking and (source.feature_names is not None or not can_do_without(lacking, names)):
        match_channels(names, available, "the data")
    present = [i for i, name in enumerate(names) if name not in lacking]
    picks = match_channels([names[i] for i in present], available, "the data")
    missing = np.tile(np.isin(names, lacking), (len(trials), 1))
    for file, absent in trials.provenance.absent.items():
        missing[trials.file == file] |= [has_channels([name], absent) for name in names]
    if not missing.any():
        return lambda X: X[:, picks]
    notes.append(
        f"The data lack {listing(np.array(names)[missing.any(axis=0)])}, which is interpolated "
        "from the other electrodes. Predictions are less reliable if the decoder leans on it."
    )
    known = placed(names)

    def filled(X: Array) -> Array:
        result = np.zeros((len(X), len(names), X.shape[2]), dtype=np.float32)
        result[:, present] = X[:, picks]
        own = tuple(names[i] for i in known)
        result[:, known] = interpolated(result[:, known], missing[:, known], own)
        return result

    return filled


def _compare_references(given: bool | None, trained: bool | None) -> list[str]:
    if given is None or trained is None or given == trained:
        return []
    return [
        f"Going by MNE's info, {'these' if given else 'the training'} data were re-referenced and "
        f"{'the training data' if given else 'these'} were not. Give them the same reference, or "
        "train with data.reference, which the decoder repeats."
    ]


def _baseline(X: Array, trials: Trials, source: Source, notes: list[str]) -> Array | None:
    """What to subtract, if the training epochs came corrected by a baseline and these do not."""
    wanted, given = source.baseline, trials.provenance.baseline
    if wanted is None or (given and wanted and np.allclose(given, wanted, atol=1 / trials.sfreq)):
        return None
    if not wanted:
        if given:
            notes.append(
                f"These epochs are corrected by a baseline of {given[0]:g} to {given[1]:g} s, and "
                "the training trials were not. Make them with baseline=None."
            )
        return None
    if own := baseline_samples(wanted, trials.tmin, X.shape[2], trials.sfreq):
        return np.asarray(X[:, :, own].mean(axis=2, keepdims=True))
    if given is not None:
        notes.append(
            f"The training epochs were corrected by a baseline of {wanted[0]:g} to {wanted[1]:g} "
            "s, which these trials do not hold. Pass mne.Epochs that were made with it."
        )
    return None


def _to_the_sample(X: Array, trials: Trials, source: Source, window: int) -> Array:
    """MNE counts the sample at tmax in and others do not, so a trial may be one long or short."""
    ratio, length = trials.sfreq / source.sfreq, X.shape[2]
    shorter = round((length - 1) / ratio)
    if any(length - 1 == round(n * ratio) and shorter >= n for n in (source.n_times, window)):
        # A change of rate would turn that sample into several.
        is_needed = 0 < _start(trials, source) <= round(length / ratio) - source.n_times
        return X if is_needed else X[:, :, :-1]
    for needed in (max(_start(trials, source), 0) + source.n_times, source.n_times):
        short = needed - round(length / ratio)
        if 0 < short <= math.ceil(1 / ratio) and round(length / ratio) != window:
            return np.pad(X, [(0, 0), (0, 0), (0, math.ceil(needed * ratio) - length)], "edge")
    return X


def _start(trials: Trials, source: Source) -> int:
    """Where the span starts in the trials, at the source's rate."""
    seconds = source.tmin - trials.tmin
    # At a lower rate the nearest sample may lie just after the start.
    return 0 if -0.51 / trials.sfreq < seconds < 0 else round(seconds * source.sfreq)


def _span(length: int, trials: Trials, source: Source, window: int, notes: list[str]) -> slice:
    start, cut = _start(trials, source), trials.provenance.cut
    if 0 <= start <= length - source.n_times:
        is_cropped = length - source.n_times > math.ceil(source.sfreq / trials.sfreq)
        as_stored = trials.X.shape[2] - source.file_layout.n_times in (0, 1)
        as_stored &= trials.tmin == source.file_layout.tmin
        notes += _doubts_of_the_start(cut, source, is_cropped and not as_stored)
        return slice(start, start + source.n_times)
    extra = range(math.ceil(source.sfreq / trials.sfreq) + 1)
    # Pieces of a recording have no event, and a window may start anywhere.
    if length - source.n_times in extra and "whole" not in (cut, source.cut) and cut != "untimed":
        sentence = (
            f"The trials start at {trials.tmin:g} s, but the decoder reads {source.span} from "
            "the event."
        )
        if trials.tmin or cut in AT_EVENTS:
            raise InputError(sentence)
        notes.append(
            f"{sentence} Since a tmin of 0 may be only a default, they were taken to be that "
            f"span. If they are, give them a tmin of {source.tmin:g}."
        )
    for accepted in (source.n_times, window):
        if length - accepted in extra:
            return slice(0, accepted)
    also = f", or windows of {window}" if window != source.n_times else ""
    raise InputError(
        f"The trials have {length} samples at {source.sfreq:g} Hz from {trials.tmin:g} s, but the "
        f"decoder needs {source.n_times} ({source.span}){also}."
    )


def _doubts_of_the_start(cut: str | None, source: Source, is_cropped: bool) -> list[str]:
    if source.cut == "whole" and is_cropped:
        return [
            f"Read only {source.span} of each trial. To slide over all of the signal, pass it as "
            "a continuous recording."
        ]
    if source.cut == "untimed" and (is_cropped or cut in ("events", "spans")):
        return [
            "The training arrays did not say when they start, so the decoder reads "
            f"{source.span} from the event. If they started at another time, pass trials that "
            "are cut like them, or train with data.tmin and data.tmax."
        ]
    if cut == "untimed" and is_cropped:
        return [f"Took the trials to start at their event, and read {source.span} of each."]
    return []


def _finite(X: Array, source: Source) -> Array:
    if not np.isfinite(X).all():
        trial, channel, _ = np.argwhere(~np.isfinite(X))[0]
        raise InputError(
            f"Trial {trial} holds NaN or infinity in channel {source.ch_names[channel]}."
        )
    return X
