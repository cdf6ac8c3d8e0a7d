"""The split schemes, on whole trials: each yields a name, training rows and test rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from eegdl.arrays import Array
from eegdl.data.names import distinct, same_name
from eegdl.errors import InputError, listing, unknown
from eegdl.evaluation.design.timeline import numbered
from eegdl.evaluation.design.units import Design
from eegdl.evaluation.settings import SplitSettings
from eegdl.evaluation.splitting.dealing import (
    overlapping_groups,
    stratified_folds,
    stratified_share,
)

Part = tuple[str, Array, Array]
HOLDOUT_SHARE = 1 / 7
FOLDS = 5
_HOLDOUT_REPEATS = 10


@dataclass(frozen=True)
class Splitter:
    """``split`` is given one subject's trials, or everyone's if ``pools_subjects``.

    ``keys`` are the ``split`` keys that it reads, and ``description`` is for the report.
    """

    split: Callable[[Design, SplitSettings, int, Sequence[str]], Iterator[Part]]
    description: str
    keys: tuple[str, ...] = ()
    pools_subjects: bool = False


def _everything(whole: Design, *_: object) -> Iterator[Part]:
    yield "final", np.arange(len(whole)), np.zeros(0, dtype=np.int64)


def _resampled(whole: Design, settings: SplitSettings, seed: int, *_: object) -> Iterator[Part]:
    from sklearn.model_selection import StratifiedKFold, StratifiedShuffleSplit, TimeSeriesSplit

    trials, n_folds = whole.rows, settings.folds or FOLDS
    counts = np.bincount(trials.y, minlength=len(trials.classes))
    needed = n_folds if settings.scheme == "kfold" else 2
    if counts.min() < needed or (settings.scheme == "time-series" and len(trials) <= n_folds):
        raise InputError(
            f"Too few trials for {n_folds} {settings.scheme} folds: subject {trials.subject[0]} "
            f"has {counts.min()} of class {trials.classes[counts.argmin()]!r}. "
            f"{'Lower split.folds, leave' if counts.min() > 1 else 'Leave'} the subject out of "
            "data.subjects or the class out of data.classes, or use split.scheme subject."
        )
    if whole.has_overlap and settings.scheme != "time-series":
        yield from _resampled_groups(whole, settings, seed, n_folds)
        return
    if settings.scheme == "kfold":
        splitter = StratifiedKFold(n_folds, shuffle=True, random_state=seed)
    elif settings.scheme == "time-series":
        splitter = TimeSeriesSplit(n_folds)
    else:
        n_test = _stratified_size(settings.test_size or 0.2, trials.y)
        splitter = StratifiedShuffleSplit(n_folds, test_size=n_test, random_state=seed)
    for number, (train, test) in enumerate(splitter.split(trials.y, trials.y), start=1):
        yield f"fold-{number}", np.sort(train), np.sort(test)


def _resampled_groups(
    whole: Design, settings: SplitSettings, seed: int, n_folds: int
) -> Iterator[Part]:
    y, group = whole.rows.y, overlapping_groups(whole, 2 * max(n_folds, FOLDS))
    if settings.scheme == "kfold":
        return _numbered_folds(stratified_folds(y, n_folds, seed, group) == np.c_[:n_folds])
    share = settings.test_size or 0.2
    return _numbered_folds(stratified_share(y, share, seed + i, group) for i in range(n_folds))


def _numbered_folds(tests: Iterable[Array]) -> Iterator[Part]:
    for number, test in enumerate(tests, start=1):
        yield f"fold-{number}", np.flatnonzero(~test), np.flatnonzero(test)


def _blocks(whole: Design, settings: SplitSettings, *_: object) -> Iterator[Part]:
    """Each class's units go to the folds in order of time, so that few of them touch.

    A class that is a single unit cannot be held out, and is cut into stretches instead.
    """
    trials, in_time = whole.rows, np.argsort(whole.start, kind="stable")
    places = {}
    for label in np.unique(trials.y):
        rows = in_time[trials.y[in_time] == label]
        place = numbered(whole.unit[rows])
        places[label] = rows, place if place.max() else np.arange(len(rows))
    scarce = min(places, key=lambda label: places[label][1].max())
    fewest = int(places[scarce][1].max()) + 1
    if fewest < 2:
        raise InputError(
            f"Class {trials.classes[scarce]!r} of subject {trials.subject[0]} is a single trial "
            "here, and the windows of a trial stay together, so none can be held out. That takes "
            "more blocks or more subjects. With split.scheme none a model trains without a score."
        )
    n_folds = settings.folds or min(FOLDS, fewest)
    if n_folds > fewest:
        raise InputError(
            f"Too few {whole.level}s for {n_folds} block folds: subject {trials.subject[0]} has "
            f"{fewest} of class {trials.classes[scarce]!r}. Lower split.folds, or split across "
            "subjects with split.scheme subject."
        )
    fold = np.zeros(len(whole), dtype=int)
    for rows, place in places.values():
        fold[rows] = place * n_folds // (place.max() + 1)
    return _numbered_folds(fold == np.c_[:n_folds])


def _stratified_size(share: float, y: Array) -> int:
    n_classes = len(set(y))
    return int(np.clip(round(share * len(y)), n_classes, len(y) - n_classes))


def _chronological(whole: Design, settings: SplitSettings, *_: object) -> Iterator[Part]:
    trials, share = whole.rows, settings.test_size or 0.3
    # Where each recording holds one class, the end of the session would be all one class.
    files = distinct(trials.file)
    by_file = len(files) > 1 and all(len(set(trials.y[trials.file == f])) == 1 for f in files)
    groups = trials.file if by_file else trials.session
    test = np.zeros(len(trials), dtype=bool)
    for group in distinct(groups):
        rows = np.flatnonzero(groups == group)
        test[rows[round((1 - share) * len(rows)) :]] = True
    yield "chronological", np.flatnonzero(~test), np.flatnonzero(test)


def _leave_out(whole: Design, settings: SplitSettings, *_: object) -> Iterator[Part]:
    trials = whole.rows
    unit, subject = settings.scheme, trials.subject[0]
    names = trials.run if unit == "run" else trials.session
    if settings.test:
        chosen = named(settings.test, names, f"{unit} of subject {subject} in split.test:")
        masks = {f"{unit}-{'+'.join(chosen)}": np.isin(names, chosen)}
    else:
        groups = np.char.add(f"{unit}-", names)
        if unit == "run" and len(set(zip(trials.session, names, strict=True))) > len(set(names)):
            groups = np.array(
                [f"session-{s}_{g}" for s, g in zip(trials.session, groups, strict=True)]
            )
        masks = {group: groups == group for group in distinct(groups)}
    for name, test in masks.items():
        if test.all():
            raise InputError(
                f"split.scheme {unit} leaves nothing to train on: subject {subject} has only the "
                f"{unit}(s) {listing(distinct(names))}. Name the {unit} in data.pattern, "
                "or use kfold or chronological."
            )
        yield name, np.flatnonzero(~test), np.flatnonzero(test)


def named(wanted: Sequence[str], available: Array, what: str) -> list[str]:
    """The available names that the user's names stand for."""
    names, chosen = distinct(available), []
    for name in wanted:
        matches = [name] if name in names else [n for n in names if same_name(name, n)]
        if not matches:
            raise unknown(what, name, names)
        chosen += matches
    return distinct(chosen)


