"""The statement of what a decoder reads."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from eegdl.arrays import Array, State, spaced
from eegdl.data.load_request import Trained
from eegdl.data.provenance import Cut
from eegdl.data.trials import FileLayout, Trials
from eegdl.transforms.preprocessing import Preprocessor
from eegdl.transforms.ranges import UsualRange, dead_in

_MOST_TRIALS = 256
# Of a channel's deviation: what rounding leaves of a baseline that was subtracted.
_NO_OFFSET = 1e-3


@dataclass(frozen=True)
class Source:
    """The training trials before preprocessing. All new data are brought to this, or refused.

    Attributes
    ----------
    ch_names, n_times, sfreq, tmin, unit, feature_names : as in ``Trials``.
    file_layout : how an array of all the files' channels or times is read.
    amplitude : the typical peak-to-peak amplitude of a preprocessed channel.
    band : what the decoder's own filters pass, in Hz; None for an open side.
    resample : the rate that it brings them to afterwards.
    classes, label_type : the classes as text, and the type that they were given in.
    cut, cues, lowest_rate, remarks : as in ``Provenance``.
    passbands : the different ones that the training files stated.
    spectrum : the preprocessed trials' ``band_powers``, to tell if stated filters were applied.
    rereferenced : as in ``Provenance``; None if not known, or if the decoder has a reference.
    baseline : as in ``Provenance``; None if not known, or if preprocessing undoes it.
    dead : the channels that held nothing in training, as a reference electrode may.
    people : each subject and session that trained it, where they were named.
    ranges : of all preprocessed training trials, and of each group that is normalised apart.
    """

    ch_names: tuple[str, ...]
    n_times: int
    sfreq: float
    tmin: float
    unit: str | None
    file_layout: FileLayout
    feature_names: tuple[str, ...] | None = None
    amplitude: float = 0.0
    band: tuple[float | None, float | None] = (None, None)
    resample: float | None = None
    classes: tuple[str, ...] = ()
    label_type: str | None = None
    cut: Cut | None = None
    cues: dict[str, str] = field(default_factory=dict)
    lowest_rate: float | None = None
    remarks: tuple[str, ...] = ()
    passbands: tuple[tuple[float, ...], ...] = ()
    spectrum: tuple[float, ...] = ()
    rereferenced: bool | None = None
    baseline: tuple[float, ...] | None = None
    dead: tuple[str, ...] | None = None
    people: tuple[tuple[str, ...], ...] = ()
    ranges: tuple[UsualRange, ...] = ()

    @classmethod
    def of(cls, trials: Trials, steps: Preprocessor) -> Self:
        """Of unprocessed ``trials``. What depends on a fold is added with its checkpoint."""
        n_times, tmin, known = trials.X.shape[2], float(trials.tmin), trials.provenance
        sample, band = spaced(trials.X, _MOST_TRIALS), band_of(steps)
        is_dead = dead_in(sample, slack=10).mean(axis=0) > 0.5
        return cls(
            trials.ch_names,
            n_times,
            trials.sfreq,
            tmin,
            trials.unit,
            trials.file_layout or FileLayout(trials.ch_names, n_times, tmin),
            trials.feature_names,
            band=band,
            resample=steps.resample,
            classes=trials.classes,
            label_type=known.label_type,
            cut=known.cut,
            cues={cue: name for cue, name in known.cues.items() if name in (*trials.classes, "")},
            lowest_rate=known.lowest_rate,
            remarks=known.remarks,
            passbands=tuple(sorted({tuple(each) for each in known.passbands.values()})),
            rereferenced=None if steps.reference else known.rereferenced,
            baseline=None if band[0] or steps.baseline else _baseline_of(trials, sample),
            dead=tuple(name for name, dead in zip(trials.ch_names, is_dead, strict=True) if dead),
        )

    @classmethod
    def from_state(cls, state: State) -> Self:
        values = {key: _as_tuples(value) for key, value in state.items()}
        values["file_layout"] = FileLayout.from_state(state["file_layout"])
        values["ranges"] = tuple(
            UsualRange(**{key: _as_tuples(value) for key, value in each.items()})
            for each in state.get("ranges", ())
        )
        return cls(**values)

    @property
    def duration(self) -> float:
        return self.n_times / self.sfreq

    @property
    def top(self) -> float:
        """The highest frequency that gets through to the model."""
        return min(self.band[1] or np.inf, self.sfreq / 2, (self.resample or np.inf) / 2)

    @property
    def span(self) -> str:
        return f"{self.tmin:g} to {round(self.tmin + self.duration, 3):g} s"

    @property
    def for_reading(self) -> Trained:
        return Trained(
            self.tmin, self.duration, self.cut, self.classes, self.cues, self.unit, self.remarks
        )

    def range_of(self, group: tuple[str, ...]) -> UsualRange | None:
        """That of a subject or session with statistics of its own, or else that of all."""
        by_group = {each.group: each for each in self.ranges}
        return by_group.get(group) or by_group.get(())


def band_of(steps: Preprocessor) -> tuple[float | None, float | None]:
    low, high = (steps.design.low, steps.design.high) if steps.band else (None, None)
    return low or None, high or None


def baseline_samples(
    stretch: tuple[float, ...], tmin: float, n_times: int, sfreq: float
) -> slice | None:
    """Both ends included, as in MNE. None if the trials do not hold them."""
    first, last = (round((edge - tmin) * sfreq) for edge in stretch)
    return slice(max(first, 0), last + 1) if first >= -1 and 0 <= last <= n_times else None


def typical_amplitude(X: Array) -> float:
    """The median peak-to-peak amplitude of a channel in a trial."""
    spans = np.ptp(spaced(X, _MOST_TRIALS), axis=2).ravel()
    return float(np.partition(spans, len(spans) // 2)[len(spans) // 2])


def _baseline_of(trials: Trials, sample: Array) -> tuple[float, ...] | None:
    """Epochs keep naming their baseline after a filter has undone it."""
    stretch = trials.provenance.baseline
    if stretch and (own := baseline_samples(stretch, trials.tmin, sample.shape[2], trials.sfreq)):
        offset = np.median(np.abs(sample[:, :, own].mean(axis=2)))
        is_whole = (own.stop or 0) <= sample.shape[2]
        return None if is_whole and offset > _NO_OFFSET * np.median(sample.std(axis=2)) else stretch
    return stretch


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list | tuple) else value
