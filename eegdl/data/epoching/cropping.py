"""Which samples to take of trials that came already cut."""

import numpy as np

from eegdl.arrays import Array
from eegdl.data.load_request import Request
from eegdl.data.notes import Notes
from eegdl.data.provenance import AT_EVENTS
from eegdl.data.readers.signals import Epoched
from eegdl.errors import InputError


def crop(epoched: Epoched, name: str, request: Request, notes: Notes) -> tuple[float, slice]:
    """When the stored trials start, and which of their samples are asked for."""
    tmin, tmax = request.settings.tmin, request.settings.tmax
    sfreq, stored = epoched.sfreq, epoched.X.shape[2]
    origin = epoched.tmin or 0.0
    whole = request.predicting and (request.labels_in_paths or epoched.feature_names)
    if whole or (tmin is None and tmax is None):
        return origin, slice(0, stored)
    if epoched.feature_names:
        raise InputError(f"{name} holds features, not signals: remove data.tmin and data.tmax.")
    tmin = origin if tmin is None else tmin
    start = round((tmin - origin) * sfreq)
    length = stored - start if tmax is None else round((tmax - tmin) * sfreq)
    if start >= 0 and 0 < length <= stored - start:
        trained = request.reading.trained
        if epoched.tmin is None and stored - length > 1 and trained and trained.cut in AT_EVENTS:
            notes.add("Took the trials to start at their event, since they give no tmin.", name)
        return origin, slice(start, start + length)
    is_stated = request.reading.trained and epoched.cut in AT_EVENTS
    if not (epoched.tmin or is_stated) and tmax is not None and stored - length in (0, 1):
        sentence = f"Took the trials to start at {tmin:g} s: they are as long as asked for."
        notes.add(sentence, name, routine=epoched.tmin is None or not tmin)
        return tmin, slice(0, length)
    raise InputError(
        f"The trials in {name} run from {origin:g} to {origin + stored / sfreq:g} s. "
        f"data.tmin ({request.settings.tmin}) and data.tmax ({tmax}) must lie within that."
    )


def take(X: Array, rows: Array, channels: list[int], times: slice) -> Array:
    shape = len(rows), len(channels), times.stop - times.start
    # Values beyond float32 become infinite, and are reported as such later.
    with np.errstate(over="ignore"):
        if shape == X.shape and channels == list(range(shape[1])):
            return np.ascontiguousarray(X, dtype=np.float32)
        taken = np.empty(shape, dtype=np.float32)
        for trial, row in zip(taken, rows, strict=True):
            trial[:] = X[row, channels, times]
    return taken
