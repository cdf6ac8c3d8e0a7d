"""``eegdl predict``: a checkpoint's predictions for files, as CSV."""

import warnings
from pathlib import Path
from typing import Any

from eegdl.commands.checkpoint_options import opened
from eegdl.commands.terminal import say
from eegdl.config.layers import Layer
from eegdl.decoder import Decoder
from eegdl.errors import InputError, InputWarning, counted
from eegdl.evaluation.prediction_table import as_csv
from eegdl.files import write_file


def predict_files(
    checkpoint: str,
    data: str,
    layers: list[Layer],
    out: str | None,
    stride: float | None,
    by: str,
    **names: Any,
) -> None:
    """The table goes to ``out`` or standard output, and everything else to standard error."""
    if out is not None and Path(out).exists():
        raise InputError(f"{out} already exists. Choose another --out.")
    if stride is not None and not stride > 0:
        raise InputError(f"--stride must be a positive number of seconds, not {stride}.")
    loaded, _, trials = opened(checkpoint, data, layers, stride=stride, **names)
    with warnings.catch_warnings():
        # They are printed below, whatever Python's filters say.
        warnings.simplefilter("ignore", InputWarning)
        table = Decoder(loaded).predict_table(trials, by=by)
    doubts = [note for note in table.attrs["notes"] if note not in trials.provenance.routine]
    if out is None:
        say(as_csv(table).rstrip("\n"))
    else:
        write_file(Path(out), as_csv(table))
    say(*(f"Note: {note}" for note in trials.notes if note not in doubts), error=True)
    say(*(f"Warning: {note}" for note in doubts), error=True)
    say(f"{counted(len(table), 'prediction')}{f' in {out}' if out else ''}.", error=True)
