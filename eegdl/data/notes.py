"""Collecting what was dropped or assumed, so that a hundred files give one sentence."""

from collections import Counter

import numpy as np
from numpy.typing import ArrayLike

from eegdl.arrays import Array
from eegdl.errors import counted, listing

_MOST_FILES_NAMED = 3
_HOW_TO_MATCH = " predict_table gives the trial and onset of each answer."


class Notes:
    """Sentences for the user, each with the files it concerns.

    With ``names_trials``, a sentence on dropped trials says which they were. ``first_trial`` is
    the number that the first trial of the file at hand will get. ``remarks`` are kept for a
    decoder, which then knows what is usual in its data.
    """

    def __init__(self, names_trials: bool = False) -> None:
        self._files: dict[str, dict[str, None]] = {}
        self._dropped: Counter[str] = Counter()
        self._which: dict[str, list[str]] = {}
        self._doubts: set[str] = set()
        self._names_trials = names_trials
        self.first_trial = 0
        self.remarks: dict[str, None] = {}
        self.lost: list[tuple[str, str, str]] = []

    def add(self, sentence: str, file: str = "", routine: bool = False) -> None:
        """A ``routine`` sentence says how files were read, and casts no doubt on a prediction."""
        files = self._files.setdefault(sentence, {})
        if file:
            files[file] = None
        if not routine:
            self._doubts.add(sentence)

    def dropped(self, n_trials: int, reason: str, file: str = "", routine: bool = False) -> None:
        """Count trials for the sentence "Dropped 3 trials <reason>."."""
        if n_trials:
            self._dropped[reason] += int(n_trials)
            self.add(reason, file, routine)

    def dropped_of(self, subjects: ArrayLike, labels: Array, reason: str, file: str) -> None:
        """``dropped``, for trials of these classes. ``lost`` keeps whose they were."""
        self.dropped(len(labels), reason, file)
        whose = np.broadcast_to(np.asarray(subjects), labels.shape)
        self.lost += [(reason, str(s), str(label)) for s, label in zip(whose, labels, strict=True)]

    def name_dropped(self, reason: str, numbers: Array, seconds: Array) -> None:
        """Which trials were dropped for ``reason``, and when their cues came."""
        if self._names_trials:
            self._which.setdefault(reason, []).extend(
                f"{number + self.first_trial} (at {round(time, 2):g} s)"
                for number, time in zip(numbers.tolist(), seconds.tolist(), strict=True)
            )

    def losses(self) -> str:
        """The sentences on dropped trials alone, to explain why none are left."""
        return " ".join(self._sentence(reason) for reason in self._dropped)

    def sentences(self) -> tuple[str, ...]:
        return tuple(
            self._sentence(key) + _HOW_TO_MATCH * bool(self._which.get(key)) for key in self._files
        )

    def routine(self) -> tuple[str, ...]:
        return tuple(self._sentence(key) for key in self._files if key not in self._doubts)

    def _sentence(self, key: str) -> str:
        text = key
        if key in self._dropped:
            text = f"Dropped {counted(self._dropped[key], 'trial')} {key}."
        if files := self._files[key]:
            text = f"{text.removesuffix('.')} (in {listing(files, _MOST_FILES_NAMED)})."
        if which := self._which.get(key):
            text += f" Counting from 0, there is no answer for {listing(which, 12)}."
        return text
