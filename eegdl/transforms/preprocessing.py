"""From raw trials to rows: filters, resampling, bad channels, reference, baseline and windows.

Nothing here is fitted. Given the filtered signal, each trial is treated alone.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from eegdl.arrays import Array
from eegdl.data.channels import has_channels, is_eeg_name, is_electrode, match_channels
from eegdl.data.resampling import resample, resample_within
from eegdl.data.settings import LAPLACIAN, DataSettings
from eegdl.data.trials import Trials
from eegdl.errors import InputError
from eegdl.transforms.cleaning.bad_channels import find_bad, interpolated
from eegdl.transforms.cleaning.reference import referenced
from eegdl.transforms.cleaning.scalp import placed
from eegdl.transforms.filtering.design import Filter
from eegdl.transforms.filtering.edges import filter_trials
from eegdl.transforms.filtering.format_1 import filter_windows
from eegdl.transforms.filtering.loading import resampling_margin
from eegdl.transforms.windows import window_rows, window_starts

_CHUNK_VALUES = 2**20
_FEWEST_CYCLES = 0.75
_KEYS = ("band", "filter", "notch", "resample", "window", "stride", "reference", "baseline")


@dataclass(frozen=True)
class Preprocessor:
    """Prepares trials recorded at ``sfreq``. Most other arguments are the ``data`` keys.

    ``filters_on`` is what the training data were filtered as: the ``recording``, each ``trial``
    if they came cut, or each ``window`` in format 1. ``helpers`` are the channels that were read
    only for the reference or as ``eog``, and that the model does not get. ``not_eeg`` take no
    part in the reference.
    """

    sfreq: float
    band: list[float | None] | None = None
    filter: str = "butterworth"
    notch: list[float] | None = None
    resample: float | None = None
    window: float | None = None
    stride: float | None = None
    filters_on: Literal["recording", "trial", "window"] = "trial"
    reference: list[str] | None = None
    baseline: list[float | None] | None = None
    interpolate: bool = False
    eog: list[str] = field(default_factory=list)
    helpers: list[str] = field(default_factory=list)
    not_eeg: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.resample is not None and not 0 < self.resample < np.inf:
            raise InputError(f"data.resample must be a positive rate in Hz, not {self.resample}.")
        if self.stride is not None and self.window is None:
            raise InputError("data.stride needs data.window.")
        if self.baseline is not None and len(self.baseline) != 2:
            raise InputError(
                f"data.baseline needs a start and an end, such as [null, 0], not {self.baseline}."
            )

    @classmethod
    def of(cls, settings: DataSettings, raw: Trials) -> Self:
        return cls(
            raw.sfreq,
            **{key: getattr(settings, key) for key in _KEYS},
            filters_on="trial" if raw._filtered is None else "recording",
            interpolate=settings.interpolate,
            eog=[name for name in raw.provenance.eog if settings.eyes and name in raw.ch_names],
            not_eeg=[name for name in raw.provenance.eog if not is_electrode(name)],
            helpers=[name for name in raw.provenance.helpers if name in raw.ch_names],
        )

    def __call__(self, trials: Trials) -> Trials:
        """One row for each window, or for each trial if there is no ``window``."""
        return self.with_repairs(trials)[0]

    def with_repairs(self, trials: Trials) -> tuple[Trials, Array]:
        """The rows, and ``find_bad``'s verdict on each trial and channel."""
        repairs = np.zeros(trials.X.shape[:2], dtype=np.int8)
        across = self.reference or self.baseline or self.interpolate or self.eog
        if not (self.band or self.notch or self.resample or self.window is not None or across):
            return trials, repairs
        if trials.feature_names is not None:
            raise InputError(
                "The data are ready-made features, to which filters, windows and the other steps "
                "for signals do not apply. Set data.band, notch, resample, window and the like "
                "to null."
            )
        (starts, length), rate = self.windows(trials.X.shape[2]), self.resample or self.sfreq
        n_out = round(length * rate / self.sfreq)
        if n_out < 2 <= length:
            raise InputError(f"data.resample of {rate:g} Hz leaves a trial under two samples.")
        X = np.empty((len(trials), len(starts), trials.X.shape[1], n_out), dtype=np.float32)
        step = max(_CHUNK_VALUES // trials.X[0].size, 1)
        for rows in (slice(first, first + step) for first in range(0, len(trials), step)):
            if self.filters_on == "window":
                for window, start in enumerate(starts):
                    piece = filter_windows(trials.X[rows, :, start : start + length], self.design)
                    X[rows, window] = resample(piece, self.sfreq, rate)
                continue
            whole = self._filtered(trials, rows)
            if across:
                whole = self._cleaned(whole, trials, repairs[rows])
            for window, start in enumerate(starts):
                first = min(round(start * rate / self.sfreq), whole.shape[2] - n_out)
                X[rows, window] = whole[:, :, first : first + n_out]
        return self._as_rows(trials, starts, X.reshape(-1, *X.shape[2:])), repairs

    def witnesses(self) -> list[str]:
        """The channels that are read as EOG alone."""
        others = self.reference or ()
        return [n for n in self.eog if n in self.helpers and not has_channels([n], others)]

    def without_eog(self) -> Self:
        """For a decoder with ICA, which is fitted with the EOG's help but does not read it."""
        unused = self.witnesses()
        return replace(self, eog=[], helpers=[name for name in self.helpers if name not in unused])

    def windows(self, n_times: int) -> tuple[Array, int]:
        if self.window is None:
            return np.zeros(1, dtype=int), n_times
        return window_starts(n_times, self.sfreq, self.window, self.stride)

    def interpolable(self, ch_names: tuple[str, ...]) -> list[int]:
        """Not a reference electrode, which may rightly be flat, and on which all others depend."""
        references = self.reference or ()
        own = [
            name
            for name in ch_names
            if name not in self.helpers and not has_channels([name], references)
        ]
        return [ch_names.index(own[i]) for i in placed(tuple(own))]

    def is_too_short(self, seconds: float) -> bool:
        """Whether the high-pass can do little in a trial this long that came already cut."""
        low = self.design.low if self.band else None
        return bool(low and low * seconds < _FEWEST_CYCLES)

    @cached_property
    def design(self) -> Filter:
        notch = list(self.notch or ())
        if self.filters_on == "trial":
            top = min((self.band or [None])[-1] or np.inf, 0.48 * self.sfreq)
            notch += sorted({k * hz for hz in notch for k in (2, 3, 4) if k * hz < top} - {*notch})
        return Filter(self.sfreq, self.band, notch, self.filter)

    def _filtered(self, trials: Trials, rows: slice) -> Array:
        """Whole trials, filtered and at the final rate."""
        rate, n_times, design = self.resample or self.sfreq, trials.X.shape[2], self.design
        if trials._filtered is not None and self.filters_on == "recording":
            padded = trials._filtered[rows]
        elif design.is_identity and rate == self.sfreq:
            return trials.X[rows]
        else:
            margin = resampling_margin(self.sfreq, rate) * (rate != self.sfreq)
            padded = filter_trials(trials.X[rows], design, margin)
        return resample_within(padded, n_times, self.sfreq, rate)

    def _cleaned(self, X: Array, trials: Trials, repairs: Array) -> Array:
        names = trials.ch_names
        if self.interpolate and (known := self.interpolable(names)):
            own = tuple(names[i] for i in known)
            repairs[:, known] = find_bad(X[:, known], own)
            X = X.copy()
            X[:, known] = interpolated(X[:, known], repairs[:, known] > 0, own)
        if self.reference:
            others = {*self.helpers, *self.not_eeg}
            eeg = [i for i, n in enumerate(names) if is_eeg_name(n) and n not in others]
            X = referenced(X, names, eeg or range(len(names)), self.reference)
        if self.baseline:
            X = X - X[:, :, self._baseline(trials.tmin, X.shape[2])].mean(axis=2, keepdims=True)
        return X

    def _baseline(self, tmin: float, n_times: int) -> Array:
        """Its samples, with both ends included as in MNE."""
        rate, (start, stop) = self.resample or self.sfreq, self.baseline or (None, None)
        times, slack = tmin + np.arange(n_times) / rate, 1 / rate
        start, stop = times[0] if start is None else start, times[-1] if stop is None else stop
        inside = (times >= start - 1e-3 * slack) & (times <= stop + 1e-3 * slack)
        if inside.sum() < 2 or start < times[0] - slack or stop > times[-1] + 1.5 * slack:
            raise InputError(
                f"data.baseline is {self.baseline}, but must be a stretch of the trial, which runs "
                f"from {tmin:g} to {tmin + n_times / rate:g} s. Set data.tmin to its start."
            )
        return inside

    def _as_rows(self, trials: Trials, starts: Array, X: Array) -> Trials:
        rows = replace(trials, _filtered=None)
        rows = rows if len(starts) == 1 else window_rows(rows, starts)
        changes: dict[str, Any] = {"X": X, "sfreq": self.resample or self.sfreq}
        if self.eog:
            changes["_eog"] = X[:, match_channels(self.eog, trials.ch_names, "the data")]
        if self.helpers:
            kept = [i for i, name in enumerate(trials.ch_names) if name not in self.helpers]
            changes |= {"X": X[:, kept], "ch_names": tuple(trials.ch_names[i] for i in kept)}
        if [name.casefold() for name in self.reference or ()] == [LAPLACIAN]:
            changes["unit"] = None
        known = trials.provenance
        if self.filters_on == "recording":
            known = replace(known, reach=self.design.reach)
        if self.band or self.notch:
            came_cut = self.filters_on == "recording" and trials._filtered is None
            known = replace(known, filtered_on="trial" if came_cut else self.filters_on)
        changes["provenance"] = known
        return replace(rows, **changes)
