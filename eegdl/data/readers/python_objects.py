"""Reading data that is already in Python: arrays, MNE's objects and braindecode's data sets."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eegdl.data.load_request import GROUPS, Request
from eegdl.data.names import NO_LABEL, as_text, label_type_of, text_column
from eegdl.data.readers.signals import Epoched, Recording
from eegdl.data.readers.variables import from_variables
from eegdl.data.trials import Trials
from eegdl.errors import InputError

Part = tuple[Recording | Epoched, dict[str, str]]


def read_object(source: Any, request: Request) -> tuple[str, Iterable[Part]]:
    """What to call ``source`` in messages, and its parts with their subject, session and run."""
    if isinstance(source, Trials):
        name = "the simulated trials" if source.simulated else "the trials"
        return name, [(_from_trials(source), {})]
    if are_epochs(source):
        return "the epochs", [(_from_epochs(source, None, request), {})]
    if isinstance(source, tuple) and len(source) == 2:
        if are_epochs(source[0]):
            return "the epochs", [(_from_epochs(source[0], source[1], request), {})]
        source = {"X": source[0], "y": source[1]}
    elif hasattr(source, "__array__"):
        source = {"X": source}
    if isinstance(source, Mapping):
        return "the arrays", [(_from_mapping(source, request), {})]
    # An object of these libraries cannot exist unless they are imported already.
    if mne := sys.modules.get("mne"):
        from eegdl.data.readers.from_mne import from_raw

        if isinstance(source, mne.io.BaseRaw):
            return "the recording", [(from_raw(source, request), {})]
    if datasets := sys.modules.get("braindecode.datasets"):
        windowed = datasets.WindowsDataset, datasets.EEGWindowsDataset
        members = getattr(source, "datasets", [source])
        if all(isinstance(member, windowed) for member in members):
            return "the windows", _from_braindecode(members)
    raise InputError(
        f"Cannot read trials from a {type(source).__name__}. Give Trials, mne.Epochs, mne.io.Raw, "
        "a pair (X, y), a mapping with X, y and sfreq, or a braindecode data set of windows."
    )


def are_epochs(source: Any) -> bool:
    """Whether it is ``mne.Epochs``, or a list of them."""
    mne, parts = sys.modules.get("mne"), source if isinstance(source, list) else [source]
    return bool(mne and parts and all(isinstance(part, mne.BaseEpochs) for part in parts))


def _from_epochs(source: Any, labels: Any, request: Request) -> Epoched:
    from eegdl.data.readers.mne_epochs import from_epochs, joined_epochs

    epoched = from_epochs(joined_epochs(source) if isinstance(source, list) else source, request)
    if labels is not None:
        epoched.codes = text_column("y", labels, len(epoched.X))
        epoched.label_type = label_type_of(labels)
    return epoched


def _from_trials(trials: Trials) -> Epoched:
    return Epoched(
        X=trials.X,
        codes=trials.labels,
        ch_names=list(trials.ch_names),
        sfreq=trials.sfreq,
        unit=trials.unit,
        tmin=trials.tmin,
        columns={
            key: getattr(trials, key) for key in (*GROUPS, "trial", "file", "onset", "offset")
        },
        class_order=trials.classes,
        feature_names=trials.feature_names,
        frequencies=trials.frequencies,
        cut=trials.provenance.cut or "arrays",
        label_type=trials.provenance.label_type,
    )


def _from_mapping(values: Mapping[str, Any], request: Request) -> Recording | Epoched:
    try:
        return from_variables(values, "the arrays", request)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"Cannot read the arrays: {error}") from error


def _from_braindecode(members: list[Any]) -> Iterator[Part]:
    from eegdl.data.readers.from_mne import channel_facts, mne_warnings

    for member in members:
        with mne_warnings():
            items = [member[i] for i in range(len(member))]
        if not items:
            continue
        signals, targets, places = zip(*items, strict=True)
        if np.ndim(targets[0]) > 0 and np.size(targets[0]) > 1:
            raise InputError("The windows have several targets each; eegdl needs one class.")
        facts = channel_facts(member.windows if hasattr(member, "windows") else member.raw)
        in_trial, starts, _ = np.array(places).T
        codes = [as_text(np.asarray(target).item()) for target in targets]
        epoched = Epoched(
            X=np.stack(signals),
            # braindecode's target for a window without a label.
            codes=np.array([NO_LABEL if set(codes) == {"-1"} else code for code in codes]),
            **facts,
        )
        # Windows of one trial overlap or adjoin, so they must stay on one side of a split.
        begins = np.r_[True, np.diff(in_trial) <= 0]
        trial = np.cumsum(begins) - 1
        onset = starts / epoched.sfreq
        columns = {"trial": trial, "onset": onset, "offset": onset - onset[begins][trial]}
        description = {} if member.description is None else member.description
        fields = {group: as_text(description[group]) for group in GROUPS if group in description}
        yield replace(epoched, columns=columns), fields
