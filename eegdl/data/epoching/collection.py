"""Gathering files one by one into ``Trials``, and saying why when that gives nothing."""

import re
from collections import Counter
from typing import Any

import numpy as np

from eegdl.arrays import Array
from eegdl.data.epoching.file_trials import Piece, from_epoched, from_recording, row_fields
from eegdl.data.epoching.label_lines import without_label_lines
from eegdl.data.epoching.labels import refuse_continuous
from eegdl.data.epoching.merging import merge
from eegdl.data.epoching.origins import provenance_of
from eegdl.data.epoching.screening import screen
from eegdl.data.finding.cohorts import describe_tasks
from eegdl.data.load_request import GROUPS, Request
from eegdl.data.memory import require_memory
from eegdl.data.names import NO_LABEL, as_text, distinct, one_spelling, same_name
from eegdl.data.notes import Notes
from eegdl.data.readers.signals import Epoched, Recording
from eegdl.data.readers.source import Source
from eegdl.data.trials import UNLABELLED, Trials
from eegdl.errors import InputError, check_choice, listing, unknown

# What a reader lost is news every time, however often it has happened before.
_LOSS = re.compile(r"^Ignored|dropped")


class Collection:
    """Call :meth:`add` for each file, then :meth:`trials`. ``where`` names the whole in errors."""

    def __init__(self, request: Request, where: str) -> None:
        self.request = request
        self.where = where
        self.notes = Notes(names_trials=request.predicting)
        self._pieces: list[Piece] = []
        self._n_input = 0
        self._n_bytes = 0
        self._groups: dict[str, set[str]] = {group: set() for group in GROUPS}
        self._codes: Counter[str] = Counter()
        self._class_order: dict[str, None] = {}
        self.any_selected = False
        self._named: set[str] = set()

    def wants(self, fields: dict[str, str]) -> bool:
        """Whether a file with these fields is selected. Its names are kept for error messages."""
        known = [group for group in GROUPS if group in fields]
        for group in known:
            self._groups[group].add(fields[group])
        return all(self.request.keeps(group, fields[group]) for group in known)

    def add(self, signals: Recording | Epoched, source: Source) -> None:
        self.notes.first_trial = self._n_input
        piece = self._plan(signals, source)
        if piece is None:
            return
        self._named |= {*source.stated, *source.guessed, *getattr(signals, "columns", ())}
        for sentence in signals.notes:
            self.notes.add(sentence, source.name, self.request.is_routine(sentence))
            if not _LOSS.search(sentence):
                self.notes.remarks[sentence] = None
        piece.rows["trial"] = piece.rows["trial"] + self._n_input
        self._n_input += piece.n_input
        if not len(piece):
            return
        self._n_bytes += piece.n_bytes
        require_memory(
            (2 if self.request.reading.filters is None else 3) * self._n_bytes,
            f"the trials of {self.where}",
            "Ask for less with data.subjects, data.channels, data.tmin and data.tmax.",
        )
        if not (isinstance(signals, Recording) and signals.on_disk):
            piece.load_now()
        self._pieces.append(piece)

    def trials(self) -> Trials:
        self._check_selection()
        pieces = self._pieces
        if not pieces:
            raise self._nothing_left()
        self.notes.first_trial = 0
        merged = merge(pieces, self.request, self.notes)
        kept, channels = screen(merged, pieces, self.request, self.notes)
        if not kept.any():
            raise self._nothing_left()
        X, filtered = merged.X, merged.filtered
        if not (kept.all() and channels.all()):
            X = X[np.ix_(kept, channels)]
            filtered = None if filtered is None else filtered[np.ix_(kept, channels)]
        rows: dict[str, Any] = {key: column[kept] for key, column in _join_rows(pieces).items()}
        labels = rows.pop("label").tolist()
        if not (self.request.classes.names or self.request.predicting):
            by_trial = dict(zip(rows["trial"].tolist(), labels, strict=True))
            known = [label for label in by_trial.values() if label != NO_LABEL]
            refuse_continuous(known, self.where, self.request.needs_labels)
        rows["subject"] = self._one_name_each(rows["subject"])
        if not self.request.labels_in_paths and (tasks := describe_tasks(p.name for p in pieces)):
            self.notes.add(tasks, routine=True)
        classes = self._classes(set(labels) - {NO_LABEL})
        index = {name: i for i, name in enumerate(classes)}
        typical = next(piece for piece in pieces if piece.sfreq == merged.sfreq)
        trials = Trials(
            X=X,
            y=np.array([index.get(label, UNLABELLED) for label in labels], dtype=np.int64),
            classes=classes,
            sfreq=float(merged.sfreq),
            ch_names=tuple(np.array(merged.ch_names)[channels].tolist()),
            tmin=float(typical.tmin),
            unit=merged.unit,
            feature_names=typical.feature_names,
            frequencies=self._frequencies(classes),
            file_layout=typical.layout,
            notes=self.notes.sentences(),
            unnamed=tuple(name for name in ("subject", "session") if name not in self._named),
            provenance=provenance_of(pieces, merged.ch_names, self.notes),
            _filtered=filtered,
            **rows,
        )
        is_chosen = self.request.settings.channels is not None or self.request.predicting
        return trials if is_chosen else without_label_lines(trials)

    def _one_name_each(self, subjects: Array) -> Array:
        """Two spellings of one person would put them on both sides of a split."""
        spelling, remark = one_spelling(subjects.tolist())
        if not remark:
            return subjects
        self.notes.add(remark)
        return np.array([spelling[name] for name in subjects.tolist()])

    def _plan(self, signals: Recording | Epoched, source: Source) -> Piece | None:
        if isinstance(signals, Epoched):
            rows = row_fields(signals, source)
            groups = set(zip(*(rows[group].tolist() for group in GROUPS), strict=True))
            selected = [self.wants(dict(zip(GROUPS, names, strict=True))) for names in groups]
            self.any_selected |= any(selected)
            self._codes.update(rows["label"].tolist())
            self._class_order |= dict.fromkeys(signals.class_order)
            return from_epoched(signals, source, self.request, self.notes)
        source.guessed |= signals.groups
        if not self.wants(source.fields):
            return None
        self.any_selected = True
        if (label := source.stated.get("label", signals.label)) is not None:
            self._codes[label] += 1
        else:
            self._codes.update(event.code for event in signals.events)
        return from_recording(signals, source, self.request, self.notes)

    def _check_selection(self) -> None:
        for group, seen in self._groups.items():
            wanted = self.request.wanted(group) or []
            absent = [name for name in wanted if not any(same_name(name, s) for s in seen)]
            # A config lists every run of a task, and a folder may hold only some of them.
            if seen and absent and (group == "subject" or absent == wanted):
                raise unknown(f"{group} in {self.where}:", absent[0], distinct(seen))
            if seen and absent:
                self.notes.add(f"There is no {group} {listing(absent)} in {self.where}.")
        if not self.any_selected:
            raise InputError(
                f"Nothing in {self.where} fits data.subjects, data.sessions and data.runs at once."
            )

    def _found(self) -> str:
        codes = distinct(self._codes.keys() - {NO_LABEL})
        return listing(f"{code!r} ({self._codes[code]})" for code in codes)

    def _nothing_left(self) -> InputError:
        classes = self.request.classes
        if not self._codes.keys() - {NO_LABEL} and not self.request.predicting:
            return InputError(
                f"There are no events or labels in {self.where}. Give arrays a y, name a file of "
                "events or a table of people in data.events, name a column of participants.tsv in "
                "data.variables as {y: NAME}, or, if the class is in the file name, put {label} "
                "in data.pattern."
            )
        wanted = [code for name in classes.names for code in classes.codes_of(name)]
        known = classes.mentioned(self._codes) or set(classes.names) & self._codes.keys()
        if self.notes.losses() and (known or not wanted or self.request.predicting):
            return InputError(f"No trial of {self.where} is left. {self.notes.losses()}")
        return InputError(
            f"No event in {self.where} matches data.classes ({listing(wanted)}). "
            f"The events are: {self._found()}."
        )

    def _classes(self, present: set[str]) -> tuple[str, ...]:
        request = self.request
        ordered = [name for name in self._class_order if name in present]
        classes = request.classes.names or (*ordered, *distinct(present - set(ordered)))
        if not request.needs_labels:
            return classes
        if empty := [name for name in classes if name not in present]:
            raise InputError(
                f"The class {empty[0]!r} ({listing(request.classes.codes_of(empty[0]))}) has no "
                f"trials in {self.where}. The events are: {self._found()}. "
                f"{self.notes.losses()}".strip()
            )
        if len(classes) < 2:
            raise InputError(
                f"There is only one class, {classes[0]!r}, in {self.where}; decoding needs two or "
                f"more. The events are: {self._found()}. {self.notes.losses()}".strip()
            )
        if not request.classes.names and self._pieces[0].continuous:
            sentence = f"With no data.classes, each code is a class: {listing(classes, 12)}."
            self.notes.add(sentence, routine=True)
        return classes

    def _frequencies(self, classes: tuple[str, ...]) -> dict[str, float]:
        given = self.request.settings.frequencies
        if given is None:
            known = {name: hz for piece in self._pieces for name, hz in piece.frequencies.items()}
            return {name: known[name] for name in classes if name in known}
        if not isinstance(given, dict):
            if len(given) != len(classes):
                raise InputError(
                    f"data.frequencies lists {len(given)} frequencies for the {len(classes)} "
                    f"classes {listing(classes)}. Give one for each, or give them by class name."
                )
            given = dict(zip(classes, given, strict=True))
        for name, hz in given.items():
            check_choice("class in data.frequencies:", as_text(name), classes)
            if not 0 < hz < float("inf"):
                raise InputError(f"data.frequencies must be positive, but {name!r} has {hz}.")
        return {as_text(name): float(hz) for name, hz in given.items()}


def _join_rows(pieces: list[Piece]) -> dict[str, Array]:
    for piece in pieces:
        for key, default in (("file", piece.name), ("onset", np.nan), ("offset", 0.0)):
            piece.rows.setdefault(key, np.full(len(piece), default))
    return {key: np.concatenate([piece.rows[key] for piece in pieces]) for key in pieces[0].rows}
