"""Arrays, lists, tensors and DataFrames as trials, with the names and times that they imply."""

from typing import Any

import numpy as np

from eegdl.arrays import Array
from eegdl.data.channels import has_channels, normalise_names
from eegdl.data.classes import find_name
from eegdl.data.trials import UNLABELLED, Trials
from eegdl.errors import InputError, listing
from eegdl.transforms.conforming import feature_order
from eegdl.transforms.source import Source


def is_array(x: Any) -> bool:
    if isinstance(x, tuple):
        # A pair of arrays of different rank is X and y.
        return len(x) != 2 or (is_array(x[0]) and np.shape(x[0]) == np.shape(x[1]))
    return isinstance(x, np.ndarray | list) or hasattr(x, "detach") or hasattr(x, "iloc")


def trials_of_array(x: Any, source: Source, window: int) -> Trials:
    """Its shape tells whether it is laid out as the training files, or as the decoder reads."""
    notes: list[str] = []
    names = None
    if hasattr(x, "iloc"):
        x, names = _by_its_names(x, source, notes)
    X = _numbers(x)
    if source.feature_names is not None and len(source.ch_names) == 1 and X.ndim in (1, 2):
        X = np.atleast_2d(X)[:, None]
    X = X[None] if X.ndim == 2 else X
    if X.ndim != 3 or len(X) == 0:
        raise InputError(f"Expected (trials, channels, times), not shape {np.shape(X)}.")
    names = names or _channels(X.shape[1], source, notes)
    stored, length = source.file_layout, X.shape[2]
    as_stored = length - stored.n_times in (0, 1)
    lengths = {source.n_times}
    if source.feature_names is None:
        # MNE counts the sample at tmax in, and others do not.
        lengths |= {
            source.n_times - 1,
            *(n + i for n in (source.n_times, window, stored.n_times) for i in (0, 1)),
        }
    if length not in lengths:
        also = f", or windows of {window}" if window != source.n_times else ""
        needs = f"{source.n_times} ({source.span}){also}"
        raise InputError(
            f"The array has {length} features, but the decoder needs {source.n_times}."
            if source.feature_names
            else f"The trials have {length} samples at {source.sfreq:g} Hz, but the decoder needs "
            f"{needs}. Pass mne.Epochs or Trials to have another rate or span converted."
        )
    # Not from_arrays, whose checks would double the time of one prediction.
    count, ones = len(X), np.full(len(X), "1")
    return Trials(
        X=X,
        y=np.full(count, UNLABELLED),
        classes=(),
        sfreq=source.sfreq,
        ch_names=names,
        subject=ones,
        session=ones,
        run=ones,
        trial=np.arange(count),
        file=np.full(count, ""),
        onset=np.full(count, np.nan),
        offset=np.zeros(count),
        tmin=stored.tmin if as_stored else source.tmin,
        feature_names=source.feature_names,
        notes=tuple(notes),
        unnamed=("subject", "session"),
    )


def _numbers(x: Any) -> Array:
    if hasattr(x, "detach"):
        x = x.detach().cpu().float() if not x.is_complex() else x.detach().cpu()
    if isinstance(x, list | tuple) and any(
        isinstance(item, str) or hasattr(item, "info") or hasattr(item, "__fspath__") for item in x
    ):
        raise InputError("Pass recordings one at a time, or the folder that holds their files.")
    if np.ma.is_masked(x):
        raise InputError("The array has masked values. Fill them in, or leave their trials out.")
    try:
        X = np.asarray(x)
        if X.dtype.kind == "c":
            raise ValueError("its values are complex")
        return X.astype(np.float32, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"Expected an array, mne.Epochs or Trials: {error}") from error


def _channels(count: int, source: Source, notes: list[str]) -> tuple[str, ...]:
    stored, own = source.file_layout.ch_names, source.ch_names
    if count == len(stored):
        is_moved = (
            stored != own
            and count == len(own)
            and not all(has_channels([a], [b]) for a, b in zip(stored, own, strict=True))
        )
        if is_moved:
            notes.append(
                "Read the array's channels in the order of the training files "
                f"({listing(stored, 8)}), which is not that of decoder.ch_names "
                f"({listing(own, 8)}). To leave no doubt, pass mne.Epochs or Trials, whose "
                "channels are matched by name."
            )
        return stored
    if count != len(own):
        raise InputError(
            f"The array has {count} channels, but the decoder needs {len(own)} "
            f"({listing(own)}) or all {len(stored)} of the training files. "
            "Pass mne.Epochs or Trials to have channels matched by name."
        )
    return own


def _by_its_names(
    table: Any, source: Source, notes: list[str]
) -> tuple[Any, tuple[str, ...] | None]:
    """A DataFrame's values, and its channels if it names them."""
    table = table.to_frame().T if table.ndim == 1 else table
    columns, index = ([str(name) for name in axis] for axis in (table.columns, table.index))
    if features := source.feature_names:
        if any(find_name(name, columns) for name in features if not name.isdigit()) or {
            *features
        } <= {*columns}:
            table = table.iloc[:, feature_order(source, columns)]
        elif not all(map(str.isdigit, columns)):
            notes.append(
                f"None of the columns ({listing(columns, 6)}) is named as a feature of the decoder "
                f"({listing(features, 6)}), so they were read in order."
            )
    elif any(has_channels([name], columns) for name in source.ch_names if not name.isdigit()):
        if "epoch" in columns or table.index.nlevels > 1:
            raise InputError("The table holds several epochs. Pass the mne.Epochs themselves.")
        table, index = table.T, columns
    own = [i for i, name in enumerate(index) if has_channels([name], source.ch_names)]
    if all(index[i].isdigit() for i in own):
        return table, None
    return table.iloc[own], normalise_names(index[i] for i in own)
