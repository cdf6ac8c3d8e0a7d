"""Guessing a first config from what is in the files."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from eegdl.data.epoching import spans
from eegdl.data.finding.cohorts import are_groups_of_people, tasks_of
from eegdl.data.inspection.file_survey import Survey
from eegdl.data.inspection.streams import find_stream
from eegdl.data.names import distinct

_MOST_CLASSES = 40
_LONGEST_TRIAL = 5.0
_WINDOW = 4.0
_RATE = 128
_HIGHEST = 40
# An evoked response is slow, and lasts this long however soon the next stimulus comes.
_EVOKED_HIGHEST, _EVOKED_SECONDS = 30, 0.8
_SEPARATOR = re.compile(r"([/_. -]+)")
_SEPARATOR_OR_DIGITS = re.compile(r"([/_. -]+|(?<=[^\W\d_]{2})(?=[0-9]))")
_NOT_A_LABEL = re.compile(r"(run|r|ses|sess|session|day)[0-9]*", re.IGNORECASE)


def starter_config(
    root: Path, surveys: list[Survey], dataset: str | None
) -> tuple[dict[str, Any], list[str]]:
    """The sections of a config, and remarks on its guesses.

    ``data`` lacks classes and pattern if no labels were found.
    """
    highest, remarks = _HIGHEST, []
    data: dict[str, Any] = {"path": str(root)}
    subjects = {subject for survey in surveys for subject in survey.subjects}
    by_name = _label_pattern([survey.source.name for survey in surveys])
    if dataset:
        data["dataset"] = dataset
    elif surveys[0].kind == "continuous":
        if len(tasks := tasks_of(survey.source.name for survey in surveys)) > 1:
            first = [survey for survey in surveys if tasks_of([survey.source.name]) == tasks[:1]]
            if _class_codes(first):
                surveys = first
                has_sessions = all("_ses-" in survey.source.name for survey in surveys)
                between = "_ses-{session}_" if has_sessions else "_"
                data["pattern"] = f"sub-{{subject}}{between}*task-{tasks[0]}_*"
        by_person = all(survey.events and not survey.timeline for survey in surveys)
        if (stream := find_stream(surveys)) and len(stream.codes) <= _MOST_CLASSES:
            data |= {"classes": {code: code for code in stream.codes}}
            data |= {"tmin": 0, "tmax": _EVOKED_SECONDS}
            highest = _EVOKED_HIGHEST
            remarks.append(_describe_stream(stream.interval))
        elif codes := _class_codes(surveys):
            data |= {"classes": {code: code for code in codes}, "tmin": 0}
            data |= _trial_times(surveys, codes)
        elif by_name or by_person:
            labels = distinct(code for survey in surveys for code in survey.events)
            if by_name and not by_person:
                data["pattern"], labels, subjects = by_name
            shortest = min(survey.duration for survey in surveys)
            data |= {"classes": {label: label for label in labels}, "tmin": 0}
            data |= {
                "tmax": _round_down(shortest),
                "window": _round_down(min(_WINDOW, shortest / 8)),
            }
    elif by_name and not any(survey.events for survey in surveys):
        data["pattern"], _, subjects = by_name
    config = {"data": data, "split": {"scheme": "subject" if len(subjects) > 2 else "auto"}}
    if surveys[0].kind != "features":
        sfreq = min(survey.sfreq for survey in surveys)
        if sfreq >= 20:
            data["band"] = [1, min(highest, math.floor(0.4 * sfreq))]
        if sfreq >= 1.5 * _RATE:
            data["resample"] = _RATE
    return config, remarks


def _describe_stream(interval: float) -> str:
    overlap = " Trials overlap, which the split allows for." * (interval < _EVOKED_SECONDS)
    return (
        f"Brief events come about {interval:.2g} s apart, so the span and band are those of an "
        f"evoked response such as the P300.{overlap}"
    )


def _class_codes(surveys: list[Survey]) -> list[str]:
    """Classes tend to be about equally frequent, unlike marks for rest, start and end."""
    counts: Counter[str] = Counter()
    for survey in surveys:
        counts.update(survey.events)
    if 2 * sum(bool(survey.events) for survey in surveys) < len(surveys):
        return []
    # A code that no file repeats is a remark, such as the start of the recording.
    repeated = [c for c in distinct(counts) if any(s.events.get(c, 0) > 1 for s in surveys)]
    groups = [
        [other for other in repeated if counts[code] <= counts[other] <= 1.5 * counts[code]]
        for code in repeated
    ]
    best = max(
        groups, key=lambda group: (len(group), sum(map(counts.__getitem__, group))), default=[]
    )
    codes = best if len(best) > 1 else repeated
    return codes[:_MOST_CLASSES] if len(codes) > 1 else []


def _trial_times(surveys: list[Survey], codes: list[str]) -> dict[str, float]:
    timelines = [[e for e in survey.timeline if e.code in codes] for survey in surveys]
    durations = [event.duration for timeline in timelines for event in timeline]
    filled = sum(durations) > 0.9 * sum(survey.duration for survey in surveys)
    if filled and np.median(durations) >= 0.5 and spans.are_unequal(np.array(durations)):
        # States of unequal length are used whole, in windows.
        return {"window": _round_down(min(spans.piece_length(np.array(durations)), _WINDOW))}
    if np.median(durations) > 2 * _LONGEST_TRIAL:
        # So are blocks, of which one trial would use only the start.
        return {"window": _WINDOW}
    gaps = np.concatenate([np.diff([event.onset for event in events]) for events in timelines])
    room = float(np.quantile(gaps[gaps > 0], 0.1)) if (gaps > 0).any() else _LONGEST_TRIAL
    if (lasting := float(np.median(durations))) >= 0.5:
        room = min(room, lasting)
    return {"tmax": _round_down(min(room, _LONGEST_TRIAL))}


def _round_down(seconds: float) -> float:
    """To whole seconds, or tenths below two."""
    seconds += 1e-6
    return math.floor(seconds) if seconds >= 2 else max(math.floor(10 * seconds) / 10, 0.1)


def _label_pattern(names: list[str]) -> tuple[str, list[str], set[str]] | None:
    """By whole words or, if that makes each file a class, with numbers as words of their own."""
    found = _pattern_of_words(names, _SEPARATOR)
    if found is None or len(found[1]) == len(names) > 2:
        found = _pattern_of_words(names, _SEPARATOR_OR_DIGITS)
        if found and (len(found[1]) == len(names) > 2 or found[1][0].isdigit()):
            return None
    return found


def _pattern_of_words(
    names: list[str], separator: re.Pattern[str]
) -> tuple[str, list[str], set[str]] | None:
    """A pattern, its labels and its subjects, if the names differ only in some of their words.

    The label is the word with the fewest values, and the subject the one with the most.
    """
    split = [separator.split(name) for name in names]
    if len({tuple(parts[1::2]) for parts in split}) > 1:
        return None
    values = [distinct(column) for column in zip(*split, strict=True)]
    varying = [i for i, seen in enumerate(values[:-1]) if len(seen) > 1]

    def is_subject(i: int) -> bool:
        named = all(re.fullmatch(r"(sub[a-z]*|s|p)[0-9]+", v, re.IGNORECASE) for v in values[i])
        return named or (i > 1 and values[i - 2][0].casefold() in ("sub", "subject"))

    def is_run(i: int) -> bool:
        words = [*values[i], *(values[i - 2] if i > 1 and values[i][0].isdigit() else [])]
        return any(_NOT_A_LABEL.fullmatch(word) for word in words)

    labels = [i for i in varying if not is_subject(i) and not is_run(i)]
    if not labels:
        return None
    label = min(labels, key=lambda i: (values[i][0].isdigit(), len(values[i])))
    others = [i for i in varying if i != label and not is_run(i)]
    subject = max(others, key=lambda i: (is_subject(i), len(values[i])), default=None)
    parts = [seen[0] if len(seen) == 1 else "*" for seen in values]
    parts[label] = "{label}"
    if subject is not None:
        for i in others:
            if all(row[i] == row[subject] for row in split):
                parts[i] = "{subject}"
    subjects = set(values[subject] if subject is not None else "1")
    if subject is not None and are_groups_of_people(values[label]):
        people = {f"{row[label]}-{row[subject]}" for row in split}
        if len(people) > len(subjects):
            parts[label], subjects = "{group}", people
    return "".join(parts), values[label], subjects
