"""Recognising a rapid stream of brief stimuli, as in an oddball task or a speller."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from eegdl.arrays import Array
from eegdl.data.inspection.file_survey import Survey
from eegdl.data.names import distinct

# Seconds. A stream's closest events are less than the first apart, and most less than the second.
_CLOSEST, _USUAL = 0.99, 2.0
_LONGEST_STIMULUS = 0.5
# A stimulus of the stream is this many of its steps from the frequent ones on either side.
_FEWEST_STEPS, _MOST_STEPS = 0.7, 4.5


class Stream(NamedTuple):
    """``interval`` is the usual time from one stimulus to the next."""

    codes: list[str]
    interval: float


def find_stream(surveys: list[Survey]) -> Stream | None:
    """The codes that take turns in it, however unequal their numbers, without other marks."""
    counts = _counts_without_frame(surveys)
    if 2 * sum(bool(survey.timeline) for survey in surveys) < len(surveys) or len(counts) < 2:
        return None
    frequent = [code for code, count in counts.items() if 2 * count >= max(counts.values())]
    if not len(steps := _gaps(surveys, frequent)):
        return None
    codes = [
        code
        for code in distinct(counts)
        if code in frequent or (counts[code] > 1 and _takes_turns(surveys, code, frequent, steps))
    ]
    gaps = _gaps(surveys, codes)
    if len(codes) < 2 or (np.quantile(gaps, [0.1, 0.75]) >= [_CLOSEST, _USUAL]).any():
        return None
    events = [event for survey in surveys for event in survey.timeline if event.code in codes]
    is_brief = np.median([event.duration for event in events]) < _LONGEST_STIMULUS
    if is_brief and _are_shuffled(np.array([event.code for event in events])):
        return Stream(codes, float(np.median(gaps)))
    return None


def _counts_without_frame(surveys: list[Survey]) -> Counter[str]:
    """Marks that come with every stimulus, as fixation or its end do, recur like clockwork."""
    files = [np.array([event.code for event in survey.timeline], dtype=str) for survey in surveys]
    counts = Counter(code for codes in files for code in codes.tolist())
    for commonest, _ in counts.most_common():
        periods = np.concatenate([np.diff(np.flatnonzero(codes == commonest)) for codes in files])
        if np.bincount(periods, minlength=3)[2:].max() <= 0.9 * len(periods):
            break
        files = [codes[codes != commonest] for codes in files]
        del counts[commonest]
    return counts


def _onsets(survey: Survey, codes: list[str]) -> Array:
    return np.unique([event.onset for event in survey.timeline if event.code in codes])


def _gaps(surveys: list[Survey], codes: list[str]) -> Array:
    return np.concatenate([np.diff(_onsets(survey, codes)) for survey in surveys])


def _takes_turns(surveys: list[Survey], code: str, frequent: list[str], steps: Array) -> bool:
    """A rare stimulus takes a frequent one's place. A response or a pause's mark does not."""
    least, most = _FEWEST_STEPS * np.quantile(steps, 0.1), _MOST_STEPS * np.median(steps)
    fits = []
    for survey in surveys:
        own, others = _onsets(survey, [code]), np.r_[-np.inf, _onsets(survey, frequent), np.inf]
        following = np.searchsorted(others, own)
        distances = np.stack([own - others[following - 1], others[following] - own])
        fits.append(((distances >= least) & (distances <= most)).all(axis=0))
    return bool(np.concatenate(fits).mean() > 0.5)


def _are_shuffled(codes: Array) -> bool:
    """Marks that restate a lasting state change far less often than a random order would."""
    shares = np.unique(codes, return_counts=True)[1] / len(codes)
    return bool(np.mean(codes[1:] != codes[:-1]) >= 0.5 * (1 - shares @ shares))
