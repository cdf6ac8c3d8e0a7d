"""``eegdl inspect``: what is in a file or folder, what looks wrong, and a config to start from."""

import re
import textwrap
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from eegdl.data.datasets import DATASETS, find_dataset
from eegdl.data.finding.cohorts import describe_tasks
from eegdl.data.finding.discovery import describe_guesses, find_sources
from eegdl.data.finding.pattern import Pattern
from eegdl.data.inspection.file_survey import Survey, survey
from eegdl.data.inspection.starter_config import starter_config
from eegdl.data.load import load_trials
from eegdl.data.load_request import Request
from eegdl.data.names import distinct
from eegdl.data.notes import Notes
from eegdl.data.readers.people import likely_class_column
from eegdl.data.readers.source import Source
from eegdl.data.settings import DataSettings
from eegdl.data.trials import Trials
from eegdl.errors import InputError, counted, listing

_WIDTH = 100
_MOST_FILES_SHOWN = 20
_MOST_VALUES_TRIED = 3e8
_CONFIG_NAME = "starter.yaml"
_PHYSIONET_NAME = re.compile(r"S[0-9]{3}R[0-9]{2}\.edf$")


@dataclass
class Inspection:
    """``outcome`` says what the starter ``config`` loads, or why it does not."""

    path: Path
    files: list[Survey]
    problems: list[str]
    config: dict[str, Any]
    outcome: list[str]

    @property
    def events(self) -> dict[str, int]:
        counts: Counter[str] = Counter()
        for file in self.files:
            counts.update(file.events)
        return {code: counts[code] for code in distinct(counts)}

    @property
    def proposals(self) -> dict[str, str]:
        """Each flag that the data call for, and why."""
        seen: dict[str, list[tuple[str, str]]] = {}
        for file in self.files:
            for setting, reason in file.proposals:
                seen.setdefault(setting, []).append((reason, file.source.name))
        if len(self.files) == 1:
            return {setting: each[0][0] for setting, each in seen.items()}
        return {
            setting: f"{each[0][0]} in {each[0][1]}"
            + f", and likewise in {counted(len(each) - 1, 'more file')}" * (len(each) > 1)
            for setting, each in seen.items()
        }

    @property
    def starter(self) -> str:
        """The config as YAML."""
        return yaml.safe_dump(
            self.config, sort_keys=False, allow_unicode=True, default_flow_style=None, width=10**6
        )

    def as_json(self) -> dict[str, Any]:
        """For one file, its facts are at the top level as well as under ``files``."""
        files = [file.as_json() for file in self.files]
        return (files[0] if len(files) == 1 else {}) | {
            "path": str(self.path),
            "files": files,
            "events": self.events,
            "problems": self.problems,
            "proposals": self.proposals,
            "config": self.config,
            "outcome": self.outcome,
        }

    def as_text(self) -> str:
        subjects = distinct(subject for file in self.files for subject in file.subjects)
        first = self.files[0]
        lines = [f"{self.path}: {counted(len(self.files), 'file')}", ""]
        lines += [f"  {_describe(file)}" for file in self.files[:_MOST_FILES_SHOWN]]
        if len(self.files) > _MOST_FILES_SHOWN:
            lines.append(f"  and {len(self.files) - _MOST_FILES_SHOWN} more")
        facts = {
            "Subjects": listing(subjects),
            "Channels": listing(first.eeg, 130),
            "Not EEG": listing(name for name in first.ch_names if name not in first.eeg),
            "Events": listing(f"{code[:40]!r} x {count}" for code, count in self.events.items()),
        }
        lines += ["", *(_wrap(f"{what}: {text}") for what, text in facts.items())]
        if self.problems:
            lines += ["", "Worth a look:", *(_wrap(f"- {text}") for text in self.problems)]
        if proposals := [_wrap(f"- {flag}: {why}.") for flag, why in self.proposals.items()]:
            lines += ["", "Worth adding to the command below:", *proposals]
        lines += ["", *map(_wrap, self.outcome), "", f"Save this as {_CONFIG_NAME}:", ""]
        lines += [self.starter, "Then run:", "", f"eegdl train --config {_CONFIG_NAME}"]
        # Names come from files, and must not carry control codes to the terminal.
        return "".join(c if c.isprintable() or c == "\n" else "?" for c in "\n".join(lines))


