"""The three ways in: from a config, from Python objects, and for a trained decoder."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegdl.arguments import construct
from eegdl.data.datasets import DATASETS, SIMULATORS, Dataset, find_dataset
from eegdl.data.epoching.collection import Collection
from eegdl.data.finding.discovery import describe_guesses, find_sources
from eegdl.data.finding.pattern import Pattern
from eegdl.data.load_request import Reading, Request, Sliding
from eegdl.data.readers import may_name_groups
from eegdl.data.readers.event_files import event_file_of
from eegdl.data.readers.python_objects import read_object
from eegdl.data.readers.signals import Epoched, Recording
from eegdl.data.readers.source import Source
from eegdl.data.settings import DataSettings
from eegdl.data.trials import Trials
from eegdl.errors import InputError


def load_trials(settings: DataSettings, *, seed: int = 0) -> Trials:
    """Read and cut the trials that ``settings`` describe.

    They come unfiltered, at the rate and in the unit of the files. ``band``, ``notch``,
    ``resample`` and windows are left to the decoder, which repeats them at prediction.
    ``seed`` is for the simulators.
    """
    return read_trials(settings, seed, Reading())


def read_trials(settings: DataSettings, seed: int, reading: Reading) -> Trials:
    name = settings.dataset or (None if settings.path else "simulated-mi")
    if settings.pattern and not (settings.path or settings.dataset):
        raise InputError(f"Set data.path to the folder that holds the files {settings.pattern}.")
    if name in SIMULATORS:
        return _simulate(name, settings, seed)
    if name and name.startswith("moabb:"):
        from eegdl.data.datasets.moabb import load_moabb

        Request(settings).check_heeded(f"data.dataset {name!r}")
        return load_moabb(name.removeprefix("moabb:"), settings, seed, reading)
    dataset = find_dataset(name)
    request = Request(dataset.with_defaults(settings), reading=reading)
    dataset.check_args(settings.args)
    return _load_files(dataset.locate(request), dataset, request)


def as_trials(source: Any, settings: DataSettings | None = None) -> Trials:
    """Turn a Python object into ``Trials``, picked and cut as ``settings`` say.

    ``source`` is ``Trials``, ``mne.Epochs``, ``mne.io.Raw``, a pair ``(X, y)``, an array, a
    mapping with the keys of the ``.npz`` format, or a braindecode data set of windows. Labels
    may be missing.
    """
    if isinstance(source, Trials) and settings is None:
        return source
    return read_object_trials(source, settings or DataSettings(), Reading())


def read_object_trials(source: Any, settings: DataSettings, reading: Reading) -> Trials:
    return _load_object(source, Request(settings, needs_labels=False, reading=reading))


def load_for_prediction(
    source: Any,
    settings: DataSettings,
    *,
    duration: float,
    stride: float | None = None,
    reading: Reading | None = None,
) -> Trials:
    """Read new data the way that a training run with these ``settings`` read its own.

    Every subject, session and run is kept, and labels may be missing (``y`` is -1). A continuous
    recording is cut at the events of the classes. If it has none, or ``stride`` is given, it is
    cut into pieces of ``duration`` seconds, one every ``stride`` (by default, end to end).
    ``reading.trained`` tells which events those are, and which stretch around them to cut.
    """
    dataset = DATASETS.get(settings.dataset or "", find_dataset(None))
    settings = replace(
        dataset.with_defaults(settings),
        subjects=None,
        sessions=None,
        runs=None,
        reject=None,
        frequencies=None,
    )
    request = Request(
        settings,
        needs_labels=False,
        sliding=Sliding(duration, stride),
        reading=reading or Reading(),
    )
    if isinstance(source, str | os.PathLike):
        return _load_files(Path(source).expanduser(), dataset, request)
    return _load_object(source, request)


def _simulate(name: str, settings: DataSettings, seed: int) -> Trials:
    from eegdl.data import simulate

    if settings.path:
        raise InputError(f"data.dataset {name!r} reads no files: remove it, or remove data.path.")
    offered = {"seed": seed, "frequencies": settings.frequencies}
    simulator = getattr(simulate, SIMULATORS[name])
    trials = construct(simulator, f"dataset {name!r}", offered, settings.args)
    if trials.frequencies:
        settings = replace(settings, frequencies=None)
    Request(settings).check_heeded(f"data.dataset {name!r}")
    return _load_object(trials, Request(settings))


def _load_object(source: Any, request: Request) -> Trials:
    name, parts = read_object(source, request)
    collection = Collection(request, name)
    for signals, fields in parts:
        _check_rate(signals, name, request)
        collection.add(signals, Source(Path(), name, guessed=fields))
    # Trials were cut with their settings already, and may come with the same config again.
    if not isinstance(source, Trials):
        request.check_heeded(name)
        if request.settings.events and not request.predicting:
            raise InputError(f"data.events goes with files, not with {name}. Remove it.")
        if request.settings.pattern and not request.predicting:
            collection.notes.add(
                f"Did not use data.pattern: it reads the paths of files, and {name} has none."
            )
    trials = collection.trials()
    if isinstance(source, Trials):
        own = trials.provenance
        return replace(
            trials,
            unit=source.unit or trials.unit,
            truth=source.truth,
            unnamed=source.unnamed,
            provenance=replace(
                source.provenance,
                eog=own.eog,
                before_cue=own.before_cue,
                helpers=own.helpers,
                cut=own.cut,
                label_type=own.label_type,
                routine=(*source.provenance.routine, *own.routine),
                dropped=(*source.provenance.dropped, *own.dropped),
            ),
            file_layout=source.file_layout or trials.file_layout,
            notes=(*source.notes, *(note for note in trials.notes if note not in source.notes)),
        )
    return replace(trials, file=np.full(len(trials), ""))


def _load_files(root: Path, dataset: Dataset, request: Request) -> Trials:
    settings = request.settings
    collection = Collection(request, str(root))
    pattern = Pattern(settings.pattern) if settings.pattern else None
    sources = find_sources(root, pattern, collection.notes, not request.predicting, settings.events)
    event_files = {event_file_of(source, root, settings.events) for source in sources}
    sources = dataset.in_order([s for s in sources if s.path not in event_files] or sources)
    guessed = []
    for source in sources:
        if not collection.wants(source.stated if may_name_groups(source.path) else source.fields):
            continue
        # A decoder trained on a named data set also takes files in any other format.
        reader = dataset if source.stated else find_dataset(None)
        signals = reader.read(source, root, request)
        _check_rate(signals, str(source.path), request)
        if "subject" not in (signals.columns if isinstance(signals, Epoched) else signals.groups):
            guessed.append(source)
        collection.add(signals, source)
        del signals
    if collection.any_selected:
        request.check_heeded(str(root))
    if pattern is None and len(guessed) > 1:
        collection.notes.add(describe_guesses(guessed), routine=True)
    return collection.trials()


def _check_rate(signals: Recording | Epoched, name: str, request: Request) -> None:
    if not 0 < signals.sfreq < float("inf"):
        raise InputError(f"The sampling rate of {name} must be positive, not {signals.sfreq:g}.")
    given = None if getattr(signals, "feature_names", None) else request.settings.sfreq
    if given and not request.predicting and abs(signals.sfreq / given - 1) > 1e-3:
        raise InputError(
            f"The sampling rate of {name} is {signals.sfreq:g} Hz, but data.sfreq says {given:g}. "
            "Remove data.sfreq; to change the rate, set data.resample."
        )