def _across_subjects(
    whole: Design, settings: SplitSettings, seed: int, always_train: Sequence[str]
) -> Iterator[Part]:
    trials, is_cohort = whole.rows, whole.level == "person"
    subjects = distinct(trials.subject)
    if len(subjects) < 2:
        raise InputError(
            f"split.scheme {settings.scheme} needs at least two subjects, and the data hold only "
            f"{subjects[0]!r}. Name the subject in data.pattern, or use kfold, run or session."
        )
    rng = np.random.default_rng(seed)
    fixed = named(settings.test, trials.subject, "subject in split.test:") if settings.test else []
    if settings.scheme == "subject-holdout":
        candidates = [name for name in subjects if name not in always_train]
        size = max(round((settings.test_size or HOLDOUT_SHARE) * len(subjects)), 1)
        if size > len(candidates):
            raise InputError("split.outliers and split.test_size leave too few subjects to test.")
        repeats = range(1, (settings.folds or (1 if fixed else _HOLDOUT_REPEATS)) + 1)
        tests = {
            f"repeat-{i}": fixed or draw_subjects(whole, candidates, size, rng) for i in repeats
        }
    elif fixed:
        tests = {"+".join(fixed) if len(fixed) <= 3 else "test": fixed}
    elif settings.folds:
        if settings.folds > len(subjects):
            raise InputError(
                f"split.folds is {settings.folds}, above the {len(subjects)} subjects."
            )
        groups = np.array_split(rng.permutation(subjects), settings.folds)
        if is_cohort:
            fold = stratified_folds(trials.y, settings.folds, seed, trials.subject)
            groups = [np.unique(trials.subject[fold == i]) for i in range(settings.folds)]
        tests = {f"fold-{i}": list(group) for i, group in enumerate(groups, start=1)}
    else:
        tests = {name: [name] for name in subjects}
    for name, chosen in tests.items():
        test = np.isin(trials.subject, chosen)
        yield name, np.flatnonzero(~test), np.flatnonzero(test)


def draw_subjects(
    whole: Design, candidates: Sequence[str], size: int, rng: np.random.Generator
) -> list[str]:
    """About ``size`` of them at random. From a cohort, each class gives its share."""
    if whole.level != "person":
        return list(rng.choice(candidates, size, replace=False))
    rows = whole.rows[np.isin(whole.rows.subject, candidates)]
    mask = stratified_share(rows.y, size / len(candidates), int(rng.integers(2**31)), rows.subject)
    return distinct(rows.subject[mask])


SCHEMES = {
    "kfold": Splitter(
        _resampled, "stratified folds of whole trials within each subject", ("folds",)
    ),
    "monte-carlo": Splitter(
        _resampled,
        "repeated random splits of whole trials within each subject",
        ("folds", "test_size"),
    ),
    "chronological": Splitter(
        _chronological,
        "earlier trials train and later ones test, within each subject",
        ("test_size",),
    ),
    "time-series": Splitter(
        _resampled, "growing stretches of earlier trials train, within each subject", ("folds",)
    ),
    "block": Splitter(_blocks, "stretches of time held out, within each subject", ("folds",)),
    "run": Splitter(_leave_out, "whole runs held out, within each subject", ("test",)),
    "session": Splitter(_leave_out, "whole sessions held out, within each subject", ("test",)),
    "subject": Splitter(_across_subjects, "whole subjects held out", ("folds", "test"), True),
    "subject-holdout": Splitter(
        _across_subjects,
        "repeated draws of test and validation subjects",
        ("folds", "test", "test_size", "outliers"),
        True,
    ),
    "none": Splitter(_everything, "one final model on all trials, with no test", (), True),
}
