"""Named arrays, from a ``.npz`` or ``.mat`` file or a mapping, as trials or a recording."""

from collections.abc import Iterable, Mapping
from itertools import permutations
from typing import Any

import numpy as np

from eegdl.arrays import Array
from eegdl.data.channels import numbered_channels
from eegdl.data.load_request import GROUPS, Request
from eegdl.data.names import NO_LABEL, as_text, label_type_of, text_column
from eegdl.data.readers.clock import Clock
from eegdl.data.readers.roles import find_role
from eegdl.data.readers.side_channels import read_side_channels
from eegdl.data.readers.signals import Epoched, Event, Recording
from eegdl.data.readers.time_axis import in_seconds
from eegdl.data.readers.triggers import add_line
from eegdl.data.units import MICROVOLTS, parse_unit
from eegdl.errors import InputError, listing, unknown

_AXES = ("trials", "channels", "times")
# Seconds. A time axis that starts later is the clock of the recording, not time from an event.
_LATEST_START = 60


class Variables:
    """Looks variables up by their role. ``first_sample`` is 1 in MATLAB's files."""

    def __init__(
        self, values: Mapping[str, Any], where: str, request: Request, first_sample: int = 0
    ) -> None:
        self.values, self.where, self.request = values, where, request
        self.first_sample = first_sample

    def name(self, role: str) -> str | None:
        return find_role(role, list(self.values), self.request, self.where)

    def get(self, role: str) -> Array | None:
        name = self.name(role)
        value = None if name is None else self.values[name]
        return None if value is None else np.asarray(value)

    def number(self, role: str) -> float | None:
        value = self.get(role)
        if value is None:
            return None
        try:
            (number,) = np.unique(value.astype(float))
        except (ValueError, TypeError):
            raise InputError(f"{self.name(role)} in {self.where} must be one number.") from None
        if not np.isfinite(number):
            raise InputError(f"{self.name(role)} in {self.where} is {number}.")
        return float(number)

    def texts(self, role: str) -> list[str] | None:
        value = self.get(role)
        return None if value is None else [as_text(item) for item in value.ravel()]

    def events(self, sfreq: float) -> list[Event] | None:
        """Events from ``onset`` (seconds) or ``sample``, with ``y``. None if there is neither."""
        onsets, samples = self.get("onset"), self.get("sample")
        if onsets is None and samples is not None:
            onsets = (samples.astype(float) - self.first_sample) / sfreq
        if onsets is None:
            return None
        labels = self.get("y")
        codes = [NO_LABEL] * onsets.size if labels is None else as_codes(labels.ravel())
        if len(codes) != onsets.size:
            raise InputError(f"{self.where} has {onsets.size} event times but {len(codes)} labels.")
        if not np.isfinite(onsets.astype(float)).all():
            raise InputError(f"An event time in {self.where} is NaN.")
        durations = self.get("duration")
        if durations is None or durations.size != onsets.size:
            if durations is not None and "duration" in self.request.settings.variables:
                raise InputError(f"{self.where} needs a duration for each of its event times.")
            durations = np.zeros(onsets.size)
        elif self.name("onset") is None:
            durations = durations / sfreq
        rows = zip(onsets.ravel(), codes, np.nan_to_num(durations.ravel()), strict=True)
        return [Event(float(onset), code, float(length)) for onset, code, length in rows]

    def times(self, n_times: int, notes: list[str]) -> tuple[Array, float] | None:
        """The stored time of each sample in seconds, and the rate."""
        named = "time" in self.request.settings.variables
        try:
            times = self.get("time")
        except InputError:
            if named:
                raise
            return None
        if times is None:
            return None
        sfreq = self.number("sfreq") or self.request.settings.sfreq
        what = f"{self.name('time')} in {self.where}"
        try:
            return in_seconds(times, n_times, sfreq, what, named, notes)
        except InputError:
            # A decoder may have been trained on such files before their times were read.
            if self.request.predicting:
                return None
            raise


def as_codes(labels: Iterable[Any]) -> list[str]:
    """Labels as text, where NaN stands for no label."""
    return [NO_LABEL if label != label else as_text(label) for label in labels]


