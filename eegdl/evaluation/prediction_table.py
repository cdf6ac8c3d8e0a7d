"""The table of predictions, and writing tables that are safe to open in a spreadsheet."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from eegdl.arrays import Array, group_means
from eegdl.data.names import class_values
from eegdl.data.trials import UNLABELLED, Trials
from eegdl.evaluation.design.timeline import recordings
from eegdl.evaluation.design.units import has_one_label

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?[0-9]*\.?[0-9]+")
_TEXT_COLUMNS = ("fold", "subject", "session", "run", "true", "predicted", "file")


def prediction_table(
    rows: Trials, probabilities: Array, windowed: bool, values: Array | None = None
) -> pd.DataFrame:
    """One line for each row. ``window`` is its start in seconds from the start of its trial.

    ``values`` are the classes in the type that they were given in.
    """
    names = class_values(rows.classes) if values is None else values
    labelled = (rows.y >= 0).all()
    columns = {
        "subject": rows.subject,
        "session": rows.session,
        "run": rows.run,
        "trial": rows.trial,
        "true": names[rows.y] if labelled else np.array([*names.tolist(), ""], object)[rows.y],
        "predicted": names[probabilities.argmax(axis=1)],
        **{f"p_{name}": column for name, column in zip(rows.classes, probabilities.T, strict=True)},
    }
    return pd.DataFrame({**columns, **({"window": rows.offset} if windowed else {})})


def recording_table(rows: Trials, probabilities: Array, values: Array) -> pd.DataFrame:
    """One line for each recording, from the mean probabilities of its ``n_rows`` rows."""
    recording = recordings(rows)
    first, counts = np.unique(recording, return_index=True, return_counts=True)[1:]
    means = group_means(recording, probabilities)
    y = np.where(has_one_label(recording, rows.y), rows.y, UNLABELLED)
    table = prediction_table(replace(rows, y=y)[first], means, False, values)
    return table.drop(columns="trial").assign(file=rows.file[first], n_rows=counts)


def as_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def defused(value: object) -> object:
        risky = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
        return f"'{value}" if risky else value

    safe = table.rename(columns=defused)
    for name in safe.select_dtypes(exclude=np.number):
        safe[name] = safe[name].map(defused)
    return str(safe.to_csv(index=False, lineterminator="\n"))


def read_predictions(path: Path, classes: Sequence[str]) -> pd.DataFrame:
    """``predictions.csv`` with names such as ``01`` and ``NA`` kept as text, and unescaped."""
    table = pd.read_csv(path, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False)
    for name in table.columns.intersection(_TEXT_COLUMNS):
        table[name] = table[name].str.replace(f"^'(?={_FORMULA.pattern})", "", regex=True)
    if class_values(classes).dtype.kind == "i":
        table = table.astype({"true": int, "predicted": int})
    return table
