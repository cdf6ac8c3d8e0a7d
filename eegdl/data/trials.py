"""The one type that every reader and simulator returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eegdl.arrays import Array, State
from eegdl.data.channels import normalise_names, numbered_channels
from eegdl.data.names import as_text, distinct, label_type_of, text_column
from eegdl.data.provenance import Provenance
from eegdl.errors import InputError, counted, listing

UNLABELLED = -1
_PER_ROW = (
    "X",
    "y",
    "subject",
    "session",
    "run",
    "trial",
    "file",
    "onset",
    "offset",
    "_filtered",
    "_eog",
)


@dataclass(frozen=True)
class FileLayout:
    """What a trial looks like in the files, before channels are picked or time is cut."""

    ch_names: tuple[str, ...]
    n_times: int
    tmin: float

    @classmethod
    def from_state(cls, state: State) -> FileLayout:
        return cls(tuple(state["ch_names"]), state["n_times"], state["tmin"])


@dataclass(frozen=True)
class Truth:
    """Where a simulator put the signal that tells the classes apart."""

    channels: tuple[str, ...]
    interval: tuple[float, float]
    bands: tuple[tuple[float, float], ...]


@dataclass(frozen=True, eq=False, repr=False)
class Trials:
    """Labelled pieces of EEG, in the order of recording within each subject.

    Build one with :meth:`from_arrays`. A row is a trial, or one window of a trial; windows of
    one trial share its ``trial`` number.

    Attributes
    ----------
    X : (rows, channels, times) float32, in ``unit``. With ``feature_names`` the last axis
        holds ready-made features instead of samples.
    y : (rows,) index into ``classes``, or -1 where the label is not known.
    subject, session, run, file : (rows,) text.
    trial : (rows,) index of the trial in the input.
    onset : (rows,) seconds from the start of ``file`` to the first sample; NaN if not known.
    offset : (rows,) seconds from the start of the trial to the start of the window.
    tmin : seconds from the event to the start of the trial.
    unit : ``"V"``, ``"mV"`` or ``"uV"``; None if not known.
    frequencies : stimulus frequency in Hz of each SSVEP class that has one.
    truth : set by simulators, and only by them.
    notes : what was dropped or assumed while reading, as sentences for the user.
    unnamed : which of subject and session the input did not name, and which are therefore "1".
    provenance : what splits and controls need to know of the files. Its content is not public.
    """

    X: Array
    y: Array
    classes: tuple[str, ...]
    sfreq: float
    ch_names: tuple[str, ...]
    subject: Array
    session: Array
    run: Array
    trial: Array
    file: Array
    onset: Array
    offset: Array
    tmin: float = 0.0
    unit: str | None = None
    feature_names: tuple[str, ...] | None = None
    frequencies: dict[str, float] = field(default_factory=dict)
    file_layout: FileLayout | None = None
    truth: Truth | None = None
    notes: tuple[str, ...] = ()
    unnamed: tuple[str, ...] = ()
    provenance: Provenance = field(default_factory=Provenance)
    # Before preprocessing: the rows filtered within their recording, with a margin at each end.
    _filtered: Array | None = None
    # After it: the eye channels, until eye activity is removed.
    _eog: Array | None = None

    @classmethod
    def from_arrays(
        cls,
        X: ArrayLike,
        y: ArrayLike | None,
        sfreq: float,
        ch_names: Sequence[str] | None = None,
        *,
        subject: ArrayLike | None = None,
        session: ArrayLike | None = None,
        run: ArrayLike = "1",
        classes: Sequence[str] | None = None,
        file: ArrayLike = "",
        onset: ArrayLike = np.nan,
        **attributes: Any,
    ) -> Trials:
        """Check and wrap ``X`` of shape (trials, channels, times) and its labels.

        Labels may be text or numbers, or None. ``subject``, ``session`` and ``run`` take one
        value for each trial, or one for all.
        """
        signal = _signal(X)
        n_trials, n_chans, _ = signal.shape
        if not (np.isfinite(sfreq) and sfreq > 0):
            raise InputError(f"The sampling rate must be a positive number of Hz, not {sfreq}.")
        names = numbered_channels(n_chans) if ch_names is None else list(ch_names)
        if len(names) != n_chans:
            raise InputError(
                f"X has shape {signal.shape}, read as (trials, channels, times), "
                f"but there are {len(names)} channel names."
            )
        codes, class_names = _encode(y, classes, n_trials)
        if y is not None:
            attributes.setdefault("provenance", Provenance(label_type=label_type_of(y)))
        return cls(
            X=signal,
            y=codes,
            classes=class_names,
            sfreq=float(sfreq),
            ch_names=normalise_names(names),
            subject=text_column("subject", "1" if subject is None else subject, n_trials),
            session=text_column("session", "1" if session is None else session, n_trials),
            run=text_column("run", run, n_trials),
            trial=np.arange(n_trials),
            file=text_column("file", file, n_trials),
            onset=np.broadcast_to(np.asarray(onset, dtype=float), n_trials).copy(),
            offset=np.zeros(n_trials),
            unnamed=("subject",) * (subject is None) + ("session",) * (session is None),
            **attributes,
        )

    @property
    def simulated(self) -> bool:
        return self.truth is not None

    @property
    def duration(self) -> float:
        return float(self.X.shape[2] / self.sfreq)

    @property
    def labels(self) -> Array:
        """The class name of each row; empty where it is not known."""
        return np.array([*self.classes, ""])[self.y]

    @property
    def _doubts(self) -> tuple[str, ...]:
        """The notes that bear on a decoder's answers."""
        return tuple(dict.fromkeys(n for n in self.notes if n not in self.provenance.routine))

    def _without_signal(self) -> Trials:
        return replace(self, X=self.X[:, :0], _filtered=None, _eog=None)

    def with_notes(self, *notes: str) -> Trials:
        return replace(self, notes=(*self.notes, *notes)) if notes else self

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: Any) -> Trials:
        """The rows picked by an index, a slice, a list of indices or a mask."""
        if isinstance(rows, int | np.integer):
            rows = [rows]
        held = {name: getattr(self, name) for name in _PER_ROW}
        return replace(self, **{name: a[rows] for name, a in held.items() if a is not None})

    def __repr__(self) -> str:
        kind = "simulated " if self.simulated else ""
        return (
            f"<Trials: {len(self)} {kind}x {len(self.ch_names)} channels x {self.X.shape[2]} "
            f"at {self.sfreq:g} Hz; classes {listing(self.classes, 8)}; "
            f"{counted(len(set(self.subject)), 'subject')}>"
        )


def _signal(X: ArrayLike) -> Array:
    array = np.asarray(X)
    if array.dtype.kind not in "fiu":
        raise InputError(f"X must hold real numbers, not {array.dtype}.")
    if array.ndim != 3 or 0 in array.shape:
        raise InputError(f"X must have shape (trials, channels, times), not {array.shape}.")
    return np.ascontiguousarray(array, dtype=np.float32)


def _encode(
    y: ArrayLike | None, classes: Sequence[str] | None, n_trials: int
) -> tuple[Array, tuple[str, ...]]:
    if y is None:
        return np.full(n_trials, UNLABELLED), tuple(classes or ())
    labels = text_column("y", y, n_trials)
    names = tuple(distinct(labels) if classes is None else map(as_text, classes))
    if strangers := set(labels) - set(names):
        raise InputError(
            f"The labels {listing(distinct(strangers))} are not among the classes {listing(names)}."
        )
    index = {name: i for i, name in enumerate(names)}
    return np.array([index[label] for label in labels], dtype=np.int64), names