def from_variables(
    values: Mapping[str, Any], where: str, request: Request, matlab: bool = False
) -> Recording | Epoched:
    """In MATLAB's files no order of axes is the rule, so it is worked out from the lengths."""
    variables = Variables(values, where, request, first_sample=int(matlab))
    X = variables.get("X")
    if X is None:
        raise InputError(
            f"There is no X in {where}, only: {listing(values)}. "
            "Name the signal in data.variables, such as {X: NAME, y: NAME}."
        )
    if X.dtype.kind not in "fiu":
        raise InputError(f"X in {where} must hold real numbers, not {X.dtype}.")
    ch_names, features = variables.texts("ch_names"), variables.texts("feature_names")
    is_row = request.settings.variables.get("y") in {*(ch_names or ())} - {*values}
    labels = None if is_row and X.ndim == 2 else variables.get("y")
    continuous = X.ndim == 2 and not features and "trials" not in (request.settings.axes or ())
    if X.ndim not in (2, 3) or 0 in X.shape:
        raise InputError(f"X in {where} must have shape (trials, channels, times), not {X.shape}.")
    notes: list[str] = []
    if request.settings.axes and len(request.settings.axes) == X.ndim:
        X = _as_told(X, request.settings.axes)
        request.heeded.add("axes")
    elif request.settings.axes and not request.predicting:
        raise InputError(
            f"data.axes is [{listing(request.settings.axes)}], but X in {where} is {X.shape}."
        )
    elif continuous:
        by_name = ch_names is not None and len(ch_names) in X.shape
        X = X if X.shape[0] == (len(ch_names or ()) if by_name else min(X.shape)) else X.T
    elif X.ndim == 2:
        X = X[:, None]
    elif matlab:
        X = _by_lengths(X, labels, ch_names, where, notes)
    n_chans, length = X.shape[-2:]
    if ch_names is not None and len(ch_names) != n_chans:
        raise InputError(
            f"X in {where} has shape {X.shape}, read as ({', '.join(_AXES[-X.ndim :])}), but there "
            f"are {len(ch_names)} channel names. If its axes are in another order, set data.axes."
        )
    if features and len(features) != length:
        raise InputError(f"{where} has {len(features)} feature names for {length} features.")
    times, rate = (None if features else variables.times(length, notes)) or (None, None)
    facts: dict[str, Any] = {
        "ch_names": ch_names or numbered_channels(n_chans),
        "sfreq": _rate(variables, 1.0 if features else rate),
        "unit": _unit(variables),
        "notes": notes,
    }
    if X.ndim == 2:
        named = {group: variables.texts(group) or [] for group in GROUPS}
        groups = {group: names[0] for group, names in named.items() if len(set(names)) == 1}
        recording = Recording.from_array(X, groups=groups, **facts)
        if times is not None:
            recording.clock = Clock(times, None, request.settings.max_gap)
            recording.breaks = (recording.clock.gaps / recording.sfreq).tolist()
            if jumps := recording.clock.describe_jumps():
                notes.append(f"The time axis {jumps}; no trial spans a jump.")
        _add_events(recording, variables, X)
        return recording
    tmin = variables.number("tmin")
    is_timed = tmin is None and not request.takes_whole_trials
    if is_timed and times is not None and times[0] < _LATEST_START:
        tmin = round(times[0] * facts["sfreq"]) / facts["sfreq"]
    if not features and not request.settings.axes and ch_names is None and n_chans > length:
        notes.append(f"Read X as {n_chans} channels of {length} samples; see data.axes.")
    return Epoched(
        X=X,
        codes=None if labels is None else _column("y", labels, len(X), where),
        label_type=None if labels is None else label_type_of(labels),
        tmin=tmin,
        columns={
            group: _column(group, column, len(X), where)
            for group in GROUPS
            if (column := variables.get(group)) is not None
        },
        feature_names=tuple(features) if features else None,
        **facts,
    )


def _column(role: str, values: Array, n_trials: int, where: str) -> Array:
    if role != "y" and values.size == 1:
        values = values.reshape(())
    try:
        return text_column(role, np.atleast_1d(values) if role == "y" else values, n_trials)
    except InputError as error:
        hint = " If trials are not the first axis of X, set data.axes." * (values.size != n_trials)
        raise InputError(f"In {where}, {error}{hint}") from error


