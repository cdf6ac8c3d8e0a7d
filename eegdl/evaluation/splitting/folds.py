"""Folds: whole trials assigned to training, validation and test."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import get_args

import numpy as np

from eegdl.arrays import Array
from eegdl.data.names import distinct
from eegdl.data.trials import Trials
from eegdl.errors import InputError, check_choice, counted, listing
from eegdl.evaluation.design.units import Design
from eegdl.evaluation.settings import Scheme, SplitSettings
from eegdl.evaluation.splitting import schemes
from eegdl.evaluation.splitting.dealing import stratified_share
from eegdl.evaluation.splitting.divergence import outlier_subjects
from eegdl.evaluation.splitting.sides import (
    apart_from,
    equally_composed,
    held_back,
    with_equal_people,
)

ACROSS_SUBJECTS = tuple(
    name for name, each in schemes.SCHEMES.items() if each.pools_subjects and name != "none"
)
_LEAVING_OUT = ("run", "session", "subject")
_COHORT_FOLDS = 10
_LONGEST_NAME = 80


def _no_rows() -> Array:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Fold:
    """Row indices into ``Trials``. ``within`` rows are neither fitted nor scored."""

    name: str
    train: Array
    test: Array
    validation: Array = field(default_factory=_no_rows)
    within: Array = field(default_factory=_no_rows)


def make_folds(
    trials: Trials, settings: SplitSettings, seed: int = 0, design: Design | None = None
) -> list[Fold]:
    """Split ``trials``. No trial, and no sample, is on two sides of a fold."""
    _check_labels(trials)
    design = design or Design.of(trials)
    settings = resolve_scheme(design, settings)
    _check_settings(design, settings)
    whole = design.one_row_a(design.rows.trial)
    # Only a scheme that divides time has a boundary to keep away from.
    margin = 0.0 if settings.scheme in ("kfold", "monte-carlo") else design.margin
    folds: list[Fold] = []
    always_train = outlier_subjects(trials, settings.outliers) if settings.outliers else []
    for name, train, test in _parts(whole, settings, seed, always_train):
        _check_sides(name, whole.rows, train, test, settings)
        fold = _set_aside(Fold(name, train, test), whole, settings, seed + len(folds), always_train)
        sides = {
            side: np.flatnonzero(np.isin(design.rows.trial, whole.rows.trial[getattr(fold, side)]))
            for side in ("train", "test", "validation", "within")
        }
        sides["validation"] = apart_from(design, sides["validation"], sides["test"], margin)
        for other in ("test", "validation"):
            sides["train"] = apart_from(design, sides["train"], sides[other], margin)
        _check_sides(name, design.rows, sides["train"], sides["test"], settings)
        if design.level == "person":
            sides["train"] = with_equal_people(design, sides["train"])
        folds.append(Fold(name, **sides))
    return _with_folder_names(folds)


def resolve_scheme(design: Design, settings: SplitSettings) -> SplitSettings:
    """Replace ``auto`` by a split that holds out whole units, with every class on each side.

    It stays within subjects where it can, and takes the strictest such split.
    """
    check_choice("split.scheme", settings.scheme, get_args(Scheme))
    if settings.scheme != "auto":
        return settings
    _check_labels(design.rows)
    whole, fewest = design.one_row_a(design.rows.trial), design.fewest_units_a_class
    if design.level == "person":
        n_folds = settings.folds or max(min(fewest, _COHORT_FOLDS), 2)
        return replace(settings, scheme="subject", folds=None if settings.test else n_folds)
    for scheme in () if settings.folds else ("session", "run"):
        attempt = replace(settings, scheme=scheme)
        try:
            sides = [side for _, *both in _parts(whole, attempt, 0, ()) for side in both]
        except InputError:
            continue
        if all(len(set(whole.rows.y[side])) == len(whole.rows.classes) for side in sides):
            return attempt
    if design.level == "trial":
        return replace(settings, scheme="kfold")
    needs_others = fewest < 2 and len(set(whole.rows.subject)) > 1
    return replace(settings, scheme="subject" if needs_others else "block")


def cuts_units(design: Design, folds: Sequence[Fold]) -> bool:
    """Whether some independent unit is both trained and tested on."""
    return any(
        np.isin(design.unit[fold.test], design.unit[np.r_[fold.train, fold.validation]]).any()
        for fold in folds
    )


def _parts(
    whole: Design, settings: SplitSettings, seed: int, always_train: Sequence[str]
) -> Iterator[schemes.Part]:
    scheme, subjects = schemes.SCHEMES[settings.scheme], whole.rows.subject
    for subject in [None] if scheme.pools_subjects else distinct(subjects):
        rows = np.arange(len(whole)) if subject is None else np.flatnonzero(subjects == subject)
        own = whole[rows]
        names, trains, tests = zip(*scheme.split(own, settings, seed, always_train), strict=True)
        lacks_class = any(len(set(own.rows.y[test])) < len(own.rows.classes) for test in tests)
        if lacks_class and own.level != "trial" and settings.scheme in _LEAVING_OUT:
            trains = tuple(equally_composed(own, list(trains), seed))
        for name, train, test in zip(names, trains, tests, strict=True):
            yield name if subject is None else f"{subject}_{name}", rows[train], rows[test]


def _set_aside(
    fold: Fold, whole: Design, settings: SplitSettings, seed: int, always_train: Sequence[str]
) -> Fold:
    """Move validation and ``within`` trials out of the training side."""
    train, validation, within = fold.train, _no_rows(), _no_rows()
    holdout, subject = settings.scheme == "subject-holdout", whole.rows.subject
    share = (
        schemes.HOLDOUT_SHARE if settings.validation is None and holdout else settings.validation
    )
    if share:
        if settings.scheme in ACROSS_SUBJECTS:
            present = distinct(subject[train])
            size = max(round(share * len(set(subject) if holdout else present)), 1)
            candidates = [name for name in present if name not in always_train]
            if size >= len(present) or size > len(candidates):
                raise InputError(
                    f"Fold {fold.name} has {counted(len(present), 'training subject')}, "
                    f"too few to keep {size} for validation. "
                    "Set split.validation to 0, or add subjects."
                )
            chosen = schemes.draw_subjects(whole, candidates, size, np.random.default_rng(seed))
            mask = np.isin(subject[train], chosen)
        else:
            mask = held_back(whole[train], share, seed)
        if not mask.any():
            raise InputError(
                f"Fold {fold.name} has too few trials to keep any for validation, since the "
                "windows of a trial stay together. Leave out split.validation and optim.patience."
            )
        train, validation = train[~mask], train[mask]
    if settings.within:
        mask = stratified_share(whole.rows.y[train], settings.within, seed)
        train, within = train[~mask], train[mask]
    return Fold(fold.name, train, fold.test, validation, within)


def _check_labels(trials: Trials) -> None:
    if (trials.y < 0).any():
        raise InputError("Some trials have no label. Training needs one for each.")
    present = distinct(trials.labels)
    if len(present) < 2:
        raise InputError(
            f"The data hold only one class, {listing(present)}. Decoding needs at least two: "
            "check data.classes and the labels."
        )


def _check_settings(design: Design, settings: SplitSettings) -> None:
    if design.level == "person" and settings.scheme != "none":
        people = np.bincount(design.units.rows.y, minlength=len(design.rows.classes))
        if settings.scheme not in ACROSS_SUBJECTS:
            raise InputError(
                f"split.scheme {settings.scheme} trains a model for each subject, but a subject "
                "here has only one class. Use auto or subject, which hold out whole people."
            )
        if people.min() < 2:
            raise InputError(
                f"Each person has one label, and class {design.rows.classes[people.argmin()]!r} "
                f"has only {people.min()} of them. Testing on new people needs at least two a "
                "class. If these are recordings of one person, give them the same subject."
            )
    for key in ("folds", "test", "test_size", "outliers"):
        users = [name for name, scheme in schemes.SCHEMES.items() if key in scheme.keys]
        if getattr(settings, key) and settings.scheme not in users:
            raise InputError(
                f"split.{key} has no meaning for split.scheme {settings.scheme}. Set it to null, "
                f"or use one of: {listing(users)}."
            )
    fewest = 1 if settings.scheme in ("monte-carlo", "subject-holdout") else 2
    if settings.folds is not None and settings.folds < fewest:
        raise InputError(f"split.folds must be at least {fewest}, not {settings.folds}.")
    for key in ("test_size", "validation", "within"):
        share = getattr(settings, key)
        if share is not None and not 0 <= share < 1:
            raise InputError(f"split.{key} must be a share between 0 and 1, not {share}.")


def _check_sides(
    name: str, trials: Trials, train: Array, test: Array, settings: SplitSettings
) -> None:
    if len(test) == 0 and settings.scheme != "none":
        raise InputError(f"Too few trials: fold {name} has none to test on.")
    if missing := [c for i, c in enumerate(trials.classes) if i not in trials.y[train]]:
        raise InputError(
            f"Fold {name} has no training trials of class {listing(missing)}. Use a split.scheme "
            "that leaves every class on the training side, such as auto or subject, or leave "
            "its subject out of data.subjects."
        )


def _with_folder_names(folds: list[Fold]) -> list[Fold]:
    """Names that are safe as folders and differ even where case is ignored."""
    taken: set[str] = set()
    renamed = []
    for fold in folds:
        name = stem = re.sub(r"[^\w+-]", "_", fold.name).lstrip("+-")[:_LONGEST_NAME] or "fold"
        while name.casefold() in taken:
            name = f"{stem}_{len(taken) + 1}" if name == stem else name + "_"
        taken.add(name.casefold())
        renamed.append(replace(fold, name=name))
    return renamed
