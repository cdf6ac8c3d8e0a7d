"""EEGLAB's ``.set``, continuous or epoched."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eegdl.data.load_request import Request
from eegdl.data.memory import require_memory
from eegdl.data.names import NO_LABEL, as_text
from eegdl.data.readers.formats.matlab import load_variables
from eegdl.data.readers.from_mne import from_raw, mne_warnings
from eegdl.data.readers.mne_epochs import from_epochs
from eegdl.data.readers.roles import chosen_name
from eegdl.data.readers.signals import Epoched, Recording

# Names that MNE keeps for itself.
_RESERVED = ("onset", "duration", "description", "ch_names")


def read_eeglab(path: Path, request: Request) -> Recording | Epoched:
    require_memory(3 * path.stat().st_size, str(path))
    with mne_warnings():
        try:
            raw = mne.io.read_raw_eeglab(path)
        except TypeError as error:
            if "number of trials" not in str(error):
                raise
            return _read_epochs(path, request)
    if "y" in request.settings.variables:
        _add_event_fields(raw, path)
    recording = from_raw(raw, request, path)
    # MNE keeps samples that are inside the .set itself in memory once it has read any.
    recording.on_disk &= Path(raw.filenames[0]).suffix == ".fdt"
    recording.events = [event._replace(code=_code(event.code)) for event in recording.events]
    return recording


def _add_event_fields(raw: Any, path: Path) -> None:
    """MNE keeps only the type of an event. Its other fields become extras of the annotations."""
    fields = _struct(load_variables(path, ["EEG", "event"]), "event")
    columns = {
        k: v if isinstance(v, list) else np.atleast_1d(v).tolist() for k, v in fields.items()
    }
    onsets = (np.array(columns.get("latency", []), dtype=float) - 1) / raw.info["sfreq"]
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    extras = [{k: _single(v) for k, v in row.items() if k not in _RESERVED} for row in rows]
    lengths = np.nan_to_num([float(_single(row.get("duration")) or 0) for row in rows])
    texts = [_code(as_text(row["type"])) for row in rows]
    raw.set_annotations(mne.Annotations(onsets, lengths / raw.info["sfreq"], texts, extras=extras))


def _read_epochs(path: Path, request: Request) -> Epoched:
    values = load_variables(path, ["EEG", "epoch", "reject"])
    epoch = _struct(values, "epoch")
    # MNE joins all events of an epoch into one name; the label is the one at time zero.
    latencies = epoch.get("eventlatency", ())
    fields = {
        name.removeprefix("event"): [
            _at_zero(*pair) for pair in zip(column, latencies, strict=True)
        ]
        for name, column in epoch.items()
        if name.startswith("event") and name != "event" and len(latencies)
    }
    epochs = mne.read_epochs_eeglab(path)
    epoched = from_epochs(epochs, request, fields)
    if not chosen_name("y", list(fields), request, str(path)):
        epoched.codes = np.array(fields["type"]) if "type" in fields else None
    marks = [
        np.ravel(mark) != 0
        for name, mark in _struct(values, "reject").items()
        if name.startswith("rej") and not name.endswith(("E", "col"))
        if np.size(mark) == len(epoched.X)
    ]
    epoched.bad = np.any(marks, axis=0) if marks else None
    return epoched


def _struct(values: dict[str, Any], name: str) -> dict[str, Any]:
    """The fields of one of EEG's structs, whether or not they were saved inside ``EEG``."""
    bare = {key.removeprefix("EEG."): value for key, value in values.items()}
    return {k.removeprefix(f"{name}."): v for k, v in bare.items() if k.startswith(f"{name}.")}


def _single(value: Any) -> str | None:
    """A field as text; None where MATLAB has an empty matrix or NaN."""
    if value is None or np.size(value) != 1:
        return None
    item = np.ravel(np.asarray(value, dtype=object))[0]
    return None if item != item else _code(as_text(item))


def _at_zero(values: Any, latencies: Any) -> str:
    times = np.abs(np.ravel(np.asarray(latencies, dtype=float)))
    each = values if isinstance(values, list) else np.atleast_1d(values)
    if not times.size or len(each) != times.size:
        return NO_LABEL
    return _single(each[times.argmin()]) or NO_LABEL


def _code(text: str) -> str:
    """MATLAB stores the event type 1 as a float."""
    return re.sub(r"^(-?[0-9]+)\.0$", r"\1", text)