def _rate(variables: Variables, default: float | None) -> float:
    sfreq = variables.number("sfreq")
    if sfreq is None:
        sfreq = variables.request.settings.sfreq or default
    if sfreq is None:
        raise InputError(f"There is no sampling rate (sfreq) in {variables.where}. Set data.sfreq.")
    if sfreq <= 0:
        raise InputError(f"sfreq in {variables.where} must be a positive number, not {sfreq:g}.")
    return sfreq


def _unit(variables: Variables) -> str | None:
    spelled = set(variables.texts("unit") or ())
    if len(spelled) != 1:
        return None
    (text,) = spelled
    unit = parse_unit(text)
    if unit is None and "unit" in variables.request.settings.variables:
        raise unknown(f"unit in {variables.where}:", text, MICROVOLTS)
    return unit


def _add_events(recording: Recording, variables: Variables, X: Array) -> None:
    request, names = variables.request, recording.ch_names
    # These two may name a row of X instead of a variable.
    rows = {role: request.settings.variables.get(role) for role in ("marker", "y")}
    rows = {r: name for r, name in rows.items() if name in names and name not in variables.values}
    request.heeded.update(rows)
    if not rows:
        _add_stored_events(recording, variables, X)
    markers = [name] if (name := rows.get("marker")) else []
    read_side_channels(recording, request, lambda n: X[names.index(n)], markers, rows.get("y"))


def _add_stored_events(recording: Recording, variables: Variables, X: Array) -> None:
    if (events := variables.events(recording.sfreq)) is not None:
        onsets = np.array([event.onset for event in events])
        if events and variables.name("onset"):
            onsets = recording.locate(onsets)
        for event, onset in zip(events, onsets.tolist(), strict=True):
            recording.annotate(event._replace(onset=onset))
        return
    chosen = variables.request.settings.variables
    by_marker = variables.name("marker") and ("marker" in chosen or "y" not in chosen)
    role = "marker" if by_marker else "y"
    markers = variables.get(role)
    if markers is None:
        return
    if markers.size != X.shape[1]:
        raise InputError(
            f"X in {variables.where} has two axes, so it was read as one recording of "
            f"{X.shape[0]} channels and {X.shape[1]} samples, but its {markers.size} labels have "
            "no times. Trials need the shape (trials, channels, times); for a recording, name the "
            "events' positions in data.variables as {sample: NAME} or {onset: NAME}."
        )
    levels = markers.ravel()
    levels = levels if levels.dtype.kind in "fiu" else np.array(as_codes(levels))
    name = variables.name(role) or role
    add_line(recording, name, levels, variables.request, "marker" if by_marker else "label")


def _as_told(X: Array, axes: list[str]) -> Array:
    if sorted(axes) not in (sorted(_AXES), ["channels", "times"], ["times", "trials"]):
        raise InputError(
            f"data.axes is [{listing(axes)}], but must hold trials, channels and times once each, "
            "in the file's order. One recording has no trials; one channel has no channels."
        )
    X = X.transpose([axes.index(name) for name in _AXES if name in axes])
    return X if "channels" in axes else X[:, None]


def _by_lengths(
    X: Array, labels: Array | None, ch_names: list[str] | None, where: str, notes: list[str]
) -> Array:
    orders = [
        order
        for order in permutations(range(3))
        if (labels is None or X.shape[order[0]] == labels.size)
        and (ch_names is None or X.shape[order[1]] == len(ch_names))
    ]
    if len(orders) > 1:
        orders = [order for order in orders if X.shape[order[2]] >= X.shape[order[1]]]
    if len(orders) != 1:
        raise InputError(
            f"Cannot tell which axis of X in {where} is which: it has shape {X.shape}, with "
            f"{0 if labels is None else labels.size} labels and {len(ch_names or ())} channel "
            "names. Set data.axes, such as [channels, times, trials]."
        )
    if orders[0] != (0, 1, 2) or ch_names is None:
        stored = [_AXES[orders[0].index(axis)] for axis in range(3)]
        notes.append(f"Took the axes of X to be {listing(stored)}, going by their lengths.")
    return X.transpose(orders[0])
