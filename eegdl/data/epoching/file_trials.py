"""The trials that one file contributes: which rows, channels and samples."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from eegdl.arrays import Array
from eegdl.data.channels import normalise_name
from eegdl.data.epoching import cutting
from eegdl.data.epoching.channel_choice import choose_channels
from eegdl.data.epoching.cropping import crop, take
from eegdl.data.epoching.cues import classes_of_cues, cues_among, describe_sliding
from eegdl.data.epoching.samples import read_samples
from eegdl.data.load_request import GROUPS, Request
from eegdl.data.names import NO_LABEL
from eegdl.data.notes import Notes
from eegdl.data.provenance import Cut
from eegdl.data.readers.signals import Epoched, Recording
from eegdl.data.readers.source import Source
from eegdl.data.trials import FileLayout
from eegdl.errors import counted, listing


@dataclass
class Piece:
    """A plan for one file's trials. ``load()`` returns them as float32, and filtered if asked.

    ``rows`` holds ``label`` and the per-row fields of ``Trials``. ``n_input`` counts the trials
    in the file, those left out included. ``helpers`` are channels that the model will not get, and
    ``bad`` those to interpolate. ``cut`` and the fields after it are as in ``Provenance``.
    """

    name: str
    ch_names: tuple[str, ...]
    sfreq: float
    unit: str | None
    duration: float
    tmin: float
    rows: dict[str, Array]
    n_input: int
    layout: FileLayout
    load: Callable[[], tuple[Array, Array | None]]
    continuous: bool
    feature_names: tuple[str, ...] | None = None
    frequencies: dict[str, float] = field(default_factory=dict)
    eog: tuple[str, ...] = ()
    before_cue: float = 0.0
    doubtful: frozenset[str] = frozenset()
    helpers: tuple[str, ...] = ()
    bad: tuple[str, ...] = ()
    cut: Cut = "arrays"
    cues: dict[str, str] = field(default_factory=dict)
    label_type: str | None = None
    passband: tuple[float, float] | None = None
    rereferenced: bool | None = None
    baseline: tuple[float, ...] | None = None

    def __len__(self) -> int:
        return len(self.rows["label"])

    @property
    def n_bytes(self) -> int:
        return 4 * len(self) * len(self.ch_names) * round(self.duration * self.sfreq)

    def load_now(self) -> None:
        """Cut at once, so that the rest of a file that was read whole can be freed."""
        loaded = self.load()
        self.load = lambda: loaded


def from_recording(
    recording: Recording, source: Source, request: Request, notes: Notes
) -> Piece | None:
    cuts = _plan_cuts(recording, source, request, notes)
    if cuts is None:
        return None
    cuts = cutting.usable(cuts, recording, source.name, source.fields["subject"], notes)
    n_times = cutting.samples(cuts.duration, recording.sfreq, source.name)
    choice = choose_channels(recording, source.name, request, notes)
    rows = {group: np.full(len(cuts.starts), source.fields[group]) for group in GROUPS}
    rows |= {"label": cuts.labels, "trial": cuts.numbers, "onset": cuts.starts / recording.sfreq}
    rows["offset"] = cuts.offsets
    return Piece(
        name=source.name,
        ch_names=choice.names,
        helpers=choice.helpers,
        bad=choice.bad,
        sfreq=recording.sfreq,
        unit=recording.unit,
        duration=cuts.duration,
        tmin=cuts.tmin,
        rows=rows,
        n_input=cuts.n_input,
        layout=FileLayout(tuple(map(normalise_name, recording.ch_names)), n_times, cuts.tmin),
        load=partial(
            read_samples, recording, choice.picks, cuts.starts, n_times, request.reading.filters
        ),
        continuous=True,
        cut=cuts.cut,
        cues=cuts.cues,
        passband=recording.passband,
        rereferenced=recording.rereferenced,
        baseline=(),
        doubtful=frozenset(recording.doubtful),
        eog=choice.eog,
        before_cue=np.inf if cuts.from_events else 0.0,
        frequencies=_by_class(recording.frequencies, source.fields["run"], request),
    )


def row_fields(epoched: Epoched, source: Source) -> dict[str, Array]:
    """Subject, session, run and code of each row: from the pattern, the file, or a guess."""
    n_rows = len(epoched.X)
    rows = {group: np.full(n_rows, source.fields[group]) for group in GROUPS}
    rows["label"] = np.full(n_rows, NO_LABEL) if epoched.codes is None else epoched.codes
    stated = {key: np.full(n_rows, value) for key, value in source.stated.items()}
    return rows | {"trial": np.arange(n_rows)} | epoched.columns | stated


def from_epoched(epoched: Epoched, source: Source, request: Request, notes: Notes) -> Piece:
    name = source.name
    rows = row_fields(epoched, source)
    keep = np.ones(len(epoched.X), dtype=bool)
    for group in GROUPS:
        keep &= np.isin(rows[group], [n for n in set(rows[group]) if request.keeps(group, n)])
    codes, labels = rows["label"], _label_rows(rows["label"], rows["run"], request)
    if request.needs_labels or (request.classes.names and not request.predicting):
        strangers = keep & (labels == NO_LABEL) & (codes != NO_LABEL)
        notes.dropped(strangers.sum(), "whose label is not in data.classes", name)
        keep &= ~strangers
    if epoched.bad is not None and not request.predicting:
        hit = keep & epoched.bad
        notes.dropped_of(rows["subject"][hit], labels[hit], "marked as bad", name)
        keep &= ~epoched.bad
    elif epoched.bad is not None and (marked := np.flatnonzero(epoched.bad)).size:
        which = f"{listing(marked, 12)}, counting from 0"
        notes.add(f"Kept {counted(len(marked), 'trial')} marked as bad: {which}.", name)
    if request.needs_labels:
        notes.dropped((keep & (codes == NO_LABEL)).sum(), "without a label", name)
        keep &= codes != NO_LABEL

    stored_tmin, times = crop(epoched, name, request, notes)
    tmin = stored_tmin + times.start / epoched.sfreq
    if "onset" in rows:
        rows["onset"] = rows["onset"] + times.start / epoched.sfreq
    choice = choose_channels(epoched, name, request, notes)
    return Piece(
        name=name,
        ch_names=choice.names,
        helpers=choice.helpers,
        bad=choice.bad,
        sfreq=epoched.sfreq,
        unit=epoched.unit,
        duration=(times.stop - times.start) / epoched.sfreq,
        tmin=tmin,
        rows={key: values[keep] for key, values in (rows | {"label": labels}).items()},
        n_input=int(rows["trial"].max()) + 1,
        layout=FileLayout(
            tuple(map(normalise_name, epoched.ch_names)), epoched.X.shape[2], stored_tmin
        ),
        load=lambda: (take(epoched.X, np.flatnonzero(keep), choice.picks, times), None),
        continuous=False,
        cut="untimed" if epoched.tmin is None and request.settings.tmin is None else epoched.cut,
        cues={}
        if epoched.cues is None
        else classes_of_cues(zip(epoched.cues[keep].tolist(), labels[keep].tolist(), strict=True)),
        label_type=epoched.label_type if (labels == codes)[keep].all() else None,
        passband=epoched.passband,
        rereferenced=epoched.rereferenced,
        baseline=epoched.baseline,
        eog=choice.eog,
        before_cue=max(-stored_tmin, 0.0),
        feature_names=epoched.feature_names,
        frequencies=_by_class(epoched.frequencies, rows["run"][0], request),
    )


def _plan_cuts(
    recording: Recording, source: Source, request: Request, notes: Notes
) -> cutting.Cuts | None:
    name, run, slide = source.name, source.fields["run"], request.sliding
    label = NO_LABEL
    # What data.classes asks for is a class, even if it is spelled like a mark of bad data.
    wanted = request.classes.mentioned(mark.code for mark in recording.bad_marks)
    recording.events += [mark for mark in recording.bad_marks if mark.code in wanted]
    recording.bad_marks = [mark for mark in recording.bad_marks if mark.code not in wanted]
    code = source.stated.get("label", recording.label)
    if code is not None:
        label = request.classes.resolve([code], run).get(code, NO_LABEL)
        if not slide:
            if label == NO_LABEL:
                notes.add("Skipped recordings whose label is not in data.classes.", name)
                return None
            return cutting.end_to_end(recording, label, request, name, notes)
    trained = request.reading.trained
    is_whole = request.labels_in_paths or code is not None or (trained and trained.cut == "whole")
    if not slide or (slide.stride is None and not is_whole):
        codes = [event.code for event in recording.events]
        if slide:
            classes = cues_among(recording, run, request, name, notes)
        else:
            classes = request.classes.resolve(codes, run)
            notes.dropped(codes.count(NO_LABEL), "without a label", name)
        if alike := request.classes.near_misses(set(codes) - classes.keys()):
            notes.add(f"Did not use {listing(map(repr, alike))}, spelled almost as a class.", name)
        if classes:
            return cutting.at_events(recording, classes, request, name, notes)
        if not slide:
            notes.add("Skipped recordings that have no event of any class.", name)
            return None
        notes.add(describe_sliding(codes, slide.duration), name)
    tmin = 0.0 if request.labels_in_paths else request.tmin
    stride = slide.stride or slide.duration
    return cutting.sliding(recording, label, slide.duration, stride, tmin, name)


def _by_class(frequencies: dict[str, float], run: str, request: Request) -> dict[str, float]:
    classes = request.classes.resolve(frequencies, run)
    return frequencies | {name: frequencies[code] for code, name in classes.items()}


def _label_rows(codes: Array, runs: Array, request: Request) -> Array:
    present = set(codes.tolist())
    lookup = {run: request.classes.resolve(present, run) for run in set(runs.tolist())}
    if not any(lookup.values()):
        # Trials that were cut before carry the names of their classes, not event codes.
        return np.where(np.isin(codes, request.classes.names), codes, NO_LABEL)
    pairs = zip(codes.tolist(), runs.tolist(), strict=True)
    return np.array([lookup[run].get(code, NO_LABEL) for code, run in pairs])