def inspect_path(path: str | Path, settings: DataSettings | None = None) -> Inspection:
    """Look at a file or folder. ``settings`` are for files that need ``sfreq`` or ``variables``."""
    root = Path(path).expanduser()
    given = settings or DataSettings()
    notes = Notes()
    pattern = Pattern(given.pattern) if given.pattern else None
    sources = find_sources(root, pattern, notes, events=given.events)
    name = given.dataset or _recognise(sources, root)
    dataset = find_dataset(name)
    request = Request(dataset.with_defaults(given), needs_labels=False)
    if name:
        sources = find_sources(root, Pattern(request.settings.pattern or "*"), Notes())
    files, errors = [], []
    for source in sources:
        try:
            files.append(survey(dataset.read(source, root, request), source))
        except InputError as error:
            errors.append(error)
    if not files:
        raise errors[0]
    unlabelled = not (given.events or given.variables or any(file.events for file in files))
    if unlabelled and (column := likely_class_column(root)):
        return inspect_path(path, replace(given, variables={"y": column}))
    _compare(files, notes)
    if tasks := describe_tasks(file.source.name for file in files):
        notes.add(tasks)
    if {"T1", "T2"} <= files[0].events.keys() and _PHYSIONET_NAME.search(files[0].source.name):
        notes.add(
            "These look like PhysioNet's motor imagery files, where T1 and T2 mean other movements "
            "in other runs. The configs physionet-left-right and physionet-fists-feet allow for it."
        )
    config, remarks = starter_config(root.absolute(), files, name)
    blank = DataSettings()
    config["data"] |= {
        k: v for k, v in vars(given).items() if v != getattr(blank, k) and k != "path"
    }
    if "{group}" in config["data"].get("pattern", "") and not given.pattern:
        notes.add(
            "The names look like groups of people, so each group's numbers were taken as other "
            "people. If one person is in several, write {label} for {group} in data.pattern."
        )
    problems = [*map(str, errors), *notes.sentences()]
    outcome, trials = _try(config["data"], files)
    if given.tmax is None and given.band is None:
        outcome += remarks
    if _has_one_label_a_person(config["data"], files, trials):
        # auto holds out groups of people in which every class has its share.
        config["split"] = {"scheme": "auto"}
    return Inspection(root, files, problems, config, outcome)


def _has_one_label_a_person(
    data: dict[str, Any], files: list[Survey], trials: Trials | None
) -> bool:
    if trials is not None:
        pairs = set(zip(trials.subject, trials.labels, strict=True))
    else:
        pattern = Pattern(data.get("pattern") or "*")
        named = (pattern.match(file.source.path) or {} for file in files)
        pairs = {(fields.get("subject"), fields.get("label")) for fields in named}
    subjects, labels = (set(each) for each in zip(*pairs, strict=True))
    return len(pairs) == len(subjects) and len(labels) > 1


def _recognise(sources: list[Source], root: Path) -> str | None:
    """The named data set whose file names and layout these files have, if any."""
    for name, dataset in DATASETS.items():
        settings = dataset.with_defaults(DataSettings())
        pattern = Pattern(settings.pattern or "")
        first = next((source for source in sources if pattern.match(source.path)), None)
        if dataset.reader and first:
            source = replace(first, stated=pattern.match(first.path) or {})
            try:
                dataset.read(source, root, Request(settings, needs_labels=False))
            except InputError:
                continue
            return name
    return None


def _compare(files: list[Survey], notes: Notes) -> None:
    several = len(files) > 1
    by_content: dict[str, str] = {}
    for file in files:
        name = file.source.name
        for problem in file.problems:
            notes.add(problem, name if several else "")
        twin = by_content.setdefault(file.fingerprint, name)
        if twin != name and np.isfinite(file.amplitude):
            notes.add(f"{name} holds the same samples as {twin}.")
        if set(file.eeg) != set(files[0].eeg):
            notes.add(f"The channels differ from those of {files[0].source.name}.", name)
    if len(rates := sorted({file.sfreq for file in files})) > 1:
        notes.add(f"The files have different rates: {listing(f'{hz:g} Hz' for hz in rates)}.")
    if len(units := distinct(file.unit or "unknown" for file in files)) > 1:
        notes.add(f"The files have different units: {listing(units)}.")


def _try(data: dict[str, Any], files: list[Survey]) -> tuple[list[str], Trials | None]:
    """Load the starter config, so that what is printed is known to work."""
    lines = []
    if "classes" in data:
        lines.append("The classes and times below are guesses: rename and change them to fit.")
    if "pattern" not in data and "dataset" not in data and len(files) > 1:
        lines.append(describe_guesses([file.source for file in files]))
    if sum(np.prod(file.shape, dtype=float) for file in files) > _MOST_VALUES_TRIED:
        return [*lines, "The files are large, so the config below was not tried."], None
    try:
        trials = load_trials(DataSettings(**data))
    except InputError as error:
        return [f"The config below does not run yet. {error}"], None
    counts = zip(trials.classes, np.bincount(trials.y).tolist(), strict=True)
    return [
        f"The config below gives {counted(len(trials), 'trial')} of "
        f"{counted(len(set(trials.subject)), 'subject')}: "
        f"{listing(f'{count} of {name[:40]!r}' for name, count in counts)}.",
        *(note for note in trials.notes if note.startswith("Dropped") or "unlike EEG" in note),
        *lines,
    ], trials


def _describe(file: Survey) -> str:
    if file.kind == "features":
        return f"{file.source.name}: {file.shape[0]} rows of {np.prod(file.shape[1:])} features"
    length = f"{round(file.duration, 2):g} s"
    if file.kind == "trials":
        length = f"{counted(file.shape[0], 'trial')} of {file.duration / file.shape[0]:.4g} s"
    return (
        f"{file.source.name}: {counted(len(file.ch_names), 'channel')}, {file.sfreq:g} Hz, "
        f"{length}, amplitude {file.amplitude:.3g} {file.unit or '(unit unknown)'}, "
        f"{counted(sum(file.events.values()), 'event')}"
    )


def _wrap(text: str) -> str:
    return textwrap.fill(
        text, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
