"""MNE's ``Raw`` as this package's type, and what it shares with ``Epochs``."""

import logging
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eegdl.arrays import Array
from eegdl.data.load_request import Request
from eegdl.data.memory import require_memory
from eegdl.data.names import NO_LABEL, as_text
from eegdl.data.readers import reading
from eegdl.data.readers.roles import chosen_name
from eegdl.data.readers.side_channels import read_side_channels
from eegdl.data.readers.signals import Event, Recording
from eegdl.errors import counted, listing

_BRAIN = ("eeg", "seeg", "ecog", "dbs", "csd")
# BioSemi keeps the state of the amplifier in the bits above these.
_TRIGGER_BITS = 0xFFFF
_LARGEST_IN_VOLTS = 0.1
_VALUES_AT_ONCE = 2**23

Read = Callable[[list[int], int, int], Array]


@contextmanager
def mne_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Collect MNE's warnings instead of printing them: some are its only sign of a cut file."""

    def mute(record: logging.LogRecord) -> bool:
        return False

    # MNE also prints its warnings whenever a log file is set.
    mne.utils.logger.addFilter(mute)
    try:
        with warnings.catch_warnings(record=True) as caught, mne.use_log_level("WARNING"):
            warnings.simplefilter("always")
            yield caught
    finally:
        mne.utils.logger.removeFilter(mute)


def omitted_annotations(caught: list[warnings.WarningMessage]) -> list[str]:
    """A note if MNE left out annotations that lie outside the samples."""
    found = (re.match(r"Omitted ([0-9]+) annotation", str(warning.message)) for warning in caught)
    return [f"Ignored {counted(int(n[1]), 'event')} outside the recording." for n in found if n]


def from_raw(raw: Any, request: Request, path: Path | None = None) -> Recording:
    """Events come from the annotations and the stim channels, under their own text."""

    def read(channels: list[int], start: int, stop: int) -> Array:
        with reading(path) if path else nullcontext(), mne_warnings():
            return np.asarray(raw.get_data(channels, start, stop))

    recording = Recording(
        n_times=int(raw.n_times),
        read=read,
        on_disk=not raw.preload,
        first_sample=int(raw.first_samp),
        **channel_facts(raw),
    )
    if request.reading.projects and (waiting := [p for p in raw.info["projs"] if not p["active"]]):
        recording.read = _projected(read, raw.info)
        names = listing(dict.fromkeys(each["desc"] for each in waiting), 4)
        recording.notes.append(f"Applied the file's projectors, as MNE's epochs do: {names}.")
    # A header can promise more samples than the file holds.
    require_memory(8 * recording.n_times, f"one channel of {path or 'the recording'}")
    read([0], max(recording.n_times - 1, 0), recording.n_times)
    annotations = raw.annotations
    fields = [dict(extra) for extra in annotations.extras]
    label_line, label_field = _labels_of_raw(recording, fields, request)
    for onset, duration, text, extra in zip(
        annotations.onset - raw.first_time,
        annotations.duration,
        annotations.description,
        fields,
        strict=True,
    ):
        if code := str(text).strip():
            n_events = len(recording.events)
            recording.annotate(Event(float(onset), code, float(duration)))
            if label_field and len(recording.events) > n_events:
                event = recording.events.pop()
                if label := field_text(extra.get(label_field)):
                    recording.events.append(event._replace(code=label))

    def line(name: str) -> Array:
        index = raw.ch_names.index(name)
        levels = np.nan_to_num(read([index], 0, recording.n_times)[0])
        if kinds[index] != "stim" and np.abs(levels).max() < _LARGEST_IN_VOLTS:
            # MNE took the codes for microvolts.
            levels = levels * 1e6
        levels = levels.clip(-(2**62), 2**62).round().astype(np.int64)
        is_status = kinds[index] == "stim" and path and path.suffix.lower() == ".bdf"
        return np.asarray(levels & _TRIGGER_BITS if is_status else levels)

    kinds = raw.get_channel_types()
    stim = [name for name, kind in zip(raw.ch_names, kinds, strict=True) if kind == "stim"]
    # Where one channel sums the trigger lines, the single lines would repeat its events.
    stim = [name for name in stim if name in ("STI 014", "STI101")] or stim
    marker = chosen_name("marker", recording.ch_names, request, "the channels")
    markers = [marker] if marker else [] if label_field else stim
    read_side_channels(recording, request, line, markers, label_line)
    return recording


def _projected(read: Read, info: Any) -> Read:
    with mne_warnings():
        matrix = mne.EvokedArray(np.eye(info["nchan"]), info.copy()).apply_proj().data

    def projected(channels: list[int], start: int, stop: int) -> Array:
        needed = np.flatnonzero(matrix[channels].any(axis=0)).tolist() or channels
        step = max(_VALUES_AT_ONCE // len(needed), 1)
        pieces = [
            matrix[channels][:, needed] @ read(needed, first, min(first + step, stop))
            for first in range(start, max(stop, start + 1), step)
        ]
        return np.hstack(pieces)

    return projected


def _labels_of_raw(
    recording: Recording, fields: list[dict[str, Any]], request: Request
) -> tuple[str | None, str | None]:
    """The channel, or else the field of the annotations, that ``data.variables`` names as y."""
    keys = list(dict.fromkeys(key for extra in fields for key in extra))
    name = chosen_name("y", [*keys, *recording.ch_names], request, "the events and channels")
    return (None, name) if name in keys else (name, None)


def field_text(value: Any) -> str:
    import pandas as pd

    return NO_LABEL if np.ndim(value) or pd.isna(value) else as_text(value)


def channel_facts(instance: Any) -> dict[str, Any]:
    kinds = list(zip(instance.ch_names, instance.get_channel_types(), strict=True))
    return {
        "ch_names": list(instance.ch_names),
        "sfreq": float(instance.info["sfreq"]),
        "unit": "V",
        "passband": (float(instance.info["highpass"] or 0), float(instance.info["lowpass"])),
        "rereferenced": bool(instance.info["custom_ref_applied"]),
        "not_eeg": {name for name, kind in kinds if kind not in _BRAIN},
        "eog": {name for name, kind in kinds if kind == "eog"},
        "marked_bad": set(instance.info["bads"]),
    }
